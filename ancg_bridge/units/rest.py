"""A constrained point that is as good as zero, such as that of a regulator at rest.

Nothing there has a size for errors to be small beside, so the barrier's push off the bounds stands
in for the start. That would excuse any point of a model in tiny units, which must be ruled out.
"""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import Vector
from ..methods.kkt import KktPoint
from ..oracle import Oracle
from .error import Error, measure
from .sizes import bends

# About how far a barrier moves a start off a bound.
_PUSH = 1e-2
# The point is within the first share of the push, and either it or the start within the second.
_NEAR, _ZERO = 1e-6, 1e-10
# A bound beyond this says nothing of the units.
_LOOSE = 1e6
# Over the push, f may change this many times more than its local model suggests.
_LEEWAY = 1e3
# If f changes by less than this over the push, the absolute test says little.
_FAINT = 1e-8


def error_at_rest(oracle: Oracle, point: KktPoint, start: Vector, aim: float) -> Error | None:
    """None unless the point is near zero in a model whose units are ordinary."""
    width = oracle.upper - oracle.lower
    sizes = np.minimum(_PUSH, width)
    now, first = (np.abs(x / np.where(width > 0, sizes, _PUSH)).max() for x in (point.x, start))
    if now > _NEAR or min(now, first) > _ZERO:
        return None
    bounds = np.abs([oracle.lower, oracle.upper])
    if not np.any((bounds >= _PUSH) & (bounds <= _LOOSE)):
        return None
    # The multipliers may be huge there, and say nothing of the objective.
    bend = bends(oracle, point.with_multipliers(0 * point.y)).diagonal
    span = float(sizes @ (np.abs(point.g) + sizes * bend))
    step = np.where(oracle.upper - point.x > point.x - oracle.lower, sizes, -sizes) / 4
    if not (span >= _FAINT and abs(oracle.value(point.x + step) - point.f) <= _LEEWAY * span):
        return None
    return measure(oracle, point, sizes, span, aim)
