"""The interior method as the loop sees it: it runs the compiled loop, and acts on its outcome."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ...jit.compiling import inner_exactly
from ...linalg.matrices import Vector
from ...oracle import DIVERGED, UNBOUNDED, Oracle, Point, Stop, not_finite
from ..base import Duals, Method, Step
from ..kkt import KktPoint
from . import ray, restoration, start
from .analysis import Outgrown
from .evaluation import Mark
from .iterate import iterate_at
from .iteration import LONGEST_RUN
from .state import DISPLACED, DIVERGING, NO_FACTOR, NO_STEP, OK, RAISED, RESTORED, STALLED, State

# The filter's ceiling, and its idea of nearly feasible, over the first infeasibility.
_CEILING, _CAUTIOUS_CEILING, _NEARLY_FEASIBLE = 1e4, 2.0, 1e-4
# A large barrier drives x far along the directions that f hardly feels.
_CAUTIOUS_MU = 0.01
# In a square system the barrier can only move x along a singular direction, and so off a root.
_SQUARE_MU = 1e-6
# At a feasible point rounding may hide a step's gain. This many are taken on trust.
_UNCHECKED = 10
# A hair is a violation of up to this many times the tolerance.
_HAIR = 100.0
# A stall is put down to rounding below this share of the size of f or of its gradient.
_ROUNDING = 1e-9
# A converged point whose last step was regularised by more than this may be a saddle. So may
# one that passes while mu is so large that the barrier's curvature hides the model's.
_INDEFINITE, _HIDING_MU = 1e-8, 1e-4


@inner_exactly
def open_search(state: State, cautious: bool) -> None:
    """Set what depends on the first iterate."""
    size = max(1.0, state.errors.infeasibility)
    state.search.ceiling = size * (_CAUTIOUS_CEILING if cautious else _CEILING)
    state.search.nearly_feasible = size * _NEARLY_FEASIBLE
    if cautious:
        state.problem.cautious, state.problem.mu = True, _CAUTIOUS_MU
    state.problem.diverging_above = DIVERGED * max(1.0, state.errors.largest_x)


@inner_exactly
def suggests_saddle(state: State, bounds: int) -> bool:
    return state.shifts.primal > _INDEFINITE or (bounds > 0 and state.problem.mu > _HIDING_MU)


def logged_step(point: Point, kind: str, log: Vector, marks: list[Mark]) -> Step:
    """The steps in `log`, the last of which led to `point`. Each began at one of the `marks`."""
    *rows, last = every = log.tolist()
    earlier = [
        (*row[:2], *mark, kind, *row[2:5]) for row, mark in zip(rows, marks[1:], strict=False)
    ]
    return Step(point, kind, last[2], last[3], earlier, [row[5:] for row in every])


class InteriorPoint(Method):
    """`outcome` is how the compiled loop last ended, and is dealt with before the next step.

    A cautious run has a small barrier, lets the infeasibility grow little, damps long steps, and
    restores feasibility as soon as the bounds jam it. As a rule that is slower, but it fails on
    other problems.
    """

    def __init__(self, oracle: Oracle, options: Any, guess: Duals, cautious: bool = False) -> None:
        super().__init__(oracle, options)
        self.guess, self.cautious = guess, cautious
        self.warm = guess.constraints is not None or guess.bounds is not None
        self.outcome, self.unchecked = OK, 0
        self.begun = self.swapped = False

    @property
    def may_be_saddle(self) -> bool:  # type: ignore[override]
        if not self.begun:
            return not self.warm
        return suggests_saddle(self.iterate.state, self.iterate.bounds.z.size)

    def start(self, x: Vector) -> Point:
        self.set_up(x, None)
        return self.iterate.as_point()

    def set_up(self, x: Vector, point: Any) -> Any:
        """A warm start is judged where it is, and moves inside the bounds only if it has to."""
        oracle = self.oracle
        if point is None and np.count_nonzero(np.isfinite(x)) < x.size:
            raise not_finite("x0", x)
        if self.warm and self._start_at(x):
            return point
        violation = math.inf if point is None else point.violation
        if self._start_at(start.off_the_bounds(oracle, x, violation) if oracle.bounded else x):
            return point
        raise self._not_finite()

    def _start_at(self, x: Vector) -> bool:
        self.iterate = iterate = iterate_at(self.oracle, x, self.warm, self.guess.constraints)
        state, finite = iterate.state, iterate.measure()
        if iterate.work.only_equations:
            state.problem.mu = _SQUARE_MU
        open_search(state, self.cautious)
        self.first_f = state.errors.f
        return finite

    def _not_finite(self) -> Stop:
        work, f = self.iterate.work, self.iterate.state.errors.f
        at, stop = work.at, Stop("not_finite", "The constraint Jacobian is NaN or inf.")
        if not math.isfinite(f):
            stop.detail = f"The objective is {'NaN' if f != f else f} at x0."
        elif not np.isfinite(at.c).all():
            stop = not_finite("At x0, the constraint function", at.c)
        elif not np.isfinite(at.g).all():
            stop = not_finite("The gradient", at.g)
        stop.point = Point(at.x.copy(), f, at.g.copy(), math.nan)
        return stop

    def _begin(self) -> None:
        """What only the first step needs."""
        self.begun, iterate = True, self.iterate
        errors, problem = iterate.state.errors, iterate.state.problem
        if self.guess.constraints is None:
            start.estimate_multipliers(iterate.work, iterate.bounds, iterate.newton, problem.weight)
            if self.warm:
                iterate.measure()
        if self.warm:
            multipliers = -iterate.newton.gradient
            if self.guess.bounds is not None:
                multipliers[: iterate.n] = problem.weight * self.guess.bounds
            problem.mu = mu = start.warm_mu(max(errors.primal, problem.weight * errors.gnorm))
            moved = start.centre(iterate.bounds, iterate.point, multipliers, iterate.limits, mu)
            if moved and not iterate.reevaluate():
                raise self._not_finite()

    def step(self, point: Point) -> Step:
        return self.steps(point, 1)

    def steps(self, point: Point, budget: float) -> Step:
        if not self.begun:
            self._begin()
        iterate, taken = self.iterate, 0
        while not taken:
            self._recover()
            kind = "restoration" if iterate.work.restoring else "interior"
            self.outcome, taken = iterate.advance(int(min(budget, LONGEST_RUN)))
            marks = iterate.work.marks
            if self.outcome == RAISED:
                self._catch(iterate.work.raised.pop(), taken)
            elif self.outcome in (NO_STEP, NO_FACTOR):
                iterate.reevaluate()
        point = reached = iterate.as_point()
        if iterate.state.errors.level and reached.violation <= self.oracle.ctol:
            point = reached.unpriced()
        elif self.outcome == OK and self.oracle.passes(point):
            point = self._polished(point)
        elif self.outcome == DIVERGING:
            point = ray.follow(iterate, -2 * UNBOUNDED * max(1.0, abs(self.first_f))) or point
        return logged_step(point, kind, iterate.log[:taken], marks)

    def _polished(self, point: Point) -> Point:
        """Users compare x with its bounds, so an answer goes onto them if it passes there too."""
        iterate = self.iterate
        if (x := iterate.on_active_bounds()) is None:
            return point
        self.outcome = DISPLACED
        with suppress(ArithmeticError, ValueError):
            if iterate.look_at(x) and self.oracle.passes(moved := iterate.as_point()):
                return moved
        return point

    def _catch(self, error: BaseException, taken: int) -> None:
        """A limit or Ctrl-C waits until the steps before it have been reported."""
        if isinstance(error, Outgrown):
            self.iterate.grow(error.patterns)
            self.outcome = OK
        elif taken and isinstance(error, Stop | KeyboardInterrupt):
            self.error = error
        else:
            raise error
        self.iterate.reevaluate()

    def _recover(self) -> None:
        outcome, self.outcome = self.outcome, OK
        if outcome == OK:
            return
        iterate = self.iterate
        state, work = iterate.state, iterate.work
        feasible = state.errors.violation <= self.oracle.ctol
        settled = feasible or state.errors.at_rounding or state.errors.primal < _ROUNDING
        if outcome == RAISED:
            raise self.error
        if outcome == DISPLACED:
            iterate.reevaluate()
        elif outcome == DIVERGING:
            state.problem.diverging_above = 100 * state.errors.largest_x
        elif outcome == NO_FACTOR:
            if self.swapped:
                raise Stop("no_progress", "the KKT matrix cannot be factorised")
            self.swapped = True
            iterate.swap_factor()
        elif outcome == RESTORED:
            restoration.leave(iterate)
        elif work.restoring:
            if not (feasible or restoration.has_helped(iterate)):
                point = iterate.as_point()
                self._give_up_on(Stop("infeasible", point.worst_constraints(), point))
            state.search.entries = 0
            restoration.leave(iterate)
        elif (outcome == STALLED and settled) or self.unchecked >= _UNCHECKED:
            raise self._stall()
        elif settled:
            self.unchecked += 1
            state.search.unchecked, state.search.entries = True, 0
        else:
            restoration.enter(iterate)

    def _give_up_on(self, conflict: Stop) -> None:
        """Rows that conflict by a hair may be acceptable, so the rest is solved all the same."""
        state = self.iterate.state
        least = max(state.errors.violation, state.errors.primal)
        if self.conflict or least > _HAIR * self.oracle.ctol:
            raise self.conflict or conflict
        self.conflict, self.oracle.ctol, state.shifts.degenerate = conflict, 2 * least, True

    def _stall(self) -> Stop:
        at, state = self.iterate.work.at, self.iterate.state
        size = max(1.0, abs(state.errors.f), float(np.abs(at.g).max()))
        stop = Stop("no_progress", "the steps are lost in rounding")
        stop.at_rounding = max(state.best.error, state.errors.violation) <= _ROUNDING * size
        return self.conflict or stop

    def best(self, point: Point) -> Point:
        iterate = self.iterate
        if not iterate.state.best.age:
            return point
        kept = iterate.memory.best.copy()
        other = KktPoint.at(self.oracle, kept[: iterate.n], iterate.split(kept[iterate.n :]))
        return other if other.improves_on(point, self.oracle.ctol) else point
