"""Find equalities that are written as two inequalities, which would leave the barrier no interior.

Such a pair has margins to its limits, u = sign (c - limit), that sum to zero everywhere. One row
becomes the equality, and the other is left out. The stopping test still sees both.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...linalg.matrices import Matrix, Vector
from ...oracle import Oracle

# Two margins cancel if their sum is below this share of them.
_CANCELS = 1e-12
# A pair is confirmed at a point that is up to this share of each variable's size away.
_AWAY = 0.1


class Pairs(NamedTuple):
    """Row `kept` is held at `limit`. Each row has a sign, which is 1 at its lower limit."""

    kept: Any
    sign: Vector
    limit: Vector
    dropped: Any
    dropped_sign: Vector

    def merge(self, lower: Vector, upper: Vector) -> None:
        lower[self.kept] = upper[self.kept] = self.limit
        lower[self.dropped], upper[self.dropped] = -np.inf, np.inf

    def joined(self, y: Vector) -> Vector:
        """The multipliers of the merged rows, from the user's."""
        y = y.copy()
        y[self.kept] -= self.sign * self.dropped_sign * y[self.dropped]
        y[self.dropped] = 0.0
        return y

    def split(self, y: Vector) -> Vector:
        """The user's multipliers: each goes to the row whose limit can bear its sign."""
        y, other = y.copy(), np.maximum(self.sign * y[self.kept], 0.0)
        y[self.kept] -= self.sign * other
        y[self.dropped] = -self.dropped_sign * other
        return y


@cache
def _direction(n: int) -> Vector:
    return np.random.default_rng(0).uniform(-_AWAY, _AWAY, n)


def _cancel(u: Vector, v: Vector) -> Any:
    return np.abs(u + v) < _CANCELS * np.abs(u)


def opposite_rows(oracle: Oracle, x: Vector, c: Vector, jacobian: Matrix) -> Pairs | None:
    """Candidates come from sorting the margins that the Jacobian predicts at a random point."""
    rows: Any = oracle.problem.constraints
    if not np.count_nonzero(rows.lower < rows.upper):
        return None
    limits = np.array([rows.lower, rows.upper])
    side, row = np.nonzero(np.isfinite(limits) & (rows.lower < rows.upper))
    if row.size < 2:
        return None
    sign, limit, move = 1.0 - 2 * side, limits[side, row], _direction(x.size)
    pattern, data = jacobian
    change = np.bincount(pattern.entry_rows(), data * move[pattern.indices], c.size)
    margins = sign * (c[row] + change[row] - limit) * (change[row] != 0)
    order = np.argsort(np.abs(margins))
    found = np.flatnonzero(_cancel(margins[order[:-1]], margins[order[1:]]))
    if not found.size:
        return None
    try:
        away = rows.values(oracle.inside(x + move * np.maximum(np.abs(x), 1.0)))
    except (ArithmeticError, ValueError):
        return None
    margins, a, b = sign * (away[row] - limit), order[found], order[found + 1]
    a, b = (k[_cancel(margins[a], margins[b])] for k in (a, b))
    uses = np.bincount(np.append(row[a], row[b]), minlength=c.size)
    a, b = (k[uses[row[a]] + uses[row[b]] == 2] for k in (a, b))
    return Pairs(row[a], sign[a], limit[a], row[b], sign[b]) if a.size else None
