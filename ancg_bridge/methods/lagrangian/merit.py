"""The augmented Lagrangian, as an oracle that the bound-constrained method can minimise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...linalg.kernels import norm
from ...linalg.matrices import Hessian, Matrix, Pattern, Vector
from ...oracle import Curvature, Oracle, Point, Stop, not_finite
from ..hessian import is_given, lagrangian_hessian
from ..kkt import KktPoint
from ..plus.search import Line
from .penalty import Penalty, minimise_along, penalise


class MeritPoint(Point):
    """A point of the merit function, with the constrained point behind it."""

    def __init__(self, kkt: KktPoint, penalty: float, weights: Vector) -> None:
        super().__init__(kkt.x, kkt.f + penalty, kkt.residual, kkt.gnorm)
        self.kkt, self.weights = kkt, weights


class Merit(Oracle):
    """f(x) + P(c(x)), with the term P of penalty.py for multipliers `y` and penalties `rho`."""

    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle.problem, oracle.gtol, oracle.deadline, oracle.ctol, oracle.started)
        constraints: Any = oracle.problem.constraints
        self.constraints = constraints
        self.y = np.zeros(self.constraints.m)
        self.rho = np.ones(self.constraints.m)
        self.inequalities = bool((self.constraints.lower < self.constraints.upper).any())
        self._trials: dict[bytes, tuple[float, Vector]] = {}
        self._stack: tuple[Pattern, Pattern, Pattern] | None = None

    def penalise(self, c: Vector) -> tuple[float, Vector, Vector]:
        """P(c), and its first and second derivatives."""
        implied, weights, limits = np.empty(c.size), np.empty(c.size), self.constraints
        total = penalise(c, self.y, self.rho, limits.lower, limits.upper, implied, weights)
        return total, implied, weights

    def merit(self, x: Vector) -> float:
        f, c = self.objective(x), self.constraints.values(x)
        # A line search accepts one of its last two trials.
        if len(self._trials) > 1:
            del self._trials[next(iter(self._trials))]
        self._trials[x.tobytes()] = (f, c)
        return f + self.penalise(c)[0] if norm(c) < math.inf else math.nan

    def start(self, x: Vector) -> Point:
        try:
            return super().start(x)
        except Stop as stop:
            for f, c in self._trials.values():
                if math.isfinite(f) and not norm(c) < math.inf:
                    stop.detail = not_finite("At x0, the constraint function", c).detail
            raise

    def point(self, x: Vector, f: float) -> MeritPoint:
        if (key := x.tobytes()) not in self._trials:
            self.merit(x)
        objective, c = self._trials[key]
        g, jacobian = self.gradient(x), self.constraints.jacobian(x)
        if not norm(g) < math.inf:
            raise not_finite("The gradient", g)
        if not norm(jacobian.data) < math.inf:
            raise not_finite("The constraint Jacobian", jacobian.tocsr().sum(axis=1))
        penalty, y, weights = self.penalise(c)
        return MeritPoint(KktPoint(self, x, objective, g, c, jacobian, y), penalty, weights)

    def write_gradient(self, x: Vector, out: Vector) -> float:
        try:
            self._latest = self.point(x.copy(), math.nan)
            out[...] = self._latest.g
        except Stop as stop:
            if stop.status != "not_finite" or not self.touches_bound(x):
                raise
            out[...] = math.nan
        return 0.0

    def found(self, x: Vector, f: float, g: Vector, gnorm: float) -> Point:
        return self._latest

    def first_step(self, point: Point, d: Vector, line: Line) -> tuple[float, float]:
        """The Hessian knows only the active inequalities, so d may run through others."""
        assert isinstance(point, MeritPoint)
        (pattern, data), limits = point.kkt.jacobian, self.constraints
        return minimise_along(
            Penalty(self.y, self.rho, limits.lower, limits.upper), point.kkt.c,
            pattern.indptr, pattern.indices, data, d, line.first, line.slope, line.curvature,
        )  # fmt: skip

    def revalue(self, kkt: KktPoint) -> MeritPoint:
        """The same x after `y` or `rho` has changed. It takes no evaluation."""
        penalty, y, weights = self.penalise(kkt.c)
        return MeritPoint(kkt.with_multipliers(y), penalty, weights)

    def curvature(self, point: Point) -> Curvature:
        """The Lagrangian's Hessian at the implied multipliers, plus J.T diag(P'') J."""
        assert isinstance(point, MeritPoint)
        kkt = point.kkt
        x = self.hessian_point(kkt.x) if is_given(self) else kkt.x
        times = lagrangian_hessian(self, x, kkt.y, kkt.residual)
        if isinstance(times, Hessian):
            return Curvature(self, self._with_rows(times, kkt.jacobian, point.weights))
        empty = Matrix(Pattern(np.zeros(x.size + 1), [], (x.size, x.size)), np.empty(0))
        penalty = Hessian(empty, kkt.jacobian, point.weights)
        return Curvature(self, lambda v: times(v) + penalty.dot(v), check=False)

    def _with_rows(self, hessian: Hessian, jacobian: Matrix, weights: Vector) -> Hessian:
        if not hessian.weights.size:
            return Hessian(hessian.sparse, jacobian, weights)
        top, bottom = hessian.rows.pattern, jacobian.pattern
        if self._stack is None or not (
            top.equals(self._stack[0]) and bottom.equals(self._stack[1])
        ):
            stacked = Pattern(
                np.concatenate([top.indptr, top.indptr[-1] + bottom.indptr[1:]]),
                np.concatenate([top.indices, bottom.indices]),
                (top.shape[0] + bottom.shape[0], top.shape[1]),
            )
            self._stack = (top, bottom, stacked)
        rows = Matrix(self._stack[2], np.concatenate([hessian.rows.data, jacobian.data]))
        return Hessian(hessian.sparse, rows, np.concatenate([hessian.weights, weights]))
