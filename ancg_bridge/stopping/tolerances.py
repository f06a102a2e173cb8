"""The two levels of the test."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..linalg.kernels import largest
from ..methods.base import require
from ..oracle import Point

# The relative error of a solution, and of one that the methods cannot improve.
RELATIVE, ACCEPTABLE = 1e-8, 1e-6


class _Default(float):
    """A level that the user did not give, which rounding may therefore excuse."""


# The absolute level. One above it loosens the relative levels in proportion.
DEFAULT_LEVEL = _Default(1e-5)


class Level(NamedTuple):
    """A bound on the relative error, and the user's own on the residuals, which nothing excuses."""

    relative: float
    gnorm: float = math.inf
    violation: float = math.inf
    complementarity: float = math.inf

    def admits(self, point: Point) -> bool:
        return (
            point.gnorm <= self.gnorm
            and point.violation <= self.violation
            and point.complementarity <= self.complementarity
        )


class Tolerances(NamedTuple):
    """gtol and ctol are the absolute level, which a solve aims at.

    patience: so many acceptable points in a row end a solve, even if it still gains. 0 is never.
    """

    gtol: float
    ctol: float
    solved: Level
    acceptable: Level
    patience: int = 0

    @classmethod
    def absolute(cls, gtol: float, ctol: float) -> Tolerances:
        level = Level(math.inf, gtol, ctol, ctol)
        return cls(gtol, ctol, level, level)

    @classmethod
    def relative(cls, gtol: float, ctol: float, *limits: float) -> Tolerances:
        """limits: those of `Level`, for both levels."""
        looser = max(1.0, gtol / DEFAULT_LEVEL)
        solved, acceptable = (Level(looser * v, *limits) for v in (RELATIVE, ACCEPTABLE))
        return cls(gtol, ctol, solved, acceptable)

    def made_absolute(self) -> Tolerances:
        """For the paper's methods, which have no relative test."""
        return self if self.is_absolute else self.absolute(self.gtol, self.ctol)

    @property
    def is_absolute(self) -> bool:
        return self.solved.relative == math.inf

    @property
    def highest_dual(self) -> float:
        """The most that `dual_level` can be."""
        fixed = self.solved.relative == math.inf or self.gtol >= DEFAULT_LEVEL
        return 0.0 if fixed else min(DEFAULT_LEVEL, self.solved.gnorm)

    def may_stop_early(self, point: Point) -> bool:
        return bool(self.patience) and max(point.gnorm, point.violation) <= self.acceptable.relative

    def dual_level(self, point: Point) -> float:
        """A large gradient, as of a cost in dollars, raises the level for what must balance it."""
        highest = self.highest_dual
        return highest and min(RELATIVE * largest(point.g), highest)

    def excess(self, point: Point) -> float:
        """The residuals over the absolute level. At most 1 passes."""
        dual, tiny = self.dual_level(point), 1e-300
        return max(
            point.gnorm / (max(self.gtol, dual) + tiny),
            point.violation / (self.ctol + tiny),
            point.complementarity / (max(self.ctol, dual) + tiny),
        )


def requested(gtol: float | None, ctol: float | None, absolute_tol: float) -> Tolerances:
    """From the keywords of `solve`. Each one that is given holds at any success."""
    name, level = ("absolute_tol", absolute_tol) if gtol is None else ("gtol", gtol)
    rows = level if ctol is None else ctol
    for label, value in ((name, level), ("ctol", rows)):
        if not (isinstance(value, float) and value >= 0):
            require(label, value, "[]", 0)
    if gtol is not None:
        return Tolerances.absolute(float(level), float(rows))
    limits = [math.inf if v is DEFAULT_LEVEL else float(v) for v in (level, rows, rows)]
    return Tolerances.relative(float(level), float(rows), *limits)
