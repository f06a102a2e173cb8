"""Constraints: the method of multipliers around the bound-constrained method.

    x <- argmin  f(x) + P(c(x); y, rho)  over the bounds        (a subproblem; P is in penalty.py)
    y <- grad P(c(x)),   rho_i <- penalty scale_i^2             (the update)

The multipliers converge at a rate of about 1 / penalty, and the subproblems get harder with it.
"""

from __future__ import annotations

import math

import numpy as np

from ...linalg.kernels import EPS, norm
from ...linalg.matrices import Vector
from ...oracle import Oracle, Point, Stop
from ..base import Method, Step
from ..kkt import KktPoint
from ..plus.method import AncgPlus
from ..plus.options import PlusOptions
from . import tuning
from .merit import Merit, MeritPoint


def _rounding(kkt: KktPoint) -> float:
    """About the rounding error in the merit function's gradient, for each unit of penalty."""
    return tuning.NOISE * EPS * max(1.0, norm(kkt.x))


class AugmentedLagrangian(Method):
    """A step is one of `AncgPlus` on the merit function, or an update of its multipliers.

    `gap` measures violation and complementarity together, and `anchor` is where the current
    subproblem began. Any step may end a subproblem, so the inner method takes one at a time.
    """

    oracle: Merit
    current: MeritPoint
    stalled: bool

    def __init__(self, oracle: Oracle, options: PlusOptions, multipliers: Vector | None) -> None:
        super().__init__(Merit(oracle), options)
        self.given = self.oracle.y if multipliers is None else multipliers
        self.retries = list(tuning.RETRIES)
        first_step = self.oracle.first_step if self.oracle.inequalities else None
        self.inner = AncgPlus(self.oracle, options, first_step)

    def start(self, x: Vector) -> Point:
        first = self.inner.start(x)
        assert isinstance(first, MeritPoint)
        self.origin: KktPoint = first.kkt.with_multipliers(self.given)
        kkt = self.origin
        self.scale = kkt.row_scales()
        self.unit = max(1.0, float(np.abs(kkt.g).max()))
        balance = max(1.0, abs(kkt.f) / self.unit) / max(1.0, self._violation(kkt) ** 2 / 2)
        lowest, highest = tuning.FIRST_PENALTIES
        self.first_penalty = self.unit * min(max(tuning.FIRST_BALANCE * balance, lowest), highest)
        if self.given.any():
            self.first_penalty *= min(
                tuning.WARM_PENALTY, self._largest_growth(self.first_penalty, kkt)
            )
        self._begin_attempt()
        return kkt if kkt.error <= self.current.kkt.error else self.current.kkt

    def step(self, point: Point) -> Step:
        oracle = self.oracle
        while True:
            oracle.check_time()
            gap, gnorm, finest = self._gap(), self.current.gnorm, tuning.FINEST * oracle.gtol
            target = min(self.tolerance, tuning.ACCURACY * self.penalty * gap)
            solved = gnorm <= finest or (self.taken > 0 and gnorm <= target)
            # A saddle of the violation would otherwise pass for a sign of infeasibility.
            if solved and gap > tuning.SADDLE * self.gap and (step := self.escape(point)):
                return step
            if solved or self.stalled or self.taken >= tuning.LONG:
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
            new = step.point
            assert isinstance(new, MeritPoint)
            if self._runs_away(new.kkt):
                self.ceiling *= 2
                self._begin_subproblem(self.anchor, tuning.GROWTH)
                self.inner.restart(gamma=0.0)
                return self._report(self.current.kkt, "penalty")
            noisy = gnorm / 2 < new.gnorm < self.penalty * _rounding(new.kkt)
            self.stalled = noisy and new.kkt.complementarity <= oracle.ctol
            return self._accept(step)

    def escape(self, point: Point) -> Step | None:
        step = self.inner.escape(self.current)
        return step and self._accept(step)

    def _accept(self, step: Step) -> Step:
        assert isinstance(step.point, MeritPoint)
        self.current = step.point
        return Step(step.point.kkt, step.kind, step.step_size, step.gamma)

    def _report(self, kkt: KktPoint, kind: str) -> Step:
        return Step(kkt, kind, 0.0, self.inner.gamma)

    def _violation(self, kkt: KktPoint) -> float:
        return norm(self.scale * kkt.outside())

    def _runs_away(self, kkt: KktPoint) -> bool:
        """Whether the penalty is too weak to hold an objective that falls away outside."""
        fall = self.anchor.f - kkt.f
        if fall <= 0:
            return False
        violation = self._violation(kkt)
        if self.taken >= tuning.GRACE and fall > max(1.0, abs(self.anchor.f)):
            return violation > min(self.ceiling, 2 * max(self._violation(self.anchor), tuning.FAR))
        return violation > self.ceiling

    def _gap(self) -> float:
        """|scale (grad P - y) / rho|, which for equalities is the scaled violation."""
        return norm(self.scale * (self.current.kkt.y - self.oracle.y) / self.oracle.rho)

    def _begin_attempt(self) -> None:
        self.oracle.y, self.penalty = self.given, self.first_penalty
        self.ceiling = tuning.CEILING * max(1.0, self._violation(self.origin))
        self.gap = self.least_error = math.inf
        self.tolerance = tuning.FIRST_TOLERANCE * self.unit
        self.failures = self.stuck = 0
        self._begin_subproblem(self.origin, 1.0)

    def _begin_subproblem(self, kkt: KktPoint, growth: float) -> None:
        self.penalty *= growth
        self.oracle.rho = self.penalty * self.scale**2
        self.current = self.oracle.revalue(kkt)
        self.inner.restart()
        self.anchor, self.taken, self.stalled = kkt, 0, False

    def _next_subproblem(self, gap: float) -> KktPoint | None:
        """Update the multipliers and the penalty. Returns a point to report, if one came up."""
        kkt = self.current.kkt
        feasible, long = kkt.complementarity <= self.oracle.ctol, self.taken >= tuning.LONG
        best = kkt
        if feasible and (self.stalled or long):
            refitted = kkt.refitted(np.flatnonzero(self.current.weights), self.scale)
            best = refitted if refitted.error < kkt.error else kkt
        failed = self.stalled and not best.error < tuning.STAGNANT * self.least_error
        self.failures = self.failures + 1 if failed else 0
        self.least_error = min(self.least_error, best.error)
        if self._retry_if_stuck(kkt, gap):
            return self.current.kkt
        if self.failures > tuning.FAILURES or self.penalty > tuning.LARGEST_PENALTY * self.unit:
            raise Stop("no_progress", "the KKT error no longer falls")

        growth = self._growth(feasible, long, slow=gap > tuning.SLOW * self.gap)
        if feasible or not long:
            self.gap = gap
            self.tolerance *= tuning.TIGHTENING
        self.oracle.y = np.clip(kkt.y, -tuning.LARGEST_MULTIPLIER, tuning.LARGEST_MULTIPLIER)
        self._begin_subproblem(kkt, growth)
        return None if best is kkt else best

    def _growth(self, feasible: bool, long: bool, slow: bool) -> float:
        """A larger penalty speeds up the multipliers, and makes the subproblems harder."""
        if feasible:
            return 1 / tuning.GROWTH if self.stalled or long else 1.0
        if long:
            kkt = self.current.kkt
            kept = tuning.KEPT_VIOLATION * self._violation(self.anchor)
            far = self._violation(kkt) > max(kept, tuning.FAR)
            return tuning.GROWTH if far and kkt.f < self.anchor.f else 1.0
        if self.taken > tuning.EASY or self.stalled:
            return tuning.GROWTH if slow else 1.0
        largest = self._largest_growth(self.penalty, self.current.kkt)
        return min(tuning.EASY_GROWTH, max(largest, tuning.GROWTH if slow else 1.0))

    def _largest_growth(self, penalty: float, kkt: KktPoint) -> float:
        """By what factor the penalty can grow before its rounding error nears the tolerance."""
        limit = min(tuning.EASY_LIMIT * self.unit, self.oracle.gtol / _rounding(kkt))
        return max(1.0, limit / penalty)

    def _retry_if_stuck(self, kkt: KktPoint, gap: float) -> bool:
        """At a local minimum of the violation, start again with another penalty, or give up."""
        flat = stuck = False
        if kkt.violation > self.oracle.ctol and gap > tuning.STAGNANT * self.gap:
            flat = kkt.violation_is_stationary(self.scale)
            stuck = flat or self.penalty > tuning.HOPELESS_PENALTY * self.unit
        self.stuck = self.stuck + 1 if stuck else 0
        if self.stuck < tuning.STUCK:
            return False
        if not self.retries:
            if flat or self._violation(kkt) > tuning.CLEAR_VIOLATION:
                raise Stop("infeasible", kkt.worst_constraints(), kkt)
            raise Stop("no_progress", f"these stay violated: {kkt.worst_constraints()}", kkt)
        self.first_penalty *= self.retries.pop(0)
        self.inner = self.inner.afresh(self.origin.x)
        self._begin_attempt()
        # Short first steps, since a long one may have led into the trap, such as a final time of 0.
        self.inner.restart(gamma=tuning.RETRY_GAMMA * self.current.gnorm)
        return True
