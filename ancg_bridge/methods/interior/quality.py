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
from .state import Bounds, State

# The candidates, as multiples of the mean of gap z.
_CANDIDATES = (
    60.0,
    24.0,
    10.0,
    4.0,
    1.5,
    0.6,
    0.25,
    0.1,
    0.04,
    0.015,
    1.5e-3,
    1.5e-4,
    1.5e-5,
    1.5e-6,
)
# mu changes by at least one of these factors, or not at all.
_DOWN, _UP = 0.5, 10.0
# Where the rows conflict z grows without bound. A mu that followed it would put off restoration.
_HIGHEST = 100.0
# The bounds have jammed a step that they cut below this.
_JAMMED = 0.5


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
def choose_mu(
    bounds: Bounds, gap: Vector, plain: Vector, dw: Vector, other: float, state: State
) -> None:
    """`plain` is the step for the present mu. dw is that for the `other`, and then for the new."""
    problem, search = state.problem, state.search
    for k in range(dw.size):
        dw[k] = (dw[k] - plain[k]) / (other - problem.mu)
    mean, best, least = mean_product(gap, bounds.z), problem.mu, math.inf
    for multiple in _CANDIDATES:
        mu = multiple * mean
        value = _quality(bounds, gap, plain, dw, mu - problem.mu, mu, state)
        if value < least:
            best, least = mu, value
    best = min(max(best, max(STEEPEST * problem.last_mu, LEAST_MU)), _HIGHEST)
    rises = best > _UP * problem.mu and search.longest < _JAMMED
    mu = best if rises or best < _DOWN * problem.mu else problem.mu
    for k in range(dw.size):
        dw[k] = plain[k] + (mu - problem.mu) * dw[k]
    # If each fall of mu emptied the filter, the steps could cycle.
    theta = state.errors.infeasibility
    if rises or (mu < problem.mu and theta <= max(search.lowest, search.nearly_feasible)):
        search.entries = 0
    problem.mu, search.lowest = mu, min(search.lowest, theta)
