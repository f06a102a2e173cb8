"""The phase that lowers the infeasibility when the line search cannot.

It minimises |c - s|^2 / (2 rho) - mu sum(log gap). With y = (c - s) / rho as a variable of its
own, Newton's method for that is the usual step with d = rho and no objective, so the same loop and
the same factor serve. It ends at a point that the filter accepts, or where the violation is
stationary.
"""

from __future__ import annotations

import numpy as np

from . import filter, start
from .iterate import Iterate

# The infeasibility is to fall to the first share. The second will do, if it can fall no further.
_REDUCTION, _SOME_REDUCTION = 0.1, 0.9
# The damping of the first step. Without it, least squares sends the variables that the constraints
# hardly feel, such as a free final time, far away.
_FIRST_DAMPING = 0.1
# mu starts at this share of the residual or of the last mu, so that it hardly hides the residual.
_BARRIER_SHARE = 1e-3
# The barrier of more bounds than this would outweigh the residual of a nearly feasible point, and
# drive it far away.
_FEW_BOUNDS = 100
_LARGEST_Z = 1e3


def enter(iterate: Iterate) -> None:
    state, gap = iterate.state, iterate.point.gap
    errors, problem = state.errors, state.problem
    barrier = float(np.abs(iterate.bounds.pull) @ gap - np.log(gap).sum())
    phi = problem.weight * errors.f + problem.mu * barrier
    filter.add(iterate.memory.filter, state.search, errors.infeasibility, phi)
    problem.restored_below, problem.main_mu = _REDUCTION * errors.infeasibility, problem.mu
    problem.penalty, iterate.work.restoring = errors.primal, True
    problem.mu = _BARRIER_SHARE * max(problem.mu, errors.primal)
    if errors.violation <= state.search.nearly_feasible:
        problem.mu *= _FEW_BOUNDS / max(_FEW_BOUNDS, gap.size)
    iterate.newton.y[:] = iterate.point.residual / problem.penalty
    iterate.bounds.z[:] = problem.mu / gap
    _forget(iterate)
    state.shifts.gamma = _FIRST_DAMPING**2


def has_helped(iterate: Iterate) -> bool:
    at_entry = iterate.state.problem.restored_below / _REDUCTION
    return iterate.state.errors.infeasibility < _SOME_REDUCTION * at_entry


def leave(iterate: Iterate) -> None:
    problem = iterate.state.problem
    problem.mu, problem.penalty, iterate.work.restoring = problem.main_mu, 0.0, False
    iterate.bounds.z[:] = np.minimum(problem.mu / iterate.point.gap, _LARGEST_Z)
    start.estimate_multipliers(iterate.work, iterate.bounds, iterate.newton, problem.weight)
    _forget(iterate)


def _forget(iterate: Iterate) -> None:
    """What was learnt of one objective says nothing of the other."""
    state = iterate.state
    state.shifts.gamma, state.shifts.last_needed, state.shifts.rose = 0.0, 0.0, False
    state.search.least, state.search.idle = state.errors.infeasibility, 0
    state.search.creeping, state.search.settled, state.search.tiny = 0, 0, False
