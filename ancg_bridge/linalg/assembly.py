"""Write a `Hessian` into the storage of any factor."""

from __future__ import annotations

from .compiling import inner
from .factor import Storage, slot
from .kernels import Arrays, Mask, Vector


@inner
def _find(storage: Storage, i: int, j: int) -> int:
    """`slot`, without its search where the row has no gap between the entry and the diagonal."""
    if storage.indptr.size:
        a, b = storage.place[i], storage.place[j]
        row, column = max(a, b), min(a, b)
        guess = storage.indptr[row + 1] - 1 - (row - column)
        if guess >= storage.indptr[row] and storage.indices[guess] == column:
            return int(guess)
    return int(slot(storage, i, j))


@inner
def assemble(h: Arrays, shift: float, metric: Vector, free: Mask, storage: Storage) -> None:
    """Write H + shift diag(metric) on the free variables, and the identity on the others.

    So one layout serves every choice of free variables.
    """
    indptr, indices, data, row_ptr, row_indices, row_data, weights = h
    values, place = storage.values, storage.place
    for k in range(values.size):
        values[k] = 0.0
    for i in range(free.size):
        values[_find(storage, i, i)] += shift * metric[i] if free[i] else 1.0
        if free[i]:
            for k in range(indptr[i], indptr[i + 1]):
                j = int(indices[k])
                if place[j] <= place[i] and free[j]:
                    values[_find(storage, i, j)] += data[k]
    for r in range(weights.size):
        for k in range(row_ptr[r], row_ptr[r + 1]):
            i = int(row_indices[k])
            if weights[r] != 0.0 and free[i]:
                weighted = weights[r] * row_data[k]
                for q in range(row_ptr[r], k + 1):
                    j = int(row_indices[q])
                    if free[j]:
                        values[_find(storage, i, j)] += weighted * row_data[q]
