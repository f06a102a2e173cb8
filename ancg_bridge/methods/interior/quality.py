"""Choose mu by what its step would leave of the KKT error (Nocedal, Waechter and Waltz, 2009).

For step sizes t and u of w and z, the linearised error is the quality function

    (1 - u)^2 |dual error|^2 + (1 - t)^2 |c - s|^2 + |(gap + t dgap) (z + u dz)|^2,

with each square taken as a mean. It only overrules `barrier.update_mu`, the monotone rule: down
where the model is convex, and up where the bounds have jammed the last step.
"""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...linalg.matrices import Vector
from .barrier import LEAST_MU, STEEPEST
from .corrector import boundary_share
from .state import Bounds, Newton, State

# The candidates, as multiples of the mean of gap z.
_CANDIDATES = 60.0, 24.0, 10.0, 4.0, 1.5, 0.6, 0.25, 0.1, 0.04, 0.015, 15e-4, 15e-5, 15e-6, 15e-7
# mu changes by at least one of these factors, or not at all.
_DOWN, _UP = 0.5, 10.0
# A smaller mu costs centrality, so it must bring the quality function down to this share.
_CLEARLY = 0.9
# Where the rows conflict z grows without bound. A mu that followed it would put off restoration.
_HIGHEST = 1e4
# The bounds have jammed a step that they cut below this.
_JAMMED = 0.5
# The sum of gap z should bound what is left to gain. If mu has fallen grossly below that, steps
# shorter than _STUCK crawl from one bound to the next, and mu goes back to _AHEAD times its share.
_STUCK, _GROSSLY, _AHEAD = 0.05, 100.0, 4.0
# Nor does it fall below this share of that, as it would while no bound is near. With no z left, the
# first bound in the way would then stop the steps dead.
_BEHIND = 1e-4
# A step closes a gap if it leaves less than this share of it.
_CLOSED = 0.1
# Where the rows close a gap, as a flow of zero does, the barrier may steer to a branch of the
# feasible set that has an interior. It is given time for that while mu and the violation are above
# this.
_STEERS = 1e-4


@inner
def mean_product(gap: Vector, z: Vector) -> float:
    total = 0.0
    for b in range(gap.size):
        total += gap[b] * z[b]
    return total / gap.size


@inner
def applies(state: State) -> bool:
    """The first z says nothing of the problem, nor a convexified step of the dual error."""
    search = state.search
    if state.problem.cautious or not search.trials:
        return False
    return search.longest < _JAMMED or not state.shifts.convexified


@inner
def _quality(
    bounds: Bounds, gap: Vector, dw: Vector, change: Vector, weight: float, mu: float, state: State
) -> float:
    """That of the step dw + weight change. p and q are the shares by which it shrinks gap and z."""
    share = primal = dual = boundary_share(mu)
    for b in range(gap.size):
        k = bounds.index[b]
        p = -bounds.sign[b] * (dw[k] + weight * change[k]) / gap[b]
        primal, dual = max(primal, p), max(dual, 1 - p - mu / (gap[b] * bounds.z[b]))
    t, u, squares = share / primal, share / dual, 0.0
    for b in range(gap.size):
        k, product = bounds.index[b], gap[b] * bounds.z[b]
        p = -bounds.sign[b] * (dw[k] + weight * change[k]) / gap[b]
        squares += ((1 - t * p) * (product - u * (product * (1 - p) - mu))) ** 2
    errors = state.errors
    return (1 - u) ** 2 * errors.mean_dual + (1 - t) ** 2 * errors.mean_primal + squares / gap.size


@inner
def _is_squeezed(bounds: Bounds, gap: Vector, dw: Vector, change: Vector, state: State) -> bool:
    """Whether the linearised rows close a gap, whatever mu is. dw changes with mu by `change`.

    An ordinary active bound has the gap mu / z, so there z times that change is 1.
    """
    found = False
    for b in range(gap.size):
        k, sign = bounds.index[b], bounds.sign[b]
        closes = abs(gap[b] + sign * dw[k]) < _CLOSED * gap[b]
        found |= closes and sign * change[k] * bounds.z[b] < _CLOSED
    return found and state.errors.violation > max(_STEERS, state.problem.ctol)


@inner
def _is_stuck(state: State) -> bool:
    """Whether the bounds all but stopped the last step, at a feasible point with an interior."""
    search = state.search
    stopped = min(search.longest, search.dual_step_size) < _STUCK
    return stopped and not search.squeezed and state.errors.violation <= search.nearly_feasible


@inner
def _gain(gradient: Vector, dw: Vector) -> float:
    """The fall in the Lagrangian that the full step promises."""
    total = 0.0
    for k in range(dw.size):
        total -= gradient[k] * dw[k]
    return total


@inner
def _best_mu(bounds: Bounds, gap: Vector, plain: Vector, change: Vector, state: State) -> float:
    """The candidate of least quality function. It is below mu only if the model can be trusted."""
    problem, search = state.problem, state.search
    mean, best, least = mean_product(gap, bounds.z), problem.mu, math.inf
    for multiple in _CANDIDATES:
        mu = multiple * mean
        value = _quality(bounds, gap, plain, change, mu - problem.mu, mu, state)
        if value < least * (_CLEARLY if mu < _DOWN * mean else 1.0):
            best, least = mu, value
    # The function takes it that an undamped step is accepted as it is. If not, mu would fall on and
    # on while the error stays.
    trusted = search.step_size >= search.longest and not state.shifts.convexified
    lowest = max(STEEPEST * problem.last_mu, LEAST_MU) if trusted else problem.mu
    return min(max(best, lowest), _HIGHEST)


@inner
def choose_mu(
    bounds: Bounds, gap: Vector, plain: Vector, newton: Newton, other: float, state: State
) -> None:
    """`plain` is the step for the present mu. dw is that for the `other`, and then for the new."""
    problem, search, dw = state.problem, state.search, newton.dw
    for k in range(dw.size):
        dw[k] = (dw[k] - plain[k]) / (other - problem.mu)
    gain = _gain(newton.gradient, plain) / gap.size
    best = max(_best_mu(bounds, gap, plain, dw, state), min(_BEHIND * gain, problem.mu))
    squeezed = problem.last_mu > _STEERS and _is_squeezed(bounds, gap, plain, dw, state)
    search.squeezed |= squeezed
    if search.squeezed and problem.mu > _STEERS:
        best = max(best, problem.mu)
    rises = best > _UP * problem.mu and search.longest < _JAMMED
    mu = best if rises or best < _DOWN * problem.mu else problem.mu
    mu = max(mu, problem.last_mu) if squeezed else mu
    if _is_stuck(state) and _AHEAD * gain > _GROSSLY * mu:
        mu, rises = min(_AHEAD * gain, _HIGHEST), True
    for k in range(dw.size):
        dw[k] = plain[k] + (mu - problem.mu) * dw[k]
    # If each fall of mu emptied the filter, the steps could cycle.
    theta = state.errors.infeasibility
    if rises or (mu < problem.mu and theta <= max(search.lowest, search.nearly_feasible)):
        search.entries = 0
    problem.mu, search.lowest = mu, min(search.lowest, theta)
