"""The search direction. A solve costs far less than a factor, so several share one.

They choose mu, add the second-order term of gap z, and then lengthen a step that the bounds cut
short. Only the last is refined.
"""

from __future__ import annotations

from ...jit.compiling import inner
from ...linalg.matrices import Vector
from . import quality
from .corrector import aim_at_centre, aim_at_second_order, retarget, step_sizes
from .newton import load_barrier, refine, solve
from .regularisation import damp_if_too_long, note_unmet
from .state import OK, SINGULAR, Bounds, Hooks, Newton, Primal, State, System

# The second-order term is for a step that is damped by less than this.
_UNDAMPED = 1e-4
# There are at most so many centrality correctors. They are for a step below this size, and each
# must lengthen the two step sizes by this factor in all.
_CENTRALITY, _LONG, _LONGER = 2, 0.8, 1.01


@inner
def aim_at_feasibility(point: Primal, newton: Newton, state: State) -> None:
    """A feasible point's residual is not chased below its rounding error."""
    feasible, penalty = state.errors.violation <= state.problem.ctol, state.problem.penalty
    for i in range(newton.y.size):
        r = point.residual[i]
        r = 0.0 if feasible and abs(r) <= newton.noise[i] else r
        newton.target[i] = r - penalty * newton.y[i]


@inner
def find_direction(
    hooks: Hooks, bounds: Bounds, point: Primal, system: System, newton: Newton, state: State,
    scratch: Vector,
) -> int:  # fmt: skip
    """Write dw, and leave dx and dy in the system's solution. `scratch` is as long as dw."""
    problem, shifts, gap, m = state.problem, state.shifts, point.gap, newton.y.size
    aim_at_feasibility(point, newton, state)
    outcome = solve(hooks, system, newton, shifts.held_back)
    if outcome != OK:
        return outcome
    note_unmet(state, system.solution, system.static, scratch.size - m, m)
    if damp_if_too_long(state, system.solution, scratch.size - m):
        return SINGULAR
    if problem.penalty or not gap.size:
        return refine(hooks, system, newton)

    solved = not quality.applies(state)
    if not solved:
        # The step is linear in mu, so one more solve gives it for every mu.
        for k in range(scratch.size):
            scratch[k] = newton.dw[k]
        other = quality.mean_product(gap, bounds.z) + 2 * problem.mu
        load_barrier(bounds, gap, newton, other)
        outcome = solve(hooks, system, newton, shifts.held_back)
        if outcome != OK:
            return outcome
        quality.choose_mu(bounds, gap, scratch, newton, other, state)
        load_barrier(bounds, gap, newton, problem.mu)

    primal, dual = step_sizes(bounds, gap, newton.dw, problem.mu)
    for attempt in range(0 if shifts.primal < _UNDAMPED else 1, 1 + _CENTRALITY):
        if attempt and min(primal, dual) >= _LONG:
            break
        for b in range(gap.size):
            bounds.last_target[b] = bounds.target[b]
        for k in range(scratch.size):
            scratch[k] = newton.dw[k]
        if attempt:
            aim_at_centre(bounds, gap, newton, problem.mu, primal, dual)
        else:
            aim_at_second_order(bounds, gap, newton, problem.mu, primal)
        outcome = solve(hooks, system, newton, shifts.held_back)
        if outcome != OK:
            return outcome
        new_primal, new_dual = step_sizes(bounds, gap, newton.dw, problem.mu)
        longer = new_primal + new_dual >= _LONGER * (primal + dual)
        solved = new_primal >= primal and (longer or not attempt)
        if solved:
            primal, dual = new_primal, new_dual
            continue
        for b in range(gap.size):
            retarget(bounds, gap, newton, b, bounds.last_target[b])
        for k in range(scratch.size):
            newton.dw[k] = scratch[k]
        if attempt:
            break
    outcome = OK if solved else solve(hooks, system, newton, shifts.held_back)
    return refine(hooks, system, newton) if outcome == OK else outcome
