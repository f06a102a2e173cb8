"""Measure an iterate, and choose the barrier parameter."""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...linalg.kernels import EPS
from ...linalg.matrices import Vector
from .state import Bounds, Box, Evaluation, Newton, Primal, State, System

# A subproblem is solved once its error is _SOLVED times mu. Its stationarity and feasibility need
# only reach _SHARE of sqrt(mu), the error that the barrier itself leaves at a degenerate bound.
_SOLVED, _SHARE = 100.0, 0.1
# mu then falls to the lesser of a fifth and its 1.5th power, but in one iteration not so far that
# the next subproblem starts far from its solution.
_LINEAR, STEEPEST, LEAST_MU = 0.2, 1e-5, 1e-30
# Multipliers above this mean size make the errors relative.
_LARGE_MULTIPLIERS = 100.0
# A residual below this share of its row's terms is rounding. A step that chased it would, at a
# degenerate solution, only throw the multipliers off.
_NOISE = 2 * EPS
# A few times as much is still no reason to restore feasibility.
_LOST = 4.0
# A residual may be kept at this share of the tolerance.
_TOLERABLE = 0.9
# A gap hardly changes if it stays within this factor.
_HARDLY = 2.0


@inner
def find_residual(c: Vector, scale: Vector, point: Primal) -> float:
    """c(x) - s. Returns its 1-norm, which is not finite if c is not."""
    w, _, residual, tolerated = point
    n, total = w.size - c.size, 0.0
    for i in range(c.size):
        residual[i] = scale[n + i] * c[i] - w[n + i] - tolerated[i] if scale[n + i] else 0.0
        total += abs(residual[i])
    return total


@inner
def reset_slacks(bounds: Bounds, point: Primal, movable: Vector, moves: Vector) -> float:
    """Move a slack to its row's value if its gaps hardly change. Returns the new infeasibility.

    The curvature of a row that is far from its limits then counts against no step.
    """
    w, gap, residual, _ = point
    n, total = w.size - residual.size, 0.0
    for k in range(w.size):
        moves[k] = residual[k - n] if k >= n and movable[k] else 0.0
    for b in range(gap.size):
        k = bounds.index[b]
        if not gap[b] / _HARDLY < gap[b] + bounds.sign[b] * moves[k] < gap[b] * _HARDLY:
            moves[k] = 0.0
    for b in range(gap.size):
        gap[b] += bounds.sign[b] * moves[bounds.index[b]]
    for i in range(residual.size):
        w[n + i] += moves[n + i]
        residual[i] -= moves[n + i]
        total += abs(residual[i])
    return total


@inner
def barrier_term(gap: Vector, pull: Vector) -> float:
    """The barrier over mu. A logarithm is slow, so one serves a product of many gaps."""
    total, product = 0.0, 1.0
    for b in range(gap.size):
        total += abs(pull[b]) * gap[b]
        product *= gap[b]
        if not 1e-100 < product < 1e100:
            total, product = total - math.log(product), 1.0
    return total - math.log(product)


