"""`SolverFactory("ancg")` against known optima and Pyomo's own evaluation."""

import casadi as ca
import pytest
from pytest import approx

pyo = pytest.importorskip("pyomo.environ")

from pyomo import dae, gdp  # noqa: E402
from pyomo.core.expr import differentiate  # noqa: E402
from pyomo.core.expr.numeric_expr import MaxExpression  # noqa: E402

from ancg_pyomo.expressions import Translator  # noqa: E402

Condition = pyo.TerminationCondition


def solve(model, **keywords):
    return pyo.SolverFactory("ancg").solve(model, **keywords)


def hs71(sense=1):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.radius = pyo.Param(initialize=40, mutable=True)
    cost = m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2]
    m.cost = pyo.Objective(expr=sense * cost, sense=pyo.minimize if sense > 0 else pyo.maximize)
    m.product = pyo.Constraint(expr=pyo.prod(m.x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == m.radius)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    return m


def bowl():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - m.x - 1) ** 2)
    return m


@pytest.mark.parametrize("sense", [1, -1])
def test_hs71_and_its_multipliers(sense):
    m = hs71(sense)
    assert pyo.check_optimal_termination(solve(m))
    assert m.cost() == approx(sense * 17.0140173)
    assert [x.value for x in m.x.values()] == approx([1, 4.7429996, 3.8211500, 1.3794083])
    assert m.dual[m.product] == approx(sense * 0.5522937, rel=1e-5)
    assert m.dual[m.sphere] == approx(sense * -0.1614686, rel=1e-5)
    assert m.ipopt_zL_out[m.x[0]] == approx(sense * 1.0878712, rel=1e-5)


@pytest.mark.parametrize("sense", [1, -1])
def test_multipliers_are_the_objectives_sensitivities(sense):
    m = hs71(sense)
    m.x[1].setub(4.5)
    solve(m)
    before, dual, upper = m.cost(), m.dual[m.sphere], m.ipopt_zU_out[m.x[1]]
    m.radius = 40.001
    solve(m)
    between = m.cost()
    m.x[1].setub(4.501)
    solve(m)
    assert (between - before) / 0.001 == approx(dual, rel=1e-2)
    assert (m.cost() - between) / 0.001 == approx(upper, rel=1e-2)
    assert sense * upper < 0


def test_blocks_named_expressions_fixed_variables_and_inactive_parts():
    m = bowl()
    m.unused, m.count = pyo.Var(initialize=7), pyo.Var(domain=pyo.Integers)
    m.count.fix(2)
    m.parts = pyo.Block([0, 1])
    for part in m.parts.values():
        part.total = pyo.Expression(expr=m.x + m.y)
        part.limit = pyo.Constraint(expr=(None, part.total + part.total, m.count))
    m.parts[1].clash = pyo.Constraint(expr=m.x == 9)
    m.parts[1].deactivate()
    m.off, m.other = pyo.Constraint(expr=m.y == 9), pyo.Objective(expr=m.x)
    m.off.deactivate()
    m.other.deactivate()
    m.settled = pyo.Constraint(expr=m.count <= 3)
    assert pyo.check_optimal_termination(solve(m))
    assert (m.x.value, m.y.value, m.unused.value) == approx((0.2, 0.8, 7), abs=1e-6)
    m.x.fix(3)
    solve(m)
    assert (m.x.value, m.y.value) == approx((3, -2))


def test_a_block_alone_and_no_objective():
    m = bowl()
    m.part = pyo.Block()
    m.part.root = pyo.Constraint(expr=m.x**3 + m.x == 10)
    assert pyo.check_optimal_termination(solve(m.part))
    assert (m.x.value, m.y.value) == (approx(2), None)


def test_a_discretised_differential_equation():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.rate = dae.DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
    m.effort = dae.Integral(m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.effort)
    m.x[0].fix(1)
    with pytest.raises(ValueError, match="discretise"):
        solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=200)
    assert pyo.check_optimal_termination(solve(m))
    assert m.cost() == approx(pyo.tanh(1), abs=5e-3)


FUNCTIONS = "log log10 exp sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh ceil floor"
EXPRESSIONS = [lambda x, y, name=name: getattr(pyo, name)(x * y) for name in FUNCTIONS.split()] + [
    lambda x, y: pyo.acosh(1 + x) - abs(x - y),
    lambda x, y: x**y + 2**x + (x - y) ** 3 / -y,
    lambda x, y: 3 * x - y + 2,
    lambda x, y: (
        pyo.Expr_if(x <= y, x, y) + pyo.Expr_if(x == y, 5, 7) + pyo.Expr_if(x < x * 1, 1, 2)
    ),
    lambda x, y: pyo.Expr_if(pyo.inequality(0, y, x), x, y) + MaxExpression((x, y, 0.1)),
]


