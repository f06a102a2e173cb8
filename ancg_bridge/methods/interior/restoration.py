"""The phase that lowers the infeasibility when the line search cannot.

It minimises |c - s|^2 / (2 rho) + mu sum(gap / gap_0 - log gap). With y = (c - s) / rho as a
variable of its own, Newton's method for that is the usual step with d = rho and no objective, so
the same loop and the same factor serve. It ends at a point that the filter accepts, or where the
violation is stationary.

gap_0 is the gap at entry, so the barrier is a proximal term (a Bregman distance). A plain one would
drive x to the centre of the box, and undo all that the solve has done. So that x can leave a bound
that has jammed it, gap_0 is at least the lesser of PUSH and the violation.
"""

from __future__ import annotations

import numpy as np

from ...oracle import PUSH
from . import filter, start
from .iterate import Iterate

# The infeasibility is to fall to the first share. The second will do, if it can fall no further.
_REDUCTION, _SOME_REDUCTION = 0.1, 0.9
# The damping of the first step. Without it, least squares sends the variables that the constraints
# hardly feel, such as a free final time, far away.
_FIRST_DAMPING = 0.1
# mu starts at this share of the residual or of the last mu, so that it hardly hides the residual.
_BARRIER_SHARE = 1e-3
# mu and z come back at no more than these. What had raised them was the jam that is now over.
_LARGEST_MU, _LARGEST_Z = 1.0, 1e3


def enter(iterate: Iterate) -> None:
    state, bounds, gap = iterate.state, iterate.bounds, iterate.point.gap
    errors, problem = state.errors, state.problem
    barrier = float(np.abs(bounds.pull) @ gap - np.log(gap).sum())
    phi = problem.weight * errors.f + problem.mu * barrier
    filter.add(iterate.memory.filter, state.search, errors.infeasibility, phi)
    problem.restored_below, problem.main_mu = _REDUCTION * errors.infeasibility, problem.mu
    problem.penalty, iterate.work.restoring = errors.primal, True
    problem.mu = _BARRIER_SHARE * max(problem.mu, errors.primal)
    bounds.main_pull[:] = bounds.pull
    bounds.pull[:] = bounds.sign / np.maximum(gap, min(PUSH, errors.violation))
    iterate.newton.y[:] = iterate.point.residual / problem.penalty
    bounds.z[:] = problem.mu / gap
    _forget(iterate)
    state.shifts.gamma = _FIRST_DAMPING**2


def has_helped(iterate: Iterate) -> bool:
    at_entry = iterate.state.problem.restored_below / _REDUCTION
    return iterate.state.errors.infeasibility < _SOME_REDUCTION * at_entry


def leave(iterate: Iterate) -> None:
    problem = iterate.state.problem
    problem.mu = min(problem.main_mu, _LARGEST_MU)
    problem.penalty, iterate.work.restoring = 0.0, False
    iterate.bounds.pull[:] = iterate.bounds.main_pull
    iterate.bounds.z[:] = np.minimum(problem.mu / iterate.point.gap, _LARGEST_Z)
    start.estimate_multipliers(iterate.work, iterate.bounds, iterate.newton, problem.weight)
    _forget(iterate)


def _forget(iterate: Iterate) -> None:
    """What was learnt of one objective says nothing of the other."""
    state = iterate.state
    state.shifts.gamma, state.shifts.last_needed, state.shifts.rose = 0.0, 0.0, False
    state.search.least, state.search.idle = state.errors.infeasibility, 0
    state.search.creeping, state.search.settled, state.search.tiny = 0, 0, False
