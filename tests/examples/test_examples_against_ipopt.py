"""Each example runs as a script, and its model gets IPOPT's objective and multipliers."""

import re
import runpy
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ancg_casadi

ROOT = Path(__file__).parents[2]
QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.tol": 1e-11, "print_time": False}
QUIET["ipopt.bound_relax_factor"] = 0


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def assert_same(ours, theirs):
    assert_allclose(ours["f"], theirs["f"], rtol=1e-7, atol=1e-8)
    for key in ("lam_x", "lam_g", "lam_p"):
        assert_allclose(ours[key].full(), theirs[key].full(), rtol=1e-5, atol=1e-5, err_msg=key)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("parameter_fit", "Solve_Succeeded"),
        ("matrix_factorisation", "Solve_Succeeded"),
        ("hanging_chain", "Solve_Succeeded"),
        ("multiple_shooting", "Solve_Succeeded"),
        ("mpc_loop", "  55 "),
        ("pyomo_dispatch", "cap 780: profit"),
    ],
)
def test_runs_as_a_script(name, expected, capsys):
    if name.startswith("pyomo"):
        pytest.importorskip("pyomo")
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize(
    "page",
    [
        "README",
        "docs/solver",
        "docs/constraints",
        "docs/casadi",
        "docs/replace-ipopt",
        "docs/sensitivities",
        "docs/log",
        "docs/curvature",
        "docs/cyipopt",
        "docs/pyomo",
    ],
)
def test_the_code_in_the_docs_runs(page):
    if page.endswith("pyomo"):
        pytest.importorskip("pyomo")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / f"{page}.md").read_text(), re.S)
    assert blocks
    exec("\n".join(blocks), {})


@pytest.mark.parametrize("name", ["parameter_fit", "matrix_factorisation", "multiple_shooting"])
def test_nlpsol_examples(name):
    nlp, inputs, *_ = example(name)["model"]()
    ours = ancg_casadi.nlpsol("S", "ancg-plus", nlp)(**inputs)
    theirs = ca.nlpsol("S", "ipopt", nlp, QUIET)(**inputs)
    if (
        name == "matrix_factorisation"
    ):  # The three terms of the factorisation may come in any order.
        for solution in (ours, theirs):
            solution["lam_x"] = ca.DM(np.sort(solution["lam_x"].full(), axis=0))
    assert ca.norm_inf(theirs["lam_x"]) > 1e-3
    assert_same(ours, theirs)


def test_hanging_chain():
    opti, joints, _ = example("hanging_chain")["model"]()
    opti.solver("ipopt", QUIET)
    ours, theirs = ancg_casadi.solve_opti(opti), opti.solve()
    assert ours.value(opti.f) == pytest.approx(theirs.value(opti.f), rel=1e-7)
    for expression in (joints, opti.lam_g):
        assert_allclose(ours.value(expression), theirs.value(expression), rtol=1e-5, atol=1e-5)


def test_every_step_of_the_mpc_loop():
    script = example("mpc_loop")
    nlp, bounds = script["model"]()
    ipopt = ca.nlpsol("S", "ipopt", nlp, QUIET)
    # The objective is off by the violation times the multipliers, which are in the hundreds here.
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp, {"ctol": 1e-10})
    for state, ours in script["closed_loop"](solver, bounds, 30):
        assert_same(ours, ipopt(p=state, **bounds))
    assert abs(float(state[0])) < 0.02


def test_pyomo_dispatch():
    """The same model is written again in CasADi, so that the translation is checked too."""
    pyo = pytest.importorskip("pyomo.environ")
    script = example("pyomo_dispatch")
    m, demand = script["model"](), np.array(script["DEMAND"])
    pyo.assert_optimal_termination(pyo.SolverFactory("ancg").solve(m))

    capacity, linear, quadratic, emission = np.array(list(script["UNITS"].values())).T
    power = ca.SX.sym("power", 3, 6)
    cost = ca.sum2(ca.DM(linear).T @ power + ca.DM(quadratic).T @ power**2)
    rows = [
        ca.sum1(power - 2e-4 * power**2),
        ca.diff(power[0, :]),
        ca.sum2(ca.DM(emission).T @ power),
    ]
    nlp = {"x": ca.vec(power), "f": cost - 40 * demand.sum(), "g": ca.veccat(*rows)}
    theirs = ca.nlpsol("S", "ipopt", nlp, QUIET)(
        x0=50,
        lbx=0,
        ubx=np.tile(capacity, 6),
        lbg=np.r_[demand, [-30] * 5, -np.inf],
        ubg=np.r_[demand, [30] * 5, 750],
    )
    assert m.profit() == pytest.approx(-float(theirs["f"]), rel=1e-8)
    # For a maximisation, the ipopt executable keeps the signs of its multipliers.
    duals = [m.dual[c] for c in (*m.balance.values(), *m.ramp.values(), m.emissions)]
    assert_allclose(duals, theirs["lam_g"].full().ravel(), rtol=1e-5, atol=1e-5)
