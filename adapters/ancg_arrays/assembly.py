"""Assemble a sparse symmetric matrix from products, when nothing has declared its pattern."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ancg_bridge.curvature.colouring import Colouring, colour
from ancg_bridge.linalg.matrices import Matrix, Vector

from .sparsity import Product, detect, diagonals

# The check allows each row this many roundings of its terms.
_ROUNDINGS = 1000


def from_columns(times: Product, count: int) -> Vector:
    """Row j is the product with the unit vector j."""
    return np.array([times(np.eye(1, count, j)[0]) for j in range(count)])


class Assembly:
    """One product for each colour gives the entries, and one more checks them.

    A pattern that was seen at one point can miss entries at another, as under `where` or `relu`.
    The check shows that, and the pattern then grows.

    limit: the most colours. Beyond that, the matrix is not assembled any more.
    """

    def __init__(self, size: int, limit: float, epsilon: float) -> None:
        self._size, self._limit, self._epsilon = size, limit, epsilon
        self._probe = np.random.default_rng(1).uniform(1, 2, size)
        self._found = sp.csr_array((size, size))
        # Cancellation inside an entry can round more than the entry shows.
        self._excused = np.zeros(size)
        self.plan: Colouring | None = None

    def learn(self, times: Product) -> bool:
        """Add the entries that this matrix has. False if there are then too many."""
        return self._add(detect(times, self._size))

    def guess(self, times: Product) -> bool:
        """Whether a few diagonals hold this matrix. If not, this object is of no more use."""
        if not self._add(diagonals(times, self._size, self._limit)):
            return False
        return bool((self._read(times, times(self._probe))[1] <= 0).all())

    def _add(self, found: sp.csr_array | None) -> bool:
        if found is not None:
            self._found = (self._found + found).tocsr()
        self.plan = None if found is None else colour(self._found, self._limit)
        if self.plan is not None:
            by_colour = np.argsort(self.plan.source_colour, kind="stable")
            ends = np.bincount(self.plan.source_colour, minlength=self.plan.products).cumsum()
            self._reads = [(k, self.plan.source_row[k]) for k in np.split(by_colour, ends[:-1])]
        return self.plan is not None

    def __call__(self, times: Product) -> Matrix | None:
        if self.plan is None:
            return None
        checked = times(self._probe)
        matrix, excess = self._read(times, checked)
        if (excess > self._excused).any():
            if not self.learn(times):
                return None
            matrix, excess = self._read(times, checked)
            self._excused = np.fmax(self._excused, 10 * excess)
        return matrix

    def _read(self, times: Product, checked: Vector) -> tuple[Matrix, Vector]:
        """The matrix, and by how much more than rounding each row misses its check."""
        assert self.plan is not None
        data = np.empty(self.plan.pattern.indices.size)
        for c, (places, rows) in enumerate(self._reads):
            data[places] = times(1.0 * (self.plan.colours == c))[rows]
        matrix = Matrix(self.plan.pattern, data)
        terms = Matrix(matrix.pattern, np.abs(data)).tocsr() @ self._probe
        error = np.abs(matrix.tocsr() @ self._probe - checked)
        return matrix, error - _ROUNDINGS * self._epsilon * terms
