"""A symmetric matrix as a list of entries, and the sparse storage that a factor wants it in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiling import exactly, inner, on_spans, when_hot
from ..matrices import Vector
from .factor import Storage


class Triplets(NamedTuple):
    """Entry k stands at (rows[k], columns[k]) and at its mirror image, and repeated entries add up.

    The diagonal comes first, in order. Indices are unsigned, which spares a test for negative ones.
    """

    rows: Any
    columns: Any
    values: Vector


@when_hot
@on_spans
@exactly
def _compress(
    rows: Any, columns: Any, place: Any, indptr: Any, indices: Any, slots: Any, first: Any,
    after: Any,
) -> int:  # fmt: skip
    """Sort the entries into lists by column, from `first` through `after`, and deal those to rows.

    The first pass counts each row's distinct entries, and the second places them from its end.
    """
    size = place.size
    for k in range(rows.size):
        column = min(place[rows[k]], place[columns[k]])
        after[k], first[0, column] = first[0, column], k
    for placing in range(2):
        for column in range(size - 1, -1, -1):
            k = first[0, column]
            while k >= 0:
                row = max(place[rows[k]], place[columns[k]])
                if first[1, row] != column + placing * size:
                    first[1, row] = column + placing * size
                    indptr[row] += 1 - 2 * placing
                if placing:
                    slots[k], indices[indptr[row]] = indptr[row], column
                k = after[k]
        for row in range(0 if placing else size):
            indptr[row + 1] += indptr[row]
    return indptr[size]


def sparse_storage(rows: Any, columns: Any, place: Any) -> tuple[Storage, Any]:
    """Storage for these entries with row i moved to place[i], and the slot of each entry in it."""
    indptr, indices = np.zeros(place.size + 1, np.int32), np.empty(rows.size, np.int32)
    slots, first = np.empty(rows.size, np.uint32), np.empty((2, place.size), np.int32)
    first.fill(-1)
    used = _compress(rows, columns, place, indptr, indices, slots, first, np.empty_like(indices))
    return Storage(np.empty(used), place, 0, indptr, indices[:used]), slots


@inner
def scatter(values: Vector, slots: Any, stored: Vector) -> None:
    for k in range(stored.size):
        stored[k] = 0.0
    for k in range(slots.size):
        stored[slots[k]] += values[k]


@inner
def backward_error(matrix: Triplets, x: Vector, b: Vector, residual: Vector, size: Vector) -> float:
    """Write b - A x to `residual`, and return its largest share of |b| + |A| |x| in any row.

    A row whose terms all vanish is measured against the largest, as far as rounding allows.
    """
    rows, columns, values = matrix
    largest = 0.0
    for i in range(x.size):
        term = values[i] * x[i]
        residual[i], size[i] = b[i] - term, abs(b[i]) + abs(term)
        largest = max(largest, abs(b[i]))
    for k in range(x.size, values.size):
        i, j = rows[k], columns[k]
        lower, upper = values[k] * x[j], values[k] * x[i] if i != j else 0.0
        residual[i] -= lower
        size[i] += abs(lower)
        residual[j] -= upper
        size[j] += abs(upper)
    error = total = 0.0
    for i in range(x.size):
        error = max(error, abs(residual[i]) / (size[i] + 1e-6 * largest + 1e-300))
        total += residual[i]
    return error + 0.0 * total  # NaN if any entry is not finite
