"""The stopwatch of one run. What the runner does for itself happens while it is paused."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter, process_time
from typing import Any, TypeVar

import numpy as np

from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector

from ..settings import Settings
from .verdict import Verdict, judge, projected

# Iterates this close to passing with the solver's multipliers get an estimate of better ones.
_NEARLY = 1e3
# Estimates can cost more than iterations. They get these seconds, and this share of the solver's,
# or the larger share if it has no multipliers and cannot pass without them.
_ESTIMATE_SECONDS, _ESTIMATE_SHARE, _LARGER_SHARE = 0.5, 0.5, 2.0
# The supervisor hears beforehand of an estimate at this size, and of a pause after so slow a step.
_LARGE, _SLOW_SECONDS = 500, 0.02

T = TypeVar("T")


@dataclass
class Outcome:
    """What a solver says of its run. `counts` leaves out the metrics that it lacks."""

    x: Any
    status: str
    message: str = ""
    counts: dict[str, int] = field(default_factory=dict)
    multipliers: Any = None


class Halt(BaseException):
    """Unwinds a solver from inside an evaluation, past any `except Exception` of its own."""


class Watch:
    """Times the `with` block, counts evaluations, keeps a history, and applies the runner's test.

    `x` is the best point seen, and `status` says why the watch halted the solver, if it did.
    `extend(seconds)` tells the supervisor how much longer the run may take.
    `overhead()` may be replaced, to give the seconds so far that calls to the watch cost unseen.
    `looks` counts the points that it was shown.
    """

    def __init__(self, problem: Problem, settings: Settings, extend: Callable[[float], None]):
        self.problem = problem
        self.settings = settings
        self.nfev = self.njev = self.nhev = self.nhvp = self.looks = 0
        self.history: list[tuple[float, float, float]] = []
        self.x: Vector = problem.x0
        self.multipliers: Vector | None = None
        self.status: str | None = None
        self.time = self.cpu_time = self.paused = self.judged = 0.0
        self.overhead: Callable[[], float] = lambda: 0.0
        self.deadline = math.inf
        self._extend = extend
        self._extended = self._credited = 0.0
        self._announced = self._stopped = False
        self._testing = not settings.own_tolerances
        self._bounded = problem.has_bounds
        self._fun = self._lowest = math.inf
        self._seen = 0

    def __enter__(self) -> Watch:
        self._cpu_start = process_time()
        self._start = self._resumed = perf_counter()
        self.deadline = self._start + self.settings.time_limit
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> bool:
        self.stop_clock()
        return kind is Halt

    def stop_clock(self) -> None:
        if not self._stopped:
            wall = perf_counter() - self._start
            cpu = process_time() - self._cpu_start
            self.time = wall - self.paused
            self.cpu_time = cpu * self.time / wall
            self._stopped = True

    def announce(self) -> None:
        """Tell the supervisor that what follows is off the clock, and may take long."""
        self._announced = True
        self._extend(self.settings.setup_limit)

    def refund(self, seconds: float) -> None:
        """Take off time that a solver measured itself spending on calls to the watch."""
        if 0 < seconds < self.time:
            kept = 1 - seconds / self.time
            self.time *= kept
            self.cpu_time *= kept
            self.history = [(time * kept, fun, gnorm) for time, fun, gnorm in self.history]

    def halt(self, status: str) -> None:
        self.status = status
        raise Halt

    def check_time(self) -> None:
        if perf_counter() > self.deadline:
            self.halt("max_time")

    def aside(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call `function` off the clock."""
        now = self._pause()
        try:
            return function(*arguments)
        finally:
            self._resume(now)

    def halted(self, *metrics: str) -> Outcome:
        """The outcome of a run that the watch ended."""
        assert self.status is not None
        return Outcome(self.x, self.status, "", self.counts(*metrics), self.multipliers)

    def counts(self, *metrics: str) -> dict[str, int]:
        return {name: getattr(self, name) for name in ("nfev", "njev", *metrics)}

    def objective(self, x: Vector) -> float:
        if perf_counter() > self.deadline:
            self.halt("max_time")
        self.nfev += 1
        self._fun = fun = self.problem.objective(x)
        return fun

    def gradient(self, x: Vector) -> Vector:
        """The gradient, for a solver that can apply the runner's test by itself."""
        return self._gradient(x, False)

    def tested_gradient(self, x: Vector) -> Vector:
        """The gradient, halting the solver at the first point that passes."""
        return self._gradient(x, True)

    def _gradient(self, x: Vector, test: bool) -> Vector:
        self.njev += 1
        problem = self.problem
        gradient = problem.gradient(x)
        self.looks += 1
        now = self._pause()
        # A line search's trial point on some far plateau is not an iterate.
        descended = self._fun <= self._lowest + 1e-10 * abs(self._lowest)
        if problem.constraints is not None:
            self.x = np.array(x)
        elif descended:
            self._lowest = min(self._lowest, self._fun)
            self.x = np.array(x)
            step = (
                projected(gradient, x, problem.lower, problem.upper) if self._bounded else gradient
            )
            gnorm = math.sqrt(step @ step)
            self._note(now, self._fun, gnorm)
            gtol = self.settings.gtol
            if (
                test
                and self._testing
                and gnorm <= gtol
                and judge(problem, self.x, gtol).residual <= gtol
            ):
                self.status = "converged"
        self._go_on(now)
        return gradient

    def iterate(self, x: Vector, multipliers: Vector | None = None, test: bool = True) -> None:
        """Show the watch an iterate. It halts the solver if that passes the test, or time is up."""
        self.looks += 1
        now = self._pause()
        self.x = np.array(x)
        self.multipliers = None if multipliers is None else np.array(multipliers)
        if test and self._testing:
            verdict = self._judge(now - self._start - self.paused)
            self._note(now, verdict.fun, verdict.residual)
            if verdict.residual <= self.settings.gtol:
                self.status = "converged"
        self._go_on(now)

    def _judge(self, spent: float) -> Verdict:
        problem, multipliers, gtol = self.problem, self.multipliers, self.settings.gtol
        estimate_below = math.inf if multipliers is None else _NEARLY * gtol
        share = _LARGER_SHARE if multipliers is None else _ESTIMATE_SHARE
        if self.judged > _ESTIMATE_SECONDS + share * spent:
            estimate_below = 0.0
        if problem.m and problem.n + problem.m > _LARGE:
            own = judge(problem, self.x, gtol, multipliers, 0.0)
            if not own.violation <= gtol < own.residual <= estimate_below:
                return own
            self.announce()
        return judge(problem, self.x, gtol, multipliers, estimate_below)

    def _note(self, now: float, fun: float, gnorm: float) -> None:
        """Keep the first points and then ever fewer. The last entry is always the latest point."""
        self._seen += 1
        if self._seen > 1000 and self._seen % (self._seen // 500):
            self.history.pop()
        self.history.append((now - self._start - self.paused, fun, gnorm))

    def _pause(self) -> float:
        now = perf_counter()
        if now - self._resumed > _SLOW_SECONDS:
            self.announce()
        return now

    def _resume(self, paused_at: float) -> float:
        if self._announced or self.paused > self._extended + 0.1:
            self._announced, self._extended = False, self.paused
            self._extend(max(0.0, self.deadline - paused_at))
        self._resumed = perf_counter()
        pause = self._resumed - paused_at
        self.paused += pause
        self.deadline += pause
        return pause

    def _go_on(self, paused_at: float) -> None:
        """Resume after a look at a point, unless that passed or time is up."""
        if self.status is None and paused_at > self.deadline:
            overhead = self.overhead()
            self.deadline += overhead - self._credited
            self._credited, self._announced = overhead, True
            if paused_at > self.deadline:
                self.status = "max_time"
        self.judged += self._resume(paused_at)
        if self.status is not None:
            raise Halt


class Replay(Watch):
    """Times a run again without looking at its points, and halts it where `first` was halted.

    A pause stops the clock, but the work in it still empties the solver's caches. On a small
    problem, testing each iterate makes IPOPT's own work take up to twice as long.
    """

    def __init__(self, first: Watch) -> None:
        super().__init__(first.problem, first.settings, first._extend)
        self._last_look = first.looks if first.status == "converged" else math.inf

    def _gradient(self, x: Vector, test: bool) -> Vector:
        self.njev += 1
        gradient = self.problem.gradient(x)
        self.iterate(x)
        return gradient

    def iterate(self, x: Vector, multipliers: Vector | None = None, test: bool = True) -> None:
        self.looks += 1
        if self.looks >= self._last_look:
            self.halt("converged")
        self.check_time()


Run = Callable[[Watch], Outcome]
"""One run of a solver that has been set up for one problem."""
