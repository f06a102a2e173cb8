"""Tell a trial point that lies far beyond the range of the Taylor series which chose it.

The filter takes any rise in the violation for a fall in f, and any rise in f for a fall in the
violation. The way back from such a point can take hundreds of steps. So a rise is compared with
the terms of the series along the step. A small rise always passes.
"""

from __future__ import annotations

from ...jit.compiling import inner
from ...linalg.matrices import Vector
from .filter import Line
from .state import State, System

# The infeasibility may rise by this factor, or by this share of |J| |dx|.
_FREELY, _OF_ROWS = 4.0, 0.1
# f may rise by this multiple of |g| |dx| + |dx| |W| |dx|.
_OF_OBJECTIVE = 3.0


@inner
def _terms(system: System, first: int, end: int, dx: Vector, both_sides: bool) -> float:
    """|A| |dx| in all, or |dx| |A| |dx|, for the part A of the matrix that has these entries."""
    (rows, columns, values), total = system.matrix, 0.0
    for k in range(first, end):
        total += abs(values[k] * dx[columns[k]] * (dx[rows[k]] if both_sides else 1.0))
    return total


@inner
def is_out_of_range(
    line: Line, t: float, theta: float, f: float, g: Vector, dx: Vector, system: System,
    state: State,
) -> bool:  # fmt: skip
    """theta and f are those at the step t dx. g is the iterate's gradient."""
    weight, start, end = state.problem.weight, system.jacobian_start, system.jacobian_end
    if state.problem.penalty:
        return False
    rose = theta > max(_FREELY * line.theta, state.search.nearly_feasible)
    if rose and theta - line.theta > _OF_ROWS * t * _terms(system, start, end, dx, False):
        return True
    rise = weight * (f - state.errors.f)
    if rise <= 1 + abs(line.phi):
        return False
    terms = t * t * _terms(system, system.static.size, start, dx, True)
    for j in range(g.size):
        terms += abs(weight * g[j] * t * dx[j]) if dx[j] else 0.0
    # A step is taken on trust only for the sake of rounding, which explains no such rise.
    return state.search.unchecked or rise > _OF_OBJECTIVE * terms
