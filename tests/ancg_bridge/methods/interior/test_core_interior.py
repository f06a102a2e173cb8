"""The interior method, against known optima and SciPy's linear programming."""

import weakref

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge import Constraints, Matrix, Problem, solve
from ancg_bridge.methods.interior import InteriorPoint, analysis, iterate
from ancg_bridge.oracle import Stop

seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)
INF = np.inf


def interior(problem, **keywords):
    return solve(problem, constrained="interior", **{"gtol": 1e-8} | keywords)


def quadratic(h, g, a, lower, upper, x0=None, box=(None, None)):
    """x.Hx / 2 + g.x, with lower <= A x <= upper."""
    rows = Constraints(lambda x: a @ x, lower, upper, lambda x: a, hessian=lambda x, y: h)
    return Problem(
        lambda x: x @ (h @ x) / 2 + g @ x,
        np.zeros(len(g)) if x0 is None else x0,
        lambda x: h @ x + g,
        lower=box[0],
        upper=box[1],
        constraints=rows,
    )


def on_a_disc(target=(2.0, 1.0), limits=(-INF, 1), x0=(0.1, 0.0)):
    disc = Constraints(
        lambda x: [x @ x], *limits, lambda x: [2 * x], hessian=lambda x, y: 2 * (1 + y) * np.eye(2)
    )
    return Problem(
        lambda x: np.sum((x - target) ** 2), x0, lambda x: 2 * (x - target), constraints=disc
    )


@seeded
@given(seed=st.integers(0, 2**32), n=st.integers(2, 30))
def test_linear_programs_agree_with_highs(seed, n):
    random = np.random.default_rng(seed)
    a, inside, g = random.normal(size=(n, n)), random.random(n), random.normal(size=n)
    upper = a @ inside + random.random(n)
    result = interior(quadratic(np.zeros((n, n)), g, a, np.full(n, -INF), upper, box=(0, 1)))
    assert result.success and result.route == ("interior",)
    assert result.fun == pytest.approx(so.linprog(g, a, upper, bounds=(0, 1)).fun, abs=1e-6)
    assert g + a.T @ result.multipliers + result.bound_multipliers == pytest.approx(0, abs=1e-7)


@seeded
@given(seed=st.integers(0, 2**32), rank=st.integers(1, 5), rows=st.integers(6, 12))
def test_dependent_and_surplus_equalities(seed, rank, rows):
    random = np.random.default_rng(seed)
    a = random.integers(-3, 4, (rows, rank)) @ random.normal(size=(rank, 5))
    b = a @ random.normal(size=5)
    result = interior(quadratic(np.eye(5), np.zeros(5), a, b, b, random.normal(size=5)))
    assert result.success
    assert result.x == pytest.approx(np.linalg.pinv(a, 1e-10) @ b, abs=1e-6)


@seeded
@given(seed=st.integers(0, 2**32), method=st.sampled_from(["interior", "auto"]))
def test_a_model_that_is_undefined_on_its_bounds_with_a_fixed_variable(seed, method):
    """Entropy about a prior: the free shares are in proportion to it."""
    random = np.random.default_rng(seed)
    prior = 10 ** random.uniform(-4, 0, 6)
    lower, upper = np.r_[0.25, np.zeros(5)], np.r_[0.25, np.ones(5)]

    def logarithm(x):
        assert (lower <= x).all() and (x <= upper).all()
        return np.log(x / prior)

    total = Constraints(np.sum, 1, 1, np.ones_like, hessian=lambda x, y: np.diag(1 / x))
    problem = Problem(
        lambda x: x @ logarithm(x),
        random.choice([-1, 0, 0.5, 1, 2], 6),
        lambda x: logarithm(x) + 1,
        lower=lower,
        upper=upper,
        constraints=total,
    )
    result = solve(problem, gtol=1e-9, constrained=method)
    assert result.success and result.x[0] == 0.25
    assert result.x[1:] == pytest.approx(0.75 * prior[1:] / prior[1:].sum(), rel=1e-5)


