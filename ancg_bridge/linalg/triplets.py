"""A symmetric matrix as a list of entries, and the sparse storage that a factor wants it in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .compiling import inner
from .factor import Storage
from .matrices import Vector


class Triplets(NamedTuple):
    """Entry k stands at (rows[k], columns[k]) and at its mirror image, and repeated entries add up.

    The diagonal comes first, in order. Indices are unsigned, which spares a test for negative ones.
    """

    rows: Any
    columns: Any
    values: Vector


def sparse_storage(rows: Any, columns: Any, place: Any) -> tuple[Storage, Any]:
    """Storage for these entries with row i moved to place[i], and the slot of each entry in it."""
    size = place.size
    a, b = place[rows], place[columns]
    keys = np.maximum(a, b, dtype=np.int64) * size + np.minimum(a, b)
    order = keys.argsort()
    keys = keys[order]
    first = np.empty(keys.size, dtype=bool)
    first[0], first[1:] = True, keys[1:] != keys[:-1]
    slots = np.empty(keys.size, dtype=np.uint32)
    slots[order] = first.cumsum() - 1
    keys = keys[first]
    indptr = keys.searchsorted(np.arange(0, size * size + 1, size)).astype(np.int32)
    return Storage(np.empty(keys.size), place, 0, indptr, (keys % size).astype(np.int32)), slots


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
