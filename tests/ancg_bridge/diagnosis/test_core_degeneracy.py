"""Structure and rank, against NumPy's dense ones."""

import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge import Constraints, Problem, solve
from ancg_bridge.diagnosis import rank, structure

QUICK = settings(max_examples=25, deadline=None, derandomize=True, database=None)
matrix_rank = np.linalg.matrix_rank


def needless(a):
    """The rows without which the rank is the same."""
    return [i for i in range(len(a)) if matrix_rank(np.delete(a, i, 0)) == matrix_rank(a)]


@QUICK
@given(seed=st.integers(0, 10**6), m=st.integers(2, 9), n=st.integers(1, 9))
def test_the_overdetermined_block_is_what_is_needless_for_generic_values(seed, m, n):
    random = np.random.default_rng(seed)
    a = random.uniform(1, 2, (m, n)) * (random.random((m, n)) < 0.3)
    rows, columns = structure.overdetermined(sp.csr_array(a))
    assert rows.tolist() == needless(a)
    assert columns.tolist() == np.flatnonzero(a[rows].any(axis=0)).tolist()


@QUICK
@given(seed=st.integers(0, 10**6), m=st.integers(2, 9), n=st.integers(1, 9))
def test_each_dependent_set_is_minimal_in_any_units(seed, m, n):
    random = np.random.default_rng(seed)
    a = random.integers(-2, 3, (m, n)) * (random.random((m, n)) < 0.5) * 1.0
    left, right = (10 ** random.uniform(-4, 4, size) for size in (m, n))
    groups = rank.dependent_rows(sp.csr_array(left[:, None] * a * right))
    assert len(groups) == m - matrix_rank(a)
    assert sorted({i for group in groups for i in group}) == needless(a)
    for group in groups:
        assert matrix_rank(a[group]) == len(group) - 1
        assert len(group) == 1 or len(needless(a[group])) == len(group)


def test_a_success_is_not_clean_with_a_dependent_equality():
    a = np.array([[1.0, 1, 0, 0], [0, 0, 0, 1], [-1, 0, 1, 0], [0, 1, 1, 0]])
    rows = Constraints(lambda x: a @ x, [1, 2, 0, 1], [1, 2, 0, 1], lambda x: a)
    result = solve(Problem(lambda x: x @ x, np.ones(4), lambda x: 2 * x, constraints=rows))
    assert result.success
    assert (result.diagnosis.constraints, result.diagnosis.bounds) == ([0, 2, 3], [])


def test_a_flat_valley_is_undetermined_but_a_flat_minimum_is_not():
    def gradient(x):
        return [2 * (x[0] + x[1] - 1)] * 2 + [4 * x[2] ** 3, 2 * x[3]]

    def hessian(x):
        return sp.block_diag([np.full((2, 2), 2.0), [[12 * x[2] ** 2]], [[2.0]]])

    def objective(x):
        return (x[0] + x[1] - 1) ** 2 + x[2] ** 4 + x[3] ** 2

    assert solve(Problem(objective, [1, 2, 0, 1], gradient, hessian=hessian)).diagnosis.bounds == [
        0,
        1,
    ]


def test_rounding_in_a_tiny_column_does_not_hide_a_dependence():
    a = sp.csr_array([[1.0, 2.0, 4e-12], [0.0, 1.0, 0.0], [1.0, 2.0, 4e-12 + 1e-16]])
    assert [group.tolist() for group in rank.dependent_rows(a)] == [[0, 2]]
