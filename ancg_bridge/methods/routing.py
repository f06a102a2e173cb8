"""Which method a constrained problem gets, and when the other takes over."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..linalg.matrices import Vector
from ..oracle import Oracle, Point, Stop
from .base import Duals, Method, Step
from .interior import InteriorPoint
from .plus.options import PlusOptions

# A matrix-free problem up to this size can afford a Hessian from n products at each step.
FEW_VARIABLES = 300
# The method of multipliers goes first if one KKT factor costs over this many nanoseconds, and this
# many for each entry of the matrix: CG then gets hundreds of steps for the price.
_COSTLY, _FILLED = 2e6, 400.0
# The steps in a method's first turn. Each later one is twice as long.
_FIRST_TURN = 300
# A turn goes on for as long as its last third has cut the KKT error by this factor.
_CONVERGING = 0.1
_SETBACKS = ("no_progress", "infeasible", "not_finite")


def _method_of_multipliers(oracle: Oracle, options: PlusOptions, y: Vector | None) -> Method:
    from .lagrangian import AugmentedLagrangian

    return AugmentedLagrangian(oracle, options, y)


def constrained_method(oracle: Oracle, options: PlusOptions, guess: Duals) -> Method:
    constraints: Any = oracle.problem.constraints
    too_large = constraints.hessian is None and oracle.problem.n > FEW_VARIABLES
    if options.constrained == "interior":
        return InteriorPoint(oracle, options, guess)
    # Only the method of multipliers takes the Newton-CG step that such options are about.
    if options.constrained == "lagrangian" or options.changes_the_step or too_large:
        return _method_of_multipliers(oracle, options, guess.constraints)
    return Router(oracle, options, guess)


@dataclass
class _Attempt:
    """One method's progress. It is set up, and started from `x`, on its first turn."""

    build: Callable[[], Method]
    x: Vector
    turn: int = _FIRST_TURN
    method: Any = None
    point: Any = None
    least_error: float = math.inf
    stop: Stop | None = None

    @property
    def at_rounding(self) -> bool:
        return self.method is not None and self.method.at_rounding


