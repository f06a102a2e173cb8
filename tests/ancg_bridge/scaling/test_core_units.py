"""With no tolerance given, the answer does not depend on the units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der, rosen_hess

from ancg_bridge import Constraints, Problem, minimize, solve
from ancg_bridge.methods.kkt import KktPoint
from ancg_bridge.oracle import Oracle
from ancg_bridge.scaling.estimate import MODERATE, estimate

CENTRE = np.array([2.0, -1.0, 0.0])
COUPLING = np.array([[3.0, 1.0, 0.5], [1.0, 2.0, -0.4], [0.5, -0.4, 1.0]])


def convex(x):
    return np.sum(np.cosh(COUPLING @ (x - CENTRE)))


def convex_gradient(x):
    return COUPLING @ np.sinh(COUPLING @ (x - CENTRE))


def convex_hessian(x):
    return COUPLING @ (np.cosh(COUPLING @ (x - CENTRE))[:, None] * COUPLING)


ROSENBROCK, CONVEX = (rosen, rosen_der, rosen_hess), (convex, convex_gradient, convex_hessian)
LINEAR = (lambda x: x[0] + 2 * x[1], lambda x: np.array([1.0, 2.0]), lambda x: np.zeros((2, 2)))
# The objective, the start, the upper bounds, the limit on x.x, and the solution.
MODELS = {
    "valley": (ROSENBROCK, [-1.2, 1], np.inf, None, [1, 1]),
    "from zero": (CONVEX, [0, 0, 0], np.inf, None, CENTRE),
    "on a bound": (ROSENBROCK, [-1.2, 1], [0.5, 2], None, [0.5, 0.25]),
    "on a circle": (LINEAR, [1, 0.5], np.inf, 5, [-1, -2]),
    "inside a ball": (CONVEX, [1, 1, 1], 4, 9, CENTRE),
}


def in_units(name, derivatives, f_unit=1.0, x_unit=1.0, row_unit=1.0, constant=0.0):
    """The model with f, x and its constraint multiplied by these units."""
    (f, g, h), start, upper, limit, _ = MODELS[name]
    s = np.resize(x_unit, len(start))

    def hessian(z, y=(0.0,)):
        return (f_unit * h(z / s) + 2 * y[0] * row_unit * np.eye(s.size)) / np.outer(s, s)

    ball = limit and Constraints(
        lambda z: [row_unit * np.sum((z / s) ** 2)],
        -np.inf,
        row_unit * limit,
        (lambda z: [2 * row_unit * z / s**2]) if derivatives else None,
        hessian=hessian if derivatives == 2 else None,
    )
    return Problem(
        lambda z: f_unit * (f(z / s) + constant),
        s * start,
        (lambda z: f_unit * g(z / s) / s) if derivatives else None,
        hessian=hessian if derivatives == 2 else None,
        upper=s * upper,
        constraints=ball,
    )


def powers(limit):
    return st.integers(-limit, limit).map(lambda k: 10.0**k)


@pytest.mark.parametrize("derivatives", [2, 1, 0])
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=20, deadline=None, derandomize=True, phases=["generate"])
@given(powers(12), st.tuples(*[powers(8)] * 3), powers(8), st.sampled_from([0.0, -1.0, 1e4]))
def test_the_answer_is_the_same_in_any_units(name, derivatives, f_unit, x_unit, row_unit, constant):
    result = solve(in_units(name, derivatives, f_unit, x_unit, row_unit, constant), max_iter=500)
    assert result.success, result.message
    x = result.x / np.resize(x_unit, result.x.size)
    assert x == pytest.approx(MODELS[name][-1], abs=1e-5 if derivatives else 1e-3)


@pytest.mark.parametrize("derivatives", [2, 1, 0])
@pytest.mark.parametrize("units", [(1, 1, 1), (1e-9, [1e6, 1e-6], 1e4), (1e12, [1e-3, 1], 1e-7)])
@pytest.mark.parametrize("name", MODELS)
def test_a_warm_start_at_the_solution_stops_at_once(name, units, derivatives):
    problem = in_units(name, derivatives, *units)
    first = solve(problem)
    again = solve(problem, x0=first.x, multipliers=first.multipliers)
    assert again.success and again.nit == 0


def test_a_solution_at_which_every_method_has_given_up():
    units = np.array([1e-6, 1e4, 10.0])
    result = solve(in_units("inside a ball", 0, 100.0, units, 0.1))
    assert result.success and result.x / units == pytest.approx(CENTRE, abs=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_results_history_and_callbacks_are_in_the_users_units(name):
    problem, seen = in_units(name, 2, 1e-9, [1e6, 1e-6], 1e4), []
    result = solve(problem, callback=seen.append)
    assert [row.fun for row in result.history[1:]] == [problem.objective(at.x) for at in seen]
    assert result.fun == problem.objective(result.x)
    assert np.array_equal(result.jac, problem.gradient(result.x))
    if name == "on a circle":
        assert result.multipliers == pytest.approx([0.5e-13], rel=1e-6, abs=0)
        assert result.constraint_values == pytest.approx([5e4])


@pytest.mark.parametrize("f_unit", [1, 1e-9])
def test_the_counts_are_those_of_the_calls(recorded, f_unit):
    problem = in_units("valley", 2, f_unit)
    calls = recorded(problem)
    result = solve(problem)
    counts = [calls[name].total() for name in ("objective", "gradient", "hessian")]
    assert [result.nfev, result.njev, result.nhev] == counts


def test_a_model_in_moderate_units_takes_the_steps_that_it_takes_with_gtol():
    problem = in_units("valley", 2)
    plain = [row.fun for row in solve(problem, gtol=1e-5).history]
    assert [row.fun for row in solve(problem).history[: len(plain)]] == plain


def test_given_tolerances_and_the_papers_methods_stay_absolute():
    small = in_units("valley", 2, 1e-9)
    assert solve(small, gtol=1e-5).nit == solve(small, "ancg").nit == 0
    large = in_units("on a circle", 2, row_unit=1e20 / 3)
    assert solve(large).success
    strict = solve(large, ctol=1e-30)
    assert strict.success == (strict.constraint_values[0] == large.constraints.upper[0])


@pytest.mark.parametrize("level", [1e-5, 1e-9])
def test_the_absolute_test_holds_too(level):
    result = solve(in_units("from zero", 2, 1e3, [1e-1, 1e5, 1]), absolute_tol=level)
    assert result.success and result.gnorm <= level


def test_the_limit_of_rounding_is_a_success_that_says_so():
    problem = Problem(lambda x: 1e20 * (x @ x - 2) ** 2, [1.0], lambda x: 4e20 * x * (x @ x - 2))
    result = solve(problem)
    assert result.success and result.gnorm > 1 and "limit of rounding" in result.message
    assert result.x == pytest.approx([2**0.5], rel=1e-15)
    assert solve(problem, x0=result.x).nit == 0
    assert not solve(problem, gtol=1e-5).success


def test_an_iteration_limit_is_no_success_in_small_units():
    assert solve(in_units("valley", 2, 1e-12), max_iter=3).status == "max_iter"


def test_an_infeasible_model_fails_in_small_units_too():
    rows = Constraints(lambda x: 1e-9 * np.array([x[0], x[0]]), [1e-9, -np.inf], [np.inf, 0])
    assert (
        solve(Problem(lambda x: x @ x, [0.3], lambda x: 2 * x, constraints=rows)).status
        == "infeasible"
    )


def test_a_wrong_gradient_fails_in_small_units_too():
    result = solve(Problem(lambda x: 1e-9 * x @ x, [1.0, 2.0], lambda x: 1e-9 * (2 * x + [5, -3])))
    assert not result.success and "check_derivatives" in result.message


def test_a_large_variable_does_not_excuse_another():
    def f(x):
        return 1e-9 * ((x[0] - 1e9) ** 2 + np.cosh(x[1] - 3))

    def gradient(x):
        return 1e-9 * np.array([2 * (x[0] - 1e9), np.sinh(x[1] - 3)])

    assert minimize(f, [1e9, 1], jac=gradient).x == pytest.approx([1e9, 3], rel=1e-5)


def test_a_narrow_box():
    result = minimize(lambda x: (1e8 * x[0] - 2) ** 4 - 1e8 * x[0], [4e-8], bounds=[(1e-9, 5e-8)])
    assert result.success and 1e8 * result.x == pytest.approx([2 + 0.25 ** (1 / 3)])


def test_a_portfolio_of_small_variances():
    v = np.array([2.0, 3.0, 12.0]) * 1e-8
    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    result = minimize(lambda w: v @ w**2, [1, 0, 0], bounds=[(0, 1)] * 3, constraints=budget)
    assert result.success and result.x == pytest.approx((1 / v) / (1 / v).sum(), rel=1e-5)


def test_an_ill_conditioned_fit_of_small_values():
    basis = np.vander(np.linspace(1, 2, 20), 5)
    target, h = basis @ [1, -2, 3, -4, 5], 2e-12 * basis.T @ basis
    problem = Problem(
        lambda x: 1e-12 * np.sum((basis @ x - target) ** 2),
        np.ones(5),
        lambda x: 2e-12 * basis.T @ (basis @ x - target),
        lambda x, v: h @ v,
    )
    assert solve(problem).x == pytest.approx([1, -2, 3, -4, 5], rel=1e-4)


@pytest.mark.parametrize("second", ["hvp", None])
def test_a_large_matrix_free_model(second):
    s = 10.0 ** np.random.default_rng(0).integers(-4, 5, 200)

    def hvp(x, v):
        return 1e-8 * np.cosh(x / s - 2) * v / s**2

    def f(x):
        return 1e-8 * np.cosh(x / s - 2).sum()

    result = solve(Problem(f, s, lambda x: 1e-8 * np.sinh(x / s - 2) / s, second and hvp))
    assert result.success and result.x / s == pytest.approx(2)


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_maximum_is_left_in_any_units(separable, unit):
    waves = (lambda x: unit * np.cos(x), lambda x: -unit * np.sin(x), lambda x: -unit * np.cos(x))
    assert solve(separable(*waves, [0.0, 0.0])).fun / unit == pytest.approx(-2)


def test_steep_curvature_near_zero_is_no_minimum(separable):
    entropy = (lambda x: x * np.log(x), lambda x: np.log(x) + 1, lambda x: 1 / x)
    result = solve(separable(*entropy, [1e-60, 1 / np.e], lower=0))
    assert result.success and result.x == pytest.approx([1 / np.e] * 2)


@pytest.mark.parametrize("start", [8.0, 40.0, -300.0])
def test_a_start_on_a_plateau(separable, start):
    def bell(x):
        return np.exp(-((x - 1) ** 2))

    curvature = lambda x: (2 - 4 * (x - 1) ** 2) * bell(x)  # noqa: E731
    result = solve(
        separable(lambda x: -bell(x), lambda x: 2 * (x - 1) * bell(x), curvature, [start])
    )
    assert result.success and result.x == pytest.approx([1])


@pytest.mark.parametrize("exact", [True, False])
def test_a_product_from_the_origin(exact):
    def gradient(x):
        return -np.array([x[1] * x[2], x[0] * x[2], x[0] * x[1]])

    girth = {"type": "ineq", "fun": lambda x: 72 - x @ [1, 2, 2]}
    result = minimize(
        lambda x: -x.prod(),
        np.zeros(3),
        jac=exact and gradient,
        bounds=[(0, 42)] * 3,
        constraints=girth,
    )
    assert result.success and result.x == pytest.approx([24, 12, 12], rel=1e-5)


def test_a_product_constraint_from_the_origin():
    volume = {"type": "eq", "fun": lambda x: x.prod() - 8}
    result = minimize(np.sum, np.zeros(3), bounds=[(0, None)] * 3, constraints=volume)
    assert result.success and result.x == pytest.approx([2, 2, 2], rel=1e-5)


def test_a_product_of_roots_from_its_corner():
    result = minimize(lambda x: x.sum() - 3 * x.prod() ** (1 / 3), [0, 0], bounds=[(0, None)] * 2)
    assert result.success and result.x == pytest.approx([1, 1], rel=1e-5)


def test_an_unused_variable_stays_where_it_is():
    result = minimize(lambda x: (x[0] - 2) ** 2, [0, 5])
    assert result.success and result.x == pytest.approx([2, 5])


@pytest.mark.parametrize("rate", [30.0, 900.0])
def test_a_rate_whose_exponential_has_vanished(rate):
    t = np.arange(1.0, 9.0)
    data = 7 * (1 - np.exp(-0.4 * t))
    result = minimize(lambda p: np.sum((p[0] * (1 - np.exp(-p[1] * t)) - data) ** 2), [3, rate])
    assert result.success and result.x == pytest.approx([7, 0.4], rel=1e-5)


def linear_rows(matrix, lower, upper, hessian):
    matrix = np.array(matrix, dtype=float)
    return Constraints(lambda x: matrix @ x, lower, upper, lambda x: matrix, hessian=hessian)


@pytest.mark.parametrize("total", [None, 7.5])
def test_the_fall_from_a_wild_start_excuses_nothing(total):
    centre = np.array([1.0, 2.0, 3.0])
    problem = Problem(
        lambda x: 1e-7 * np.cosh(x - centre).sum(),
        [80, 55, 70],
        lambda x: 1e-7 * np.sinh(x - centre),
        constraints=total and linear_rows([[1, 1, 1]], total, np.inf, None),
    )
    result = solve(problem)
    assert result.success and result.x == pytest.approx(centre + 0.5 * bool(total), rel=1e-4)


def test_a_tiny_demand_is_not_taken_for_zero():
    rows = linear_rows([[1, 1]], 3e-10, np.inf, lambda x, y: np.zeros((2, 2)))
    result = solve(Problem(LINEAR[0], [1, 1], LINEAR[1], lower=0, constraints=rows))
    assert result.success and result.fun == pytest.approx(3e-10, rel=1e-4, abs=0)


def test_a_variable_far_below_its_solution_is_not_excused_by_a_constraint():
    unit = np.array([1e12, 1.0])
    problem = Problem(
        lambda x: np.sum((x / unit - 3) ** 2),
        [1, 1],
        lambda x: 2 * (x / unit - 3) / unit,
        constraints=linear_rows([[0, 1]], -np.inf, 2, None),
    )
    assert solve(problem).x == pytest.approx([3e12, 2], rel=1e-5)


def test_an_objective_of_fixed_variables_alone():
    root = Constraints(
        lambda x: [x[1] ** 3 + x[1] - 10 * x[0]],
        0,
        0,
        lambda x: [[-10, 3 * x[1] ** 2 + 1]],
        hessian=lambda x, y: np.diag([2, 6 * x[1] * y[0]]),
    )
    box = {"lower": [3, -np.inf], "upper": [3, np.inf]}
    problem = Problem(lambda x: x[0] ** 2, [3, 1], lambda x: [2 * x[0], 0], constraints=root, **box)
    result = solve(problem, absolute_tol=1e-10)
    assert result.success and result.x == pytest.approx([3, 3]) and result.nit < 15


def test_differences_that_all_vanish_are_no_success_with_constraints():
    limit = {"type": "ineq", "fun": lambda x: 3 - x.sum()}
    result = minimize(lambda x: 1e18 + np.sum((x - 2) ** 2), [0, 1], constraints=limit)
    assert not result.success and "noise" in result.message


def named(problem):
    problem.variable_names, problem.not_finite_hint = ["R", "C"], "Try sumsqr."
    return solve(problem).message


def test_failures_name_their_variables_and_constraints():
    assert "Growing: variable C." in named(Problem(lambda x: x[0] ** 2 - x[1], [1, 1]))
    assert "variable C" in named(Problem(lambda x: x @ x, [0, 2], lambda x: [2, -2] * x))
    runaway = Problem(lambda x: x[0] ** 2 - np.log(x[1]), [1, 1], lambda x: [2 * x[0], -1 / x[1]])
    assert "Growing: variable C." in named(runaway)
    undefined = Problem(lambda x: x[0] + np.log(x[1]), [1, -3], lambda x: [1, 1 / x[1]])
    assert "Concerned: variable C." in named(undefined)
    rows = Constraints(np.log, [0, 0], 1, names=["first", "second"])
    message = named(Problem(np.sum, [1, -1], np.ones_like, constraints=rows))
    assert "constraint second" in message and "first" not in message


def test_the_hint_is_for_a_nan_derivative_of_a_finite_value():
    message = named(Problem(np.sum, [1, 1], lambda x: [1, np.nan]))
    assert message.endswith("variable C. Try sumsqr.")
    assert "sumsqr" not in named(Problem(np.sum, [1, 1], lambda x: [1, np.inf]))
    assert "sumsqr" not in named(Problem(lambda x: np.nan, [1, 1], lambda x: [1, np.nan]))


def test_a_small_objective_alone_does_not_shrink_the_variables():
    """A fine grid from zero: each state feels the next only through the short step h."""
    n, h = 20, 1e-6
    chain = np.eye(n - 1, n, 1) - h * np.eye(n - 1, n)
    rows = Constraints(lambda x: chain @ x, 0, np.zeros(n - 1), lambda x: chain)
    start = np.eye(n)[0]
    problem = Problem(lambda x: h * x @ x, start, lambda x: 2 * h * x, constraints=rows)
    oracle = Oracle(problem, 1e-5, np.inf)
    values = problem.objective(start), problem.gradient(start), chain @ start
    point = KktPoint(oracle, start, *values, problem.constraints.jacobian(start), np.zeros(n - 1))
    with np.errstate(all="ignore"):
        found = estimate(oracle, point)
    assert found.misfit > MODERATE and found.units.x.tolist() == [1.0] * n
