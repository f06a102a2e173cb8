"""Tell constraints that conflict everywhere from ones that do so only near a point.

With multipliers y, the sum of y_i (c_i - limit_i) is at most 0 wherever the constraints hold. So y
is a certificate of infeasibility (Farkas) as far as that sum stays positive.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..linalg.matrices import Vector
from ..methods.kkt import KktPoint
from ..oracle import WITHOUT_OBJECTIVE, Oracle
from ..scaling.curvature import Magnitudes
from ..scaling.estimate import MODERATE
from ..stopping.tolerances import ACCEPTABLE

# Samples go both ways along random directions, by up to these multiples of each variable's size.
_DISTANCES = (0.1, 1e3, *(1.0, 3.0, 10.0) * 4)
# Rows whose weight is below one of these shares of the largest are left out of the sum.
_NEGLIGIBLE = (1e-2, 1e-6, 0.0)


class Evidence(NamedTuple):
    """local: no point nearby is feasible. convex: nor is any other, as no sample denies convexity.

    elsewhere: of the samples at which the sum is not positive, the least infeasible.
    """

    local: bool = False
    convex: bool = False
    elsewhere: Vector | None = None


def _holds_nearby(oracle: Oracle, point: KktPoint, y: Vector, excess: float) -> bool:
    """Whether the sum, which is `excess`, is more than its slope can take away.

    A slope lasts until a bound ends it, for a thousand times the move that its curvature allows,
    or for a million times the move that would mend the rows if nothing cancelled.
    """
    x, jacobian = point.x, point.jacobian.tocsr()
    slope = y @ jacobian
    curvature = (
        Magnitudes(oracle, point.with_multipliers(y / WITHOUT_OBJECTIVE)).diagonal
        * WITHOUT_OBJECTIVE
    )
    far = MODERATE * np.fmin(MODERATE * excess / (abs(y) @ abs(jacobian)), abs(slope) / curvature)
    gap = np.where(slope > 0, x - oracle.lower, oracle.upper - x)
    return bool(excess > abs(np.nansum(np.abs(slope) * np.fmin(gap, far))))


def _samples(oracle: Oracle, point: KktPoint, seed: int) -> Iterator[tuple[Vector, Vector, Vector]]:
    """Points, with the rows' values there and halfway there."""
    random, sizes = np.random.default_rng(seed), np.maximum(np.abs(point.x), 1.0)
    for distance in _DISTANCES:
        move = distance * sizes * random.uniform(-1, 1, sizes.size)
        for x in np.clip([point.x + move, point.x - move], oracle.lower, oracle.upper):
            oracle.check_time()
            with suppress(ArithmeticError, ValueError, RuntimeError):
                yield x, point.limits.values(x), point.limits.values((x + point.x) / 2)


def examine(oracle: Oracle, point: KktPoint, seed: int) -> Evidence:
    """`point` is where a method could not lower the violation, with the multipliers of that."""
    rows, jacobian = point.limits, point.jacobian.tocsr()
    limit = np.where(point.y > 0, rows.upper, rows.lower)
    terms = abs(jacobian) @ np.maximum(np.abs(point.x), 1.0) + np.abs(point.c)
    weights = np.where(np.isfinite(limit), np.abs(point.y) * terms, 0.0)
    for share in _NEGLIGIBLE:
        used = weights > share * weights.max()
        y = np.where(used, point.y, 0.0)
        if _holds_nearby(oracle, point, y, y[used] @ (point.c - limit)[used]):
            break
    else:
        return Evidence()

    convex, elsewhere, least = True, None, np.inf
    for x, c, halfway in _samples(oracle, point, seed):
        tangent, chord = point.c + jacobian @ (x - point.x) / 2, (point.c + c) / 2
        dents = np.maximum(y * (tangent - halfway), y * (halfway - chord))
        convex = convex and not (dents > ACCEPTABLE * (weights + np.abs(y * chord)))[used].any()
        violation = np.abs(c - np.clip(c, rows.lower, rows.upper)).sum()
        if y[used] @ (c - limit)[used] <= 0 and violation < least:
            elsewhere, least = x, violation
    return Evidence(True, convex and elsewhere is None, elsewhere)
