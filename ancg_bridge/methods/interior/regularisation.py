"""How much to add to the diagonal of the KKT matrix: p on the variables, and d on the constraints.

p has a floor, ANCG's damping sqrt(gamma |r|) for the KKT residual r, and rises from there until
the inertia is right. d bounds the step in y, so that dependent rows need no special case.
"""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...linalg.matrices import Vector
from .state import Errors, Regularisation, Search, State

# The search for p starts at _FIRST, or at a share of what was last needed, and then rises by one
# of two factors (Waechter and Biegler, 2006).
_FIRST, _FALL, _FIRST_RISE, _RISE, _LEAST = 1e-4, 1 / 3, 100.0, 8.0, 1e-20
# Of such a p every variable gets at least this share. A step that then exceeds _FAR times the size
# of x comes from one that got too little, and the share rises by the last factor.
_LEAST_SHARE, _FAR, _EVENING = 1e-5, 10.0, 30.0
# d is the residual over this, which no step in y then exceeds by much. A smaller bound would
# slow down on fine grids, whose multipliers are truly large: along a chain of rows they grow as the
# square of its length.
_LONGEST_DUAL_STEP, _LONG_CHAIN = 1e12, 1e4
# d, in units of mu^(1/4), once the factor has found the rows to be dependent.
_DEPENDENT = 1e-8
# A step this many times longer than x comes from a singular matrix.
_LONGEST_STEP, _LONGEST_CAUTIOUS_STEP, _FIRST_DAMPING = 1e6, 100.0, 1e-8
# The constraints are degenerate if d leaves this share of a tolerable residual unmet.
_UNMET = 0.01
# Their linearisation is inconsistent if it leaves this share of a residual that is CLEAR. A smaller
# one may only want larger multipliers.
_INCONSISTENT, CLEAR = 0.1, 1e-4
# After a shortened step the floor is _SHORTENED times the last p, and at least _SEED over the share
# of the step that was taken, but it leaves what exceeds _HIGHEST to the inertia. gamma falls by
# _RELAXED after a full step.
_SHORTENED, _SEED, _HIGHEST, _RELAXED = 10.0, 1e-6, 1e4, 1e3
# Least squares needs its damping all the way, and would swing between too much and too little.
# But a step that gains this share of what its slope promised was held back by the damping alone.
_RELAXED_IN_RESTORATION, _OVERDAMPED = 10.0, 0.9


@inner
def _raise_to(shifts: Regularisation, p: float) -> None:
    shifts.primal, shifts.least = p, max(shifts.least, _LEAST_SHARE * p)


@inner
def begin(shifts: Regularisation, errors: Errors, rows: int, restoring: bool) -> None:
    """A Hessian that has just needed more than its first shift is not tried without one.

    In restoration the residual swings from step to step, so p is Marquardt's, from gamma alone.
    """
    shifts.residual = 1.0 if restoring else max(errors.dual, errors.primal, 1e-300)
    longest = _LONGEST_DUAL_STEP * max(1.0, rows / _LONG_CHAIN) ** 2
    shifts.dual = errors.primal / (longest + errors.largest_y)
    shifts.primal = shifts.least = math.sqrt(shifts.gamma * shifts.residual)
    shifts.convexified, shifts.rose = shifts.rose, False
    if shifts.convexified:
        _raise_to(shifts, max(shifts.primal, _FALL * shifts.last_needed))


@inner
def correct_inertia(shifts: Regularisation, surplus: float, mu: float) -> None:
    """Too few negative eigenvalues mean dependent rows, and too many mean negative curvature."""
    dependent, last = _DEPENDENT * math.sqrt(math.sqrt(mu)), shifts.last_needed
    if surplus < 0 and shifts.dual < dependent:
        shifts.dual = dependent
        return
    if shifts.convexified:
        _raise_to(shifts, shifts.primal * (_RISE if last else _FIRST_RISE))
        shifts.rose = last > 0
    else:
        _raise_to(shifts, max(_FALL * last if last else _FIRST, _RISE * shifts.primal, _LEAST))
    shifts.convexified = True


@inner
def note_unmet(state: State, step: Vector, static: Vector, n: int, m: int) -> None:
    """What the `step` in (x, y) leaves of the linearised rows tells whether they can be met."""
    errors, problem, shifts, unmet = state.errors, state.problem, state.shifts, 0.0
    for k in range(n, n + m):
        unmet = max(unmet, max(static[k], shifts.dual) * abs(step[k]))
    feasible, restoring = errors.violation <= problem.ctol, problem.penalty > 0
    shifts.degenerate |= feasible and not restoring and unmet > _UNMET * errors.primal > 0
    clear = errors.violation > max(CLEAR, problem.ctol) and not restoring
    shifts.inconsistent = clear and unmet > _INCONSISTENT * errors.primal > 0


@inner
def damp_if_too_long(state: State, step: Vector, n: int) -> bool:
    """Judge the matrix by the length of the `step` in x. Returns whether a shift has risen."""
    errors, problem, shifts, longest = state.errors, state.problem, state.shifts, 0.0
    for j in range(n):
        longest = max(longest, abs(step[j]))
    trusted = _LONGEST_CAUTIOUS_STEP if problem.cautious else _LONGEST_STEP
    length = longest / max(1.0, errors.largest_x)
    if length > trusted and not problem.determined and shifts.primal < _FIRST:
        _raise_to(shifts, max(_FIRST_RISE * shifts.primal, _FIRST_DAMPING * length / trusted**2))
        return True
    uneven = shifts.convexified and shifts.least < shifts.primal and not problem.penalty
    if length > _FAR and uneven:
        shifts.least = min(shifts.primal, _EVENING * shifts.least)
        return True
    return False


@inner
def learn(shifts: Regularisation, search: Search, restoring: bool) -> None:
    """gamma rises after a step that the search shortened, and falls after a full one.

    Damping cannot shorten a step towards the constraints, and would only inflate its multipliers.
    """
    share = search.step_size / search.longest
    if shifts.convexified:
        shifts.last_needed = shifts.primal
    counts = shifts.convexified and not restoring
    shifts.convexified_steps = shifts.convexified_steps + 1 if counts else 0
    if share < 1 and (restoring or search.tangential):
        floor = min(max(_SHORTENED * shifts.primal, _SEED / share), max(shifts.primal, _HIGHEST))
        shifts.gamma = floor * floor / shifts.residual
    else:
        gently = restoring and search.gain <= _OVERDAMPED
        shifts.gamma /= _RELAXED_IN_RESTORATION if gently else _RELAXED
    shifts.held_back = shifts.held_back + 1 if shifts.convexified and search.trials == 1 else 0
