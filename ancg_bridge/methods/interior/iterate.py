"""The primal-dual iterate: all the records of one solve, and the way into the compiled loop."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...jit.compiling import exactly, on_spans, when_hot
from ...jit.records import new_record, reset
from ...linalg import threads
from ...linalg.kernels import push_inside
from ...linalg.matrices import Matrix, Vector
from ...oracle import PUSH, Oracle
from ...problem import Problem
from ..kkt import KktPoint, evaluate
from . import filter, start
from .analysis import Analysis, Outgrown, Patterns, analysis_for, keep
from .evaluation import evaluated_by
from .iteration import LOG_WIDTH, LONGEST_RUN, Steps, advance
from .presolve import opposite_rows
from .state import OK, Bounds, Box, Memory, Newton, Primal, State
from .workspace import Workspace, zeros

# Inequalities are widened by this much, or by this share of ctol, so that two which leave no room
# between them still have an interior. The bounds on x are not.
_RELAXATION, _SHARE_OF_CTOL = 1e-11, 0.01
# A bound is clearly active if its gap is below this share of its multiplier.
_CLEARLY_ACTIVE = 1e-3

Values = tuple[float, Vector, Vector, Matrix]


@when_hot
@on_spans
@exactly
def snap(x: Vector, box: Box, bounds: Bounds, gap: Vector, nearest: float) -> bool:
    moved = False
    for b in range(gap.size):
        k = bounds.index[b]
        if k < x.size and gap[b] <= min(_CLEARLY_ACTIVE * bounds.z[b], nearest):
            x[k], moved = box.lower[k] if bounds.sign[b] > 0 else box.upper[k], True
    return moved


def relaxation(ctol: float) -> float:
    return min(_RELAXATION, _SHARE_OF_CTOL * ctol)


def iterate_at(oracle: Oracle, x: Vector, warm: bool, y: Vector | None = None) -> Iterate:
    """A first iterate, in an earlier solve's memory if there is any. y is the user's guess."""
    values, reserve = evaluate(oracle, x), oracle.reserve
    analysis, iterate = analysis_for(oracle, x, values[3]), reserve and reserve.take()
    if iterate and iterate.work.analysis is analysis:
        iterate.clear()
    else:
        iterate = Iterate(analysis)
    iterate.begin(oracle, x, values, warm, y)
    if reserve:
        reserve.lent = iterate
    return iterate


class Iterate:
    """`log` has a row for each step of the last run. `limits` are the scaled ones on w.

    loop: `advance`, bound to the buffers and to the `hooks`.
    """

    oracle: Oracle

    def __init__(self, analysis: Analysis) -> None:
        self.work, (m, n) = Workspace(analysis), analysis.patterns.jacobian.shape
        self.n, self.state, self.steps = n, new_record(State), new_record(Steps)
        self._block, parts = zeros(*[n + m] * 10, *[m] * 6)
        lower, upper, best, self._w, self._trial_w = parts[:5]
        self.newton, self._residuals = Newton(*parts[5:13]), parts[13:]
        self.memory = Memory(np.empty((filter.SIZE, 2)), best)
        self.log = np.empty((LONGEST_RUN, LOG_WIDTH))
        self.limits: Any = None
        self.box, self._count = Box(lower, upper, self.work.scale), -1
        self.loop: Any = None
        self._key: Any = None

    @property
    def blocks(self) -> tuple[Vector, ...]:
        return self._block, self._of_bounds, self.work.block

    def serves(self, problem: Problem) -> bool:
        """Whether `loop` is bound as a new solve of `problem` in this thread would bind it."""
        return bool(self._key == (self.work.analysis.factor(), 1, evaluated_by(problem)))

    def clear(self) -> None:
        """Make it as good as new."""
        work = self.work
        reset(self.state, State)
        for block in self.blocks:
            block.fill(0.0)
        work.factor, work.restoring = work.analysis.factor(), False

    def release(self) -> None:
        """Let go of a solve that has ended."""
        del self.oracle, self.work.oracle
        self.work.raised.clear()

    def begin(
        self, oracle: Oracle, x: Vector, values: Values, warm: bool, y: Vector | None
    ) -> None:
        self.oracle = self.work.oracle = oracle
        n, (lower, upper, _), w = self.n, self.box, self._w
        rows: Any = oracle.problem.constraints
        lower[:n], upper[:n], lower[n:], upper[n:] = (
            oracle.lower,
            oracle.upper,
            rows.lower,
            rows.upper,
        )
        self._relaxation = relaxation(oracle.ctol)
        self._pairs = opposite_rows(oracle, x, values[1], values[3])
        if self._pairs:
            self._pairs.merge(lower[n:], upper[n:])
            y = y if y is None else self._pairs.joined(y)
        self._load(x, values)
        work, problem = self.work, self.state.problem
        if y is not None:
            work.at.y[:] = y

        limits = np.empty((2, w.size)) if self.limits is None else self.limits
        problem.weight, count, freedom = start.scale_problem(
            work.at, self.box, work.system, self.newton, limits, w, self._relaxation
        )
        problem.determined = freedom <= 0
        work.only_equations = freedom <= 0 and oracle.problem.constant_objective
        push_inside(w[n:], limits[0, n:], limits[1, n:], 0.0 if warm else PUSH)
        if count != self._count:
            self._make_room(count)
        self._trial_w[:] = w
        start.list_bounds(limits, self.newton.movable, w, self.bounds, self.point.gap)
        if warm or oracle.reserve:
            self.limits = limits
        self._link()

    def _make_room(self, count: int) -> None:
        """For so many finite bounds."""
        self._of_bounds, (gap, trial_gap, *others) = zeros(*[count] * (len(Bounds._fields) + 1))
        residual, trial_residual, tolerated = self._residuals
        self.bounds = Bounds(np.empty(count, np.uint32), *others)
        self.point = Primal(self._w, gap, residual, tolerated)
        self.trial = Primal(self._trial_w, trial_gap, trial_residual, tolerated)
        self._count, self._key = count, None

    def _link(self) -> None:
        """Bind the compiled loop to the buffers and the hooks, unless they are as they were."""
        work = self.work
        key = work.factor, threads.allowed.get(), evaluated_by(self.oracle.problem)
        if key != self._key:
            self.hooks, self._alive = work.hooks()
            self.loop = advance(
                self.hooks, work.at, self.box, self.bounds, self.point, self.trial, work.system,
                self.newton, self.memory, self.state, self.log, self.steps,
            )  # fmt: skip
            self._key = key

    def swap_factor(self) -> None:
        self.work.factor = self.work.analysis.factor(other=True)
        self._link()

    def grow(self, patterns: Patterns) -> None:
        """Analyse larger patterns. The iterate then needs evaluating again."""
        old, size = self.work, self._w.size
        self.work = work = Workspace(keep(self.oracle, Analysis(patterns)))
        work.oracle, work.scale[:size] = self.oracle, old.scale[:size]
        work.restoring, work.only_equations = old.restoring, old.only_equations
        self.box = self.box._replace(scale=work.scale)
        if self._key is not None:
            self._link()

    def _load(self, x: Vector, values: Values) -> None:
        try:
            self.work.load_jacobian(values[3])
        except Outgrown as outgrown:
            self.grow(outgrown.patterns)
            self.work.load_jacobian(values[3])
        at = self.work.at
        self.state.errors.f, at.c[:], at.g[:], at.x[:] = *values[:3], x

    def advance(self, allowed: int = 0) -> tuple[int, int]:
        """Why the compiled loop stopped, and the steps that it took."""
        problem, steps = self.state.problem, self.steps
        if problem.tolerating and self.oracle.ctol < min(problem.ctol, self.state.errors.violation):
            self.point.tolerated[:], problem.tolerating = 0.0, False
        problem.gtol, problem.ctol = self.oracle.gtol, self.oracle.ctol
        if _SHARE_OF_CTOL * problem.ctol < self._relaxation:
            self._narrow(_SHARE_OF_CTOL * problem.ctol)
        steps.allowed, steps.taken = allowed, 0
        if not allowed:
            return int(self.loop.run()), 0
        outcome = self.work.run(self.loop.run)
        shifts = self.state.shifts
        self.oracle.nfact, shifts.factors = self.oracle.nfact + shifts.factors, 0
        return outcome, steps.taken

    def _narrow(self, relaxation: float) -> None:
        """Follow a `ctol` that has fallen. A slack moves with the limit that it is near."""
        (index, sign, limit, *_), (w, gap, *_) = self.bounds, self.point
        inwards = (self._relaxation - relaxation) * self.work.scale[index] * (index >= self.n)
        limit += sign * inwards
        near = (inwards > 0) & (sign * (w[index] - limit) < 0.5 * gap)
        w[index[near]] = (limit + sign * gap)[near]
        self._relaxation = relaxation

    def measure(self) -> bool:
        """Bring the errors up to date. False if the model is not finite here."""
        errors = self.state.errors
        return self.advance()[0] == OK and math.isfinite(errors.f + errors.infeasibility)

    def reevaluate(self) -> bool:
        """Put the iterate back into the buffers, as after a search that failed, and measure it."""
        x = np.minimum(np.maximum(self.point.w[: self.n], self.oracle.lower), self.oracle.upper)
        return self.look_at(x)

    def look_at(self, x: Vector) -> bool:
        """Measure x with the iterate's multipliers."""
        self._load(x, evaluate(self.oracle, x))
        return self.measure()

    def on_active_bounds(self) -> Vector | None:
        """x moved onto the bounds that clearly hold it, or None if none does."""
        x = self.work.at.x.copy()
        return x if snap(x, self.box, self.bounds, self.point.gap, self.oracle.gtol) else None

    def split(self, y: Vector) -> Vector:
        """A copy of y, for the user's rows."""
        return self._pairs.split(y) if self._pairs else y.copy()

    def as_point(self) -> KktPoint:
        at, errors = self.work.at, self.state.errors
        jacobian = Matrix(self.work.analysis.patterns.jacobian, self.work.jacobian.copy())
        y = self.split(at.y)
        return KktPoint(
            self.oracle, at.x.copy(), errors.f, at.g.copy(), at.c.copy(), jacobian, y,
            (at.lagrangian_gradient.copy(), errors.gnorm, errors.violation, errors.complementarity),
        )  # fmt: skip
