"""A pivoted multifrontal LDL' factor, and fill-reducing orders, from `feral-solver`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .factor import Factor, Inertia, Storage
from .matrices import Vector

# Measured nanoseconds for each multiplication, entry of L and row.
_COSTS = (0.25, 70.0, 400.0)


def _reversed_matrix(storage: Storage, values: Vector) -> Any:
    """feral wants the lower triangle by columns. Read backwards, compressed rows are just that."""
    import feral

    size = storage.place.size
    indptr = (storage.indptr[-1] - storage.indptr[::-1]).astype(np.int64)
    return feral.CscMatrix(
        size, indptr, (size - 1 - storage.indices[::-1]).astype(np.int64), values
    )


def minimum_degree(storage: Storage) -> Any:
    """The place of each row in an approximate minimum-degree order."""
    import feral

    size = storage.place.size
    matrix = _reversed_matrix(storage, np.ones(storage.values.size))
    order = size - 1 - np.asarray(feral.analyze(matrix, ordering="amd").perm)
    place = np.empty(size, dtype=np.int32)
    place[order] = np.arange(size)
    return place[storage.place]


def estimated_cost(multiplications: float, entries: int, size: int) -> float:
    return _COSTS[0] * multiplications + _COSTS[1] * entries + _COSTS[2] * size


class PivotedFactor(Factor):
    """Takes sparse storage in any order, and chooses its own. It leaves the values as they are."""

    def __init__(self, storage: Storage, cost: float = 0.0) -> None:
        import feral

        self.storage, self.cost = storage, cost
        self._matrix = _reversed_matrix(storage, np.zeros(storage.values.size))
        self._place = storage.place.size - 1 - storage.place.astype(np.intp)
        self._solver = feral.Solver(parallel=False, partial_singular_warning=False)
        self._error = feral.FeralError

    def factorise(self) -> Inertia:
        self._matrix.set_values(self.storage.values[::-1].copy())
        try:
            _, inertia = self._solver.factor(self._matrix)
        except self._error:
            inertia = None
        return Inertia(0, 0, 1) if inertia is None else Inertia(*inertia.as_tuple())

    def solve(self, b: Vector) -> None:
        placed = np.empty(b.size)
        placed[self._place] = b
        b[:] = self._solver.solve(placed)[self._place]