class Router(Method):
    """Runs the two methods, and a cautious interior run, in turns until one succeeds."""

    def __init__(self, oracle: Oracle, options: PlusOptions, guess: Duals) -> None:
        super().__init__(oracle, options)
        self.guess = guess
        self.ended: list[_Attempt] = []
        self.lowest: Any = None
        self.retried = False
        self.left, self.last_third, self.error_before = 0, False, math.inf

    def _interior(self, x: Vector, guess: Duals, cautious: bool = False) -> _Attempt:
        return _Attempt(partial(InteriorPoint, self.oracle, self.options, guess, cautious), x)

    def _lagrangian(self, x: Vector, y: Vector | None) -> _Attempt:
        return _Attempt(partial(_method_of_multipliers, self.oracle, self.options, y), x)

    def start(self, x: Vector) -> Point:
        constraints: Any = self.oracle.problem.constraints
        interior = self._interior(x, self.guess)
        self.queue = [interior, self._lagrangian(x, self.guess.constraints)]
        if constraints.hessian is None:
            self.queue.reverse()
        else:
            try:
                self._set_up(interior)
            except (Stop, ArithmeticError, ValueError) as error:
                if isinstance(error, Stop) and error.final:
                    raise
                # The other starts at x itself, and reports the fault if it is there too.
                del self.queue[0]
            else:
                analysis = interior.method.iterate.work.analysis
                if analysis.cost > max(_COSTLY, _FILLED * analysis.rows.size):
                    self.queue.reverse()
        self.cautious = self._interior(x, Duals(), cautious=True)
        if len(self.queue) > 1:
            self.queue.append(self.cautious)
        self._begin_turn()
        return self.queue[0].point

    def _set_up(self, attempt: _Attempt) -> None:
        attempt.method = attempt.build()
        attempt.point = self._run(attempt.method, attempt.method.start, attempt.x)

    def _run(self, method: Method, action: Callable[..., Any], *arguments: Any) -> Any:
        """A method may have an oracle of its own, which is kept in step with the solve's."""
        shared, own = self.oracle, method.oracle
        if own is shared:
            return action(*arguments)
        own.count_from(shared)
        own.gtol, own.ctol, own.deadline = shared.gtol, shared.ctol, shared.deadline
        try:
            return action(*arguments)
        finally:
            shared.count_from(own)
            shared.deadline = own.deadline

    def _begin_turn(self) -> None:
        attempt = self.queue[0]
        if attempt.point is None:
            self._set_up(attempt)
        if self.route[-1:] != attempt.method.route:
            self.route = (*self.route, *attempt.method.route)
        self.left, self.last_third = attempt.turn - attempt.turn // 3, False

    def _review(self) -> None:
        """Called two thirds into a turn, and at its end."""
        attempt = self.queue[0]
        if not self.last_third or attempt.least_error < _CONVERGING * self.error_before:
            self.left, self.last_third = attempt.turn // 3, True
            self.error_before = attempt.least_error
        else:
            attempt.turn *= 2
            self.queue.append(self.queue.pop(0))
            self.left = -1

    def step(self, point: Point) -> Step:
        return self.steps(point, 1)

    def steps(self, point: Point, budget: float) -> Step:
        while True:
            if self.left == 0:
                self._review()
            attempt = self.queue[0]
            try:
                if self.left < 0:
                    self._begin_turn()
                method = attempt.method
                return self._taken(
                    self._run(method, method.steps, attempt.point, min(budget, self.left))
                )
            except Stop as stop:
                if stop.status not in _SETBACKS or stop.final or attempt.at_rounding:
                    raise
                self._give_up(stop)

    def _taken(self, step: Step) -> Step:
        attempt, point = self.queue[0], step.point
        self.left = max(0, self.left - 1 - len(step.earlier))
        errors = (max(row[1], row[-1]) for row in step.earlier)
        attempt.least_error = min(attempt.least_error, max(point.gnorm, point.violation), *errors)
        attempt.point = point
        if self.lowest is None or point.improves_on(self.lowest):
            self.lowest = point
        return step

    def _give_up(self, stop: Stop) -> None:
        """Once all have failed, the interior method gets one try from the best point."""
        attempt = self.queue.pop(0)
        attempt.stop, self.left = stop, -1
        self.ended.append(attempt)
        if self.queue:
            # A dead end of the interior method is sooner avoided by caution than by a penalty.
            self.queue.sort(key=lambda other: other is not self.cautious)
            return
        stops: list[Any] = [attempt.stop for attempt in self.ended]
        agreed = all(stop.status == "infeasible" for stop in stops)
        if not (self.retried or agreed or self.lowest is None):
            self.retried = True
            self.queue.append(self._interior(self.best(self.lowest).x, Duals()))
            return
        verdicts = {a.method.route for a in self.ended if a.stop and a.stop.status == "infeasible"}
        feasible = self.lowest is not None and self.best(self.lowest).violation <= self.oracle.ctol
        if len(verdicts) == 2 and not feasible:
            infeasible = (stop for stop in stops if stop.status == "infeasible")
            raise min(infeasible, key=lambda stop: stop.point.violation)
        others = [stop for stop in stops if stop.status != "infeasible"]
        stop = others[0] if others else Stop("no_progress", "the iterates lost feasibility")
        stop.point = None if self.lowest is not None else stop.point
        raise stop

    def escape(self, point: Point) -> Step | None:
        """A point at which the interior method's Hessian was indefinite may be a saddle."""
        if not self.queue:
            # Every method gave up, at a point that has turned out good enough.
            return self._leave_saddle(point) if self.options.saddle_check else None
        attempt = self.queue[0]
        if self.options.saddle_check and attempt.method.doubts_curvature:
            return self._leave_saddle(attempt.point)
        return self._escape(attempt)

    def _leave_saddle(self, point: Any) -> Step | None:
        other = self._lagrangian(point.x, point.y)
        try:
            self._set_up(other)
        except Stop as stop:
            if stop.status != "not_finite":
                raise
            return None
        return self._escape(other)

    def _escape(self, attempt: _Attempt) -> Step | None:
        step = self._run(attempt.method, attempt.method.escape, attempt.point)
        if step is not None and not (self.queue and attempt is self.queue[0]):
            self.queue = [attempt, self._interior(step.point.x, Duals())]
            self._begin_turn()
        return step and self._taken(step)

    def best(self, point: Point) -> Point:
        for attempt in (*self.ended, *self.queue):
            if attempt.point is not None:
                point = attempt.method.best(point)
        return point
