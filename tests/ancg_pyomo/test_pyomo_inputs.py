"""Models and calls that Pyomo's route to IPOPT accepts."""

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

pyo = pytest.importorskip("pyomo.environ")

from pyomo import dae, kernel  # noqa: E402
from pyomo.repn.plugins.nl_writer import NLWriter  # noqa: E402

from ancg_casadi.solving import watching  # noqa: E402
from ancg_pyomo.expressions import Translator  # noqa: E402


def solve(model, **keywords):
    return pyo.SolverFactory("ancg").solve(model, **keywords)


def condition(model, **keywords):
    return str(solve(model, **keywords).solver.termination_condition)


def disc():
    """The point of the unit disc, with y at most 0.6, that is nearest to (2, 2): (0.8, 0.6)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.1), pyo.Var(bounds=(None, 0.6), initialize=0.1)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 2) ** 2)
    m.inside = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def assert_solved(m):
    assert (m.x.value, m.y.value) == approx((0.8, 0.6), abs=1e-6)
    assert (m.dual[m.inside], m.ipopt_zU_out[m.y]) == approx((-1.5, -1.0), abs=1e-5)


@pytest.fixture
def solves(monkeypatch):
    seen = []
    monkeypatch.setattr(watching, "watchers", [seen.append])
    return seen


@pytest.mark.parametrize("name", ["max_iter", "maxit", "OF_max_iter"])
def test_options_may_be_text(name):
    options = {name: "1", "gtol": "1e-9", "detect_simple_bounds": "False", "wantsol": 1}
    assert solve(disc(), options=options).solver.iterations == 1


def test_the_nl_writers_keywords_are_accepted():
    m = disc()
    solve(m, **dict.fromkeys(NLWriter.CONFIG))
    assert_solved(m)


def test_a_deactivated_block_may_be_undiscretised_unless_it_is_used():
    m = disc()
    m.later = pyo.Block()
    m.later.t = dae.ContinuousSet(bounds=(0, 1))
    m.later.level = pyo.Var(m.later.t)
    m.later.rate = dae.DerivativeVar(m.later.level)
    m.later.deactivate()
    solve(m)
    assert_solved(m)
    m.link = pyo.Constraint(expr=m.later.rate[0] == m.x)
    with pytest.raises(ValueError, match="discretise"):
        solve(m)


@pytest.mark.parametrize(
    ("error", "options", "expected"),
    [(4e-7, {}, "optimal"), (1e-3, {}, "infeasible"), (4e-7, {"ctol": 1e-9}, "infeasible")],
)
def test_a_constant_row_holds_within_the_tolerance(error, options, expected):
    m = disc()
    m.share = pyo.Var(initialize=0.5 + error)
    m.share.fix()
    m.half = pyo.Constraint(expr=m.share == 0.5)
    assert condition(m, options=options) == expected
    assert expected != "optimal" or m.dual[m.half] == 0


def test_a_factor_of_zero_removes_its_term():
    m = disc()
    m.p, m.z = pyo.Param(initialize=0, mutable=True), pyo.Var(bounds=(-9, 1), initialize=-2)
    m.cost.expr += m.p * pyo.log(m.p) + pyo.sqrt(m.z) * m.p + m.p * m.z
    m.cost.expr += pyo.Expr_if(m.p >= 1, m.x / m.p, 0)
    solve(m)
    assert_solved(m)
    assert m.z.value == -2
    m.cost.expr += pyo.log(m.p)
    assert condition(m) == "solverFailure"


def test_a_model_with_no_free_variable_is_only_checked():
    m = disc()
    m.x.fix(0.5)
    m.y.fix(0)
    assert condition(m) == condition(pyo.ConcreteModel()) == "optimal"
    m.x.fix(2)
    results = solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert "inside" in results.solver.message


def test_scaling_factors_reach_the_solver_and_not_the_answer(solves):
    m = disc()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 30), (m.y, 0.1), (m.inside, -5), (m.cost, 7)])
    solve(m)
    assert_solved(m)
    seen = solves[0].solution
    assert [*seen.x, *seen.g, seen.f] == approx([24, 0.06, 5, 7 * m.cost()], rel=1e-6)
    m.scaling_factor[m.y] = 0
    with pytest.raises(ValueError, match="scaling_factor of y"):
        solve(m)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_warm_start_gives_back_the_solvers_own_multipliers(solves, sense):
    m = disc()
    m.cost.expr, m.cost.sense = sense * m.cost.expr, sense
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.y, 4), (m.inside, 3), (m.cost, 2)])
    solve(m)
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    m.ipopt_zU_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    assert solve(m).solver.iterations <= 1
    solve(m, options={"warm_start_init_point": "no"})
    cold, warm, refused = solves
    assert warm.data["lam_x0"] == approx(cold.solution.lam_x, abs=1e-8)
    assert warm.data["lam_g0"] == approx(cold.solution.lam_g)
    assert not refused.data["lam_g0"].any()


def test_a_message_names_the_variable():
    m = pyo.ConcreteModel()
    m.price, m.stock = pyo.Var(initialize=1), pyo.Var(["north"], initialize=0)
    m.cost = pyo.Objective(expr=m.price**2 + pyo.sqrt(m.stock["north"]))
    assert "stock[north]" in solve(m).solver.message


def test_a_kernel_model():
    m = kernel.block()
    m.x, m.y = kernel.variable(), kernel.variable(ub=0.6)
    m.target = kernel.parameter(2)
    m.cost = kernel.objective((m.x - m.target) ** 2 + (m.y - 2) ** 2)
    m.inside = kernel.constraint(m.x**2 + m.y**2 <= 1)
    m.dual = kernel.suffix(direction=kernel.suffix.IMPORT)
    m.ipopt_zU_out = kernel.suffix(direction=kernel.suffix.IMPORT)
    solve(m)
    assert_solved(m)
    m.either = kernel.sos1([m.x, m.y])
    with pytest.raises(ValueError, match="either"):
        solve(m)


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 2.5 * b + a,
    lambda a, b: a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: pyo.sin(a) - b,
    lambda a, b: pyo.Expr_if(a <= b + 0.123, a, -b),
]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(OPERATIONS), *[st.integers(0, 20)] * 2), max_size=8))
def test_random_expressions_have_pyomos_values(steps):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=dict(enumerate([0.3, -1.2, 0.7])))
    m.x[2].fix()
    m.p = pyo.Param(range(2), initialize=dict(enumerate([0, 1.5])), mutable=True)
    m.named = pyo.Expression(expr=m.x[0] * m.x[1] + m.p[1])
    parts = [*m.x.values(), *m.p.values(), m.named, 3]
    for operation, i, j in steps:
        parts.append(operation(parts[i % len(parts)], parts[j % len(parts)]))
    translator = Translator()
    outputs = [translator.walk(part) for part in parts]
    x = ca.SX.sym("x", 2)
    function = ca.Function("f", [x], [translator.recording.replay(x, outputs)])
    values = function([variable.value for variable in translator.variables]).full().ravel()
    assert values == approx([pyo.value(part) for part in parts], rel=1e-12, abs=1e-12)
