"""A pivoted multifrontal LDL' factor, and fill-reducing orders, from `feral-solver`."""

from __future__ import annotations

import threading
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from ..matrices import Vector
from ..threads import allowed
from .factor import Factor, Inertia, Storage

# Measured nanoseconds for each multiplication, entry of L and row.
_COSTS = (0.25, 70.0, 400.0)
# A pivot is at least this share of its column. feral's own 1e-8 can lose half the digits.
_THRESHOLD = 1e-6
# A feral solver may be used and freed only by the thread that made it, so each thread owns its own.
_solvers, _keys = threading.local(), count()


def _reversed_matrix(storage: Storage, values: Vector) -> Any:
    """feral wants the lower triangle by columns. Read backwards, compressed rows are just that."""
    import feral

    size = storage.place.size
    indptr = (storage.indptr[-1] - storage.indptr[::-1]).astype(np.int64)
    return feral.CscMatrix(
        size, indptr, (size - 1 - storage.indices[::-1]).astype(np.int64), values
    )


def places(storage: Storage, method: str = "amd") -> Any:
    """The place of each row in one of feral's orders, by default approximate minimum degree."""
    import feral

    size = storage.place.size
    matrix = _reversed_matrix(storage, np.ones(storage.values.size))
    order = size - 1 - np.asarray(feral.analyze(matrix, ordering=method).perm)
    place = np.empty(size, dtype=np.int32)
    place[order] = np.arange(size)
    return place[storage.place]


def estimated_cost(multiplications: float, entries: int, size: int) -> float:
    return _COSTS[0] * multiplications + _COSTS[1] * entries + _COSTS[2] * size


class PivotedFactor(Factor):
    """Takes sparse storage in any order, and chooses its own. It leaves the values as they are."""

    def __init__(self, storage: Storage, cost: float = 0.0) -> None:
        self.storage, self.cost, self._key = storage, cost, str(next(_keys))
        self._parallel = False

    @cached_property
    def _matrix(self) -> Any:
        return _reversed_matrix(self.storage, np.zeros(self.storage.values.size))

    @cached_property
    def _place(self) -> Any:
        return self.storage.place.size - 1 - self.storage.place.astype(np.intp)

    def __del__(self, solvers: threading.local = _solvers) -> None:
        vars(solvers).pop(self._key, None)

    def factorise(self) -> Inertia:
        import feral

        parallel = allowed.get() > 1
        if self._key not in vars(_solvers) or parallel != self._parallel:
            self._parallel, vars(_solvers)[self._key] = (
                parallel,
                feral.Solver(
                    parallel=parallel, pivot_threshold=_THRESHOLD, partial_singular_warning=False
                ),
            )
        self._matrix.set_values(self.storage.values[::-1].copy())
        try:
            _, inertia = vars(_solvers)[self._key].factor(self._matrix)
        except feral.FeralError:
            inertia = None
        return Inertia(0, 0, 1) if inertia is None else Inertia(*inertia.as_tuple())

    def solve(self, b: Vector) -> None:
        placed = np.empty(b.size)
        placed[self._place] = b
        b[:] = vars(_solvers)[self._key].solve(placed)[self._place]
