"""The compiled loop: measure, choose mu, factorise, search."""

from __future__ import annotations

from ...jit.compiling import inner
from ...jit.hooks import call
from ...jit.pointers import by_pointer
from ...linalg.matrices import Vector
from . import regularisation
from .barrier import barrier_term, measure, tolerate, update_mu
from .direction import find_direction
from .filter import contains
from .multipliers import drop_if_wild
from .newton import factorise, load_barrier, load_matrix
from .search import derivatives_are_finite, search
from .state import (
    DIVERGING,
    INDEFINITE,
    NO_STEP,
    NOT_FINITE,
    OK,
    RAISED,
    RESTORED,
    SINGULAR,
    STALLED,
    STATIONARY,
    Bounds,
    Box,
    Evaluation,
    Hooks,
    Memory,
    Newton,
    Primal,
    State,
    System,
)

# The columns of the log: f, gnorm, step size, regularisation and violation, then a `Barrier`.
LOG_WIDTH = 9
# Its rows, which are the most steps in one call.
LONGEST_RUN = 50
# Restoration has found a stationary point of the violation once mu is this share of its penalty,
# and so many steps in a row have neither gained nor grown.
_STATIONARY, _SETTLED = 1e-9, 2
# It also ends after this many steps that have not brought the violation down to this share.
_IDLE, _PROGRESS = 40, 0.99
# This many very short steps in a row, while infeasible, call for restoration.
_CREEPING = 5
# So do _VAIN steps that leave a clear violation and have not cut it to the share _GAINED,
# if their linearised rows conflict or their multipliers exceed _CONFLICTING.
_VAIN, _GAINED, _CONFLICTING = 10, 0.9, 1e8
# A feasible solve has stalled after _AGE steps with no better point, if mu and the relative step
# are below _NEGLIGIBLE.
_AGE, _NEGLIGIBLE = 2, 1e-11


class Steps:
    allowed: int = 0
    taken: int = 0


@by_pointer
@inner
def advance(
    hooks: Hooks, at: Evaluation, box: Box, bounds: Bounds, point: Primal, trial: Primal,
    system: System, newton: Newton, memory: Memory, state: State, log: Vector, count: Steps,
) -> int:  # fmt: skip
    """Take the steps allowed, or fewer. `at` holds the iterate's values and derivatives.

    Each step fills a row of `log`. Returns why it stopped.
    """
    errors, problem, steps = state.errors, state.problem, 0
    if not derivatives_are_finite(at, box.scale, system):
        return NOT_FINITE
    while True:
        count.taken = steps
        measure(at, box, bounds, point, system, newton, state)
        _keep_best(at.x, at.y, memory.best, state)
        outcome = _review(point.gap, bounds.main_pull, memory.filter, state) if steps else OK
        passes = errors.gnorm <= problem.gtol and errors.complementarity <= problem.ctol
        passes |= errors.level and errors.violation <= problem.ctol
        if steps:
            _note(log, steps - 1, state)
        if outcome != OK or steps == count.allowed or (steps and passes):
            return outcome

        if drop_if_wild(at.g, bounds.z, newton, state):
            measure(at, box, bounds, point, system, newton, state)
        tolerate(point, box.scale, state)
        update_mu(bounds.z, point, newton.y, state)
        hessian_weight = call(hooks.hessian, hooks.keep_error)
        if hessian_weight != hessian_weight:
            return RAISED
        load_barrier(bounds, point.gap, newton, problem.mu)
        regularisation.begin(state.shifts, errors, newton.y.size, problem.penalty > 0)
        outcome, weight = INDEFINITE, hessian_weight * problem.weight
        while outcome in (SINGULAR, INDEFINITE):
            if outcome == INDEFINITE:
                load_matrix(at.entries, box.scale, system, newton.diagonal, weight)
            droppable, weight = weight > 0 and problem.penalty > 0, 0.0
            outcome = factorise(hooks, at, box.scale, system, newton, state, droppable)
            if outcome == OK:
                outcome = find_direction(hooks, bounds, point, system, newton, state, trial.w)
            if outcome == OK:
                outcome = search(
                    hooks, at, box, bounds, point, trial, system, newton, memory.filter, state
                )
        if outcome != OK:
            return outcome
        regularisation.learn(state.shifts, state.search, problem.penalty > 0)
        _copy(trial.w, point.w, 0)
        _copy(trial.gap, point.gap, 0)
        steps, state.best.age = steps + 1, state.best.age + 1


@inner
def _review(gap: Vector, pull: Vector, pairs: Vector, state: State) -> int:
    """What a new iterate needs of the interpreter, if anything."""
    errors, problem, search = state.errors, state.problem, state.search
    if errors.largest_x > problem.diverging_above:
        return DIVERGING
    if problem.penalty:
        theta = errors.infeasibility
        phi = problem.weight * errors.f + problem.main_mu * barrier_term(gap, pull)
        if theta <= problem.restored_below and not contains(pairs, search.entries, theta, phi):
            return RESTORED
        search.idle += 1
        if theta < _PROGRESS * search.least:
            search.least, search.idle = theta, 0
        # Steps that grow are held back by their damping, and not by the problem.
        growing, search.last_norm = search.step_norm > 2 * search.last_norm, search.step_norm
        search.settled = search.settled + 1 if search.idle > 0 and not growing else 0
        solved = search.settled >= _SETTLED and problem.mu < _STATIONARY * min(1.0, problem.penalty)
        return STATIONARY if solved or search.idle > _IDLE else OK
    if errors.infeasibility < _GAINED * search.least:
        search.least, search.idle = errors.infeasibility, 0
    elif errors.violation > regularisation.CLEAR:
        search.idle += state.shifts.inconsistent or errors.largest_y > _CONFLICTING
    if (search.creeping >= _CREEPING or search.idle >= _VAIN) and errors.violation > problem.ctol:
        return NO_STEP
    small = max(problem.mu, search.step_norm / max(1.0, errors.largest_x)) < _NEGLIGIBLE
    return STALLED if small and state.best.age > _AGE else OK


@inner
def _keep_best(x: Vector, y: Vector, kept: Vector, state: State) -> None:
    errors, best = state.errors, state.best
    excess = max(errors.violation, state.problem.ctol)
    error = max(errors.gnorm, errors.complementarity)
    if excess < best.excess or (excess == best.excess and error < best.error):
        best.excess, best.error, best.age = excess, error, 0
        _copy(x, kept, 0)
        _copy(y, kept, x.size)


@inner
def _note(log: Vector, k: int, state: State) -> None:
    errors, search = state.errors, state.search
    log[k, 0], log[k, 1], log[k, 2] = errors.f, errors.gnorm, search.step_size
    log[k, 3], log[k, 4] = state.shifts.primal, errors.violation
    log[k, 5], log[k, 6] = state.problem.mu, search.step_norm
    log[k, 7], log[k, 8] = search.dual_step_size, search.trials


@inner
def _copy(source: Vector, target: Vector, first: int) -> None:
    for k in range(source.size):
        target[first + k] = source[k]
