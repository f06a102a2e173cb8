"""The primal-dual iterate: all the records of one solve, and the way into the compiled loop."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...jit.compiling import exactly, on_spans, when_hot
from ...jit.records import new_record
from ...linalg.kernels import push_inside
from ...linalg.matrices import Matrix, Vector
from ...oracle import PUSH, Oracle
from ..kkt import KktPoint, evaluate
from . import filter, start
from .analysis import Analysis, Outgrown, Patterns, analysis_for, keep
from .iteration import LOG_WIDTH, advance
from .presolve import opposite_rows
from .state import OK, Bounds, Box, Memory, Newton, Primal, State
from .workspace import Workspace, zeros

_NO_LOG = np.empty((0, LOG_WIDTH))
# Inequalities are widened by this much, or by this share of ctol, so that two which leave no room
# between them still have an interior. The bounds on x are not.
_RELAXATION, _SHARE_OF_CTOL = 1e-11, 0.01
# A bound is clearly active if its gap is below this share of its multiplier.
_CLEARLY_ACTIVE = 1e-3

Values = tuple[float, Vector, Vector, Matrix]


@when_hot
@on_spans
@exactly
def _snap(x: Vector, box: Box, bounds: Bounds, gap: Vector, nearest: float) -> bool:
    moved = False
    for b in range(gap.size):
        k = bounds.index[b]
        if k < x.size and gap[b] <= min(_CLEARLY_ACTIVE * bounds.z[b], nearest):
            x[k], moved = box.lower[k] if bounds.sign[b] > 0 else box.upper[k], True
    return moved


class Iterate:
    """`y` is the user's guess. A warm one keeps `limits`, the scaled lower and upper ones on w."""

    def __init__(self, oracle: Oracle, x: Vector, warm: bool, y: Vector | None = None) -> None:
        self.oracle, self.n, n, m = oracle, x.size, x.size, oracle.problem.m
        rows: Any = oracle.problem.constraints
        self._users = lower, upper = np.empty(n + m), np.empty(n + m)
        lower[:n], lower[n:], upper[:n], upper[n:] = (
            oracle.lower,
            rows.lower,
            oracle.upper,
            rows.upper,
        )
        self._relaxation = min(_RELAXATION, _SHARE_OF_CTOL * oracle.ctol)
        self.state = new_record(State)
        values = evaluate(oracle, x)
        self._pairs = opposite_rows(oracle, x, values[1], values[3])
        if self._pairs:
            self._pairs.merge(lower[n:], upper[n:])
            y = y if y is None else self._pairs.joined(y)
        self._adopt(analysis_for(oracle, x, values[3]))
        self._load(x, values)
        if y is not None:
            self.work.at.y[:] = y

        self.newton = Newton(*zeros(n + m, 5), *zeros(m, 3))
        self.memory = Memory(np.empty((filter.SIZE, 2)), np.empty(n + m))
        limits, w = np.empty((2, n + m)), np.empty(n + m)
        problem = self.state.problem
        problem.weight, count, freedom = start.scale_problem(
            self.work.at, self._box, self.work.system, self.newton, limits, w, self._relaxation
        )
        problem.determined = freedom <= 0
        self.work.only_equations = freedom <= 0 and oracle.problem.constant_objective
        push_inside(w[n:], limits[0, n:], limits[1, n:], 0.0 if warm else PUSH)
        self.bounds = Bounds(np.empty(count, np.uint32), *zeros(count, 6))
        self.point = Primal(w, np.empty(count), np.empty(m), np.zeros(m))
        self.trial = Primal(w.copy(), np.empty(count), np.empty(m), self.point.tolerated)
        start.list_bounds(limits, self.newton.movable, w, self.bounds, self.point.gap)
        if warm:
            self.limits = limits

    def _adopt(self, analysis: Analysis) -> None:
        keep(self.oracle, analysis)
        self.work = Workspace(self.oracle, analysis)
        self._box = Box(*self._users, self.work.scale)
        self._hooks, self._alive = self.work.hooks()

    def swap_factor(self) -> None:
        self.work.factor = self.work.analysis.factor(other=True)
        self._hooks, self._alive = self.work.hooks()

    def grow(self, patterns: Patterns) -> None:
        """Analyse larger patterns. The iterate then needs evaluating again."""
        old, size = self.work, self._users[0].size
        self._adopt(Analysis(patterns))
        self.work.restoring, self.work.scale[:size] = old.restoring, old.scale[:size]
        self.work.only_equations = old.only_equations

    def _load(self, x: Vector, values: Values) -> None:
        try:
            self.work.load_jacobian(values[3])
        except Outgrown as outgrown:
            self.grow(outgrown.patterns)
            self.work.load_jacobian(values[3])
        at = self.work.at
        self.state.errors.f, at.c[:], at.g[:], at.x[:] = *values[:3], x

    def advance(self, log: Vector = _NO_LOG) -> tuple[int, int]:
        work, problem = self.work, self.state.problem
        if problem.tolerating and self.oracle.ctol < min(problem.ctol, self.state.errors.violation):
            self.point.tolerated[:], problem.tolerating = 0.0, False
        problem.gtol, problem.ctol = self.oracle.gtol, self.oracle.ctol
        if _SHARE_OF_CTOL * problem.ctol < self._relaxation:
            self._narrow(_SHARE_OF_CTOL * problem.ctol)
        work.marks.clear()
        ended = advance(
            self._hooks, work.at, self._box, self.bounds, self.point, self.trial, work.system,
            self.newton, self.memory, self.state, log,
        )  # fmt: skip
        shifts = self.state.shifts
        self.oracle.nfact, shifts.factors = self.oracle.nfact + shifts.factors, 0
        return ended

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
        return x if _snap(x, self._box, self.bounds, self.point.gap, self.oracle.gtol) else None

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
