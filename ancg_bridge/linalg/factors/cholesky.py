"""Cholesky factors as L D L': by envelope for narrow matrices, and QDLDL's for sparse ones."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ...jit.compiling import in_place, inner
from ..kernels import Indices, Vector
from .factor import Factor, Inertia, Storage

if TYPE_CHECKING:
    import scipy.sparse as sp

# Measured nanoseconds: a call to QDLDL whatever the size, a multiplication, and an entry.
SPARSE_CALL, _SPARSE_PRODUCT, _SPARSE_ENTRY = 60_000.0, 0.4, 15.0


def cholesky_inertia(size: int, good_pivots: int) -> Inertia:
    """What is known at the first pivot that is not positive, which counts as negative."""
    return Inertia(good_pivots, int(good_pivots < size), 0)


@inner
def factorise_envelope(indptr: Indices, values: Vector) -> int:
    """Overwrite each row with that of L, and its diagonal with 1 / d. Returns the good pivots.

    Row by row:  u_ij = a_ij - sum_k u_ik l_jk,  l_ij = u_ij / d_j,  d_i = a_ii - sum_j u_ij l_ij.
    Unsigned indices spare Numba's test for negative ones.
    """
    for i in range(indptr.size - 1):
        last = indptr[i + 1] - 1
        width = last - indptr[i]
        for done in range(1, width):
            j, entry = i - width + done, indptr[i] + done
            other = indptr[j + 1] - 1
            shared = min(done, other - indptr[j])
            u, low, total = np.uint64(entry - shared), np.uint64(other - shared), 0.0
            for k in range(np.uint64(shared)):
                total += values[u + k] * values[low + k]
            values[entry] -= total
        pivot = values[last]
        for back in range(1, width + 1):
            entry = np.uint64(last - back)
            multiplier = values[entry] * values[np.uint64(indptr[i - back + 1] - 1)]
            pivot -= multiplier * values[entry]
            values[entry] = multiplier
        if not pivot > 0:
            return i
        values[last] = 1 / pivot
    return indptr.size - 1


@inner
def solve_envelope(indptr: Indices, values: Vector, place: Indices, b: Vector, y: Vector) -> None:
    """Overwrite b with the solution; y is scratch space."""
    n = b.size
    for i in range(n):
        y[place[i]] = b[i]
    for i in range(n):
        width = indptr[i + 1] - 1 - indptr[i]
        entry, column, total = np.uint64(indptr[i]), np.uint64(i - width), 0.0
        for k in range(np.uint64(width)):
            total += values[entry + k] * y[column + k]
        y[i] -= total
    for i in range(n):
        y[i] *= values[indptr[i + 1] - 1]
    for i in range(n - 1, -1, -1):
        width = indptr[i + 1] - 1 - indptr[i]
        entry, column, known = np.uint64(indptr[i]), np.uint64(i - width), y[i]
        for k in range(np.uint64(width)):
            y[column + k] -= values[entry + k] * known
    for i in range(n):
        b[i] = y[place[i]]


_factorise_envelope, _solve_envelope = in_place(factorise_envelope), in_place(solve_envelope)


@lru_cache(maxsize=64)
def triangle(n: int) -> tuple[Indices, Indices]:
    """The natural order, and the envelope of a dense matrix."""
    return np.arange(n, dtype=np.int32), np.arange(n + 1).cumsum(dtype=np.int32)


class EnvelopeCholesky(Factor):
    """Keeps each row from its first entry to the diagonal, which is where all fill occurs.

    That suits small dense matrices, narrow bands, and bands with a few long rows at the end. It
    needs no library, so compiled code can run it without a call to Python.
    """

    def __init__(self, place: Indices, indptr: Indices, cost: float) -> None:
        self.storage = Storage(np.empty(indptr.item(-1)), place, 0, indptr)
        self.cost = cost

    def factorise(self) -> Inertia:
        storage = self.storage
        good = _factorise_envelope(storage.indptr, storage.values)
        return cholesky_inertia(storage.place.size, good)

    def solve(self, b: Vector) -> None:
        storage = self.storage
        _solve_envelope(storage.indptr, storage.values, storage.place, b, np.empty(b.size))


def sparse_cost(heights: Indices, stored: int) -> float:
    """For a matrix with `stored` entries, whose factor's columns have these heights."""
    counts = heights.astype(float)
    entries = counts.sum() + stored
    return float(SPARSE_CALL + _SPARSE_PRODUCT * (counts @ counts) + _SPARSE_ENTRY * entries)


class SparseCholesky(Factor):
    """QDLDL's factor, under its fill-reducing order. `cost` is a guess until the first use."""

    def __init__(self, graph: sp.csr_array, cost: float) -> None:
        import scipy.sparse as sp

        lower = sp.csr_array(sp.tril(graph))
        lower.sort_indices()
        indices, indptr = lower.indices.astype(np.int32), lower.indptr.astype(np.int32)
        self._upper = sp.csc_matrix((np.empty(lower.nnz), indices, indptr), shape=lower.shape)
        place = np.arange(graph.shape[0], dtype=np.int32)
        self.storage = Storage(self._upper.data, place, 0, indptr, indices)
        self.cost = cost
        self._solver: Any = None

    def factorise(self) -> Inertia:
        import qdldl

        upper, first = self._upper, self._solver is None
        try:
            if first:
                self._solver = qdldl.Solver(upper, upper=True)
            else:
                self._solver.update(upper, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return Inertia(0, 0, 1)
        factor, pivots, _ = self._solver.factors()
        if first:
            self.cost = sparse_cost(np.diff(factor.indptr), upper.nnz)
        good = pivots > 0
        return cholesky_inertia(good.size, good.size if good.all() else int(good.argmin()))

    def solve(self, b: Vector) -> None:
        b[:] = self._solver.solve(b)