def test_nan_at_a_trial_point_shortens_the_step():
    root = Constraints(
        np.sqrt,
        0.1,
        0.1,
        lambda x: [0.5 / np.sqrt(x)],
        hessian=lambda x, y: [-0.25 * y / x**1.5],
    )
    result = interior(Problem(np.sum, [9.0], np.ones_like, constraints=root))
    assert result.success and result.x == pytest.approx([0.01])


def test_restoration_escapes_the_trap_of_waechter_and_biegler():
    """No step that meets the linearised constraints and the bounds gets to the feasible set."""
    rows = Constraints(
        lambda x: [x[0] ** 2 - x[1], x[0] - x[2]],
        [1, 0.5],
        [1, 0.5],
        lambda x: [[2 * x[0], -1, 0], [1, 0, -1]],
        hessian=lambda x, y: np.diag([2 * y[0], 0, 0]),
    )
    problem = Problem(
        lambda x: x[0], [-2, 3, 1], lambda x: [1, 0, 0], lower=[-INF, 0, 0], constraints=rows
    )
    result = interior(problem)
    assert result.success and result.x == pytest.approx([1, 0, 0.5], abs=1e-6)
    assert "restoration" in {row.kind for row in result.history}


def test_a_jacobian_whose_pattern_grows():
    """SciPy drops the zeros that the first Jacobian and Hessian have."""
    rows = Constraints(
        lambda x: [x[0] + x[0] * x[1] ** 2],
        2,
        2,
        lambda x: sp.csr_array([[1 + x[1] ** 2, 2 * x[0] * x[1]]]),
        hessian=lambda x, y: sp.csr_array(
            2 * np.eye(2) + 2 * y[0] * np.array([[0, x[1]], [x[1], x[0]]])
        ),
    )
    result = interior(
        Problem(lambda x: (x - 1) @ (x - 1), [0, 0], lambda x: 2 * x - 2, constraints=rows)
    )
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-6)


def test_the_pivoted_factor_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr(analysis.pivoted, "estimated_cost", lambda *_: 0.0)
    problem = on_a_disc()
    assert interior(problem).x == pytest.approx(np.array([2, 1]) / 5**0.5)
    (kept,) = problem.analyses.values()
    assert isinstance(kept.factor(), analysis.pivoted.PivotedFactor)


def test_a_warm_start_keeps_the_analysis_and_takes_fewer_steps():
    random = np.random.default_rng(0)
    a, g = random.normal(size=(20, 40)), 3 * random.normal(size=40)
    problem = quadratic(np.eye(40), g, a, -np.ones(20), np.ones(20), box=(-1, 1))
    first, kept = interior(problem), dict(problem.analyses)
    g += 1e-3 * random.normal(size=40)
    cold = interior(problem)
    warm = interior(
        problem,
        x0=first.x,
        multipliers=first.multipliers,
        bound_multipliers=first.bound_multipliers,
    )
    assert warm.success and warm.x == pytest.approx(cold.x, abs=1e-6)
    assert warm.nit <= cold.nit / 2
    assert kept and problem.analyses == kept


@pytest.mark.parametrize("limit", [1, 2, 3, 5])
def test_a_limit_returns_the_best_point(limit):
    result = interior(on_a_disc(limits=(1, 1), x0=(-1.0, 0.1)), max_iter=limit)
    assert result.status == "max_iter"
    assert result.violation == pytest.approx(min(row.violation for row in result.history))
    assert result.violation == pytest.approx(abs(result.x @ result.x - 1))


def test_unbounded_is_told_from_far_away():
    a, g = np.array([[1.0, -1.0]]), np.array([-1.0, -1.0])
    assert (
        interior(quadratic(np.zeros((2, 2)), g, a, [0], [1], box=(0, None))).status == "unbounded"
    )
    far = interior(quadratic(1e-13 * np.eye(2), g, a, [0], [0], box=(0, None)))
    assert far.success and far.x == pytest.approx(1e13, rel=1e-4)


def test_a_users_exception_comes_through_the_compiled_loop():
    problem = on_a_disc()
    gradient = problem.gradient
    problem.gradient = lambda x: gradient(x) if x[1] == 0 else {}["mistake"]
    with pytest.raises(KeyError, match="mistake"):
        interior(problem)


