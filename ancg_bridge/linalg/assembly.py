"""Write a `Hessian` into the storage of any factor."""

from __future__ import annotations

import numpy as np

from ..jit.compiling import inner
from .factors.factor import Storage, slot
from .kernels import Arrays, Mask, Vector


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
        values[slot(storage, i, i)] += shift * metric[i] if free[i] else 1.0
        if free[i]:
            for k in range(indptr[i], indptr[i + 1]):
                j = np.int64(indices[k])
                if place[j] <= place[i] and free[j]:
                    values[slot(storage, i, j)] += data[k]
    for r in range(weights.size):
        for k in range(row_ptr[r], row_ptr[r + 1]):
            a = np.int64(row_indices[k])
            if weights[r] != 0.0 and free[a]:
                weighted = weights[r] * row_data[k]
                for q in range(row_ptr[r], k + 1):
                    b = np.int64(row_indices[q])
                    if free[b]:
                        values[slot(storage, a, b)] += weighted * row_data[q]
