"""The indefinite factors and their order, against NumPy's dense solver and eigenvalues."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge.linalg.factors import ldl
from ancg_bridge.linalg.factors.ldl import LdlFactor
from ancg_bridge.linalg.factors.ordering import fill_reducing
from ancg_bridge.linalg.factors.pivoted import PivotedFactor
from ancg_bridge.linalg.factors.triplets import sparse_storage
from ancg_bridge.linalg.threads import allowed


def analysed(kind, matrix):
    """The factor, and a function that loads a matrix of this pattern into it."""
    size, below = matrix.shape[0], sp.tril(sp.coo_array(matrix), -1).tocoo()
    rows, columns = (np.r_[np.arange(size), i].astype(np.uint32) for i in (below.row, below.col))
    storage, slots = sparse_storage(rows, columns, fill_reducing(rows, columns, size))

    def load(values):
        storage.values[slots] = sp.csr_array(values)[rows, columns]

    return kind(storage), load


@pytest.mark.parametrize("kind", [LdlFactor, PivotedFactor])
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), n=st.integers(2, 70), density=st.sampled_from([0.03, 0.2, 1]))
def test_kkt_matrices_whose_regularisation_is_at_rounding(kind, seed, n, density):
    random, m = np.random.default_rng(seed), n // 2
    h, j = (random.normal(size=(k, n)) * (random.random((k, n)) < density) for k in (n, m))
    j += 3 * np.eye(m, n)
    pattern = np.block([[h + h.T, j.T], [j, np.zeros((m, m))]])
    factor, load = analysed(kind, pattern)
    for shift in (0.37, 50.0):
        matrix = pattern + np.diag([shift] * n + [-1e-15] * m)
        load(matrix)
        negative = (np.linalg.eigvalsh(matrix) < 0).sum()
        assert factor.factorise() == (n + m - negative, negative, 0)
        for b in random.normal(size=(2, n + m)):
            expected = np.linalg.solve(matrix, b)
            factor.solve(b)
            assert np.abs(b - expected).max() <= 1e-8 * np.abs(expected).max()


@pytest.mark.parametrize("kind", [LdlFactor, PivotedFactor])
def test_a_singular_matrix_is_reported(kind):
    factor, load = analysed(kind, np.ones((2, 2)))
    load(np.ones((2, 2)))
    assert factor.factorise().zero


def test_a_shuffled_chain_with_a_hub_does_not_fill_in():
    n = 2000
    chain = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)).tolil()
    chain[0, :] = chain[:, 0] = 1
    order = np.random.default_rng(0).permutation(n)
    assert analysed(LdlFactor, chain.tocsr()[order][:, order])[0].entries <= 2 * n


def test_a_mesh_fills_in_less_than_its_band():
    side = 60
    line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    assert analysed(LdlFactor, sp.kronsum(line, line))[0].entries < side**3 / 3


@pytest.mark.filterwarnings("error")
def test_a_pivoted_factor_may_pass_between_threads():
    matrix = np.array([[0.0, 2.0], [2.0, 1.0]])
    factor, load = analysed(PivotedFactor, matrix)
    load(matrix)

    def solution(factor):
        b = np.array([2.0, 3.0])
        factor.factorise()
        factor.solve(b)
        return b

    for _ in range(2):
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(solution, factor).result() == pytest.approx([1, 1])
    assert solution(factor) == pytest.approx([1, 1])


def test_a_large_factor_frees_its_numbers_at_rest_and_still_solves():
    n = ldl._LARGE + 10
    chain = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    factor, load = analysed(LdlFactor, chain)
    load(chain)
    tracemalloc.start()
    try:
        factor.factorise()
        held = tracemalloc.get_traced_memory()[0]
        factor.rest()
        freed = held - tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert freed > 16 * factor.entries
    x = np.cos(np.arange(n))
    strided = np.column_stack([chain @ x, x])[:, 0]
    factor.solve(strided)
    assert np.abs(strided - x).max() < 1e-14


@pytest.mark.parametrize("kind", [LdlFactor, PivotedFactor])
def test_threads_share_a_factor(kind, monkeypatch):
    line = sp.diags_array([-1.0, 1.9, -1.0], offsets=[-1, 0, 1], shape=(70, 70))
    matrix, shared, run = sp.kronsum(line, line), [], ldl.in_parallel
    monkeypatch.setattr(ldl, "in_parallel", lambda parts: shared.append(len(parts)) or run(parts))
    (factor, load), found = analysed(kind, matrix), []
    load(matrix)
    for threads in (1, 2, 3):
        outer, b = allowed.set(threads), np.ones(4900)
        inertia = factor.factorise()
        allowed.reset(outer)
        factor.solve(b)
        assert matrix @ b == pytest.approx(1, abs=1e-8)
        found.append((inertia, b.tolist() if kind is LdlFactor else None))
    assert found[0] == found[1] == found[2] and found[0][0].negative > 0
    assert shared == ([0, 2, 3] if kind is LdlFactor else [])