def gives_up(monkeypatch, method, status):
    def steps(self, point, budget):
        raise Stop(status, "a test says so", point)

    monkeypatch.setattr(method, "steps", steps)


@pytest.mark.parametrize("status", ["no_progress", "infeasible"])
def test_the_other_method_takes_over(monkeypatch, status):
    gives_up(monkeypatch, InteriorPoint, status)
    result = solve(on_a_disc(), gtol=1e-8)
    assert result.success and result.route == ("interior", "lagrangian")
    assert result.x == pytest.approx(np.array([2, 1]) / 5**0.5)


@pytest.mark.parametrize("n", [1, 20])
def test_degenerate_bounds_cost_no_halving_of_the_gaps(n):
    """Newton's steps alone would need 27 to bring the gaps from 1 to 1e-8."""
    problem = quadratic(np.eye(n), np.zeros(n), np.ones((1, n)), -INF, 99, np.ones(n), (0, None))
    result = interior(problem)
    assert result.success and result.nit <= 12


def test_without_an_objective_a_feasible_point_has_zero_multipliers():
    a = np.array([[1.0, 1.0], [1.0, -1.0]])
    result = interior(quadratic(np.zeros((2, 2)), np.zeros(2), a, [3, 1], [3, 1], box=(0, None)))
    assert result.success and not result.multipliers.any() and result.nit <= 3


def test_rows_that_miss_the_box_by_less_than_the_tolerance():
    a, limits = np.array([[1.0, 1.0, 0.0]]), (-5e-9, -5e-9)
    result = interior(quadratic(np.eye(3), -np.ones(3), a, *limits, box=(0, None)))
    assert result.success and result.x == pytest.approx([0, 0, 1], abs=1e-7)


def test_a_large_matrix_free_problem_gets_the_method_of_multipliers():
    n = 400
    total = Constraints(np.sum, 1, 1, np.ones_like, hvp=lambda x, y, v: 2 * v)
    result = solve(Problem(lambda x: x @ x, np.zeros(n), lambda x: 2 * x, constraints=total))
    assert result.route == ("lagrangian",) and result.x == pytest.approx(1 / n, rel=1e-4)


def test_a_saddle_of_the_barrier_problem_is_left():
    """By symmetry the start stays at x = 0, where -x^2 is largest."""
    h, a = np.diag([-2.0, 2.0]), np.array([[0.0, 1.0]])
    result = solve(quadratic(h, np.zeros(2), a, [1], [1], box=([-1, -INF], [1, INF])), gtol=1e-8)
    assert result.success and abs(result.x[0]) == pytest.approx(1)


@pytest.mark.parametrize(("declared", "spared"), [(np.ones((2, 2)), 1), (sp.eye_array(2), 0)])
def test_a_declared_hessian_pattern_spares_an_evaluation_unless_it_is_too_small(declared, spared):
    plain, told = on_a_disc(), on_a_disc()
    told.constraints.hessian_pattern = Matrix.of(declared).pattern
    expected, found = interior(plain), interior(told)
    assert found.success
    assert found.x == pytest.approx(np.array([2, 1]) / 5**0.5)
    assert found.nhev == expected.nhev - spared


def test_a_solve_frees_a_failed_iterate_before_it_makes_another(monkeypatch):
    made, alive, make = [], [], iterate.Iterate.__init__

    def watched(self, *arguments):
        alive.append(sum(earlier() is not None for earlier in made))
        made.append(weakref.ref(self))
        make(self, *arguments)

    monkeypatch.setattr(iterate.Iterate, "__init__", watched)
    steps = InteriorPoint.steps

    def only_if_cautious(self, *arguments):
        if not self.cautious:
            raise Stop("no_progress")
        return steps(self, *arguments)

    monkeypatch.setattr(InteriorPoint, "steps", only_if_cautious)
    found = solve(on_a_disc((2e7, 1e7), (-INF, 1e14), (1e6, 1e6)))
    assert found.x == pytest.approx(1e7 * np.array([2, 1]) / 5**0.5)
    assert alive == [0, 0]
