"""From the endings of all attempts to that of the solve."""

from __future__ import annotations

from ..loop import INTERRUPTIONS, LIMITS
from ..oracle import NOISY, Stop
from ..result import Attempt
from ..stopping.tolerances import ACCEPTABLE
from .state import State
from .table import PROBES


def attempts(state: State) -> list[Attempt]:
    """A run that went straight on after a pause counts once."""
    listed: list[Attempt] = []
    previous = None
    for run, status, nit, *_ in state.endings:
        nit += listed.pop().nit if run is previous else 0
        listed.append(Attempt(run.plan.method, nit, status, run.plan.reason))
        previous = run
    return listed


def outcome(state: State, between: Stop | None) -> Stop:
    """Its point is in the user's units. `between` is a stop that came outside any attempt."""
    incumbent, best, last = state.incumbent, state.incumbent.point, between or state.last.stop
    if last and last.status in INTERRUPTIONS:
        return Stop(last.status, point=best)
    if state.seems_unbounded:
        return Stop("unbounded", point=state.far.run.restore(state.far.stop.point))
    if state.count("probe") > PROBES:
        return Stop("no_progress", "each point that passes has a lower one nearby", best)
    if incumbent.is_solution:
        return Stop("converged", point=best)
    if last and (last.final or last.status in LIMITS):
        last.point = best
        return last
    if state.seems_infeasible:
        return Stop("infeasible", best.worst_constraints(), best)
    if state.history.nit >= state.loop.max_iter and best:
        return Stop("max_iter", point=best)
    return _first_failure(state)


def _first_failure(state: State) -> Stop:
    best = state.incumbent
    failures = [e for e in state.endings if e.status in ("no_progress", "not_finite")]
    if not failures:
        return Stop("no_progress", "the iterates lost feasibility", best.point)
    run, status, _, _, verdict, stop = failures[0]
    if status == "no_progress" and (error := verdict.error):
        stop.blame(error.variables, error.rows, ACCEPTABLE)
        stop.detail = NOISY if error.noisy else stop.detail
    stop.point = run.restore(stop.point) if status == "not_finite" and stop.point else best.point
    return stop
