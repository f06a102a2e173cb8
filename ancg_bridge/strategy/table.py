"""The table of attempts. Each row looks at how the earlier ones ended, and may ask for one more."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..loop import INTERRUPTIONS, LIMITS
from ..methods.base import Duals
from ..oracle import UNBOUNDED, WITHOUT_OBJECTIVE
from ..run import Plan, Run
from ..scaling.estimate import MODERATE, estimate
from ..scaling.scaled import USERS, Units
from ..stopping.tolerances import DEFAULT_LEVEL
from .probe import probe
from .request import TURN
from .saddle import leave_saddle
from .state import State

# The most attempts from probes, and in new units.
PROBES, _RESCALINGS = 10, 6
# After a failure, or a whole turn without constraints, even this misfit is worth other units.
_SLIGHT_MISFIT = 30.0
# A turn goes on for as long as its last third has cut the KKT error by this factor.
_CONVERGING = 0.1
# Second opinions end after this many iterations in all, or this many times those of the verdict.
_SECOND_OPINIONS, _TIMES_THE_FIRST = 90, 4
# With constraints, an attempt to improve on a solution gets this many. Those that gain need fewer.
_AFTER_A_SOLUTION = 50


def _from_point(reason: str, run: Run, x: Any, method: str, y: Any = None) -> Plan:
    """x is in the units of `run`."""
    x, guess = x * run.units.x, Duals(y)
    return run.plan._replace(reason=reason, method=method, x=x, guess=guess, budget=TURN)


def _in_new_units(run: Run, point: Any) -> tuple[Plan, float]:
    """And the misfit of the old."""
    with run:
        found = estimate(run.oracle, point, run.plan.x / run.units.x)
    plan = _from_point("rescale", run, point.x, run.plan.method)
    return plan._replace(units=found.units.times(run.units)), found.misfit


def escape(state: State) -> Plan | None:
    found, run = state.incumbent, state.last.run
    if found.run is not run:
        return None  # The last attempt set out from this point, and found nothing better.
    with run:
        lower = leave_saddle(run, found.found, found.verdict.error, state.request)
    if lower is None:
        return None
    if not run.users.problem.m:
        return _from_point("escape", run, lower.x, run.plan.method)
    # A barrier would lead back to the saddle.
    return _from_point("escape", run, lower.x, "lagrangian", found.point.y)


def look_around(state: State) -> Plan | None:
    found, request = state.incumbent, state.request
    run, _, _, point, verdict, stop = state.last
    if found.is_solution:
        run, point, verdict = found.run, found.found, found.verdict
    if verdict.error is None or not (found.is_solution or stop):
        return None
    with run:
        start, grown = request.x0 / run.units.x, run.has_grown(point, MODERATE)
        x = probe(run.oracle, point, verdict.error, start, grown)
    # A penalty may fall back into a corner of the bounds, which a barrier keeps out of.
    method = "interior" if "interior" in request.methods else run.plan.method
    return None if x is None else _from_point("probe", run, x, method)


def polish(state: State) -> Plan | None:
    """The slope that is left may be hidden by a poor unit."""
    point, run, verdict = state.incumbent.point, state.incumbent.run, state.incumbent.verdict
    settled = verdict.absolute or verdict.exact or point.gnorm <= DEFAULT_LEVEL
    if settled or not (run.scaling and run.users.problem.m):
        return None
    return state.once("polish", units=USERS, x=point.x, guess=Duals(point.y))


def feasibility(state: State) -> Plan | None:
    """Unbounded needs a far point at which the rows nearly hold, and any at which they do hold."""
    run, status, problem = state.last.run, state.last.status, state.request.users.problem
    if "interior" not in state.request.methods or state.count("feasibility") > 1:
        return None
    if status == "unbounded":
        plans = (ending.run.plan for ending in reversed(state.endings))
        plan = next(plan for plan in plans if plan.reason in ("start", "restart"))
    elif status == "outgrown" and state.loop.is_far(run, MODERATE * UNBOUNDED):
        plan = _in_new_units(run, run.point)[0]
    else:
        return None
    units = Units(1 / WITHOUT_OBJECTIVE, np.ones(problem.n), np.ones(problem.m)).times(plan.units)
    return plan._replace(reason="feasibility", method="interior", units=units, guess=Duals())


def users_units(state: State) -> Plan | None:
    """x has outgrown the units of its start, whose small entries were therefore only guesses.

    If f has fallen a long way, x may rather be on its way to infinity.
    """
    run = state.last.run
    if state.last.status != "outgrown" or not run.has_guessed_units or state.loop.is_far(run, 0):
        return None
    return state.once("restart", units=USERS, floor=np.minimum(run.units.x, 1.0))


def rescale(state: State) -> Plan | None:
    run, status, _, point, verdict, _ = state.last
    if not (state.request.may_scale and verdict.error and state.count("rescale") < _RESCALINGS):
        return None
    # A barrier's point that is far from feasible says little about the solution's size.
    stray = run.plan.method == "interior" and MODERATE * verdict.error.violation > 1
    if run.plan.reason == "feasibility" or (stray and status != "outgrown"):
        return None
    if status == "budget" and other_method(state):
        return None
    plan, misfit = _in_new_units(run, run.point if status == "outgrown" else point)
    slow = status == "budget" and not (run.users.problem.m or state.count("rescale"))
    return plan if misfit > (_SLIGHT_MISFIT if slow else MODERATE) else None


def go_on(state: State) -> Run | None:
    """With a run that has paused before its turn was over, or while it was converging."""
    run, status, nit, *_ = state.last
    if run not in state.paused:
        return None
    errors = [max(row.gnorm, row.violation) for row in state.history.rows[-nit - 1 :]]
    earlier = errors[: max(1, len(errors) - TURN // 3)]
    return run if status == "outgrown" or min(errors) < _CONVERGING * min(earlier) else None


def cautious(state: State) -> Plan | None:
    """A dead end of the interior method is sooner avoided by caution than by a penalty."""
    dead_end = state.last.run.plan.method == "interior" and state.last.status != "budget"
    if len(state.request.methods) > 1 and (dead_end or state.count("other method")):
        return state.once("cautious", method="interior", guess=Duals())
    return None


def elsewhere(state: State) -> Plan | None:
    """From a sample that the last certificate of infeasibility does not cover."""
    if state.last.status != "infeasible" or len(state.request.methods) == 1:
        return None
    x = state.conflicts[-1][0].elsewhere
    return None if x is None else _from_point("elsewhere", state.last.run, x, "interior")


def other_method(state: State) -> Plan | None:
    others = state.request.methods[1:]
    return state.once("other method", method=others[0]) if others else None


def resume(state: State) -> Run | None:
    return state.paused[0] if state.paused else None


def restart(state: State) -> Plan | None:
    """From the start again, in whichever units it has not had.

    A slow solve with constraints has the other method to turn to, so there it takes a failure.
    """
    request = state.request
    if state.last.stop is None and request.users.problem.m:
        return None
    if state.endings[0].run.scaling:
        return state.once("restart", units=USERS)
    if request.may_scale and (found := request.estimate) and found.misfit > _SLIGHT_MISFIT:
        return state.once("restart", units=found.units)
    return None


Row = Callable[[State], Plan | Run | None]
AFTER_A_SOLUTION: list[Row] = [escape, look_around, polish]
OTHERWISE: list[Row] = [
    feasibility, users_units, rescale, look_around, go_on, cautious, restart, elsewhere,
    other_method, resume,
]  # fmt: skip


def _iterations_left(state: State) -> float:
    stop, nit, request = state.last.stop, state.history.nit, state.request
    if stop and (stop.final or stop.status in LIMITS + INTERRUPTIONS):
        return 0
    if nit >= state.loop.max_iter or state.count("probe") > PROBES or state.seems_unbounded:
        return 0
    if state.incumbent.is_solution:
        if request.users.problem.constant_objective:
            return 0
        # A warm start has met no penalty yet, so one in the wrong units would show a saddle.
        y = request.guess.constraints
        if not nit and y is not None and y.any():
            return 0
        return _AFTER_A_SOLUTION if request.users.problem.m else math.inf
    first = state.endings[0]
    if first.stop and first.stop.at_rounding and request.tolerances.is_absolute:
        return max(TURN, 2 * first.nit) - nit
    if not state.seems_infeasible:
        return math.inf
    local = [(evidence, at) for evidence, at in state.conflicts if evidence.local]
    if local and (local[-1][0].convex or (len(local) > 1 and local[-1][0].elsewhere is None)):
        return 0
    # A verdict that has no certificate needs a second to count, and is dated halfway to that.
    dates = [float(at) for _, at in local[:1]] or [at / 2 for _, at in state.conflicts[1:2]]
    return max(_SECOND_OPINIONS, _TIMES_THE_FIRST * min(dates, default=math.inf)) - nit


def next_attempt(state: State) -> tuple[Plan | Run, float] | None:
    """A plan or a run to resume, and its budget. A resumed run gets as much as it has had."""
    if (left := _iterations_left(state)) <= 0:
        return None
    for row in AFTER_A_SOLUTION if state.incumbent.is_solution else OTHERWISE:
        if isinstance(choice := row(state), Plan):
            return choice, min(left, choice.budget)
        if choice is not None:
            had = sum(ending.nit for ending in state.endings if ending.run is choice)
            return choice, min(left, max(TURN, had))
    return None
