"""A factor for a few variables that meet very many rows, which do not meet each other.

    [ D    A ]
    [ A'   W ]      with D diagonal, is condensed to the small dense matrix W - A' D^-1 A.

BLAS takes that product in blocks. A row with a tiny pivot, as an equality or an active inequality
has, would drown W in its rounding. So the heaviest rows stay beside W, for LAPACK to pivot on.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..matrices import Vector
from .factor import Factor, Inertia, Storage

# Rough nanoseconds for each multiplication of BLAS, and for each entry of A.
_COSTS = (0.03, 6.0)
# So many rows for each variable are not eliminated.
_KEPT = 2
# The product is taken over so many rows at a time, which stay in the cache.
_BLOCK = 512
# The fewest rows, also for each variable, and the least share of A that is not zero.
_MANY, _TALL, _DENSE = 200, 8, 0.1


def suits(variables: int, rows: int, entries: int) -> bool:
    """Then no order is better than the rows first, and A is worth storing as a dense matrix."""
    return rows >= max(_MANY, _TALL * variables) and entries >= _DENSE * variables * rows


def order(variables: int, size: int) -> Any:
    """The place of each row of a matrix whose variables come first: they go last."""
    return np.roll(np.arange(size, dtype=np.int32), variables)


def _negative_eigenvalues(factored: Vector, pivots: Any) -> int:
    """Of LAPACK's D. A block of two rows, marked by negative `pivots`, has one of each sign."""
    single = pivots > 0
    return int(np.count_nonzero(factored.diagonal()[single] < 0) + np.count_nonzero(~single) // 2)


class CondensedFactor(Factor):
    """Takes sparse storage in the `order` above."""

    def __init__(self, storage: Storage, variables: int) -> None:
        self.storage, self._n = storage, variables
        self._m = m = storage.place.size - variables
        self.cost = variables * m * (_COSTS[0] * variables + _COSTS[1])
        self._lower = np.zeros((variables, m + variables))  # A' and then W

    def _load(self) -> None:
        values, _, _, indptr, indices = self.storage
        for j, row in enumerate(self._lower):
            start, end = indptr[self._m + j : self._m + j + 2]
            full = end - start > self._m and indices[start + self._m - 1] == self._m - 1
            first = start + self._m * full
            row[: first - start] = values[start:first]
            row[indices[first:end]] = values[first:end]

    def factorise(self) -> Inertia:
        from scipy.linalg.lapack import dsytrf

        n, m = self._n, self._m
        self._load()
        d, a = self.storage.values[:m], self._lower[:, :m]
        if not np.all(d):
            return Inertia(0, 0, 1)
        weights = np.einsum("ji,ji->i", a, a) / np.abs(d)
        self._kept = kept = np.argpartition(weights, -_KEPT * n)[-_KEPT * n :]
        self._inverse = 1 / d
        self._inverse[kept] = 0.0
        small = np.zeros((n + kept.size,) * 2)
        small[:n, :n], small[n:, :n] = self._lower[:, m:], a[:, kept].T
        np.fill_diagonal(small[n:, n:], d[kept])
        for first in range(0, m, _BLOCK):
            block = a[:, first : first + _BLOCK]
            small[:n, :n] -= (block * self._inverse[first : first + _BLOCK]) @ block.T
        self._factored, self._pivots, singular = dsytrf(small, lower=1)
        if singular or not np.isfinite(self._factored).all():
            return Inertia(0, 0, 1)
        negative = _negative_eigenvalues(self._factored, self._pivots)
        negative += int(np.count_nonzero(self._inverse < 0))
        return Inertia(n + m - negative, negative, 0)

    def solve(self, b: Vector) -> None:
        from scipy.linalg.lapack import dsytrs

        x, y, a = b[: self._n], b[self._n :], self._lower[:, : self._m]
        side = np.concatenate([x - a @ (self._inverse * y), y[self._kept]])
        solution = dsytrs(self._factored, self._pivots, side, lower=1)[0]
        x[:] = solution[: self._n]
        y[:] = self._inverse * (y - x @ a)
        y[self._kept] = solution[self._n :]