@inner
def measure(
    at: Evaluation, box: Box, bounds: Bounds, point: Primal, system: System, newton: Newton,
    state: State,
) -> None:  # fmt: skip
    """From the values and derivatives in `at`, find the gradients and every kind of error."""
    x, y, c, g, entries, lagrangian = at
    lower, upper, scale = box
    rows, columns, _ = system.matrix
    errors, problem, n, gradient = state.errors, state.problem, x.size, newton.gradient
    errors.infeasibility = find_residual(c, scale, point)
    primal = violation = complementarity = largest_y = 0.0
    for i in range(c.size):
        y[i] = newton.y[i] * scale[n + i] / problem.weight
        newton.noise[i] = 0.0
        gradient[n + i] = -newton.y[i] * newton.movable[n + i]
        primal, largest_y = max(primal, abs(point.residual[i])), max(largest_y, abs(newton.y[i]))
        if scale[n + i]:
            above, below = c[i] - upper[n + i], c[i] - lower[n + i]
            violation = max(violation, max(above, -below))
            complementarity = max(complementarity, abs(min(max(-y[i], above), below)))

    for j in range(n):
        lagrangian[j] = 0.0
    for k in range(system.jacobian_start, system.jacobian_end):
        if scale[rows[k]]:
            i, j = rows[k] - n, columns[k]
            lagrangian[j] += entries[k] * y[i]
            newton.noise[i] += _NOISE * abs(entries[k] * scale[n + i] * x[j]) if scale[j] else 0.0
    errors.at_rounding, errors.mean_primal = True, 0.0
    for i in range(c.size):
        r = abs(point.residual[i])
        errors.at_rounding &= r <= max(_LOST * newton.noise[i], problem.ctol * scale[n + i])
        errors.mean_primal += r * r / c.size
    squares = largest_x = 0.0
    errors.level = True
    for j in range(n):
        pulled, gradient[j] = lagrangian[j], 0.0
        lagrangian[j] += g[j]
        if scale[j]:
            gradient[j] = problem.weight * (pulled if problem.penalty else lagrangian[j])
            squares += min(max(lagrangian[j], x[j] - upper[j]), x[j] - lower[j]) ** 2
            largest_x = max(largest_x, abs(x[j]))
            errors.level &= g[j] == 0

    stationarity = system.sizes
    for k in range(gradient.size):
        stationarity[k] = gradient[k]
    for b in range(bounds.z.size):
        stationarity[bounds.index[b]] += problem.mu * bounds.pull[b] - bounds.sign[b] * bounds.z[b]
    dual = errors.mean_dual = 0.0
    for k in range(gradient.size):
        errors.mean_dual += stationarity[k] ** 2 / gradient.size
        dual = max(dual, abs(stationarity[k]))
    errors.gnorm, errors.violation = math.sqrt(squares), violation
    errors.complementarity, errors.primal, errors.dual = complementarity, primal, dual
    errors.largest_x, errors.largest_y = largest_x, largest_y


@inner
def tolerate(point: Primal, scale: Vector, state: State) -> None:
    """Where no multipliers exist, y grows as the residual falls. A tolerable one is then kept.

    The rows are shifted to where they are, which gives the problem an interior.
    """
    errors, problem = state.errors, state.problem
    if problem.tolerating or problem.penalty or not state.shifts.degenerate:
        return
    if errors.violation <= _TOLERABLE * problem.ctol and errors.primal <= problem.ctol:
        n, errors.primal, errors.infeasibility = point.w.size - point.residual.size, 0.0, 0.0
        for i in range(point.residual.size):
            if abs(point.residual[i]) <= problem.ctol * scale[n + i]:
                point.tolerated[i], point.residual[i] = point.residual[i], 0.0
            errors.primal = max(errors.primal, abs(point.residual[i]))
            errors.infeasibility += abs(point.residual[i])
        problem.tolerating, state.search.entries = True, 0


@inner
def update_mu(z: Vector, point: Primal, y: Vector, state: State) -> None:
    """Lower mu for as long as the iterate solves its subproblem (Fiacco and McCormick):

    max(dual error, primal error, gap z) <= _SOLVED mu.
    """
    errors, problem = state.errors, state.problem
    total = primal = widest = 0.0
    for b in range(z.size):
        total += z[b]
        widest = max(widest, z[b] * point.gap[b])
    widest /= max(1.0, total / (_LARGE_MULTIPLIERS * z.size + 1e-300))
    for i in range(y.size):
        total += abs(y[i])
        primal = max(primal, abs(point.residual[i] - problem.penalty * y[i]))
    dual = errors.dual / max(1.0, total / (_LARGE_MULTIPLIERS * (z.size + y.size) + 1e-300))
    if problem.penalty:
        primal /= problem.penalty
    else:
        # What already meets the user's tolerance may be rounding, and must not hold mu back.
        dual = 0.0 if errors.dual <= 0.1 * problem.gtol * problem.weight else dual
        primal = 0.0 if max(errors.violation, primal) <= problem.ctol else primal
    forced, problem.last_mu = state.search.tiny, problem.mu
    least = max(STEEPEST * problem.mu, LEAST_MU)
    while problem.mu > least:
        mu, root = problem.mu, math.sqrt(problem.mu)
        near = max(dual, primal) <= max(_SOLVED * mu, _SHARE * root)
        if not (forced or (near and widest <= _SOLVED * mu)):
            break
        problem.mu, forced = max(mu * min(_LINEAR, root), least), False
        if not problem.penalty:
            state.search.entries = 0
