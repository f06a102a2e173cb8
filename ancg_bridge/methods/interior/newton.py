"""The primal-dual Newton step.

Let S be the sum of z / gap over each variable's bounds, and r_x and r_s the gradients of the
Lagrangian plus the barrier. With the slacks eliminated, the step solves

    [ W + S_x + P      J'             ] [dx]     [ r_x               ]
    [ J                -1 / S_s - d I ] [dy] = - [ c - s + r_s / S_s ]

P is diagonal, and at most p I. The step descends if W + S + P is positive definite along the
constraints, which holds exactly when the matrix has one negative eigenvalue per constraint.
"""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...jit.hooks import call
from ...linalg.factors.triplets import backward_error, scatter
from ...linalg.matrices import Vector
from .regularisation import correct_inertia
from .shifts import share_out
from .state import (
    INDEFINITE,
    NO_FACTOR,
    OK,
    RAISED,
    Bounds,
    Evaluation,
    Hooks,
    Newton,
    State,
    System,
)

# This share of its row's size keeps a pivot from zero; see `linalg.ldl`.
_STATIC = 1e-15
_LARGEST_SHIFT = 1e40
# A row scaled by less than this may only have been steep at the start. It gets less of d, which
# would otherwise hide it.
_STALE = 1e-3
# Iterative refinement stops at this backward error, or after this many solves.
_ACCURATE, _SOLVES = 1e-10, 6
# A symmetric model's gradient may have no part along its negative curvature, so that no step would
# leave it. After _SYMMETRIC steps held back by that, the gradient is disturbed by this share.
_SYMMETRIC, _DISTURBANCE = 3, 0.01
_GOLDEN, _SILVER = 0.6180339887, 0.4142135624  # Their multiples spread evenly, modulo 1.


@inner
def load_barrier(bounds: Bounds, gap: Vector, newton: Newton, mu: float) -> None:
    """The barrier's gradient, and S."""
    for k in range(newton.dw.size):
        newton.barrier_gradient[k] = newton.diagonal[k] = 0.0
    for b in range(gap.size):
        k, inverse = bounds.index[b], 1 / gap[b]
        newton.barrier_gradient[k] += mu * (bounds.pull[b] - bounds.sign[b] * inverse)
        newton.diagonal[k] += bounds.z[b] * inverse
        bounds.target[b] = mu


@inner
def load_matrix(
    entries: Vector, scale: Vector, system: System, diagonal: Vector, hessian_weight: float
) -> None:
    """Scale the derivatives into the matrix, and size each row's static regularisation.

    A variable's size is its largest entry in J. A constraint's is its largest term in
    J (W + S)^-1 J', which is tiny where its variables are held by their bounds.
    """
    rows, columns, values = system.matrix
    static, stiffness, root = system.static, system.sizes, math.sqrt(hessian_weight)
    for i in range(scale.size):
        static[i], stiffness[i] = 0.0, diagonal[i] if i < diagonal.size else 0.0
    for k in range(scale.size, values.size):
        i, j = rows[k], columns[k]
        value = entries[k] * scale[i] * scale[j]
        # A fixed variable may have NaN derivatives, and damping stands in for a NaN Hessian.
        value = value if abs(value) < math.inf else 0.0
        if k < system.jacobian_start:
            value *= hessian_weight
            stiffness[j] += abs(value) if i == j else 0.0
        else:
            value *= root if k >= system.jacobian_end else 1.0
            static[j] = max(static[j], abs(value))
        values[k] = value
    for k in range(system.jacobian_start, system.jacobian_end):
        i, j = rows[k], columns[k]
        static[i] = max(static[i], values[k] * values[k] / (stiffness[j] + static[j] + 1e-300))
    for i in range(scale.size):
        static[i] = _STATIC * static[i] if static[i] > 1e-100 else _STATIC


@inner
def factorise(
    hooks: Hooks, at: Evaluation, scale: Vector, system: System, newton: Newton, state: State,
    droppable: bool,
) -> int:  # fmt: skip
    """Factorise, and raise the regularisation until the inertia is right.

    If W is `droppable`, negative curvature is reported instead.
    """
    values, movable, static = system.matrix.values, newton.movable, system.static
    shifts, n, damping = state.shifts, movable.size - newton.y.size, system.sizes
    while shifts.primal < _LARGEST_SHIFT:
        wanted = newton.y.size
        share_out(at, system, state, damping)
        for k in range(static.size):
            if k < n:
                values[k] = newton.diagonal[k] + damping[k] + static[k] if movable[k] else 1.0
            elif k < movable.size:
                dual = max(shifts.dual * min(1.0, scale[k] / _STALE) ** 2, state.problem.penalty)
                values[k] = -max(static[k], dual) - (1 / newton.diagonal[k] if movable[k] else 0.0)
            else:
                values[k] = at.entries[k]
                wanted += at.entries[k] < 0
        scatter(values, system.slots, system.stored)
        shifts.factors += 1
        negative = call(hooks.factorise, hooks.keep_error)
        if negative != negative:
            return RAISED
        surplus = negative - wanted if negative >= 0 else -1.0
        if surplus == 0:
            return OK
        if surplus > 0 and droppable:
            return INDEFINITE
        correct_inertia(shifts, surplus, state.problem.mu)
    return NO_FACTOR


@inner
def solve(hooks: Hooks, system: System, newton: Newton, held_back: int) -> int:
    """Write dw, and leave dx and dy in the system's solution. It is not refined."""
    b, size = system.right_side, newton.dw.size
    n = size - newton.y.size
    for k in range(b.size):
        b[k] = -(newton.gradient[k] + newton.barrier_gradient[k]) if k < size else 0.0
        if n <= k < size:
            b[k] = (b[k] / newton.diagonal[k] if newton.movable[k] else 0.0) - newton.target[k - n]
        elif held_back >= _SYMMETRIC:
            spread = k * _GOLDEN + held_back * _SILVER
            b[k] *= 1 + _DISTURBANCE * (spread - int(spread) - 0.5)
        system.vector[k], system.solution[k] = b[k], 0.0
    return _add_solution(hooks, system, newton)


@inner
def refine(hooks: Hooks, system: System, newton: Newton) -> int:
    """Iterative refinement of what `solve` left."""
    x, b, error = system.solution, system.right_side, math.inf
    for solves in range(1, _SOLVES + 1):
        error, before = backward_error(system.matrix, x, b, system.vector, system.sizes), error
        if solves == _SOLVES or not _ACCURATE < error < 0.5 * before:
            break
        if _add_solution(hooks, system, newton) != OK:
            return RAISED
    return OK if error < math.inf else NO_FACTOR


@inner
def _add_solution(hooks: Hooks, system: System, newton: Newton) -> int:
    """Solve for the system's vector, add that to its solution, and recover the slacks' step."""
    if call(hooks.solve, hooks.keep_error) != 0:
        return RAISED
    x, dw = system.solution, newton.dw
    n = dw.size - newton.y.size
    for k in range(x.size):
        x[k] += system.vector[k]
    for k in range(dw.size):
        if k < n:
            dw[k] = x[k]
        elif newton.movable[k]:
            dw[k] = (x[k] - newton.gradient[k] - newton.barrier_gradient[k]) / newton.diagonal[k]
    return OK
