"""The line search: backtracking from the bounds, with second-order corrections."""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...jit.hooks import call
from ...linalg.kernels import EPS
from ...linalg.matrices import Vector
from . import multipliers
from .barrier import barrier_term, find_residual, reset_slacks
from .corrector import drop_corrections, step_sizes
from .direction import aim_at_feasibility
from .filter import FOR_THETA, REJECTED, judge, line_through, note_step, shortest_step
from .newton import refine, solve
from .nonlinearity import is_out_of_range
from .state import (
    NO_STEP,
    OK,
    RAISED,
    Bounds,
    Box,
    Evaluation,
    Hooks,
    Newton,
    Primal,
    State,
    Subproblem,
    System,
)

# Corrections go on for as long as each cuts the infeasibility by this factor.
_CORRECTIONS, _CONTRACTION = 4, 0.99
# A step that the search cuts below _CREEPING is very short. Any other below _SHORT counts as this
# share of one, since the bounds often cut several steps short before they let go.
_CREEPING, _SHORT, _JAMMED = 0.01, 0.03, 0.5
# Where the equalities determine x, neither damping nor mu can turn the step, and only restoration
# finds another. So one below the first number counts as the second.
_SHORT_IF_FORCED, _FORCED = 0.1, 2.5
# What a step of this relative length gains is below the rounding of f's terms, which may far exceed
# that of f. From a feasible point it is taken on trust.
_UNSEEN = 1e-9
# A step is along the constraints if the residual is below this share of its length.
_ALONG = 0.01


@inner
def derivatives_are_finite(at: Evaluation, scale: Vector, system: System) -> bool:
    """Those of fixed variables, and of rows with no limits, need not be."""
    total = 0.0
    for j in range(at.g.size):
        total += at.g[j] if scale[j] else 0.0
    for k in range(system.jacobian_start, system.jacobian_end):
        used = scale[system.matrix.rows[k]] * scale[system.matrix.columns[k]]
        total += at.entries[k] if used else 0.0
    return abs(total) < math.inf


@inner
def _phi(f: float, point: Primal, pull: Vector, problem: Subproblem) -> float:
    value = problem.weight * f
    if problem.penalty:
        value = 0.0 * f  # NaN where f is not defined
        for i in range(point.residual.size):
            value += point.residual[i] * point.residual[i] / (2 * problem.penalty)
    return value + problem.mu * barrier_term(point.gap, pull)


@inner
def _slope(g: Vector, point: Primal, solution: Vector, newton: Newton, state: State) -> float:
    """The slope of phi along the step. Also notes the step's size."""
    n, penalty = g.size, state.problem.penalty
    slope, largest, tiny, short = 0.0, 0.0, True, True
    for k in range(newton.dw.size):
        d = newton.dw[k]
        slope += newton.barrier_gradient[k] * d
        largest = max(largest, abs(d))
        short &= abs(d) <= _UNSEEN * (1 + abs(point.w[k]))
        tiny &= abs(d) <= 10 * EPS * (1 + abs(point.w[k]))
        if penalty and k >= n:
            r = point.residual[k - n]
            slope += r * (newton.y[k - n] + solution[k] - r / penalty)
        elif k < n and d and not penalty:
            slope += state.problem.weight * g[k] * d
    state.search.step_norm, state.search.tiny = largest, tiny
    state.search.unchecked |= short and state.errors.violation <= state.problem.ctol
    return slope


@inner
def _move(
    t: float, dw: Vector, box: Box, bounds: Bounds, point: Primal, trial: Primal, x: Vector
) -> None:
    """Near a bound the gap has more digits than w, and so it sets w. Elsewhere w sets the gap."""
    for k in range(dw.size):
        trial.w[k] = point.w[k] + t * dw[k]
    for b in range(point.gap.size):
        k, sign, limit = bounds.index[b], bounds.sign[b], bounds.limit[b]
        gap = point.gap[b] + t * sign * dw[k]
        if gap < abs(trial.w[k]):
            trial.w[k] = limit + sign * gap
        else:
            gap = max(sign * (trial.w[k] - limit), 0.5 * gap)
        trial.gap[b] = gap
    for j in range(x.size):
        x[j] = min(max(trial.w[j], box.lower[j]), box.upper[j])


