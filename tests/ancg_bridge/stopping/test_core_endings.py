"""Each way in which a solve can end, and the tolerances and sizes that the user can give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ancg_cutest
from ancg_bridge import Constraints, Problem, solve
from ancg_bridge.methods.base import Step
from ancg_bridge.methods.plus import AncgPlus
from ancg_bridge.oracle import Stop
from ancg_bridge.stopping import judge
from ancg_bridge.stopping.tolerances import Tolerances
from cutest_runs.problems.units import Units, rescaled

INF = np.inf


def programme(h, g, a, least, most, x0, **keywords):
    """x.Hx / 2 + g.x, with least <= A x <= most."""
    h, g, a = (np.array(v, dtype=float) for v in (h, g, a))
    rows = Constraints(lambda x: a @ x, least, most, lambda x: a, hessian=lambda x, y: h)
    return Problem(
        lambda x: x @ h @ x / 2 + g @ x, x0, lambda x: h @ x + g, constraints=rows, **keywords
    )


def nearest(**keywords):
    """The point nearest to (2, 1) with x + y <= 1, which is (1, 0)."""
    return programme(np.eye(2), [-2, -1], [[1, 1]], -INF, 1, [0, 0], **keywords)


def steep():
    return Problem(lambda x: 1e20 * (x @ x - 2) ** 2, [1.0], lambda x: 4e20 * x * (x @ x - 2))


def raising(error):
    def callback(progress):
        if progress.nit == 2:
            raise error

    return callback


FLAT = np.zeros((2, 2))
ENDINGS = {
    "solved": (nearest, {}),
    "acceptable": (steep, {}),
    "max_iter": (nearest, {"max_iter": 1}),
    "max_time": (nearest, {"max_time": 0}),
    "no_progress": (steep, {"gtol": 1e-5}),
    "not_finite": (lambda: Problem(lambda x: np.nan, [1.0]), {}),
    "unbounded": (lambda: programme(FLAT, [-1, -1], [[1, -1]], 0, 1, [0, 0]), {}),
    "infeasible": (lambda: programme(FLAT, [1, 1], [[1, 1]], 3, 4, [0, 0], upper=1), {}),
    "stopped": (nearest, {"callback": raising(StopIteration)}),
    "interrupted": (nearest, {"callback": raising(KeyboardInterrupt)}),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_last_attempt_says_how_the_solve_ended(ending):
    build, keywords = ENDINGS[ending]
    result = solve(build(), **keywords)
    success = ending in ("solved", "acceptable")
    assert result.attempts[-1].ending == ending
    assert result.status == ("converged" if success else ending)
    assert result.acceptable == (ending == "acceptable")
    assert sum(attempt.nit for attempt in result.attempts) == result.nit


def test_a_limit_is_a_success_if_and_only_if_the_best_point_passes():
    needed = solve(nearest()).nit
    assert solve(nearest(), max_iter=needed).success
    assert solve(nearest(), max_iter=needed // 2).status == "max_iter"


def test_a_solution_in_hand_survives_a_limit_that_comes_while_it_is_being_improved():
    """The measured charge is below empty, so no point is better than acceptable."""
    problem = programme(np.eye(1), [0], [[1]], -5e-9, -5e-9, [0], lower=0, upper=10)
    assert solve(problem).nit > 2
    assert solve(problem, max_iter=2).success


@pytest.mark.parametrize("name", ["gtol", "absolute_tol"])
def test_rounding_excuses_no_tolerance_that_was_given(name):
    assert solve(steep()).success
    assert not solve(steep(), **{name: 1e-5}).success


def test_rounding_excuses_no_ctol_that_was_given():
    rows = [[1, 1], [1, 1]], [1e9, 1e9 + 1e-3], [1e9, 1e9 + 1e-3]
    problem = programme(1e-18 * np.eye(2), [0, 0], *rows, [1, 1])
    assert not solve(problem, ctol=1e-6).success


def test_a_valley_that_falls_for_ever_is_no_success():
    def gradient(x):
        return np.array([2 * (x[0] - x[1]) - 1 / x[0], 2 * (x[1] - x[0])])

    def hessian(x):
        return np.array([[2 + x[0] ** -2, -2], [-2, 2]])

    valley = Problem(lambda x: (x[0] - x[1]) ** 2 - np.log(x[0]), [1, 1], gradient, hessian=hessian)
    assert not solve(valley).success


def test_rounding_excuses_no_slope_where_it_exceeds_all_that_f_has_gained(monkeypatch):
    """Far along this valley, x0 - x1 has no digits left, while f could still fall by a half."""

    def gradient(x):
        wall = 2 * (x[0] - x[1] - 0.3)
        return np.array([wall + 0.5e-17, -wall + 0.5e-17])

    def leap(self, point, budget):
        far = np.array([1e16, 1e16])
        if point.x[0] == far[0]:
            raise Stop("no_progress", "a test says so", point)
        return Step(self.oracle.start(far), "leap", 1.0, 0.0)

    def f(x):
        return (x[0] - x[1] - 0.3) ** 2 + 0.5e-17 * x.sum()

    monkeypatch.setattr(AncgPlus, "steps", leap)
    valley = Problem(f, [2, 1], gradient, hessian=lambda x: [[2, -2], [-2, 2]], lower=0)
    assert not solve(valley).success
    monkeypatch.setattr(judge, "_has_run_off", lambda *_: False)
    assert solve(valley).acceptable


@pytest.mark.parametrize("seed", [41, 44])
def test_nor_does_it_where_x_has_grown_only_a_thousandfold(seed):
    """In these units the first attempt runs up a valley of HEART6LS, whose minimum is 0."""
    natural = ancg_cutest.load("HEART6LS")
    units = Units.random(natural, seed)
    result = solve(rescaled(natural, units), max_iter=1000)
    assert not result.success or natural.objective(units.point(result.x)) < 1e-6


def test_a_hessian_that_is_nan_for_a_variable_on_its_bound_does_not_end_the_test():
    def hessian(x):
        matrix = np.diag(12 * (x - 1) ** 2 + 2)
        matrix[0], matrix[:, 0] = (np.nan, np.nan) if x[0] == 0 else (0.0, 0.0)
        return matrix

    problem = Problem(
        lambda x: x[0] + np.sum((x[1:] - 1) ** 4 + (x[1:] - 1) ** 2),
        [0, 1 + 1e-12, 1, 1],
        lambda x: np.append(1, 4 * (x[1:] - 1) ** 3 + 2 * (x[1:] - 1)),
        hessian=hessian,
        lower=0,
    )
    result = solve(problem)
    assert result.success and result.x == pytest.approx([0, 1, 1, 1])


def test_a_row_that_vanishes_with_its_gradient():
    square = Constraints(
        lambda x: [x[0] ** 2],
        0,
        0,
        lambda x: [[2 * x[0], 0]],
        hessian=lambda x, y: np.diag([2 + 2 * y[0], 2]),
    )
    problem = Problem(lambda x: (x - 1) @ (x - 1), [3, 3], lambda x: 2 * x - 2, constraints=square)
    result = solve(problem)
    assert result.success and result.x == pytest.approx([0, 1], abs=1e-3)


def test_a_model_that_refuses_its_bounds_may_start_on_them():
    problem = nearest(lower=0)
    objective = problem.objective
    problem.objective = lambda x: objective(x) if x[0] > 0 else {}["only inside"]
    assert solve(problem).x == pytest.approx([1, 0], abs=1e-5)


def test_a_large_gradient_does_not_raise_a_level_that_was_given():
    problem = programme(1e5 * np.eye(2), [-2e5, -1e5], [[1, 1]], -INF, 1, [0, 0])
    assert solve(problem, absolute_tol=1e-9).gnorm <= 1e-9


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(-14, 14))
def test_typical_x_says_what_counts_as_zero(power):
    """The demand is either the whole problem, or nothing beside the user's size."""
    size = 10.0**power

    def demand(amount, typical):
        rows = [[1, 1]], amount, INF
        return solve(programme(FLAT, [1, 2], *rows, [0, 0], lower=0, typical_x=typical))

    met = demand(size, size)
    assert met.success and met.x / size == pytest.approx([1, 0], abs=1e-6)
    if size <= 1e-10:
        assert demand(size, 1.0).x.tolist() == [0, 0]


@pytest.mark.parametrize("bad", [0, -1, np.nan, INF, [1, 2, 3], "large"])
def test_bad_typical_sizes_are_named(bad):
    with pytest.raises(ValueError, match="typical_x"):
        nearest(typical_x=bad)


def test_equations_whose_residual_is_rounding_are_solved_although_f_gains_nothing():
    """The last digit of the temperature is 2e-7 of enthalpy, which is above the absolute level."""
    heat = Constraints(
        lambda x: [4172210.3 * (x[0] - 298.15) - x[1], 20 * x[1] - 41722109.7],
        [0, 0],
        [0, 0],
        lambda x: [[4172210.3, -1], [0, 20]],
        hessian=lambda x, y: np.zeros((2, 2)),
    )
    problem = Problem(lambda x: 0.0, [298.15, 1], np.zeros_like, constraints=heat)
    result = solve(problem, tolerances=Tolerances.relative(1e-8, 1e-8))
    assert result.acceptable
    assert result.x == pytest.approx([298.65, 2086105.485])
