"""The whole Hessian of a small problem at one point, from one difference for each variable."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..differences import forward_steps
from ..linalg.matrices import Hessian, Matrix, Vector
from .differenced import displaced, lagrangian_gradient

# Up to this many variables.
FEW_VARIABLES = 30


class Columns:
    """derivatives(x): the gradient and the Jacobian. They are kept, to serve any multipliers."""

    def __init__(
        self, derivatives: Callable[[Vector], tuple[Vector, Matrix]], x: Vector, lower: Vector,
        upper: Vector,
    ) -> None:  # fmt: skip
        self.x, self._here = x.copy(), derivatives(x)
        target = displaced(x, forward_steps(x), lower, upper)
        self._moves = target - x
        self._there = {
            j: derivatives(np.where(np.arange(x.size) == j, target, x))
            for j in np.flatnonzero(self._moves)
        }

    def hessian(self, y: Vector) -> Hessian:
        here, columns = lagrangian_gradient(*self._here, y), np.zeros((self.x.size, self.x.size))
        for j, there in self._there.items():
            columns[j] = (lagrangian_gradient(*there, y) - here) / self._moves[j]
        # Of an entry's two estimates, rounding is likelier to have made the larger one. Curvature
        # that is too large would excuse a slope.
        smaller = np.where(np.abs(columns) <= np.abs(columns.T), columns, columns.T)
        return Hessian(Matrix.of((smaller + smaller.T) / 2))
