"""Orders of the variables that keep a `Hessian` narrow, and what its factor is like under one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .compiling import in_place
from .kernels import Arrays, Indices
from .matrices import Hessian, Matrix

if TYPE_CHECKING:
    import scipy.sparse as sp

# A hub meets more than this multiple of the median number of variables, and this many more.
_HUB_FACTOR, _HUB_MARGIN = 10, 20


class Profile(NamedTuple):
    """The envelope once variable i is moved to place[i]: each row's first column, and its size.

    `entries` and `work` (the sum of the columns' squared heights) bound those of any sparse factor.
    """

    place: Indices
    first: Indices
    width: int
    entries: float
    work: float


@in_place
def _measure(
    h: Arrays, place: Indices, first: Indices, opening: Indices
) -> tuple[int, float, float]:
    indptr, indices, _, row_ptr, row_indices, _, weights = h
    for i in range(place.size):
        lowest = place[i]
        for k in range(indptr[i], indptr[i + 1]):
            lowest = min(lowest, place[indices[k]])
        first[place[i]] = lowest
    for r in range(weights.size):
        lowest = np.int32(place.size)
        for k in range(row_ptr[r], row_ptr[r + 1]):
            lowest = min(lowest, place[row_indices[k]])
        for k in range(row_ptr[r], row_ptr[r + 1]):
            first[place[row_indices[k]]] = min(first[place[row_indices[k]]], lowest)
    width = 0
    for row in range(place.size):
        width = max(width, row - first[row])
        opening[first[row]] += 1
        opening[row] -= 1
    height = entries = work = 0.0
    for column in range(place.size):
        height += opening[column]
        entries += height
        work += height * height
    return width, entries, work


def profile(hessian: Hessian, place: Indices) -> Profile:
    first, opening = np.zeros((2, place.size), dtype=np.int32)
    return Profile(place, first, *_measure(hessian.arrays(), place, first, opening))


def _ones(matrix: Matrix) -> sp.csr_array:
    return Matrix(matrix.pattern, np.ones(matrix.data.size)).tocsr()


def _couplings(hessian: Hessian) -> sp.csr_array:
    if not hessian.weights.size:
        return _ones(hessian.sparse)
    rows = _ones(hessian.rows)
    return (_ones(hessian.sparse) + rows.T @ rows).tocsr()


def graph(hessian: Hessian) -> sp.csr_array:
    """The symmetric pattern of the whole matrix, with its diagonal."""
    import scipy.sparse as sp

    couplings = _couplings(hessian)
    return sp.csr_array(couplings + couplings.T + sp.eye_array(couplings.shape[0], format="csr"))


def _places(*parts: np.ndarray) -> Indices:
    order = np.concatenate(parts)
    place = np.empty(order.size, dtype=np.int32)
    place[order] = np.arange(order.size, dtype=np.int32)
    return place


def narrow_orders(hessian: Hessian) -> Iterator[Indices]:
    """Each variable's place in ever better and costlier orders, up to reverse Cuthill-McKee.

    Hubs, which meet most variables as a free final time does, hide the structure. They go last.
    """
    couplings = _couplings(hessian) if hessian.weights.size else None
    degrees = np.diff((hessian.sparse.pattern if couplings is None else couplings).indptr)
    is_hub = degrees > _HUB_MARGIN
    if is_hub.any():
        is_hub = degrees > _HUB_FACTOR * np.median(degrees) + _HUB_MARGIN
    rest, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    if hubs.size:
        yield _places(rest, hubs)

    from scipy.sparse.csgraph import reverse_cuthill_mckee

    couplings = hessian.sparse.tocsr() if couplings is None else couplings
    order = reverse_cuthill_mckee(couplings[rest][:, rest] if hubs.size else couplings, True)
    yield _places(rest[order], hubs)
