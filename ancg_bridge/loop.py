"""The loop over the steps of one attempt. A method takes them, and only `judge` says "solved"."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

from .history import History
from .methods.base import Step
from .oracle import DIVERGED, NOISY, UNBOUNDED, Stop
from .run import Run
from .stopping.incumbent import Incumbent
from .stopping.judge import UNJUDGED, Grade, Verdict, judge
from .stopping.tolerances import ACCEPTABLE, DEFAULT_LEVEL, Tolerances

LIMITS, INTERRUPTIONS = ("max_iter", "max_time"), ("stopped", "interrupted")
# A point is judged when its method's residuals are small, and at least once in this many steps:
# the second number once an acceptable point is in hand.
_INTERVAL, _INTERVAL_NEAR = 50, 4
# Before the next verdict, a method is asked for no less than this share of its residuals.
_LEAST_SHARE = 1e-4
# x may be on its way to infinity if f has fallen by this many times its size.
_LONG_FALL = 1e2


class Ending(NamedTuple):
    """How a run ended or paused, after `nit` more iterations. `point` is its best, in its units.

    status: as in `Attempt`. stop: the `Stop` that ended it, if one did.
    """

    run: Run
    status: str
    nit: int
    point: Any
    verdict: Verdict
    stop: Any


class Loop:
    """What the attempts of one solve share."""

    def __init__(self, tolerances: Tolerances, history: History, max_iter: float) -> None:
        self.tolerances, self.history, self.max_iter = tolerances, history, max_iter
        self.incumbent = Incumbent(tolerances)

    def attempt(self, run: Run, budget: float) -> Ending:
        """Start or resume `run`. A limit, a failure or Ctrl-C is an ending like any other."""
        incumbent, before, stop = self.incumbent, self.history.nit, None
        earlier = incumbent.set_aside()
        with run:
            try:
                status = self._take_steps(run, before + budget)
            except Stop as reason:
                stop = reason.with_traceback(None)
            except StopIteration:
                stop = Stop("stopped")
            except KeyboardInterrupt:
                stop = Stop("interrupted")
            status, point, verdict = stop.status if stop else status, None, UNJUDGED
            if status not in ("solved", "acceptable") and run.point is not None:
                point, verdict = self._judge_best(run, status)
        if status in LIMITS:
            incumbent.cut_short()
        if incumbent.is_solution and status not in INTERRUPTIONS:
            status = incumbent.verdict.grade.name.lower()
        if earlier and not _refutes(run, earlier):
            incumbent.revert_to(earlier)
        return Ending(run, status, self.history.nit - before, point, verdict, stop)

    def _take_steps(self, run: Run, last: float) -> str:
        history, incumbent = self.history, self.incumbent
        step = run.start() if run.point is None else None
        if step and not run.scaling and run.users.problem.m:
            run.oracle.gtol = max(run.oracle.gtol, self.tolerances.dual_level(run.point))
        # A start in estimated units may be a solution whose residuals there are not small.
        due = min(last, history.nit + (0 if run.scaling else _INTERVAL))
        patience, in_a_row = self.tolerances.patience, 0
        while True:
            paused, verdict = step is not None and run.oracle.passes(run.point), UNJUDGED
            if step is not None:
                early = self.tolerances.may_stop_early(run.point)
                verdict = self._review(run, step, paused or early or history.nit >= due)
                in_a_row = in_a_row + 1 if early and verdict.grade else 0
            if verdict.grade is Grade.SOLVED:
                return "solved"
            if 0 < patience <= in_a_row:
                return "acceptable"
            if history.nit >= incumbent.until or (verdict.grade and not run.plan.budget):
                return "acceptable"
            if step is not None and (status := self._check_growth(run)):
                return status
            if history.nit >= self.max_iter:
                raise Stop("max_iter")
            if history.nit >= last and not incumbent.is_solution:
                return "budget"
            if paused:
                self._tighten(run, verdict)
            run.oracle.check_time()
            if verdict is not UNJUDGED:
                due = (
                    history.nit + _INTERVAL_NEAR
                    if incumbent.is_solution
                    else min(history.nit + _INTERVAL, last)
                )
            due = min(due, incumbent.until)
            budget = min(self.max_iter, due) - history.nit
            step = run.steps(1 if history.watching or patience else max(budget, 1))

    def _review(self, run: Run, step: Step, due: bool) -> Verdict:
        self.history.record(step, run.oracle)
        verdict = UNJUDGED
        try:
            verdict = judge(run, run.point, self.tolerances) if due else UNJUDGED
        finally:
            self.incumbent.offer(run, run.point, verdict, self.history.nit)
        if self.history.watching:
            self.history.show(step.point)
        return verdict

    def is_far(self, run: Run, factor: float = UNBOUNDED) -> bool:
        """Whether f has fallen a long way, and it or x has gone beyond `factor` times its size."""
        first = self.history.rows[0].fun
        fall = (first - run.point.f * run.units.f) / max(1.0, abs(first))
        return fall > _LONG_FALL and (fall > factor or run.has_grown(run.point, factor))

    def _check_growth(self, run: Run) -> str:
        far = self.is_far(run, DIVERGED)
        if far and self.is_far(run) and run.restore(run.point).nearly_holds(ACCEPTABLE):
            raise Stop("unbounded", point=run.point)
        if (far or run.has_guessed_units) and run.outgrows_its_units():
            return "outgrown"
        sought = run.plan.reason == "feasibility"
        found = sought and self.incumbent.is_feasible(run.restore(run.point).violation)
        return "feasible" if found else ""

    def _tighten(self, run: Run, verdict: Verdict) -> None:
        """The method has met its own tolerances at a point that is no solution."""
        if run.method.conflict:
            raise run.method.conflict
        if verdict.error is None or self.tolerances.is_absolute:
            raise Stop("no_progress", NOISY)
        users, error, (_, ctol, solved, *_) = run.restore(run.point), verdict.error, self.tolerances
        violation = max(users.violation / (ctol or math.inf), error.violation / solved.relative)
        # If only the violation is at fault, a smaller barrier would just cost digits.
        blameless = violation >= verdict.excess and error.optimality <= solved.relative
        excesses = 0.0 if blameless else verdict.excess, violation
        if not run.tighten(*(max(0.5 / v, _LEAST_SHARE) if v > 1 else 1.0 for v in excesses)):
            raise Stop("no_progress", "rounding leaves no step to take")

    def _judge_best(self, run: Run, status: str) -> tuple[Any, Verdict]:
        """Every exit judges the best point, so that a solution in hand is never lost."""
        deadline, run.oracle.deadline = run.oracle.deadline, math.inf
        point, verdict = run.lowest, UNJUDGED
        with suppress(Stop, KeyboardInterrupt):
            point = run.best()
            hopeless = status in LIMITS and self.tolerances.excess(run.restore(point)) > 1
            if not (hopeless or status in (*INTERRUPTIONS, "unbounded", "feasible")):
                verdict = judge(run, point, self.tolerances)
        run.oracle.deadline = deadline
        # A run that has only paused may yet leave an acceptable point.
        paused = status in ("budget", "outgrown") and verdict.grade is Grade.ACCEPTABLE
        self.incumbent.offer(run, point, UNJUDGED if paused else verdict, self.history.nit)
        return point, verdict


def _refutes(run: Run, earlier: Incumbent) -> bool:
    """Whether the start of `run` shows that the solution before it was none.

    From a constrained saddle only a merit function is known to fall, which tells only against a
    point that is not stationary in the absolute sense either.
    """
    if run.plan.reason == "escape":
        return not earlier.verdict.absolute and earlier.point.gnorm > DEFAULT_LEVEL
    return run.plan.reason != "polish"
