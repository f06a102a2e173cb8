"""Which trial points the line search accepts (Waechter and Biegler, 2006).

A point must lower the infeasibility theta or the barrier function phi, against the iterate and
every pair in the filter. Near feasibility, where the step promises enough, it must lower phi.
"""

from __future__ import annotations

from typing import NamedTuple

from ...jit.compiling import inner
from ...linalg.kernels import EPS
from ...linalg.matrices import Vector
from .state import Search, State

SIZE = 100
# The margins of the filter, Armijo's constant, and the powers in the switching condition.
_THETA_MARGIN, _PHI_MARGIN, _ARMIJO, _THETA_POWER, _PHI_POWER = 1e-5, 1e-8, 1e-8, 1.1, 2.3
# The search gives up at this share of the shortest step that could be accepted to first order.
_SAFETY, _SHORTEST = 0.05, 1e-12
# The filter is emptied after it has blocked this many steps in a row, at most so many times.
_BLOCKED, _RESETS = 5, 5
# What `judge` says of a point: a step for phi needs no entry in the filter.
REJECTED, BLOCKED, FOR_THETA, FOR_PHI = range(4)


class Line(NamedTuple):
    """theta and phi at the iterate, the slope of phi, and the step beyond which phi must fall."""

    theta: float
    phi: float
    slope: float
    switch: float


@inner
def line_through(theta: float, phi: float, slope: float) -> Line:
    switch = theta**_THETA_POWER / (-slope) ** _PHI_POWER if slope < 0 else 2.0
    return Line(theta, phi, slope, switch)


@inner
def shortest_step(line: Line, state: State) -> float:
    shortest = 0.0 if state.problem.penalty else _THETA_MARGIN
    if line.slope < 0:
        shortest = min(shortest, _PHI_MARGIN * line.theta / -line.slope)
        if line.theta <= state.search.nearly_feasible:
            shortest = min(shortest, line.switch)
    return max(_SAFETY * shortest, _SHORTEST)


@inner
def contains(pairs: Vector, entries: int, theta: float, phi: float) -> bool:
    found = False
    for k in range(min(entries, SIZE)):
        found |= (theta >= pairs[k, 0]) & (phi >= pairs[k, 1])
    return found


@inner
def add(pairs: Vector, search: Search, theta: float, phi: float) -> None:
    k = search.entries % SIZE
    pairs[k, 0], pairs[k, 1] = (1 - _THETA_MARGIN) * theta, phi - _PHI_MARGIN * theta
    search.entries += 1


@inner
def judge(line: Line, t: float, theta: float, phi: float, pairs: Vector, state: State) -> int:
    """Restoration has no filter: its phi holds the penalty, and Armijo's rule judges that."""
    search, change = state.search, phi - line.phi - 10 * EPS * abs(line.phi)
    armijo = change <= _ARMIJO * t * line.slope
    if not theta + abs(phi) < 1e300:
        return REJECTED
    if state.problem.penalty:
        return FOR_PHI if armijo or search.tiny else REJECTED
    if theta > search.ceiling:
        return REJECTED
    if search.tiny or search.unchecked:
        return FOR_PHI
    for_phi = t > line.switch and line.theta <= search.nearly_feasible
    if for_phi:
        better = armijo
    else:
        better = theta <= (1 - _THETA_MARGIN) * line.theta or change <= -_PHI_MARGIN * line.theta
    if not better:
        return REJECTED
    if contains(pairs, search.entries, theta, phi):
        return BLOCKED
    return FOR_PHI if for_phi else FOR_THETA


@inner
def note_step(line: Line, verdict: int, refusal: int, pairs: Vector, search: Search) -> None:
    """`refusal` is the verdict on the last point that was not accepted."""
    if verdict == FOR_THETA:
        add(pairs, search, line.theta, line.phi)
    search.blocked = search.blocked + 1 if refusal == BLOCKED else 0
    if search.blocked >= _BLOCKED and search.resets < _RESETS:
        search.entries, search.blocked, search.resets = 0, 0, search.resets + 1
