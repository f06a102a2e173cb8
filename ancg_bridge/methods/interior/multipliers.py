"""Move the multipliers, and keep those of a nearly singular Jacobian out of the Hessian."""

from __future__ import annotations

from ...jit.compiling import inner
from ...linalg.matrices import Vector
from .state import Bounds, Newton, State

# z stays within this factor of mu / gap.
_CENTRAL = 1e10
# y is dropped if it makes the dual error this many times what it could be with no y at all.
_WORSE_THAN_NONE = 1e4
# Large multipliers of nearly dependent rows cancel in that error, but not in the Hessian. So y is
# also dropped at this many times the slope of f, once so many steps in a row have needed a shift.
_CANCELLING, _CURVED_STEPS = 1e3, 5


@inner
def step_rows(y: Vector, solution: Vector, n: int, t: float, state: State) -> None:
    """t is the lesser step size of w and z. A y that ran ahead of z would balance nothing.

    Where the linearised rows conflict, dy is the residual over the shift d, and no estimate.
    """
    for i in range(0 if state.shifts.inconsistent else y.size):
        y[i] += t * solution[n + i]


@inner
def step_bounds(
    bounds: Bounds, gap: Vector, new_gap: Vector, dw: Vector, mu: float, t: float
) -> None:
    """dz follows from the linearised gap z = target."""
    z = bounds.z
    for b in range(z.size):
        dz = (bounds.target[b] - z[b] * bounds.sign[b] * dw[bounds.index[b]]) / gap[b] - z[b]
        central = mu / new_gap[b]
        z[b] = min(max(z[b] + t * dz, central * (1 / _CENTRAL)), central * _CENTRAL)


@inner
def drop_if_wild(g: Vector, z: Vector, newton: Newton, state: State) -> bool:
    """A large y asks for a large shift p, and that for a larger y. Returns whether y is now 0."""
    errors, problem, shifts, slope = state.errors, state.problem, state.shifts, 1.0
    curved = shifts.convexified_steps >= _CURVED_STEPS
    if problem.penalty or not (curved or errors.dual > _WORSE_THAN_NONE):
        return False
    for j in range(g.size):
        slope = max(slope, abs(problem.weight * g[j]) if newton.movable[j] else 0.0)
    size = slope
    for b in range(z.size):
        size = max(size, z[b])
    cancels = curved and errors.largest_y > _CANCELLING * slope
    if not (cancels or errors.dual > _WORSE_THAN_NONE * size):
        return False
    for i in range(newton.y.size):
        newton.y[i] = 0.0
    shifts.last_needed, shifts.rose, shifts.convexified_steps = 0.0, False, 0
    return True
