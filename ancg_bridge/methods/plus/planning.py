"""Choose a factorisation from the Hessian's pattern. Costs are estimates in nanoseconds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...linalg.compiling import compiled
from ...linalg.kernels import Arrays
from ...linalg.matrices import Hessian, Matrix
from .cholesky import SPARSE_CALL, Factor, LapackFactor, SparseFactor

ALWAYS_DENSE = 40
_MAX_ENTRIES = 100_000_000


@compiled
def _bandwidth(h: Arrays) -> int:
    indptr, indices, _, row_ptr, row_indices, _, weights = h
    band = 0
    for i in range(indptr.size - 1):
        if indptr[i] < indptr[i + 1]:
            band = max(band, i - indices[indptr[i]])
    for r in range(weights.size):
        if row_ptr[r] < row_ptr[r + 1]:
            band = max(band, row_indices[row_ptr[r + 1] - 1] - row_indices[row_ptr[r]])
    return band


@compiled
def _envelope(indptr: Any, indices: Any, place: Any) -> tuple[int, float, float]:
    """The bandwidth under an order, and bounds on the entries and the work of a sparse factor."""
    n = place.size
    opening = np.zeros(n + 1)
    band = 0
    for i in range(n):
        first = place[i]
        for k in range(indptr[i], indptr[i + 1]):
            first = min(first, place[indices[k]])
        band = max(band, place[i] - first)
        opening[first] += 1
        opening[place[i]] -= 1
    height = entries = work = 0.0
    for j in range(n):
        height += opening[j]
        entries += height
        work += height * height
    return band, entries, work


def _pairs(hessian: Hessian) -> float:
    """The products that it takes to multiply out the row term."""
    if not hessian.weights.size:
        return 0.0
    lengths = np.diff(hessian.rows.pattern.indptr).astype(float)
    return float(lengths @ lengths) / 2


def _blas_cost(hessian: Hessian) -> float:
    m, n = hessian.rows.pattern.shape
    return 10_000 + 4 * m * n + 3 * n * n + m * n * n / 15


def multiplied_out(hessian: Hessian, factor: Factor) -> Arrays:
    """The arrays to factorise. A heavy row term goes through BLAS, once for all shifts."""
    dense = isinstance(factor, LapackFactor) and factor.dense
    if dense and hessian.rows.data.size > 500 and 2 * _pairs(hessian) > _blas_cost(hessian):
        return Hessian(Matrix.of(hessian.toarray())).arrays()
    return hessian.arrays()


def cg_step_cost(hessian: Hessian) -> float:
    sparse = hessian.sparse
    entries = sparse.data.size * (0.25 if sparse.pattern.full else 1) + 2 * hessian.rows.data.size
    return 4 * sparse.pattern.shape[0] + 0.8 * entries


def plan(hessian: Hessian, budget: float = math.inf) -> Factor | None:
    """The cheapest factorisation for this pattern, or None if none fits `budget` and memory.

    Under a budget, planning must be cheap too, so no reordering is tried.
    """
    pattern = hessian.sparse.pattern
    n = pattern.shape[0]
    natural = np.arange(n, dtype=np.int32)
    if n <= ALWAYS_DENSE:
        return LapackFactor(natural, -1, 0.0)
    pairs = _pairs(hessian)
    assembly = 2 * (pattern.indices.size + pairs)
    dense = n**3 / 60 + 3 * n * n + min(assembly, pattern.indices.size + _blas_cost(hessian))
    place, band, cost = natural, -1, dense if n * n <= _MAX_ENTRIES else math.inf

    def consider(order: Any, width: int) -> None:
        nonlocal place, band, cost
        banded = assembly + n * (60 + 4 * width + width * width / (5 if width < 64 else 12))
        if banded < cost and n * (width + 1) <= _MAX_ENTRIES:
            place, band, cost = order, width, banded

    if assembly < min(dense, budget, _MAX_ENTRIES):
        width = _bandwidth(hessian.arrays())
        consider(natural, width)
        if budget == math.inf and width * n > assembly and cost > 2 * SPARSE_CALL:
            graph = _graph(hessian)
            reordered = _narrow_order(graph)
            width, entries, work = _envelope(graph.indptr, graph.indices, reordered)
            consider(reordered, width)
            # A minimum-degree order usually does a few times better than the envelope, and on a
            # mesh its work goes with the cube of the separator, which is about the bandwidth.
            work = min(work / 5, 10 * width**3 + 20 * entries) + 10 * entries
            sparse = 3 * (SPARSE_CALL + 5 * assembly) + work
            if sparse < cost and entries <= 2 * _MAX_ENTRIES:
                return SparseFactor(graph, sparse)
    return LapackFactor(place, band, cost) if cost < budget else None


def _narrow_order(graph: Any) -> Any:
    """Each variable's place in the reverse Cuthill-McKee order.

    A few that meet most others, as a free final time does, would hide the structure. They go last.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    degrees = np.diff(graph.indptr)
    hubs = degrees > 10 * np.median(degrees) + 20
    rest = np.flatnonzero(~hubs)
    order = reverse_cuthill_mckee(graph[rest][:, rest] if hubs.any() else graph, True)
    place = np.empty(degrees.size, dtype=np.int32)
    place[np.r_[rest[order], np.flatnonzero(hubs)]] = np.arange(degrees.size)
    return place


def _graph(hessian: Hessian) -> Any:
    """The pattern of the whole matrix, with its diagonal."""
    import scipy.sparse as sp

    def ones(matrix: Matrix) -> Any:
        return Matrix(matrix.pattern, np.ones(matrix.data.size)).tocsr()

    graph = ones(hessian.sparse)
    graph = graph + graph.T + sp.eye_array(graph.shape[0], format="csr")
    if hessian.weights.size:
        rows = ones(hessian.rows)
        graph = graph + rows.T @ rows
    return sp.csr_array(graph)
