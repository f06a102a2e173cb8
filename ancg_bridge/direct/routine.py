"""The compiled solve. Each part names the code of the driver's solve whose kernels it calls."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ..jit.compiling import as_part, inner_exactly
from ..jit.hooks import call, now
from ..jit.pointers import by_pointer
from ..linalg import kernels
from ..linalg.matrices import Vector
from ..methods import kkt
from ..methods.interior import iterate, start
from ..methods.interior.iteration import Steps
from ..methods.interior.method import open_search, suggests_saddle
from ..methods.interior.state import (
    OK,
    Bounds,
    Box,
    Evaluation,
    Hooks,
    Newton,
    Primal,
    State,
    System,
)
from ..oracle import PUSH
from ..scaling import estimate
from ..scaling.estimate import MODERATE
from ..stopping import floors, formula
from ..stopping.error import NEGLIGIBLE
from ..stopping.floors import VANISHED
from ..stopping.tolerances import ACCEPTABLE, RELATIVE

CALLS_INTO = (".", "methods", "methods/interior", "scaling", "stopping")

_push_inside, _snap = as_part(kernels.push_inside), as_part(iterate.snap)
_add_transposed, _row_errors = as_part(kkt.add_product), as_part(kkt.row_errors)
_scale_problem, _list_bounds = as_part(start.scale_problem), as_part(start.list_bounds)
_load_least_squares, _centre = as_part(start.load_least_squares), as_part(start.centre)
_moderate, _start_sizes = as_part(estimate.is_moderate), as_part(floors.start_sizes)
_errors = as_part(formula.errors)


class Terms:
    """The tolerances, in the words of `Tolerances`, and what else the request says."""

    gtol: float = 0.0
    ctol: float = 0.0
    highest_dual_level: float = 0.0
    relative: float = 0.0
    gnorm: float = 0.0
    violation: float = 0.0
    complementarity: float = 0.0
    relaxation: float = 0.0
    steps: int = 0
    bounded: bool = False
    has_y: bool = False
    has_z: bool = False


class Figures:
    f: float = 0.0
    gnorm: float = 0.0
    violation: float = 0.0
    complementarity: float = 0.0
    time: float = 0.0


class Sample(NamedTuple):
    """A `KktPoint`."""

    x: Vector
    g: Vector
    residual: Vector
    y: Vector
    c: Vector
    jacobian: Vector
    figures: Figures


class Model(NamedTuple):
    """The user's limits on (x, c) and on c alone, the guess of z, and the Jacobian's pattern."""

    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    z: Vector
    indptr: Any
    indices: Any


class Parts(NamedTuple):
    """Those of an `Iterate`. `slacks` are the ends of w and of its two limits."""

    hooks: Hooks
    advance: int
    steps: Steps
    at: Evaluation
    jacobian: Vector
    box: Box
    bounds: Bounds
    point: Primal
    trial_w: Vector
    system: System
    newton: Newton
    state: State
    limits: Vector
    slacks: tuple[Vector, Vector, Vector]


class Blank(NamedTuple):
    """What `Iterate.clear` clears: its blocks, and its state as bytes."""

    blocks: tuple[Vector, ...]
    state: Any
    fresh: Any


@inner_exactly
def _copy(source: Vector, target: Vector) -> None:
    for k in range(target.size):
        target[k] = source[k]


@inner_exactly
def _largest(a: Vector) -> float:
    """NaN if there is one."""
    found = 0.0
    for k in range(a.size):
        found = abs(a[k]) if abs(a[k]) > found or a[k] != a[k] else found
    return found


@inner_exactly
def _evaluate(hooks: Hooks, state: State) -> None:
    state.errors.f = call(hooks.values, hooks.keep_error)
    call(hooks.derivatives, hooks.keep_error)


@inner_exactly
def _measure(advance: int, steps: Steps, state: State) -> bool:
    steps.allowed = 0
    return call(advance, 0) == OK and abs(state.errors.f + state.errors.infeasibility) < math.inf


@inner_exactly
def _passes(at: Any, gtol: float, ctol: float) -> bool:
    return bool(at.gnorm <= gtol and at.violation <= ctol and at.complementarity <= ctol)


@inner_exactly
def _keep(at: Evaluation, jacobian: Vector, state: State, sample: Sample) -> None:
    """`Iterate.as_point`."""
    _copy(at.x, sample.x)
    _copy(at.g, sample.g)
    _copy(at.lagrangian_gradient, sample.residual)
    _copy(at.y, sample.y)
    _copy(at.c, sample.c)
    _copy(jacobian, sample.jacobian)
    errors, figures = state.errors, sample.figures
    figures.f, figures.gnorm, figures.violation = errors.f, errors.gnorm, errors.violation
    figures.complementarity, figures.time = errors.complementarity, now()


@inner_exactly
def _is_plain_start(first: Sample, model: Model, terms: Terms) -> bool:
    """`Request.first_plan`: complete the first point, and look for signs of extreme units."""
    figures = first.figures
    if not figures.f + _largest(first.c) + _largest(first.g) + _largest(first.jacobian) < 1e150:
        return False
    _copy(first.g, first.residual)
    _add_transposed(first.residual, model.indptr, model.indices, first.jacobian, first.y)
    figures.gnorm = kernels.projected_norm(first.x, first.residual, model.lower, model.upper)
    figures.violation, figures.complementarity = _row_errors(
        first.c, first.y, model.row_lower, model.row_upper
    )
    least = 1 / MODERATE**2 if terms.has_y or terms.has_z else 1 / MODERATE
    return terms.relative == math.inf or _moderate(
        first.x, first.g, model.lower, model.upper, model.indptr, first.jacobian,
        figures.violation, least,
    )  # fmt: skip


@inner_exactly
def _set_up(parts: Parts, model: Model, terms: Terms) -> bool:
    """`InteriorPoint.set_up`."""
    at, box, state, w = parts.at, parts.box, parts.state, parts.point.w
    warm = terms.has_y or terms.has_z
    if terms.bounded and not warm:
        _push_inside(at.x, model.lower, model.upper, PUSH)
        _evaluate(parts.hooks, state)
    _copy(model.lower, box.lower)
    _copy(model.upper, box.upper)
    state.problem.weight, count, freedom = _scale_problem(
        at, box, parts.system, parts.newton, parts.limits, w, terms.relaxation
    )
    if count != parts.point.gap.size or freedom <= 0:
        return False
    _push_inside(parts.slacks[0], parts.slacks[1], parts.slacks[2], 0.0 if warm else PUSH)
    _copy(w, parts.trial_w)
    _list_bounds(parts.limits, parts.newton.movable, w, parts.bounds, parts.point.gap)
    finite = _measure(parts.advance, parts.steps, state)
    open_search(state, False)
    return finite


@inner_exactly
def _begin(parts: Parts, model: Model, terms: Terms, multipliers: Vector) -> bool:
    """`InteriorPoint._begin`."""
    at, hooks, newton, state = parts.at, parts.hooks, parts.newton, parts.state
    errors, problem, n = state.errors, state.problem, at.x.size
    if not terms.has_y:
        vector = parts.system.vector
        _load_least_squares(
            at, parts.box.scale, parts.system, parts.bounds, newton.movable, problem.weight
        )
        state.shifts.factors += 1
        if call(hooks.factorise, 0) < 0:
            return False
        call(hooks.solve, 0)
        for i in range(newton.y.size):
            newton.y[i] = vector[n + i]
        if not _largest(newton.y) <= start.LARGEST_ESTIMATE:
            return False
        if not terms.has_z:
            return True
        _measure(parts.advance, parts.steps, state)
    for k in range(multipliers.size):
        given = terms.has_z and k < n
        multipliers[k] = problem.weight * model.z[k] if given else -newton.gradient[k]
    problem.mu = start.warm_mu(max(errors.primal, problem.weight * errors.gnorm))
    if not _centre(parts.bounds, parts.point, multipliers, parts.limits, problem.mu):
        return True
    for j in range(n):
        at.x[j] = min(max(parts.point.w[j], model.lower[j]), model.upper[j])
    _evaluate(hooks, state)
    return _measure(parts.advance, parts.steps, state)


@inner_exactly
def _is_solved(first: Sample, last: Sample, model: Model, terms: Terms, scratch: Vector) -> bool:
    """`judge` where it needs no Hessian, and then the row `look_around`."""
    at, dual = last.figures, min(RELATIVE * _largest(last.g), terms.highest_dual_level)
    if at.gnorm > min(max(terms.gtol, dual), terms.gnorm) or at.violation > terms.violation:
        return False
    if at.complementarity > terms.complementarity or terms.relative == math.inf:
        return at.complementarity <= terms.complementarity
    size, size_f = _start_sizes(first.x, first.g, last.x, False)
    zero, s, least_f = scratch[0], scratch[1], VANISHED * min(size_f, 1.0)
    for j in range(s.size):
        s[j] = size
    _, optimality, violation, flat, active = _errors(
        last.x, last.g, last.residual, model.lower, model.upper, model.indptr, model.indices,
        last.jacobian, last.c, last.y, model.row_lower, model.row_upper, zero, zero, zero,
        least_f, NEGLIGIBLE * least_f, 1.0, s, scratch[2], scratch[3], scratch[4],
    )  # fmt: skip
    grown = _largest(last.x) > MODERATE * max(_largest(first.x), 1.0)
    passes = optimality <= terms.relative and violation <= min(terms.relative, ACCEPTABLE)
    return passes and active and not (flat or grown)


@by_pointer
@inner_exactly
def solve(
    parts: Parts, blank: Blank, model: Model, terms: Terms, first: Sample, last: Sample,
    scratch: Vector,
) -> int:  # fmt: skip
    """From the x and y of `first` to `last`. Returns the steps, or 0 if the driver must solve."""
    at, state, steps = parts.at, parts.state, parts.steps
    for block in blank.blocks:
        for k in range(block.size):
            block[k] = 0.0
    _copy(blank.fresh, blank.state)
    _copy(first.x, at.x)
    _copy(first.y, at.y)
    _evaluate(parts.hooks, state)
    _keep(at, parts.jacobian, state, first)
    if not _is_plain_start(first, model, terms):
        return 0
    gtol = max(terms.gtol, min(RELATIVE * _largest(first.g), terms.highest_dual_level))
    state.problem.gtol, state.problem.ctol = gtol, terms.ctol
    if _passes(first.figures, gtol, terms.ctol):
        return 0
    if not (_set_up(parts, model, terms) and _begin(parts, model, terms, scratch[1])):
        return 0

    steps.allowed = terms.steps
    outcome, taken = call(parts.advance, 0), steps.taken
    if outcome != OK or state.errors.level or not _passes(state.errors, gtol, terms.ctol):
        return 0
    _keep(at, parts.jacobian, state, last)
    if _snap(at.x, parts.box, parts.bounds, parts.point.gap, gtol):  # `InteriorPoint._polished`
        _evaluate(parts.hooks, state)
        if _measure(parts.advance, steps, state) and _passes(state.errors, gtol, terms.ctol):
            _keep(at, parts.jacobian, state, last)
    if suggests_saddle(state, parts.point.gap.size):  # The row `escape`.
        return 0
    return taken if _is_solved(first, last, model, terms, scratch) else 0
