"""A sparse Hessian of the Lagrangian for a model that has only first derivatives.

Variables of one colour are moved together, so a Hessian costs one gradient for each colour.
A control problem needs about as many as it has variables in one stage, however long its horizon.
"""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from ..linalg.matrices import Hessian, Matrix, Vector
from .colouring import Colouring

# The most gradients that one Hessian may cost, unless differences were asked for.
MOST_GRADIENTS = 100
# The step, as a share of a variable's size. It is above the usual root of the rounding error, since
# an integrator's gradient is noisier, and Newton's method needs only a few digits of a Hessian.
_STEP = 1e-6
# A variable below this size may be in small units, or may only happen to be near zero.
_SMALL = 1e-2
# Steps of two lengths agree to this share if both are short for the variable.
_AGREEMENT = 1e-2


def lagrangian_gradient(g: Vector, jacobian: Matrix, y: Vector) -> Vector:
    pattern, data = jacobian
    return g + np.bincount(pattern.indices, data * y.repeat(np.diff(pattern.indptr)), g.size)


def displaced(x: Vector, step: Vector, lower: Vector, upper: Vector) -> Vector:
    """Each variable moved by its step, or back where a bound leaves more room for that."""
    forward = upper - x >= np.minimum(step, x - lower)
    return np.clip(np.where(forward, x + step, x - step), lower, upper)


class DifferencedHessian:
    """gradient(x, y): that of the Lagrangian. It is called only within the bounds.

    gradients: an attribute; how many of those one Hessian takes.
    """

    def __init__(
        self,
        plan: Colouring,
        gradient: Callable[[Vector, Vector], Vector],
        lower: Vector,
        upper: Vector,
    ) -> None:
        self._plan, self._gradient, self._lower, self._upper = plan, gradient, lower, upper
        rows = plan.pattern.entry_rows()
        # For each entry, the variable whose move reveals it.
        self._moved = np.where(plan.source_row == rows, plan.pattern.indices, rows)
        self._curved = np.bincount(self._moved, minlength=lower.size) > 0
        order = np.argsort(plan.source_colour, kind="stable")
        ends = np.searchsorted(plan.source_colour[order], range(1, plan.products))
        self._entries = [part for part in np.split(order, ends) if part.size]
        self._units: Vector | None = None
        self.gradients = len(self._entries) + 1

    def afresh(self, lower: Vector, upper: Vector) -> DifferencedHessian:
        """A copy for another solve."""
        other = copy.copy(self)
        other._lower, other._upper, other._units = lower, upper, None
        return other

    def __call__(self, x: Vector, y: Vector) -> Hessian:
        if self._units is None:
            self._units = self._find_units(x, y.size)
        return Hessian.on(self._plan.pattern, self._values(x, y, abs(x) + self._units))

    def _find_units(self, x: Vector, m: int) -> Vector:
        """1, or a small variable's own size if a step for the size 1 proves too long for it."""
        small = self._curved & (x != 0) & (abs(x) < _SMALL)
        if not small.any():
            return np.ones(x.size)
        y = np.random.default_rng(0).uniform(1, 2, m)
        near, far = (self._values(x, y, length * (abs(x) + 1)) for length in (1, 2))
        gap, size = (np.bincount(self._moved, abs(v), x.size) for v in (far - near, near))
        return np.where(small & ~(gap <= _AGREEMENT * size), abs(x), 1.0)

    def _values(self, x: Vector, y: Vector, sizes: Vector) -> Vector:
        plan = self._plan
        target = displaced(x, _STEP * sizes * self._curved, self._lower, self._upper)
        here, changes = self._gradient(x, y), np.empty(self._moved.size)
        for entries in self._entries:
            moving = plan.colours == plan.source_colour[entries[0]]
            there, rows = self._gradient(np.where(moving, target, x), y), plan.source_row[entries]
            changes[entries] = there[rows] - here[rows]
        # A fixed variable cannot move, and its entries do not matter.
        moves = (target - x)[self._moved]
        return np.divide(changes, moves, out=np.zeros(moves.size), where=moves != 0)
