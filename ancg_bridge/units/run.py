"""One run of a method, in one set of units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.kernels import EPS, norm
from ..linalg.matrices import Vector
from ..methods.base import Duals, Method, Step
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point
from .error import Error
from .scaling import Scaling, Units

Build = Callable[[Oracle, Duals], Method]

# The first tolerances of a method that works in estimated units.
_SCALED_LEVEL = 1e-8
# Negative curvature is followed if it gains more than a slope of this share of its own would.
_SADDLE_SHARE = 1e-7


class _LastHessian:
    """The stopping test and the method ask for the Hessian at the same points."""

    def __init__(self, hessian: Callable[[Vector], Any]) -> None:
        self.hessian, self.key, self.reused = hessian, b"", 0
        self.value: Any = None

    def __call__(self, x: Vector) -> Any:
        if (key := x.tobytes()) == self.key:
            self.reused += 1
        else:
            self.key, self.value = b"", None
            self.value, self.key = self.hessian(x), key
        return self.value


class Run:
    """`oracle`, `point` and `lowest` are in `units`; None stands for those of `users`.

    The run carries on from the counts of `users`, and `count` writes them back.
    """

    point: Point
    lowest: Point

    def __init__(self, users: Oracle, build: Build, units: Units | None, guess: Duals) -> None:
        self.users, self.units = users, units
        self.scaling = units and Scaling(users, units)
        problem, gtol, ctol = users.problem, users.gtol, users.ctol
        if self.scaling:
            problem, guess = self.scaling.problem, self.scaling.units.scaled_duals(guess)
            gtol = ctol = _SCALED_LEVEL
        self.memo = None
        if problem.hessian is not None and problem.constraints is None:
            self.memo = _LastHessian(problem.hessian)
            problem = problem.with_hessian(self.memo)
        self.method = build(Oracle(problem, gtol, users.deadline, ctol, users.started), guess)
        self.oracle.count_from(users)
        # The factor by which the last step cut the gradient.
        self.contraction = 1.0

    @property
    def oracle(self) -> Oracle:
        return self.method.oracle

    def count(self) -> None:
        own = self.oracle
        if self.memo is not None:
            own.nhev, self.memo.reused = own.nhev - self.memo.reused, 0
        self.users.count_from(own)
        self.users.deadline = own.deadline

    def scaled(self, x: Vector) -> Vector:
        return x / self.units.x if self.units else x

    def in_users_f(self, amount: float) -> float:
        return amount * self.units.f if self.units else amount

    def restore(self, point: Point) -> Point:
        return self.scaling.restore(point) if self.scaling else point

    def start(self, x: Vector) -> Point:
        self.point = self.lowest = self.method.start(self.scaled(x))
        return self.restore(self.point)

    def steps(self, budget: float) -> Step:
        """The rows of a run of steps could not be turned into the user's units."""
        return self._adopt(self.method.steps(self.point, 1 if self.units else budget))

    def _adopt(self, step: Step) -> Step:
        point = step.point
        before = step.earlier[-1][1] if step.earlier else self.point.gnorm
        self.point, self.contraction = point, point.gnorm / before if before else 1.0
        if point.improves_on(self.lowest):
            self.lowest = point
        return Step(self.restore(point), *step[1:]) if self.units else step

    def is_nearly_done(self) -> bool:
        """For a scaled, constrained run, whose 2-norm test is strict if the variables are many."""
        own = self.oracle
        return bool(self.units and own.problem.m and self.point.gnorm <= own.problem.n * own.gtol)

    def best(self) -> Point:
        return self.method.best(self.lowest)

    def escape(self, point: Point, error: Error) -> Step | None:
        """The method ignores any gain that its gtol explains, and in small units that is all."""
        own = self.oracle
        if own.problem.m and point is not self.point:
            return None
        kept = own.gtol
        if error.bends is not None:
            slope = norm(error.bends.diagonal) + norm(error.bends.terms)
            own.gtol = min(kept, max(point.gnorm, _SADDLE_SHARE * slope)) or kept
        try:
            step = self.method.escape(point)
        finally:
            own.gtol = kept
        return step and self._adopt(step)

    def tighten(self, share: float) -> bool:
        """Ask for this share of the present errors. False if rounding leaves no room for that."""
        own, point = self.oracle, self.point
        optimality = max(point.gnorm, point.complementarity)
        ctol = share * max(optimality, point.violation)
        if isinstance(point, KktPoint):
            ctol = max(ctol, 4 * EPS * float(np.abs(point.c).max()))
        own.gtol, own.ctol = min(own.gtol, share * optimality or own.gtol), min(own.ctol, ctol)
        return not own.passes(point)
