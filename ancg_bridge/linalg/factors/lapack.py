"""LAPACK's Cholesky factors, for large dense matrices and wide bands."""

from __future__ import annotations

import numpy as np

from ..kernels import Indices, Vector
from .cholesky import cholesky_inertia
from .factor import Factor, Inertia, Storage


class DenseCholesky(Factor):
    """The matrix is stored by columns, in its own order."""

    def __init__(self, n: int, cost: float) -> None:
        from scipy.linalg.lapack import dpotrf, dpotrs

        self._factorise, self._solve = dpotrf, dpotrs
        self.storage, self.cost = Storage(np.empty(n * n), np.arange(n, dtype=np.int32), n), cost
        self._matrix = self.storage.values.reshape(n, n).T

    def factorise(self) -> Inertia:
        n = self.storage.place.size
        _, failed_at = self._factorise(self._matrix, lower=1, clean=0, overwrite_a=1)
        return cholesky_inertia(n, failed_at - 1 if failed_at else n)

    def solve(self, b: Vector) -> None:
        b[:] = self._solve(self._matrix, b, lower=1)[0]


class BandCholesky(Factor):
    """`width` diagonals lie below the main one, once row i is moved to place[i]."""

    def __init__(self, place: Indices, width: int, cost: float) -> None:
        from scipy.linalg.lapack import dpbtrf, dpbtrs

        self._factorise, self._solve = dpbtrf, dpbtrs
        self.storage, self.cost = Storage(np.empty(place.size * (width + 1)), place, width), cost
        self._band = self.storage.values.reshape(place.size, width + 1).T

    def factorise(self) -> Inertia:
        n = self.storage.place.size
        _, failed_at = self._factorise(self._band, lower=1, overwrite_ab=1)
        return cholesky_inertia(n, failed_at - 1 if failed_at else n)

    def solve(self, b: Vector) -> None:
        place, moved = self.storage.place, np.empty(b.size)
        moved[place] = b
        b[:] = self._solve(self._band, moved, lower=1, overwrite_b=1)[0][place]
