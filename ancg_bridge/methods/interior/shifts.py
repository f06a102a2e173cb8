"""Share the shift p out among the variables.

One variable with steep negative curvature would otherwise damp the steps of all. By Gershgorin's
theorem W is convex once each diagonal entry has gained its row's deficit,

    deficit_j = sum_k |W_jk| - |W_jj| - W_jj,

so no variable needs much more than that, whatever the others need.
"""

from __future__ import annotations

from ...jit.compiling import inner
from ...linalg.matrices import Vector
from .state import Evaluation, State, System

# A variable gets at most this multiple of its deficit.
_MARGIN = 2.0


@inner
def _find_deficits(at: Evaluation, system: System, deficits: Vector) -> None:
    """A long row a of negative weight adds |a_j| sum |a|, and that sum stands at the row itself."""
    rows, columns, values = system.matrix
    for k in range(deficits.size):
        deficits[k] = 0.0
    for k in range(deficits.size, system.jacobian_start):
        i, j = rows[k], columns[k]
        deficits[i] += abs(values[k]) if i != j else -values[k]
        deficits[j] += abs(values[k]) if i != j else 0.0
    for k in range(system.jacobian_end, values.size):
        deficits[rows[k]] += abs(values[k]) if at.entries[rows[k]] > 0 else 0.0
    for k in range(system.jacobian_end, values.size):
        deficits[columns[k]] += abs(values[k]) * deficits[rows[k]]


@inner
def share_out(at: Evaluation, system: System, state: State, out: Vector) -> None:
    """Write each variable's shift to the start of `out`, which has a place for each row.

    Restoration damps a variable's change relative to its size, since a large one could otherwise
    hardly move.
    """
    p, least = state.shifts.primal, state.shifts.least
    if state.problem.penalty or not state.shifts.convexified:
        for j in range(at.x.size):
            out[j] = p / max(1.0, abs(at.x[j])) ** 2 if state.problem.penalty else p
        return
    _find_deficits(at, system, out)
    for j in range(at.x.size):
        out[j] = max(min(p, _MARGIN * out[j]), least)
