"""Differences and quasi-Newton matrices, against exact Hessians and the solves that use those."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, rosen, rosen_der, rosen_hess

import ancg_bridge as ancg
import ancg_cutest
from ancg_bridge.curvature.colouring import colour
from ancg_bridge.curvature.limited import MEMORY, LimitedMemory
from ancg_bridge.curvature.quasi_newton import QuasiNewton
from ancg_bridge.linalg.lanczos import STEPS as LANCZOS_STEPS

KINDS = ("differences", "quasi-newton")
quick = settings(derandomize=True, deadline=None, max_examples=20)


def chain(n, calls=None, **keywords):
    """A separable objective, and rows that each couple two neighbours. Some are dropped zeros."""

    def gradient(x):
        if calls is not None:
            calls.append(x)
        return np.sinh(x - 1)

    def jacobian(x):
        return sp.csr_array(np.eye(n - 1, n) * x[1:, None] + np.eye(n - 1, n, 1) * x[:-1, None])

    rows = ancg.Constraints(lambda x: x[:-1] * x[1:], np.full(n - 1, 2.0), np.inf, jacobian)
    x0 = keywords.pop("x0", np.linspace(1, 3, n))
    return ancg.Problem(
        lambda x: np.cosh(x - 1).sum(), x0, gradient, constraints=rows, lower=0, **keywords
    )


@quick
@given(st.integers(1, 40), st.floats(0, 0.3), st.booleans(), st.integers(0, 1000))
def test_the_coloured_products_hold_every_entry(n, density, hub, seed):
    rng = np.random.default_rng(seed)
    half = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
    half[0] += hub
    dense = half + half.T
    plan = colour(matrix := sp.csr_array(dense), n)
    products = dense @ (plan.colours[:, None] == np.arange(plan.products))
    assert_allclose(products[plan.source_row, plan.source_colour], matrix.data)


@quick
@given(st.integers(2, 12), st.integers(1, 9), st.integers(0, 1000))
def test_the_low_rank_part_is_scipys_bfgs_matrix_of_the_last_pairs(n, count, seed):
    rng = np.random.default_rng(seed)
    root, steps = rng.normal(size=(n, n)), rng.normal(size=(count, n))
    changes = steps @ (root @ root.T + np.eye(n))
    limited = LimitedMemory(np.arange(n), np.zeros(n, int), np.arange(n), n)
    for s, y in zip(steps, changes, strict=True):
        limited.update(s, np.zeros(n), y, 0.0)
    theirs = BFGS(init_scale=3 * (steps[-1] @ changes[-1]) / (steps[-1] @ steps[-1]))
    theirs.initialize(n, "hess")
    for s, y in zip(steps[-MEMORY:], changes[-MEMORY:], strict=True):
        theirs.update(s, 3 * y)
    diagonal, rows, weights = limited.matrix(np.array([3.0]), n)
    ours = ancg.Hessian(ancg.Matrix.of(np.diag(diagonal)), rows, weights).toarray()
    assert_allclose(ours, theirs.get_matrix(), atol=1e-8 * abs(ours).max())


@quick
@given(st.integers(3, 60), st.integers(0, 1000))
def test_short_quadratic_rows_are_learnt_in_a_few_steps_however_many_they_are(n, seed):
    rng = np.random.default_rng(seed)
    problem = chain(n)
    matrix, y = QuasiNewton(problem), rng.normal(size=n - 1)
    for x in rng.uniform(1, 2, (5, n)):
        found = matrix(lambda x: np.ones(n), x, y)
    assert_allclose(found.toarray(), np.diag(y, 1) + np.diag(y, -1), atol=1e-6)


def test_elements_that_predict_every_step_still_give_way_to_bfgs_in_a_long_solve():
    rows = ancg.Constraints(lambda x: [x.sum() ** 2], 0, 1, lambda x: [np.full(3, 2 * x.sum())])
    problem = ancg.Problem(np.sum, np.ones(3), np.ones_like, constraints=rows)
    matrix, points = QuasiNewton(problem), np.random.default_rng(0).normal(size=(170, 3))
    by_bfgs = [matrix(problem.gradient, x, np.ones(1)).weights.any() for x in points]
    assert not any(by_bfgs[10:70]) and all(by_bfgs[90:150]) and not by_bfgs[-1]


def test_a_long_separable_objective_gets_its_diagonal_and_no_low_rank_part():
    scales, x = np.geomspace(1e-3, 1e3, 300), np.linspace(1, 2, 300)
    problem = ancg.Problem(lambda x: scales @ x**2, x, lambda x: 2 * scales * x)
    found = QuasiNewton(problem)(problem.gradient, x, np.empty(0))
    assert not found.weights.size
    assert_allclose(found.toarray(), np.diag(2 * scales), rtol=1e-6)


def test_a_derivative_that_only_begins_to_vary_later_is_taken_up():
    problem = ancg.Problem(np.sum, [-1.0, -1.0], lambda x: np.maximum(x, 0) * [2, 0])
    matrix = QuasiNewton(problem)
    found = [matrix(problem.gradient, np.array([t, t]), np.empty(0)) for t in (-1.0, 1.0, 2.0)]
    assert not found[0].toarray().any()
    assert_allclose(found[2].toarray(), [[2, 0], [0, 0]])


@pytest.mark.parametrize("curvature", KINDS)
@pytest.mark.parametrize("name", ["HS71", "HS100", "HS119", "ROSENBR", "HS38"])
def test_it_finds_what_the_exact_hessian_finds_and_never_calls_that(name, curvature):
    problem = ancg_cutest.entry(name).load()
    exact = ancg.solve(problem)

    def forbidden(*_):
        pytest.fail("a second derivative was evaluated")

    for owner in filter(None, (problem, problem.constraints)):
        owner.hessian = owner.hvp = forbidden
    found = ancg.solve(problem, curvature=curvature)
    assert found.success
    assert_allclose(found.x, exact.x, rtol=1e-4, atol=1e-5)


def test_the_default_follows_what_the_problem_offers_and_every_gradient_is_counted():
    n, counts, solutions = 120, {}, []
    for label, sparsity in (("unknown", None), ("banded", sp.eye_array(n) + sp.eye_array(n, k=1))):
        calls = []
        found = ancg.solve(chain(n, calls, hessian_sparsity=sparsity), gtol=1e-7)
        assert found.success and found.route == ("interior",)
        assert (found.nhev > 0) == (sparsity is not None)
        assert found.njev == len(calls) and min(map(min, calls)) >= 0
        counts[label] = found.njev / found.nit
        solutions.append(found.x)
    assert counts["unknown"] < 2 and 3 <= counts["banded"] < 7
    assert_allclose(*solutions, atol=1e-5)


def test_sparsity_serves_a_problem_without_constraints():
    x0 = np.tile([-1.2, 1.0], 20)
    found = ancg.solve(ancg.Problem(rosen, x0, rosen_der, hessian_sparsity=rosen_hess(x0)))
    assert found.success and found.nhev > 0
    assert np.linalg.norm(rosen_der(found.x)) <= 1e-5


def test_a_jacobian_whose_pattern_grows_is_followed():
    problem = chain(6, x0=np.array([0.0, 0, 0, 2, 2, 2]))
    matrix, y = QuasiNewton(problem), np.ones(5)
    for x in (problem.x0, *np.random.default_rng(0).uniform(1, 2, (5, 6))):
        found = matrix(np.ones_like, x, y)
    assert_allclose(found.toarray(), np.diag(y, 1) + np.diag(y, -1), atol=1e-6)


@pytest.mark.parametrize("constrained", [False, True])
def test_a_saddle_that_no_step_has_felt_is_left(constrained):
    """The well in x[0] is absent at the start, and no step along x[1] reveals it."""

    def objective(x):
        return (x[1] - 2) ** 2 + x[0] ** 4 - max(x[1] - 1, 0) ** 3 * x[0] ** 2 * np.exp(2 - x[1])

    def gradient(x):
        t, e = max(x[1] - 1, 0), np.exp(2 - x[1])
        across = 2 * (x[1] - 2) - (3 * t * t - t**3) * e * x[0] ** 2
        return [4 * x[0] ** 3 - 2 * t**3 * e * x[0], across]

    rows = ancg.Constraints(lambda x: x[1:], 2.0, 2.0, lambda x: [[0.0, 1.0]])
    problem = ancg.Problem(
        objective, [0.0, 0.0], gradient, constraints=rows if constrained else None
    )
    found = ancg.solve(problem, curvature="quasi-newton")
    assert found.success and found.fun <= -0.25 + 1e-8


def test_a_matrix_that_has_proved_exact_spares_the_search_for_a_saddle():
    scales, n = np.linspace(1, 9, 200), 200
    rows = ancg.Constraints(np.sum, 1.0, 1.0, lambda x: np.ones((1, n)))
    problem = ancg.Problem(
        lambda x: scales @ x**2, np.ones(n), lambda x: 2 * scales * x, constraints=rows
    )
    found = ancg.solve(problem)
    assert_allclose(found.x, 1 / scales / np.sum(1 / scales), rtol=1e-6)
    assert found.njev - found.history[-1].njev < LANCZOS_STEPS


def test_a_matrix_that_is_far_too_large_excuses_no_slope(monkeypatch):
    huge = ancg.Hessian(ancg.Matrix.of(1e14 * np.eye(2)))
    monkeypatch.setattr(QuasiNewton, "__call__", lambda *_: huge)
    rows = ancg.Constraints(np.sum, -np.inf, 10.0, lambda x: [[1.0, 1.0]])
    for constraints in (None, rows):
        problem = ancg.Problem(
            lambda x: 1e-7 * rosen(x), [0.5, 0.5], lambda x: 1e-7 * rosen_der(x),
            constraints=constraints,
        )  # fmt: skip
        found = ancg.solve(problem, curvature="quasi-newton", max_iter=30)
        assert not found.success or np.allclose(found.x, 1, atol=1e-4)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="Did you mean 'quasi-newton'"):
        ancg.solve(chain(3), curvature="quasi_newton")
    with pytest.raises(ValueError, match=r"hessian_sparsity has shape \(2, 2\), expected \(3, 3\)"):
        chain(3, hessian_sparsity=np.eye(2))
