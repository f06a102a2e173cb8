"""Orders of the variables that keep a `Hessian` narrow, and what its factor is like under one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...jit.compiling import in_place, inner, on_spans
from ..kernels import Indices
from ..matrices import Hessian, Matrix

if TYPE_CHECKING:
    import scipy.sparse as sp

# A hub meets more than this multiple of the median number of variables, and this many more.
_HUB_FACTOR, _HUB_MARGIN = 10, 20
# The number of the last sweep of a breadth-first order.
_DONE = 2


class Profile(NamedTuple):
    """The envelope once variable i is moved to place[i]: where each row starts, and its size.

    `entries` and `work` (the sum of the columns' squared heights) bound those of any sparse factor.
    """

    place: Indices
    indptr: Indices
    width: int
    entries: float
    work: float


@on_spans
@in_place
def _measure(
    indptr: Indices, indices: Indices, row_ptr: Indices, row_indices: Indices,
    place: Indices, first: Indices, opening: Indices, starts: Indices,
) -> tuple[int, float, float]:  # fmt: skip
    for i in range(place.size):
        lowest = place[i]
        for k in range(indptr[i], indptr[i + 1]):
            lowest = min(lowest, place[indices[k]])
        first[place[i]] = lowest
    for r in range(row_ptr.size - 1):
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
        starts[row + 1] = starts[row] + row - first[row] + 1
    height = entries = work = 0.0
    for column in range(place.size):
        height += opening[column]
        entries += height
        work += height * height
    return width, entries, work


def profile(hessian: Hessian, place: Indices) -> Profile:
    own, rows = hessian.sparse.pattern, hessian.rows.pattern
    first, opening, starts = np.zeros((3, place.size + 1), dtype=np.int32)
    sizes = _measure(
        own.indptr, own.indices, rows.indptr, rows.indices, place, first, opening, starts
    )
    return Profile(place, starts, *sizes)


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


def least_heights(hessian: Hessian) -> Indices | None:
    """The columns' heights under a minimum-degree order, or None if they do not stay short."""
    from .ordering import thin_order

    couplings = _couplings(hessian) if hessian.weights.size else hessian.sparse.pattern
    diagonal = np.arange(couplings.shape[0], dtype=np.uint32)
    rows, columns = diagonal.repeat(np.diff(couplings.indptr)), couplings.indices.astype(np.uint32)
    below = columns < rows
    rows, columns = (np.concatenate([diagonal, side[below]]) for side in (rows, columns))
    found = thin_order(rows, columns, diagonal.size)
    return found and found[1]


@inner
def _search(
    indptr: Indices, indices: Indices,
    root: Any, start: int, sweep: int, seen: Indices, order: Indices,
) -> int:  # fmt: skip
    """List what `root` can reach, breadth first, from order[start] on. Returns the list's end."""
    order[start], seen[root], end = root, sweep, start + 1
    while start < end:
        for k in range(indptr[order[start]], indptr[order[start] + 1]):
            if seen[indices[k]] < sweep:
                order[end], seen[indices[k]] = indices[k], sweep
                end += 1
        start += 1
    return end


@on_spans
@in_place
def _breadth_first(
    indptr: Indices, indices: Indices, seen: Indices, order: Indices, place: Indices
) -> None:
    """Reverse Cuthill-McKee. A first sweep finds a far end of each component to start from.

    Variables that are `seen` from the start keep their place, at the end.
    """
    count = 0
    for i in range(place.size):
        if not seen[i]:
            far = order[_search(indptr, indices, i, count, 1, seen, order) - 1]
            count = _search(indptr, indices, np.int64(far), count, _DONE, seen, order)
    for k in range(count):
        place[order[k]] = count - 1 - k


def narrow_orders(hessian: Hessian) -> Iterator[tuple[Indices, bool]]:
    """Each variable's place in ever better and costlier orders, and whether more than hubs move.

    Hubs, which meet most variables as a free final time does, hide the structure. They go last.
    """
    couplings = _couplings(hessian) if hessian.weights.size else hessian.sparse.pattern
    indptr, indices = (np.asarray(a, dtype=np.int32) for a in (couplings.indptr, couplings.indices))
    degrees = indptr[1:] - indptr[:-1]
    n = degrees.size
    seen, order, place = np.zeros((3, n), dtype=np.int32)
    if degrees.max() > _HUB_MARGIN:
        is_hub = degrees > _HUB_FACTOR * np.partition(degrees, n // 2)[n // 2] + _HUB_MARGIN
        if is_hub.any():
            place[is_hub.argsort(kind="stable")] = np.arange(n, dtype=np.int32)
            yield place.copy(), False
            seen[is_hub] = _DONE
    _breadth_first(indptr, indices, seen, order, place)
    yield place, True
