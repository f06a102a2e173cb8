"""The best point of a solve so far."""

from __future__ import annotations

import copy
import math
from typing import Any

from ..oracle import Point
from ..run import Run
from ..scaling.estimate import MODERATE
from .judge import UNJUDGED, Grade, Verdict
from .tolerances import RELATIVE, Tolerances

# An acceptable point ends its attempt after this many steps that neither halve its error nor lower
# f: the first if it passes the absolute test, and the second if not.
_PATIENCE = 8, 100
# Without constraints, f is lower if it has fallen by this share of its size.
_LOWER = 1e-12


def _rank(verdict: Verdict) -> tuple[Grade, bool, float]:
    return verdict.grade, verdict.absolute, -verdict.excess


class Incumbent:
    """`point` is in the user's units, and `found` is the same in those of its `run`.

    `until` is the iteration at which an acceptable point ends the attempt.
    """

    def __init__(self, tolerances: Tolerances) -> None:
        self.tolerances, self.verdict = tolerances, UNJUDGED
        self.point: Any = None
        self.found: Any = None
        self.run: Any = None
        self._first: Any = None
        self.until = self._excess = self._least_violation = math.inf

    @property
    def is_solution(self) -> bool:
        return self.verdict.grade > Grade.NO

    @property
    def knows_feasible(self) -> bool:
        return self.is_feasible(self._least_violation)

    def is_feasible(self, violation: float) -> bool:
        """In small units anything is within ctol, so it must also be small beside the start."""
        if not 0 < violation <= self.tolerances.ctol:
            return not violation
        size = max(self._first.violation, self._first.terms().max())
        return bool(self.tolerances.is_absolute or MODERATE * violation <= size or not size)

    def offer(self, run: Run, found: Point, verdict: Verdict, nit: int) -> None:
        point, kept = run.restore(found), self.verdict
        self._first = self._first or point
        self._least_violation = min(self._least_violation, point.violation)
        # If the steps have moved on and left the acceptable level, it came too soon.
        left = nit >= self.until and not (verdict.grade or kept.absolute)
        if kept.grade and (left or self._is_undercut_by(point)):
            self._demote()
        elif kept.grade or verdict.grade:
            if _rank(verdict) < _rank(kept):
                return
        elif self.point and not point.improves_on(self.point, self.tolerances.ctol):
            return
        self.point, self.found, self.run = point, found, run
        self.verdict = verdict if verdict.grade else UNJUDGED
        if verdict.grade and verdict.excess <= self._excess / 2:
            self._excess = verdict.excess
            self.until = nit + _PATIENCE[not verdict.absolute]

    def set_aside(self) -> Incumbent | None:
        """Take the grade from a solution that a new attempt is to improve on.

        Returns a copy to go back to, if there are constraints. Without, the new start is lower.
        """
        earlier = copy.copy(self) if self.is_solution and self.run.users.problem.m else None
        self._demote()
        return earlier

    def revert_to(self, earlier: Incumbent) -> None:
        """Unless a better grade or a lower point has been found since."""
        if not (self.verdict.grade > earlier.verdict.grade or earlier._is_undercut_by(self.point)):
            vars(self).update(vars(earlier))

    def cut_short(self) -> None:
        """Until steps gain no more, an acceptable point may lie on the floor of a valley."""
        settled = self.verdict.absolute and self.run.users.problem.m
        if self.verdict.grade is Grade.ACCEPTABLE and not settled:
            self._demote()

    def _demote(self) -> None:
        self.verdict = UNJUDGED
        self.until = self._excess = math.inf

    def _is_undercut_by(self, point: Point) -> bool:
        """A barrier's f is as uncertain as the test allows. Any other falls at each true step."""
        margin = RELATIVE * self.verdict.size_f
        if not self.run.users.problem.m:
            margin = _LOWER * max(abs(point.f), min(self._first.f - point.f, MODERATE))
        feasible = point.violation <= max(self.point.violation, self.tolerances.ctol / MODERATE)
        return bool(feasible and point.f < self.point.f - margin)
