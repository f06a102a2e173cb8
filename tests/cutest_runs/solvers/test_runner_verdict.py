"""The runner's test, on problems that are built around a known solution."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge import Constraints, Problem
from cutest_runs.solvers.verdict import judge

TOL = 1e-5


def linear(slope, **keywords):
    slope = np.array(slope, dtype=float)
    return Problem(lambda x: slope @ x, np.zeros(slope.size), lambda x: slope, **keywords)


def passes(problem, x, multipliers=None):
    multipliers = None if multipliers is None else np.array(multipliers, dtype=float)
    return judge(problem, np.array(x, dtype=float), TOL, multipliers).residual <= TOL


def solved_at_zero(seed, n, m):
    """A linear programme with equalities, both kinds of active inequality, and slack ones."""
    rng = np.random.default_rng(seed)
    rows = sp.random_array((m, n), density=min(1, 4 / n), rng=rng) + sp.eye_array(m, n)
    rows = sp.diags_array(10.0 ** rng.uniform(-2, 2, m)) @ rows
    role = rng.integers(4, size=m)
    lower, upper = np.array([0, 0, -1, -1.0])[role], np.array([0, np.inf, 0, 1])[role]
    y = np.choose(role, [rng.normal(size=m), -rng.random(m), rng.random(m), 0])
    at_bound = rng.random(n) < 0.2
    slope = -(y @ rows) + at_bound * rng.random(n)
    constraints = Constraints(lambda x: rows @ x, lower, upper, lambda x: rows)
    return linear(slope, lower=np.where(at_bound, 0, -np.inf), constraints=constraints), y


def test_the_norm_is_euclidean():
    assert passes(linear([7e-6, 7e-6]), [0, 0])
    assert not passes(linear([8e-6, 8e-6]), [0, 0])


@pytest.mark.parametrize("x", [np.nan, np.inf, -1e30])
def test_running_away_is_not_converging(x):
    assert not passes(linear([1.0], upper=0), [x])


def test_a_flat_nan_is_not_solved():
    assert not passes(Problem(lambda x: np.nan, [0.0], lambda x: [0.0]), [0])


def test_bounds():
    problem = linear([1.0, -1.0], lower=0, upper=1)
    assert passes(problem, [0, 1])
    assert passes(problem, [-1e-8, 1])
    assert not passes(problem, [1, 0])
    assert not passes(problem, [-1e-3, 1])


def test_each_kkt_condition_is_needed():
    at_least_zero = Constraints(lambda x: x, 0, np.inf, lambda x: [[1.0]])
    problem = linear([1.0], constraints=at_least_zero)
    assert passes(problem, [0], [-1])
    assert not passes(problem, [-1], [-1]), "infeasible"
    assert not passes(problem, [1], [-1]), "a multiplier on a slack constraint"
    for multipliers in (None, [1]):
        assert not passes(linear([-1.0], constraints=at_least_zero), [0], multipliers), "sign"


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 15))
def test_missing_or_poor_multipliers_are_estimated(seed, n, m):
    problem, y = solved_at_zero(seed, n, m)
    for multipliers in (y, None, y + 1, y * np.nan):
        assert passes(problem, np.zeros(n), multipliers)


@pytest.mark.parametrize("m", [200, 500])
def test_the_estimate_on_a_large_problem(m):
    problem, _ = solved_at_zero(0, 500, m)
    assert passes(problem, np.zeros(500))
    tilted = linear(problem.gradient(problem.x0) - 1e-2, constraints=problem.constraints)
    assert not passes(tilted, np.zeros(500))
