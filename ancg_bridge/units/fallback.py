"""A solution that is worth improving on, kept in case the attempt fails."""

from __future__ import annotations

import math

from ..oracle import Oracle, Point

# An attempt gets this many steps, or as many as the solve has taken if that is more.
_LEAST_STEPS = 100
# The steps start anew from a point whose error is smaller by this factor.
_BETTER = 10.0


class Fallback:
    """Points are in the units of `users`. One that passes the absolute test is preferred."""

    def __init__(self, users: Oracle) -> None:
        self.users = users
        self.point: Point | None = None
        self.error = self.margin = self.until = math.inf

    def drop(self) -> None:
        self.point, self.until = None, math.inf

    def beaten_by(self, point: Point) -> bool:
        """Whether `point` is as feasible and clearly lower."""
        kept = self.point
        return kept is None or (
            point.violation <= max(2 * kept.violation, self.users.ctol / 100)
            and point.f < kept.f - self.margin
        )

    def offer(self, point: Point, error: float, margin: float, nit: int) -> None:
        """`margin` is the least fall in f that matters there."""
        if self.point is not None and not self.beaten_by(point):
            gained = self.users.passes(point) - self.users.passes(self.point)
            if gained < 0 or (not gained and error > self.error):
                return
            if not gained and _BETTER * error >= self.error:
                self.point = point
                return
        self.point, self.error, self.margin = point, error, margin
        self.until = nit + max(_LEAST_STEPS, nit)
