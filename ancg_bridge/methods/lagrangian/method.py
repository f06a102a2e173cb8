"""Constraints: the method of multipliers around the bound-constrained method."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...linalg.kernels import EPS, norm
from ...linalg.matrices import Vector
from ...oracle import Oracle, Point, Stop
from ..base import Method, Step
from ..kkt import KktPoint
from ..plus.method import AncgPlus
from ..plus.options import PlusOptions
from ..plus.state import forget
from .merit import Merit

# Penalties and tolerances are in units of the largest entry of the first gradient.
_FIRST_PENALTIES = (1.0, 1e3)
_FIRST_TOLERANCE = 0.1
_WARM_PENALTY = 100.0
# A subproblem need not be solved to more than this share of the change in the multipliers.
_ACCURACY = 0.1
# Subproblems that take at most, or at least, this many steps.
_EASY, _LONG = 2, 100
_EASY_GROWTH, _GROWTH = 100.0, 10.0
_EASY_LIMIT = 1e6
_NOISE = 3.0
# A scaled violation above this can buy a lower f than any feasible point has.
_FAR = 1e-3
# Steps that a subproblem gets before a fall in f is weighed against the violation.
_GRACE = 20
# The first penalty of each further attempt from x0, relative to that of the one before.
_RETRIES = (1e3, 1e-5)


def _rounding(kkt: KktPoint) -> float:
    """About the rounding error in the merit function's gradient, for each unit of penalty."""
    return _NOISE * EPS * max(1.0, norm(kkt.x))


