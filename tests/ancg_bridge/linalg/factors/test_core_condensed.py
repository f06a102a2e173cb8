"""The condensed factor, against NumPy's eigenvalues and SciPy's linear programming."""

import numpy as np
import pytest
import scipy.optimize as so
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge import Constraints, Problem, solve
from ancg_bridge.linalg.factors import condensed
from ancg_bridge.linalg.factors.triplets import sparse_storage


def factor_of(matrix, n):
    size, (rows, columns) = len(matrix), np.nonzero(np.tril(matrix, -1))
    rows, columns = (np.append(np.arange(size), k).astype(np.uint32) for k in (rows, columns))
    storage, slots = sparse_storage(rows, columns, condensed.order(n, size))
    storage.values[slots] = matrix[rows, columns]
    return condensed.CondensedFactor(storage, n)


def kkt(random, n, m, density, equalities):
    a = random.normal(size=(m, n)) * (random.random((m, n)) < density)
    a[:equalities] = random.normal(size=(equalities, n))
    w, d = random.normal(size=(n, n)), 10 ** random.uniform(0, 4, m)
    d[:equalities] = 1e-15
    return np.block([[w + w.T, a.T], [a, -np.diag(d)]])


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.integers(3, 8), st.sampled_from([0.3, 1.0]), st.integers(0, 2))
def test_the_inertia_and_a_solve(seed, n, density, equalities):
    random = np.random.default_rng(seed)
    matrix = kkt(random, n, 60, density, equalities)
    factor, x = factor_of(matrix, n), random.normal(size=n + 60)
    negative = np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    assert factor.factorise() == (n + 60 - negative, negative, 0)
    b = matrix @ x
    factor.solve(b)
    assert b == pytest.approx(x, abs=1e-7)


def test_a_singular_matrix_is_reported():
    matrix = kkt(np.random.default_rng(0), 4, 60, 1.0, 0)
    matrix[0] = matrix[:, 0] = 0.0
    assert factor_of(matrix, 4).factorise().zero


def test_a_chebyshev_fit_agrees_with_highs():
    t, cost = np.linspace(-1, 1, 600), np.eye(13)[0]
    basis, ones = np.polynomial.chebyshev.chebvander(t, 11), np.ones((600, 1))
    a, b = np.block([[-ones, basis], [-ones, -basis]]), np.append(abs(t), -abs(t))
    rows = Constraints(lambda x: a @ x, -np.inf, b, lambda x: a, hessian=lambda x, y: 0 * a[:13])
    problem = Problem(lambda x: x[0], cost, lambda x: cost, constraints=rows)
    result = solve(problem)
    assert result.success
    assert result.fun == pytest.approx(so.linprog(cost, a, b, bounds=(None, None)).fun, rel=1e-6)
    kept = [each.factor() for each in problem.analyses.values() if hasattr(each, "factor")]
    assert [type(factor) for factor in kept] == [condensed.CondensedFactor]
