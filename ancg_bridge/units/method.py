"""Run a method in units that suit it, and until the error that has no units is small."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..linalg.matrices import Vector
from ..methods.base import Duals, Method, Step
from ..methods.kkt import KktPoint
from ..oracle import NOISY, Oracle, Point, Stop
from .error import Error
from .estimate import Estimate, estimate, estimate_at_start, looks_moderate
from .fallback import Fallback
from .judge import ACCEPTABLE, Judge
from .probe import probe
from .run import Build, Run
from .scaling import Units

# A solve looks at its units again after this many steps, and whenever their number has doubled.
_FIRST_REVIEW = 200
_RESCALINGS, _PROBES = 4, 10
# With a solution of zero in hand, the search for one at its own tiny size gets this many steps.
_PAST_REST = 200
# After a failure, or many steps without constraints, even this misfit is worth other units.
_SLIGHT_MISFIT = 30.0
# Differences within this many times the noise may come from a start that is a solution.
_FAINT = 1e4
_RELAPSE = "the iterates keep returning to a point where the derivatives vanish"
# A gradient this many times the absolute level may be more than rounding.
_CLEAR_SLOPE = 100.0
_SETBACKS = ("no_progress", "infeasible", "not_finite")


class UnitFree(Method):
    """`oracle`, and all points that go in or out, are in the user's units."""

    run: Run
    judge: Judge
    looked_again = False

    def __init__(self, oracle: Oracle, options: Any, build: Build, guess: Duals, exact_ctol: bool):
        super().__init__(oracle, options)
        self.build, self.guess, self.exact_ctol = build, guess, exact_ctol
        # A preconditioner is written for the user's units.
        self.may_scale = options.preconditioner is None or isinstance(options.preconditioner, str)
        self.rescalings = self.probes = self.nit = 0
        self.review = _FIRST_REVIEW
        # f at the last flat point that a probe has left.
        self.flat_f = math.inf
        # The error of the run's point, if it has been measured.
        self.error: Error | None = None
        self.at_rounding = False
        self.fallback = Fallback(oracle)
        # A solution of zero, which is the answer if the solve fails or passes this many steps.
        self.rest: Point | None = None
        self.rest_until = math.inf
        # The best end of a run that failed, and the end of the solve. Both are in the user's units.
        self.failure: Stop | None = None
        self.end: Stop | None = None

    def start(self, x: Vector) -> Point:
        # `probed` is the start, with the variables that a probe has moved at their new values.
        self.origin = self.probed = x
        self.judge = Judge(self.oracle, x, self.exact_ctol)
        self.run = Run(self.oracle, self.build, None, self.guess)
        return self._counted(self._start)

    def passes(self, point: Point) -> bool:
        """The stopping test, for the last point that was given out."""
        run, judge, absolute = self.run, self.judge, self.oracle.passes(point)
        due = self._steps_to_look() <= 0 or (absolute and judge.endless(self.nit))
        if self.error is None and (due or run.oracle.passes(run.point)):
            self.error = self._counted(judge.measure, run, run.point, True)
        elif self.error is None and absolute and run.is_nearly_done():
            error = self._counted(judge.measure, run, run.point, True)
            self.error = error if error.worst <= judge.aim else None
        if self.at_rounding or self.error is None:
            return self.at_rounding
        return judge.settled(run, self.error, absolute)

    def _steps_to_look(self) -> float:
        due = min(self.review, self.fallback.until, self.rest_until) - self.nit
        return min(due, self.judge.steps_to_look(self.nit))

    def steps(self, point: Point, budget: float) -> Step:
        return self._counted(self._steps, point, budget)

    def escape(self, point: Point) -> Step | None:
        y = self.guess.constraints
        if not self.nit and y is not None and y.any():
            # A warm start has met no penalty yet, so one in the wrong units would show a saddle.
            return None
        return self._counted(self._escape, self.run.point, self.error, False)

    def best(self, point: Point) -> Point:
        other = self.run.restore(self.run.best())
        return other if other.improves_on(point) else point

    def _counted(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Keep the user's counts and route up to date, however `action` ends."""
        try:
            return action(*arguments)
        except Stop as stop:
            if stop is not self.end and stop.point is not None:
                stop.point = self.run.restore(stop.point)
            raise
        finally:
            self._collect()

    def _collect(self) -> None:
        self.run.count()
        for name in self.run.method.route:
            if name not in self.route:
                self.route = (*self.route, name)

    def _launch(self, units: Units | None, x: Vector, guess: Duals) -> Point | None:
        """Replace the run by one from x. None, and no change, if that cannot start."""
        self._collect()
        run = Run(self.oracle, self.build, units, guess)
        try:
            point = run.start(x)
        except Stop as stop:
            if stop.status not in _SETBACKS:
                raise Stop(stop.status) from None
            self.run.oracle.count_from(run.oracle)
            return None
        if units is not None:
            self.judge.distrust_units()
        self.run, self.error, self.judge.mark = run, None, None
        return point

    def _relaunch(self, kind: str, units: Units | None, x: Vector, guess: Duals) -> Step | None:
        point = self._launch(units, x, guess)
        return None if point is None else self._taken(Step(point, kind, 0.0, math.nan))

    def _taken(self, step: Step) -> Step:
        self.nit += 1 + len(step.earlier)
        self.error, self.at_rounding = None, False
        return step

    def _start(self) -> Point:
        self.judge.first = first = self.run.start(self.origin)
        self.first_units: Units | None = None
        if self.oracle.passes(first):
            if self.passes(first):
                return first
        elif looks_moderate(self.oracle, self.origin, first, self.guess) and not self._lost(first):
            return first
        elif (error := self.judge.at_rounding(self.run, first)) is not None:
            self.error, self.at_rounding = error, True
            return first
        if not (self.may_scale and (found := self._estimate_at_start()).worthwhile):
            return first
        # A run that has not started holds no buffers, so two sets are never alive at once.
        self._collect()
        self.run = Run(self.oracle, self.build, None, self.guess)
        scaled = self._launch(found.units, self.origin, self.guess)
        self.first_units = self.run.units
        return scaled or self.run.start(self.origin)

    def _lost(self, point: Point) -> bool:
        """Whether a differenced gradient may be nothing but noise."""
        if self.oracle.exact_gradient:
            return False
        _, steps, noise, _ = self.run.oracle.measured(point.x)
        return bool(np.all(np.abs(point.g) * steps <= _FAINT * noise))

    def _estimate_at_start(self) -> Estimate:
        oracle = self.oracle if self.run.units else self.run.oracle
        return estimate_at_start(oracle, self.origin, self.judge.first)

    def _steps(self, point: Point, budget: float) -> Step:
        run, judge, error = self.run, self.judge, self.error
        if error is not None and judge.will_do(point, error):
            self._keep(point, error)
        self._look_for_rest(point)
        if self.nit >= self.fallback.until:
            if not self.fallback.beaten_by(point):
                self._finish(Stop("converged", point=self.fallback.point))
            self.fallback.drop()
        try:
            ripe = error is not None and run.oracle.passes(run.point)
            due = self.nit >= self.review
            if due:
                self.review = max(_FIRST_REVIEW, 2 * self.nit)
            due = due and not self._wanders(error)
            far = error is not None and error.worst > ACCEPTABLE
            if (due or ripe) and far and (step := self._rescale(run.point, warm=ripe)):
                return step
            if error and not judge.gets_anywhere(point, error, self.nit, ripe):
                raise Stop("no_progress", "the error no longer falls")
            if error and ripe and not run.tighten(judge.shortfall(point, error)):
                raise Stop("no_progress", "rounding leaves no step to take")
            budget = min(budget, self._steps_to_look())
            return self._taken(run.steps(1 if judge.endless(self.nit) else max(1, budget)))
        except Stop as stop:
            if stop.status not in _SETBACKS or stop.final:
                raise
            return self._after(stop)

    def _wanders(self, error: Error | None) -> bool:
        """Whether an interior run is far from feasible, in units that suited the start.

        Such a point says little about the units, and a new run from it would lose the start.
        """
        if error is None or self.run.units or "interior" not in self.run.method.route:
            return False
        return error.violation > math.sqrt(ACCEPTABLE)

    def _keep(self, point: Point, error: Error) -> None:
        margin = self.judge.aim * self.run.in_users_f(error.energy)
        self.fallback.offer(point, error.worst, margin, self.nit)

    def _look_for_rest(self, point: Point) -> None:
        if self.rest is None and self.judge.at_rest(self.run, point):
            self.rest, self.rest_until = point, self.nit + _PAST_REST
        if self.nit >= self.rest_until:
            self._end_at_rest(point)

    def _end_at_rest(self, point: Point) -> None:
        """Unless the solve has left zero for a `point` that is feasible and lower."""
        rest, level = self.rest, self.oracle.ctol
        if rest is not None and not (point.violation <= level and point.f < rest.f - level):
            self._finish(Stop("converged", point=rest))
        self.rest, self.rest_until = None, math.inf

    def _finish(self, stop: Stop) -> NoReturn:
        self.end = stop
        raise stop

    def _rescale(self, point: Point, warm: bool = False) -> Step | None:
        run = self.run
        if not self.may_scale or self.rescalings >= _RESCALINGS:
            return None
        first = np.where(self.probed == 0, 1.0, np.abs(self.probed))
        if self.first_units:
            first = np.where(self.probed == self.origin, self.first_units.x, first)
        found = estimate(run.oracle, point, run.scaled(first))
        slow = self.nit >= _FIRST_REVIEW and not (self.rescalings or self.oracle.problem.m)
        if not (found.worthwhile or (slow and found.misfit > _SLIGHT_MISFIT)):
            return None
        self.rescalings += 1
        users = run.restore(point)
        guess = Duals(users.y) if warm and isinstance(users, KktPoint) else Duals()
        units = found.units.times(run.units) if run.units else found.units
        return self._relaunch("rescale", units, users.x, guess)

    def _probe(self, point: Point, error: Error, stalled: bool) -> Step | None:
        run = self.run
        if (x := probe(run.oracle, point, error, run.scaled(self.origin), stalled)) is None:
            return None
        relapse = run.in_users_f(point.f) >= self.flat_f and error.violation <= ACCEPTABLE
        if self.probes >= _PROBES:
            if relapse:
                self._finish(Stop("no_progress", _RELAPSE, run.restore(point)))
            return None
        if relapse and "lagrangian" in run.method.route and self.options.constrained == "auto":
            self._prefer_interior()
        self.probes, self.flat_f = self.probes + 1, run.in_users_f(point.f)
        self.fallback.drop()
        moved, x = x != point.x, run.units.x * x if run.units else x
        self.probed, self.review = np.where(moved, x, self.probed), self.nit + 1
        return self._relaunch("probe", run.units, x, Duals())

    def _prefer_interior(self) -> None:
        """A penalty may fall back into a corner of the bounds, which a barrier keeps out of."""
        from ..methods.interior import InteriorPoint
        from ..methods.routing import FEW_VARIABLES

        if self.oracle.problem.n <= FEW_VARIABLES:
            self.build = lambda oracle, guess: InteriorPoint(oracle, self.options, guess)

    def _escape(self, point: Point, error: Error, stalled: bool) -> Step | None:
        if step := self.run.escape(point, error):
            self.fallback.drop()
            return self._taken(step)
        return self._probe(point, error, stalled)

    def _after(self, stop: Stop) -> Step:
        """The method has given up: accept its best point, try other units, or fail."""
        run, point = self.run, self.run.best()
        error, users = self.judge.measure(run, point), run.restore(point)
        if solved := self.judge.acceptable(run, point, error):
            self._keep(users, error)
        near = solved and error.worst <= math.sqrt(self.judge.aim * ACCEPTABLE)
        step = None if near else self._rescale(point)
        step = step or (self._escape if solved else self._probe)(point, error, solved)
        if step := step or (self._second_look(users) if solved else None):
            return step
        if not self.fallback.beaten_by(users):
            self._finish(Stop("converged", point=self.fallback.point))
        self.fallback.drop()
        if stop.status == "no_progress":
            stop.blame(error.variables, error.rows, ACCEPTABLE)
            if error.doubt > ACCEPTABLE:
                stop.detail = NOISY
        stop.point = run.restore(stop.point or point)
        first_failure = self.failure is None
        if self.failure is None or stop.point.improves_on(self.failure.point):
            self.failure = stop
        if first_failure and (step := self._restart()):
            return step
        self._look_for_rest(users)
        self._end_at_rest(users)
        self._finish(self.failure)

    def _second_look(self, point: Point) -> Step | None:
        """Go on once in the user's units: a unit that is far too small hides a variable's slope."""
        if self.looked_again or not (self.run.units and isinstance(point, KktPoint)):
            return None
        if point.gnorm <= _CLEAR_SLOPE * self.oracle.gtol:
            return None
        self.looked_again = True
        return self._relaunch("rescale", None, point.x, Duals(point.y))

    def _restart(self) -> Step | None:
        """From the start again, in whichever units it has not had."""
        units = None
        if self.first_units is None:
            if not self.may_scale or (found := self._estimate_at_start()).misfit < _SLIGHT_MISFIT:
                return None
            units = found.units
        self.rescalings = _RESCALINGS - 1
        return self._relaunch("restart", units, self.origin, self.guess)
