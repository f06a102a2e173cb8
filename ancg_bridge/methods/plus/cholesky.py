"""Cholesky factors of H + shift I on the free variables: dense, banded or sparse.

LAPACK does the first two and QDLDL the third. The row of a variable that is not free is replaced
by the identity's, so one layout serves every active set.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import overload

from ...linalg.compiling import compiled
from ...linalg.kernels import Arrays
from ...linalg.lapack import lapack, link
from ...linalg.matrices import Vector

# Costs are estimates in nanoseconds. This is what one call to QDLDL takes whatever the size.
SPARSE_CALL = 60_000.0


_dpotrf, _dpotrs = lapack("dpotrf", 5), lapack("dpotrs", 8)
_dpbtrf, _dpbtrs = lapack("dpbtrf", 6), lapack("dpbtrs", 9)
_dptsv = lapack("dptsv", 7)


@compiled
def _slot(i: int, j: int, stride: int, indptr: Any, indices: Any) -> int:
    """Where entry (i, j), i >= j, is stored. Dense and band storage differ only in their stride."""
    if indptr.size == 0:
        return j * stride + i
    low, high = indptr[i], indptr[i + 1] - 1
    while low < high:
        middle = (low + high) >> 1
        if indices[middle] < j:
            low = middle + 1
        else:
            high = middle
    return int(low)


@compiled
def _assemble(
    h: Arrays, shift: float, free: Vector, place: Any, stride: int, ptr: Any, ind: Any, out: Vector
) -> None:
    """Write the lower triangle to `out`, with variable i at position place[i]."""
    indptr, indices, data, row_ptr, row_indices, row_data, weights = h
    for k in range(out.size):
        out[k] = 0.0
    for i in range(free.size):
        a = place[i]
        out[_slot(a, a, stride, ptr, ind)] += shift * free[i] if free[i] else 1.0
        if free[i]:
            for k in range(indptr[i], indptr[i + 1]):
                b = place[indices[k]]
                if b <= a and free[indices[k]]:
                    out[_slot(a, b, stride, ptr, ind)] += data[k]
    for r in range(weights.size):
        for k in range(row_ptr[r], row_ptr[r + 1]):
            if weights[r] == 0.0 or not free[row_indices[k]]:
                continue
            a, weighted = place[row_indices[k]], weights[r] * row_data[k]
            for q in range(row_ptr[r], k + 1):
                if free[row_indices[q]]:
                    b = place[row_indices[q]]
                    out[_slot(max(a, b), min(a, b), stride, ptr, ind)] += weighted * row_data[q]


@compiled
def _call_lapack(store: Vector, band: int, b: Vector) -> bool:
    """Factorise `store` and, if that works, solve in place of b. `band` is -1 for dense storage."""
    integers = np.empty(6, dtype=np.int32)
    integers[0], integers[1], integers[2], integers[3] = b.size, band, band + 1, 1
    integers[4], integers[5] = 0, 0x4C4C4C4C  # "L" in either byte order
    n = integers.ctypes.data
    kd, ld, one = n + np.uintp(4), n + np.uintp(8), n + np.uintp(12)
    info, lower = n + np.uintp(16), n + np.uintp(20)
    a, rhs = store.ctypes.data, b.ctypes.data
    if band < 0:
        _dpotrf(lower, n, a, n, info)
        if integers[4] == 0:
            _dpotrs(lower, n, one, a, n, rhs, n, info)
    elif band > 1:
        _dpbtrf(lower, n, kd, a, ld, info)
        if integers[4] == 0:
            _dpbtrs(lower, n, kd, one, a, ld, rhs, n, info)
    else:
        # The band routines call BLAS for each column, which would be most of the work here.
        beside = np.empty(b.size)
        for i in range(b.size):
            store[i], beside[i] = store[i * (band + 1)], store[2 * i + 1] if band else 0.0
        _dptsv(n, one, a, beside.ctypes.data, rhs, n, info)
        store[0] = beside[0]  # Numba frees an array after its last use, and a pointer is none.
    return bool(integers[4] == 0)


class SparseFactor:
    """QDLDL's factor, under its fill-reducing order. `cost` is a guess until the first use."""

    def __init__(self, graph: Any, cost: float) -> None:
        import scipy.sparse as sp

        lower = sp.csr_array(sp.tril(graph))
        lower.sort_indices()
        indices, indptr = lower.indices.astype(np.int32), lower.indptr.astype(np.int32)
        self.upper = sp.csc_matrix((np.empty(lower.nnz), indices, indptr), shape=lower.shape)
        self.place = np.arange(graph.shape[0], dtype=np.int32)
        self.cost = cost
        self.solver: Any = None

    def descend(self, h: Arrays, shift: float, free: Vector, g: Vector, d: Vector) -> bool:
        import qdldl

        upper, first = self.upper, self.solver is None
        _assemble(h, shift, free, self.place, 0, upper.indptr, upper.indices, upper.data)
        try:
            if first:
                self.solver = qdldl.Solver(upper, upper=True)
            else:
                self.solver.update(upper, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return False
        factor, pivots, _ = self.solver.factors()
        if first:
            counts = np.diff(factor.indptr).astype(float)
            self.cost = SPARSE_CALL + 0.4 * counts @ counts + 15 * (factor.nnz + upper.nnz)
        if not pivots.min() > 0:
            return False
        d[:] = self.solver.solve(np.where(free, -g, 0.0))
        return True


class LapackFactor:
    """Dense (`band` = -1), or banded once variable i is moved to place[i]."""

    def __init__(self, place: Any, band: int, cost: float) -> None:
        link("dpotrf", "dpotrs", "dpbtrf", "dpbtrs", "dptsv")
        self.cost, self.dense = cost, band < 0
        self.arrays = (place, band, np.empty(place.size * (place.size if band < 0 else band + 1)))


Factor = LapackFactor | SparseFactor


def descend(factor: Any, h: Arrays, shift: float, free: Vector, g: Vector, d: Vector) -> bool:
    """If H + shift I is positive definite, write minus its inverse times g to d.

    As with `kernels.apply`, interpreted code passes a `SparseFactor`, and compiled code the arrays
    of a `LapackFactor`.
    """
    return bool(factor.descend(h, shift, free, g, d))


@compiled
def descend_by_lapack(
    factor: Arrays, h: Arrays, shift: float, free: Vector, g: Vector, d: Vector
) -> bool:
    place, band, store = factor
    _assemble(h, shift, free, place, g.size if band < 0 else band, place[:0], place[:0], store)
    b = np.empty(g.size)
    for i in range(g.size):
        b[place[i]] = -g[i] if free[i] else 0.0
    if not _call_lapack(store, band, b):
        return False
    for i in range(g.size):
        d[i] = b[place[i]]
    return True


@overload(descend)
def _descend_compiled(factor, h, shift, free, g, d):  # type: ignore[no-untyped-def]
    return lambda factor, h, shift, free, g, d: descend_by_lapack(factor, h, shift, free, g, d)