@inner
def _shortness(t: float, longest: float, problem: Subproblem) -> float:
    """How many very short steps one of size t counts as. The bounds allowed the `longest`."""
    if problem.determined:
        return _FORCED if t < _SHORT_IF_FORCED else 0.0
    if t < _CREEPING and (t < longest or problem.cautious):
        return 1.0
    return _JAMMED if t < _SHORT else 0.0


@inner
def search(
    hooks: Hooks, at: Evaluation, box: Box, bounds: Bounds, point: Primal, trial: Primal,
    system: System, newton: Newton, pairs: Vector, state: State,
) -> int:  # fmt: skip
    """Search along the step in `newton`. On OK, `trial` and `at` hold the new point."""
    errors, problem, memory = state.errors, state.problem, state.search
    y, dy, target, penalty, n = newton.y, system.solution, newton.target, problem.penalty, at.x.size
    line = line_through(errors.infeasibility, _phi(errors.f, point, bounds.pull, problem), 0.0)
    t = tested = last_theta = 0.0
    corrections, memory.trials, refusal, unsolved = 0, 0, REJECTED, False
    while True:
        if unsolved:
            if not corrections:
                aim_at_feasibility(point, newton, state)
            outcome = solve(hooks, system, newton, state.shifts.held_back)
            outcome = refine(hooks, system, newton) if outcome == OK else outcome
            if outcome != OK:
                return outcome
        if corrections or not memory.trials:
            t = step_sizes(bounds, point.gap, newton.dw, problem.mu)[0]
        if not memory.trials:
            line = line_through(line.theta, line.phi, _slope(at.g, point, dy, newton, state))
            memory.longest = tested = t
        elif tested < shortest_step(line, state):
            return NO_STEP

        _move(t, newton.dw, box, bounds, point, trial, at.x)
        f = call(hooks.values, hooks.keep_error)
        if f != f:
            return RAISED
        memory.trials += 1
        theta = find_residual(at.c, box.scale, trial)
        if not penalty:
            theta = reset_slacks(bounds, trial, newton.movable, system.sizes)
        phi = _phi(f, trial, bounds.pull, problem)
        verdict = judge(line, tested, theta, phi, pairs, state)
        if is_out_of_range(line, t, theta, f, at.g, newton.dw, system, state):
            verdict = REJECTED
        if verdict >= FOR_THETA:
            if call(hooks.derivatives, hooks.keep_error) != 0:
                return RAISED
            if derivatives_are_finite(at, box.scale, system):
                break
            theta, verdict = math.inf, REJECTED
        refusal = verdict
        # Only the plain step is sure to descend.
        if memory.trials == 1 and drop_corrections(bounds, point.gap, newton, problem.mu):
            memory.trials, unsolved = 0, True
            continue

        # A correction aims at t (c - s), plus what is left of c - s at the trial point.
        if memory.trials == 1:
            again = theta + f < math.inf and (penalty > 0 or theta >= line.theta)
        else:
            again = 0 < corrections < _CORRECTIONS and theta < _CONTRACTION * last_theta
        unsolved, last_theta = again or corrections > 0, theta
        if again:
            corrections += 1
            for i in range(y.size):
                target[i] = t * target[i] + trial.residual[i] - penalty * (y[i] + t * dy[n + i])
        else:
            corrections, tested = 0, 0.5 * tested
            t = tested

    note_step(line, verdict, refusal, pairs, memory)
    memory.gain = (phi - line.phi) / (t * line.slope)
    along = errors.primal < _ALONG * memory.step_norm
    memory.tangential = problem.cautious or along or line.switch < memory.longest
    errors.f, memory.step_size, memory.unchecked = f, t, False
    memory.longest = t if corrections else memory.longest
    shortness = _shortness(t, memory.longest, problem)
    memory.creeping = memory.creeping + shortness if shortness else 0.0
    memory.dual_step_size = u = step_sizes(bounds, point.gap, newton.dw, problem.mu)[1]
    multipliers.step_rows(y, dy, n, min(t, u), state)
    multipliers.step_bounds(bounds, point.gap, trial.gap, newton.dw, problem.mu, u)
    return OK
