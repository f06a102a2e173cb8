"""One solver on one loaded problem: set up, warm up, time, judge."""

from __future__ import annotations

import random
import statistics
import sys
from collections.abc import Callable
from time import perf_counter

import numpy as np

from ancg_bridge import Hessian, Problem
from ancg_bridge.jit.compiling import CompileWatcher
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import as_vector

from ..problems.cases import kind_of
from ..problems.units import Units, rescaled
from ..results.store import Record
from ..settings import Settings
from ..solvers.referee import examine
from ..solvers.registry import Solver
from ..solvers.verdict import Verdict, judge
from ..solvers.watch import Outcome, Replay, Watch

Allow = Callable[[str, float], None]
"""Tells the supervisor what the worker is about to do, and how many seconds that may take."""

_MAX_WARM_UPS = 3
_MAX_REPEATS = 100
_HISTORY_POINTS = 60
# A look at a point costs the solver up to 0.1 ms afterwards, which matters to steps this short.
_SHORT_STEP_SECONDS = 0.002
# What first calls and imports are taken to cost, and the share of a run that may go to warming up.
_FIRST_USE_SECONDS = 0.05
_WARM_UP_SHARE = 0.05

_used: set[str] = set()


class _Compiler(CompileWatcher):
    """Times Numba while it compiles or reads its cache, and lifts the hard limit meanwhile."""

    def __init__(self, settings: Settings, allow: Allow) -> None:
        self.seconds = 0.0
        self._settings, self._allow = settings, allow

    def began(self) -> None:
        self._allow("compiling", self._settings.setup_limit - self.seconds)
        self._started = perf_counter()

    def ended(self) -> None:
        self.seconds += perf_counter() - self._started
        self._allow("solving", self._settings.time_limit)


def prime(problem: Problem) -> bool:
    """Evaluate once, so that derivatives that are built on first use count as loading.

    Returns whether the Hessian has a low-rank part, which most peers cannot take as such.
    """
    x = np.clip(problem.x0, problem.lower, problem.upper)
    problem.objective(x)
    problem.gradient(x)
    hessian = None
    if (constraints := problem.constraints) is not None:
        y = np.ones(problem.m)
        constraints.values(x)
        constraints.jacobian(x)
        if constraints.hessian:
            hessian = constraints.hessian(x, y)
        elif constraints.hvp:
            constraints.hvp(x, y, np.ones(problem.n))
    elif problem.hessian:
        hessian = problem.hessian(x)
    else:
        problem.hvp(x, np.ones(problem.n))
    return isinstance(hessian, Hessian) and hessian.weights.size > 0


def measure(problem: Problem, solver: Solver, settings: Settings, allow: Allow) -> Record:
    if (kind := kind_of(problem)) not in solver.kinds():
        hint = "" if solver.builtin else f"; if it does, list {kind!r} in its `kinds` attribute"
        return {"status": "unsupported", "message": f"{solver.label} takes no {kind} problem{hint}"}
    allow("setting up", settings.setup_limit)
    units = None if settings.rescale is None else Units.random(problem, settings.rescale)
    posed = problem if units is None else rescaled(problem, units)
    started = perf_counter()
    run = solver.prepare(posed, settings)
    record: Record = {"setup_time": perf_counter() - started, "warmup_time": 0.0}

    def once(watch: Watch) -> Outcome:
        random.seed(settings.seed)
        np.random.seed(settings.seed % 2**32)
        return run(watch)

    for remaining in range(_MAX_WARM_UPS, -1, -1):
        allow("solving", settings.time_limit)
        modules = len(sys.modules)
        watch = Watch(posed, settings, lambda seconds: allow("solving", seconds))
        compiler = _Compiler(settings, allow)
        with compiler.listening():
            outcome = once(watch)
        first_use = solver.label not in _used or len(sys.modules) > modules
        _used.add(solver.label)
        cold = compiler.seconds + _FIRST_USE_SECONDS * first_use
        if cold <= _WARM_UP_SHARE * watch.time or not remaining:
            break
        record["warmup_time"] += watch.time

    allow("judging", settings.setup_limit)
    claimed = None if watch.status == "converged" else outcome.status == "converged"
    x, verdict = _verdict(problem, outcome, settings, units)
    passes, wrong = verdict.residual <= settings.gtol, False
    if not passes and (claimed or (units and watch.time <= settings.time_limit)):
        finding = examine(problem, x, verdict, settings)
        passes, wrong = units is not None and finding == "right", finding == "wrong"
    timed = [watch]
    short = max(settings.repeat_time, watch.looks * _SHORT_STEP_SECONDS)
    if passes and settings.repeat_time and watch.time < min(short, settings.time_limit):
        allow("solving", settings.time_limit + settings.repeat_time)
        end = perf_counter() + settings.repeat_time - watch.time
        while len(timed) < _MAX_REPEATS and (len(timed) == 1 or perf_counter() < end):
            timed.append(Replay(watch))
            once(timed[-1])
    typical = sorted(timed, key=lambda each: each.time)[(len(timed) - 1) // 2]
    # In other units, the solver's f and gradient are not those of the verdict.
    history = [] if units else watch.history
    history = [(time * typical.time / watch.time, fun, gnorm) for time, fun, gnorm in history]
    status, message = _status(outcome, passes, typical.time, settings)
    return {
        **record,
        **verdict._asdict(),
        **{name: int(count) for name, count in outcome.counts.items()},
        "solved": status == "converged",
        "claimed": claimed,
        "false_success": bool(claimed and wrong),
        "status": status,
        "message": message,
        "time": typical.time,
        "cpu_time": statistics.median_low(each.cpu_time for each in timed),
        "repeats": len(timed),
        "history": _thinned(history, typical.time, verdict),
    }


def _verdict(
    problem: Problem, outcome: Outcome, settings: Settings, units: Units | None
) -> tuple[Vector, Verdict]:
    """The returned point in the problem's own units, and the test of it."""
    x = as_vector(outcome.x, "the point that the solver returned", problem.n)
    multipliers = None
    if problem.m and outcome.multipliers is not None:
        multipliers = as_vector(outcome.multipliers, "the solver's multipliers", problem.m)
        multipliers = units.multipliers(multipliers) if units else multipliers
    x = units.point(x) if units else x
    return x, judge(problem, x, settings.gtol, multipliers)


def _status(outcome: Outcome, passes: bool, time: float, settings: Settings) -> tuple[str, str]:
    if time > settings.time_limit:
        late = "passed the test only after the time limit"
        return "max_time", late if passes else outcome.message
    if passes:
        return "converged", outcome.message
    return "inaccurate" if outcome.status == "converged" else outcome.status, outcome.message


def _thinned(
    history: list[tuple[float, float, float]], end: float, verdict: Verdict
) -> dict[str, list[float]]:
    """Points spaced both evenly and geometrically, to suit either kind of axis, then the result."""
    rows = [row for row in history if row[0] < end]
    if len(rows) > _HISTORY_POINTS:
        spacings = (
            space(1, len(rows), _HISTORY_POINTS // 2) for space in (np.linspace, np.geomspace)
        )
        rows = [rows[i] for i in sorted({round(i) - 1 for spacing in spacings for i in spacing})]
    rows.append((end, verdict.fun, verdict.residual))
    times, values, norms = zip(*rows, strict=True)
    return {
        "time": [float(f"{time:.4g}") for time in times],
        "fun": [float(value) for value in values],
        "gnorm": [float(f"{norm:.4g}") for norm in norms],
    }
