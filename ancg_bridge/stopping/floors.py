"""The sizes that stand in for those of x and of f where these vanish."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..jit.compiling import exactly, when_hot
from ..linalg.matrices import Vector
from ..oracle import Point
from ..problem import Problem
from ..run import Run
from ..scaling.curvature import Magnitudes
from ..scaling.estimate import MODERATE

# f counts as zero below this share of its size at the start.
VANISHED = 1e-6


class Floors(NamedTuple):
    """In the units of a run. A slope is measured against this `share` of its terms.

    lost: the point is a warm start, so the sizes that its Newton step passed with are not known.
    """

    x: Vector | float
    f: float
    share: float = 1.0
    lost: bool = False


@when_hot
@exactly
def start_sizes(first: Vector, slope: Vector, x: Vector, scaled: bool) -> tuple[float, float]:
    """The size of x, and that of the changes in f at the `first` point."""
    size = reached = size_f = 0.0
    for j in range(x.size):
        size, reached = max(size, abs(first[j])), max(reached, abs(x[j]))
    size = size if 0 < size < 1 and not scaled else 1.0
    for j in range(x.size):
        size_f = max(size_f, abs(slope[j]) * max(abs(first[j]), size))
    return min(max(size, reached), 1.0), size_f if size_f else 1.0


def floors_from_start(run: Run, point: Point) -> Floors:
    """A wild start excuses nothing, so neither exceeds a unit: the run's of x, the user's of f."""
    size, size_f = start_sizes(run.first.x, run.first.g, point.x, run.scaling is not None)
    sizes = size if run.scaling or run.plan.floor is None else run.plan.floor
    start = point is run.first and run.plan.reason == "start" and run.users.problem.m > 0
    lost = start and run.plan.guess.constraints is not None
    return Floors(sizes, VANISHED * min(size_f, 1 / run.units.f), lost=lost)


def knows_its_sizes(problem: Problem) -> bool:
    """From the user or from earlier solves. Bounds are weaker evidence, as they may be loose."""
    return problem.typical_x is not None or problem.largest_solution >= 1 / MODERATE


def floors_at_rest(run: Run, point: Point, size_f: float = 0.0) -> Floors | None:
    """For a solution that is all but zero, such as a regulator's at rest, where F is `size_f`.

    The formula takes that for a model in tiny units, but its rounding errors and its measurements
    are those of its ordinary size. That is `typical_x`, or else 1, unless the model denies it.
    """
    oracle, problem, unit_f = run.oracle, run.users.problem, 1 / run.units.f
    x, lower, upper, typical = point.x, oracle.lower, oracle.upper, problem.typical_x
    if typical is None:
        if size_f >= unit_f:
            return None
        known = np.append(np.abs([x, lower, upper]) * run.units.x, problem.largest_solution)
        if not np.any((known >= 1 / MODERATE) & (known <= MODERATE**2)):
            return None
    sizes = np.minimum((1.0 if typical is None else typical) / run.units.x, upper - lower)
    spans = sizes * (np.abs(point.g) + sizes * Magnitudes(oracle, point.unpriced()).diagonal)
    least = spans[spans > 0].min() if spans.any() else unit_f
    if typical is not None:
        return Floors(sizes, least)
    # A model that has features at a tiny scale soon leaves its Taylor series.
    step = np.where(upper - x > x - lower, sizes, -sizes) / MODERATE
    if least < VANISHED * unit_f or not abs(oracle.standing(x + step)[1] - point.f) <= spans.sum():
        return None
    return Floors(sizes, min(least, unit_f))