@pytest.mark.parametrize("build", EXPRESSIONS)
def test_expressions_have_pyomos_values(build):
    m = bowl()
    m.x, m.y = 0.3, 0.8
    expression, translator = build(m.x, m.y), Translator()
    result = translator.walk_expression(expression)
    function = ca.Function("f", translator.symbols, [result])
    values = [variable.value for variable in translator.variables]
    assert float(function(*values)) == approx(pyo.value(expression), rel=1e-14)


def test_a_deeply_nested_expression():
    m = bowl()
    m.x = 0.5
    nested = m.x
    for _ in range(3000):
        nested = pyo.sin(nested)
    translator = Translator()
    result = translator.walk_expression(nested)
    slope = ca.Function("f", translator.symbols, [ca.gradient(result, *translator.symbols)])
    assert float(slope(0.5)) == approx(differentiate(nested, wrt=m.x))


def test_loading_later():
    m = hs71()
    results = solve(m, load_solutions=False)
    assert m.x[1].value == 5 and not m.dual
    m.solutions.load_from(results)
    assert m.cost() == approx(17.0140173) and len(m.dual) == 2


def test_a_warm_start_from_values_and_duals():
    m = hs71(-1)
    assert solve(m).solver.iterations > 3
    assert solve(m, warmstart=True).solver.iterations <= 1


def test_tee_and_logfile(capsys, tmp_path):
    solve(bowl(), keepfiles=False, symbolic_solver_labels=True)
    assert not capsys.readouterr().out
    for tee in (False, True):
        solve(bowl(), tee=tee, logfile=tmp_path / "log")
        assert "Converged" in (tmp_path / "log").read_text()
        assert ("Converged" in capsys.readouterr().out) == tee


def test_every_way_to_give_options():
    solver = pyo.SolverFactory("ancg", options={"max_iter": 1})
    assert solver.available() and len(solver.version()) == 4
    assert solver.solve(hs71()).solver.iterations == 1
    solver.options["max_iter"] = 2
    assert solver.solve(hs71(), options={"max_iter": 3}).solver.iterations == 3
    assert solver.solve(hs71(), options_string="max_iter=4").solver.iterations == 4
    with pytest.warns(UserWarning, match="linear_solver"):
        results = solver.solve(hs71(), options={"linear_solver": "ma27", "tol": 1e-6})
    assert results.solver.iterations == 2
    assert results.solver.termination_condition == Condition.maxIterations


def test_termination_conditions():
    assert solve(hs71(), timelimit=0).solver.termination_condition == Condition.maxTimeLimit
    m = hs71()
    m.radius = 200
    results = solve(m)
    assert results.solver.termination_condition == Condition.infeasible
    assert "sphere" in results.solver.message
    m = bowl()
    m.cost.sense = pyo.maximize
    assert solve(m).solver.termination_condition == Condition.unbounded
    m = bowl()
    m.cost = pyo.log(m.x - 1)
    assert solve(m).solver.termination_condition == Condition.solverFailure


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: setattr(m.x, "domain", pyo.Binary), "variable x is integer"),
        (lambda m: setattr(m.y, "bounds", (2, 1)), "crossed bounds on y"),
        (lambda m: m.x.fix(None), "in cost: x has no value"),
        (lambda m: m.x.setlb(float("nan")), "x is not a number|'x' .* non-finite"),
        (lambda m: m.add_component("again", pyo.Objective(expr=m.x)), "several active objectives"),
        (
            lambda m: m.add_component("d", gdp.Disjunction(expr=[[m.x == 0], [m.y == 0]])),
            "Disjunct",
        ),
        (
            lambda m: (
                m.add_component("f", pyo.ExternalFunction(lambda x: x)),
                m.add_component("c", pyo.Constraint(expr=m.f(m.x) == 0)),
            ),
            "in c: ExternalFunction",
        ),
    ],
)
def test_bad_models_are_named(spoil, message):
    m = bowl()
    spoil(m)
    with pytest.raises(ValueError, match=message):
        solve(m)


def test_bad_calls_are_named():
    with pytest.raises(ValueError, match="Did you mean 'timelimit'"):
        solve(bowl(), time_limit=1)
    with pytest.raises(ValueError, match="create_instance"):
        solve(pyo.AbstractModel())


def test_a_violated_constraint_of_fixed_variables_is_infeasible():
    m = bowl()
    m.settled = pyo.Constraint(expr=m.x <= 1)
    m.x.fix(2)
    results = solve(m)
    assert results.solver.termination_condition == Condition.infeasible
    assert "settled" in results.solver.message