class AugmentedLagrangian(Method):
    """A step is one of `AncgPlus` on the merit function, or an update of its multipliers.

    `gap` measures violation and complementarity together, and `anchor` is where the current
    subproblem began.
    """

    oracle: Merit
    stalled: bool
    route = ("lagrangian",)

    def __init__(self, oracle: Oracle, options: PlusOptions, multipliers: Vector | None) -> None:
        super().__init__(Merit(oracle), options)
        self.given = self.oracle.y if multipliers is None else multipliers
        self.retries = list(_RETRIES)
        self.inner = AncgPlus(self.oracle, options)

    def start(self, x: Vector) -> Point:
        first: Any = self.inner.start(x)
        self.origin: KktPoint = first.kkt.with_multipliers(self.given)
        kkt = self.origin
        self.scale = kkt.row_scales()
        self.unit = max(1.0, float(np.abs(kkt.g).max()))
        balance = max(1.0, abs(kkt.f) / self.unit) / max(1.0, self._violation(kkt) ** 2 / 2)
        lowest, highest = _FIRST_PENALTIES
        self.first_penalty = self.unit * min(max(10 * balance, lowest), highest)
        if self.given.any():
            self.first_penalty *= min(_WARM_PENALTY, self._room(self.first_penalty, kkt))
        self._begin_attempt()
        return kkt if kkt.error <= self.current.kkt.error else self.current.kkt

    def step(self, point: Point) -> Step:
        oracle = self.oracle
        while True:
            oracle.check_time()
            gap, gnorm, finest = self._gap(), self.current.gnorm, 0.5 * oracle.gtol
            target = min(self.tolerance, _ACCURACY * self.penalty * gap)
            solved = gnorm <= finest or (self.taken > 0 and gnorm <= target)
            # A saddle of the violation would otherwise pass for a sign of infeasibility.
            if solved and gap > 0.5 * self.gap and (step := self.escape(point)) is not None:
                return step
            if solved or self.stalled or self.taken >= _LONG:
                if (better := self._next_subproblem(gap)) is not None:
                    return self._report(better, "multipliers")
                if self.current.gnorm <= finest:
                    return self._report(self.current.kkt, "multipliers")
            try:
                step = self.inner.step(self.current)
            except Stop as stop:
                if stop.status != "no_progress" or stop.final:
                    raise
                self.stalled = True
                continue
            self.taken += 1
            new: Any = step.point
            if self._runs_away(new.kkt):
                self.ceiling *= 2
                self._begin_subproblem(self.anchor, _GROWTH)
                self.inner.s["gamma"] = 0.0
                return self._report(self.current.kkt, "penalty")
            noisy = gnorm / 2 < new.gnorm < self.penalty * _rounding(new.kkt)
            self.stalled = noisy and new.kkt.complementarity <= oracle.ctol
            return self._accept(step)

    def escape(self, point: Point) -> Step | None:
        step = self.inner.escape(self.current)
        return step and self._accept(step)

    def _accept(self, step: Any) -> Step:
        self.current = step.point
        return Step(step.point.kkt, *step[1:])

    def _report(self, kkt: KktPoint, kind: str) -> Step:
        return Step(kkt, kind, 0.0, float(self.inner.s["gamma"]))

    def _violation(self, kkt: KktPoint) -> float:
        return norm(self.scale * kkt.outside())

    def _runs_away(self, kkt: KktPoint) -> bool:
        """Whether the penalty is too weak to hold an objective that falls away outside."""
        fall = self.anchor.f - kkt.f
        if fall <= 0:
            return False
        violation = self._violation(kkt)
        if self.taken >= _GRACE and fall > max(1.0, abs(self.anchor.f)):
            return violation > min(self.ceiling, 2 * max(self._violation(self.anchor), _FAR))
        return violation > self.ceiling

    def _gap(self) -> float:
        return norm(self.scale * (self.current.kkt.y - self.oracle.y) / self.oracle.rho)

    def _begin_attempt(self) -> None:
        self.oracle.y, self.penalty = self.given, self.first_penalty
        self.ceiling = 100 * max(1.0, self._violation(self.origin))
        self.gap = self.least_error = math.inf
        self.tolerance = _FIRST_TOLERANCE * self.unit
        self.failures = self.stuck = 0
        self._begin_subproblem(self.origin, 1.0)

    def _begin_subproblem(self, kkt: KktPoint, growth: float) -> None:
        self.penalty *= growth
        self.oracle.rho = self.penalty * self.scale**2
        self.current = self.oracle.revalue(kkt)
        forget(self.inner.state)
        self.anchor, self.taken, self.stalled = kkt, 0, False

    def _next_subproblem(self, gap: float) -> KktPoint | None:
        """Update the multipliers and the penalty. Returns a point to report, if one came up."""
        kkt = self.current.kkt
        feasible, long = kkt.complementarity <= self.oracle.ctol, self.taken >= _LONG
        best = kkt
        if feasible and (self.stalled or long):
            refitted = kkt.refitted(np.flatnonzero(self.current.weights), self.scale)
            best = refitted if refitted.error < kkt.error else kkt
        failed = self.stalled and not best.error < 0.9 * self.least_error
        self.failures = self.failures + 1 if failed else 0
        self.least_error = min(self.least_error, best.error)
        if self._retry_if_stuck(kkt, gap):
            return self.current.kkt
        if self.failures > 12 or self.penalty > 1e30 * self.unit:
            raise Stop("no_progress", "the KKT error no longer falls")

        growth = self._growth(feasible, long, slow=gap > 0.1 * self.gap)
        if feasible or not long:
            self.gap = gap
            self.tolerance *= 0.2
        self.oracle.y = np.clip(kkt.y, -1e20, 1e20)
        self._begin_subproblem(kkt, growth)
        return None if best is kkt else best

    def _growth(self, feasible: bool, long: bool, slow: bool) -> float:
        """A larger penalty speeds up the multipliers, and makes the subproblems harder."""
        if feasible:
            return 1 / _GROWTH if self.stalled or long else 1.0
        if long:
            kkt = self.current.kkt
            far = self._violation(kkt) > max(0.3 * self._violation(self.anchor), _FAR)
            return _GROWTH if far and kkt.f < self.anchor.f else 1.0
        if self.taken > _EASY or self.stalled:
            return _GROWTH if slow else 1.0
        room = self._room(self.penalty, self.current.kkt)
        return min(_EASY_GROWTH, max(room, _GROWTH if slow else 1.0))

    def _room(self, penalty: float, kkt: KktPoint) -> float:
        """By what factor the penalty can grow before its rounding error nears the tolerance."""
        limit = min(_EASY_LIMIT * self.unit, self.oracle.gtol / _rounding(kkt))
        return max(1.0, limit / penalty)

    def _retry_if_stuck(self, kkt: KktPoint, gap: float) -> bool:
        """At a local minimum of the violation, start again with another penalty, or give up."""
        flat = stuck = False
        if kkt.violation > self.oracle.ctol and gap > 0.9 * self.gap:
            flat = kkt.violation_is_stationary(self.scale)
            stuck = flat or self.penalty > 1e20 * self.unit
        self.stuck = self.stuck + 1 if stuck else 0
        if self.stuck < 3:
            return False
        if not self.retries:
            if flat or self._violation(kkt) > 1e-4:
                raise Stop("infeasible", kkt.worst_constraints(), kkt)
            raise Stop("no_progress", f"these stay violated: {kkt.worst_constraints()}", kkt)
        self.first_penalty *= self.retries.pop(0)
        self.inner = AncgPlus(self.oracle, self.options)
        self.inner.s["reach"] = max(norm(self.origin.x), math.sqrt(kkt.x.size))
        self._begin_attempt()
        # Short first steps, since a long one may have led into the trap, such as a final time of 0.
        self.inner.s["gamma"] = 1e4 * self.current.gnorm
        return True
