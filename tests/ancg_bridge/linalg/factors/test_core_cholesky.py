"""Each Cholesky factor against NumPy's dense solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from ancg_bridge import Hessian, Matrix
from ancg_bridge.linalg.assembly import assemble
from ancg_bridge.linalg.factors.cholesky import EnvelopeCholesky, SparseCholesky
from ancg_bridge.linalg.factors.lapack import BandCholesky, DenseCholesky
from ancg_bridge.linalg.factors.narrowing import graph, profile

FACTORS = {
    "envelope": lambda h, shape: EnvelopeCholesky(shape.place, shape.indptr, 0.0),
    "dense": lambda h, shape: DenseCholesky(shape.place.size, 0.0),
    "band": lambda h, shape: BandCholesky(shape.place, shape.width, 0.0),
    "sparse": lambda h, shape: SparseCholesky(graph(h), 0.0),
}


@pytest.mark.parametrize("kind", FACTORS)
@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), n=st.integers(1, 12))
def test_one_analysis_serves_many_matrices_and_right_hand_sides(kind, seed, n):
    random = np.random.default_rng(seed)
    a, rows = (random.normal(size=(m, n)) * (random.random((m, n)) < 0.2) for m in (n, 2))
    h = Hessian(Matrix.of(csr_array(a + a.T)), Matrix.of(csr_array(rows)), np.array([2.0, -1.0]))
    factor = FACTORS[kind](h, profile(h, random.permutation(n).astype(np.int32)))
    for shift in (50.0, 0.3, 2.0):
        metric, free = random.uniform(0.5, 2, n), random.random(n) < 0.8
        matrix = np.where(np.outer(free, free), h.toarray() + shift * np.diag(metric), np.eye(n))
        assemble(h.arrays(), shift, metric, free, factor.storage)
        definite = np.linalg.eigvalsh(matrix)[0] > 0
        assert (factor.factorise().positive == n) == definite
        for b in random.normal(size=(2 * definite, n)):
            expected = np.linalg.solve(matrix, b)
            factor.solve(b)
            assert b == pytest.approx(expected, rel=1e-7, abs=1e-10)
