"""One method at work, in one set of units, from one start."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .linalg.kernels import EPS, largest
from .linalg.matrices import Vector
from .methods.base import Duals, Method, Step
from .methods.kkt import KktPoint
from .oracle import DIVERGED, Oracle, Point
from .scaling.scaled import USERS, Scaling, Units

# The residuals at which a method that works in estimated units first pauses for a verdict.
_SCALED_LEVEL = 1e-8
# A violation that is not small itself must be within this share of its row's terms.
ROUNDING = 1e-11
# A start only happened to be small, if x or the gradient grows to so many of its units.
_REFUTED = 1e4, 1e10


class Plan(NamedTuple):
    """An attempt that is yet to be made. x, the guess and the size are in the user's units.

    reason: the row of the table that asked for it. budget: the iterations until the next choice.
    size: that of x when the solve began, or 1 if that is more.
    floor: the sizes of x for the stopping test, if the user's units are known to hide them.
    """

    reason: str
    method: str
    units: Units
    x: Vector
    guess: Duals
    budget: float
    size: float
    floor: Vector | None = None


class Run:
    """`oracle` and the points are in `units`. Use it in a `with` block, which keeps the counts.

    `first` is the start. If that is given, the method is not set up until a step is needed.
    """

    point: Any = None
    lowest: Any = None

    def __init__(
        self, users: Oracle, plan: Plan, build: Callable[[Plan, Oracle, Duals], Method],
        first: Point | None = None,
    ) -> None:  # fmt: skip
        self.users, self.plan, self.units = users, plan, plan.units
        self.scaling = None if plan.units is USERS else Scaling(users, plan.units)
        oracle, self._x, guess = users, plan.x, plan.guess
        if self.scaling:
            problem, level = self.scaling.problem, _SCALED_LEVEL
            # A method may keep any violation within its ctol, so that must meet the user's too.
            ctol = min(level, max(ROUNDING, users.ctol / np.max(plan.units.rows, initial=1.0)))
            oracle, first = Oracle(problem, level, users.deadline, ctol, users.started), None
            oracle.reserve = users.reserve
            self._x, guess = plan.x / plan.units.x, plan.units.scaled_duals(guess)
        self.method: Any = build(plan, oracle, guess)
        self.oracle: Oracle = self.method.oracle
        self.first: Any = first
        self.is_set_up = self._outgrown = False
        self._levels = oracle.gtol, oracle.ctol
        self._restored: tuple[Any, Any] = (None, None)

    def __enter__(self) -> Run:
        self._users_levels = self.users.gtol, self.users.ctol
        self.oracle.count_from(self.users)
        self.oracle.gtol, self.oracle.ctol = self._levels
        return self

    def __exit__(self, *_: Any) -> None:
        self._levels = self.oracle.gtol, self.oracle.ctol
        self.users.count_from(self.oracle)
        self.users.gtol, self.users.ctol = self._users_levels

    def restore(self, point: Point) -> Point:
        """The point in the user's units."""
        if self.scaling is None:
            return point
        if point is not self._restored[0]:
            self._restored = point, self.scaling.restore(point)
        return self._restored[1]

    def start(self) -> Step:
        if self.first is None:
            self.first, self.is_set_up = self.method.start(self._x), True
        self.point = self.lowest = self.first
        return Step(self.restore(self.point), self.plan.reason, 0.0, math.nan)

    def steps(self, budget: float) -> Step:
        """The rows of several steps could not be turned into the user's units."""
        if not self.is_set_up:
            self.point, self.is_set_up = self.method.set_up(self._x, self.point), True
        step = self.method.steps(self.point, 1 if self.scaling else budget)
        self.point = point = step.point
        if point.improves_on(self.lowest, self.oracle.ctol):
            self.lowest = point
        return Step(self.restore(point), *step[1:]) if self.scaling else step

    def best(self) -> Point:
        return self.method.best(self.lowest) if self.is_set_up else self.lowest

    def has_grown(self, point: Point, factor: float = DIVERGED) -> bool:
        """Since the solve began."""
        return largest(self.restore(point).x) > factor * self.plan.size

    @property
    def has_guessed_units(self) -> bool:
        """From the start alone."""
        first = self.scaling is not None and self.plan.reason == "start"
        return first and self.users.problem.typical_x is None

    def outgrows_its_units(self) -> bool:
        """True at most once. It is the interior method whose steps then stay short."""
        if self._outgrown or self.plan.method != "interior":
            return False
        x, g = _REFUTED if self.has_guessed_units else (DIVERGED, math.inf)
        size = max(largest(self._x), 1.0)
        self._outgrown = bool(largest(self.point.x) > x * size or largest(self.point.g) > g)
        return self._outgrown

    def tighten(self, optimality: float, violation: float) -> bool:
        """Ask for these shares of the present residuals. False if rounding rules that out."""
        own, point = self.oracle, self.point
        dual = optimality * max(point.gnorm, point.complementarity)
        if optimality < 1:
            own.gtol = min(own.gtol, dual or own.gtol)
        if isinstance(point, KktPoint):
            ctol = violation * point.violation if violation < 1 else max(dual, 2 * point.violation)
            own.ctol = min(own.ctol, max(ctol, 4 * EPS * float(abs(point.c).max())))
        return not own.passes(point)
