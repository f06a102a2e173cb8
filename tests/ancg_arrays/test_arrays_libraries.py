"""What `ancg_jax` and `ancg_torch` both promise. `make test-jax` and `make test-torch` run it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ancg_bridge

ROOT = Path(__file__).parents[2]
# Hock and Schittkowski's problem 71, with the multipliers that IPOPT finds.
HS71_X, HS71_Y = [1, 4.74299963, 3.82114998, 1.37940829], [-0.55229366, 0.16146857]


@pytest.fixture(scope="module", params=["jax", "torch"])
def lib(request):
    name = request.param
    xp = pytest.importorskip(name, reason=f"{name} is not installed: run `make test-{name}`")
    if name == "jax":
        xp.config.update("jax_enable_x64", True)
        xp = xp.numpy
    adapter = __import__(f"ancg_{name}")
    return SimpleNamespace(
        name=name, xp=xp, minimize=adapter.minimize, problem=adapter.problem,
        array=lambda values, dtype=np.float64: xp.asarray(np.array(values, dtype)),
    )  # fmt: skip


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def hs71(lib, dtype=np.float64, **options):
    rows = [(lambda x: x.prod(), 25, None), (lambda x: x @ x, 40, 40)]
    return lib.minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2], lib.array([1, 5, 5, 1], dtype),
        **{"bounds": (1, 5), "constraints": rows} | options,
    )  # fmt: skip


def test_a_tree_comes_back_in_its_own_shape(lib):
    target = np.arange(6.0).reshape(2, 3)
    x0 = {"w": lib.array(np.zeros((2, 3))), "b": (lib.array(0), lib.array([0, 0], np.float32))}

    def fun(x, target):
        return ((x["w"] - target) ** 2).sum() + (x["b"][0] + 1) ** 2 + ((x["b"][1] - 2) ** 2).sum()

    seen = []
    bounds = {"b": (-0.5, None)}, {"w": lib.array([9, 2, 9])}
    found = lib.minimize(fun, x0, lib.array(target), bounds=bounds, callback=seen.append)
    assert found.success and found.status == "converged"
    assert_allclose(found.x["w"], [[0, 1, 2], [3, 2, 5]], atol=1e-5)
    assert_allclose(found.bound_multipliers["w"], [[0, 0, 0], [0, 4, 0]], atol=1e-4)
    assert (found.x["b"][0].shape, float(found.x["b"][0])) == ((), -0.5)
    assert found.x["b"][1].dtype == x0["b"][1].dtype
    assert seen[-1].x["w"].shape == (2, 3)
    assert not x0["w"].any()


def test_constraints_and_their_multipliers(lib):
    found = hs71(lib)
    assert_allclose(found.x, HS71_X, rtol=1e-6)
    assert_allclose(list(map(float, found.multipliers)), HS71_Y, rtol=1e-5)
    warm = hs71(lib, multipliers=found.multipliers, max_iter=0)
    assert warm.status == "max_iter" and warm.flat.multipliers[0] < 0


def test_scipys_forms(lib):
    rows = [
        {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,)},
        scipy.optimize.NonlinearConstraint(lambda x: x @ x, 40, 40),
    ]
    for bounds in ([(1, 5)] * 4, scipy.optimize.Bounds(1, 5)):
        assert_allclose(hs71(lib, bounds=bounds, constraints=rows).x, HS71_X, rtol=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000))
def test_products_are_exact_in_any_order_of_calls(lib, seed):
    first, second, v = np.random.default_rng(seed).standard_normal((3, 5))
    problem = lib.problem(rosenbrock, lib.array(np.zeros(5)))
    assert ancg_bridge.check_derivatives(problem, first).ok
    kept = problem.hessian(first)
    assert problem.objective(second) == pytest.approx(scipy.optimize.rosen(second))
    assert_allclose(problem.hvp(second, v), scipy.optimize.rosen_hess_prod(second, v), rtol=1e-11)
    assert_allclose(kept.dot(v), scipy.optimize.rosen_hess_prod(first, v), rtol=1e-11)
    assert_allclose(problem.gradient(second), scipy.optimize.rosen_der(second), rtol=1e-11)


def test_a_sparse_model_gets_sparse_derivatives_and_ipopts_solution(lib):
    import casadi as ca

    n, h = 200, 0.02

    def fun(x):
        return h * (x["u"] ** 2).sum() + h * (x["s"] ** 2).sum()

    def rows(x):
        s, u = x["s"], x["u"]
        return {"dynamics": s[1:] - s[:-1] - h * (u - s[:-1] ** 3), "start": s[0], "sum": u.sum()}

    x0 = {"s": lib.array(np.zeros(n + 1)), "u": lib.array(np.zeros(n))}
    limits = {"dynamics": 0, "start": 1, "sum": -20}
    model = {"bounds": ({"u": -0.4}, None), "constraints": (rows, limits, limits)}
    problem = lib.problem(fun, x0, **model)
    assert problem.constraints.jacobian(problem.x0).data.size < 6 * n
    assert ancg_bridge.check_derivatives(problem, problem.x0 + 0.3).ok
    found = lib.minimize(fun, x0, **model)

    opti = ca.Opti()
    s, u = opti.variable(n + 1), opti.variable(n)
    opti.minimize(h * ca.sumsqr(ca.vertcat(s, u)))
    opti.subject_to([s[1:] - s[:-1] == h * (u - s[:-1] ** 3), s[0] == 1, ca.sum1(u) == -20])
    opti.subject_to(u >= -0.4)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-12})
    assert found.success and found.route[0] == "interior"
    assert_allclose(found.x["u"], opti.solve().value(u), atol=1e-4)
    assert found.multipliers["dynamics"].shape == (n,)


def test_a_hessian_that_proves_sparse_is_assembled(lib):
    load = lib.array(np.cos(np.arange(400) / 40))

    def fun(x):
        return 1e3 * ((x[1:] - x[:-1]) ** 2).sum() + (x**4).sum() + x @ (x - load)

    x0 = lib.array(np.zeros(400))
    found, plain = (lib.minimize(fun, x0, hessian=mode) for mode in ("auto", "products"))
    assert found.nfact > 0 == plain.nfact and found.nhvp < plain.nhvp
    assert_allclose(found.x, plain.x, atol=1e-6)


@pytest.mark.parametrize(("weight", "constant"), [(1, 0), (1e5, 0), (1e-6, 0), (1, 1e3)])
def test_single_precision_is_solved_to_its_own_accuracy(lib, weight, constant):
    x0 = lib.array([0, 0, 0, 0], np.float32)
    found = lib.minimize(lambda x: weight * rosenbrock(1.1 * x) + constant, x0)
    assert found.success and found.x.dtype == x0.dtype
    assert_allclose(found.x, np.full(4, 1 / 1.1), rtol=1e-4)


def test_single_precision_with_constraints(lib):
    found = hs71(lib, np.float32)
    assert found.success
    assert_allclose(found.x, HS71_X, rtol=1e-4)


def test_a_failure_names_the_entry(lib):
    rows = (lambda x: {"ring": x["a"] ** 2}, None, lib.array([4, -1]))
    found = lib.minimize(lambda x: x["a"].sum(), {"a": lib.array([1, 1])}, constraints=rows)
    assert found.status == "infeasible" and "constraints['ring'][1]" in found.message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": lambda x: x["a"]}, "must return a scalar"),
        ({"bounds": ({"b": 0}, None)}, "unknown key 'b'"),
        ({"bounds": (np.zeros(3), None)}, r"lower bound of x\['a'\] does not broadcast"),
        ({"bounds": (1, 0)}, r"bounds of x\['a'\]\[0\] are 1 and 0"),
        ({"bounds": [0, 1]}, "must be a tuple"),
        ({"constraints": [lambda x: x]}, r"must be a tuple \(fun, lower, upper\)"),
        ({"x0": {"a": "text"}}, r"x\['a'\] must be"),
        ({"x0": {}}, "no variables"),
        ({"hessian": "exact"}, "value of hessian"),
        ({"max_itre": 3}, "max_iter"),
    ],
)
def test_bad_input_is_named(lib, change, message):
    given = {"fun": lambda x: x["a"] @ x["a"], "x0": {"a": lib.array([1, 2])}} | change
    with pytest.raises((TypeError, ValueError), match=message):
        lib.minimize(**given)


def test_ambiguous_bounds_and_integers_are_refused(lib):
    with pytest.raises(ValueError, match="could be"):
        lib.minimize(rosenbrock, lib.array([0, 0]), bounds=((0, 1), (0, 1)))
    with pytest.raises(TypeError, match=r"float32 or float64, not .*int"):
        lib.minimize(rosenbrock, lib.array([0, 0], int))


def test_the_example_and_the_page_run(lib, capsys):
    runpy.run_path(str(ROOT / "examples" / f"repu_{lib.name}.py"), run_name="__main__")
    assert "converged" in capsys.readouterr().out
    page, scope = (ROOT / "docs" / f"{lib.name}.md").read_text(), {}
    for block in page.split("```python\n")[1:]:
        exec(block.partition("```")[0], scope)
    assert scope["found"].success
