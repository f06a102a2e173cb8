"""The augmented Lagrangian, as an oracle that the bound-constrained method can minimise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ... import differences
from ...linalg.compiling import compiled
from ...linalg.kernels import norm
from ...linalg.matrices import Hessian, Matrix, Pattern, Vector
from ...oracle import Curvature, Oracle, Point, Stop, not_finite
from ..kkt import KktPoint, add_transposed


@compiled
def _penalise(c: Vector, y: Vector, rho: Vector, lower: Vector, upper: Vector) -> Any:
    """The penalty term, the multipliers that it implies, and its second derivatives in c."""
    total, implied, weights = 0.0, np.zeros(c.size), np.zeros(c.size)
    for i in range(c.size):
        shifted = c[i] + y[i] / rho[i]
        if lower[i] < shifted < upper[i]:
            total -= y[i] * y[i] / (2 * rho[i])
        else:
            residual = c[i] - (lower[i] if shifted <= lower[i] else upper[i])
            total += residual * (y[i] + rho[i] * residual / 2)
            implied[i], weights[i] = y[i] + rho[i] * residual, rho[i]
    return total, implied, weights


@compiled
def _past_kinks(
    jacobian: Any, d: Vector, c: Vector, penalty: Any, first: float, slope: float, bend: float
) -> tuple[float, float]:
    """Minimise the model along d with each inequality switching on where its tangent says.

    Returns the step, at most `first`, and the curvature of a parabola with the model's value there.
    """
    (indptr, indices, data), (y, rho, lower, upper) = jacobian, penalty
    rate = np.zeros(c.size)
    for i in range(c.size):
        for k in range(indptr[i], indptr[i + 1]):
            rate[i] += data[k] * d[indices[k]]
    base, implied, weights = _penalise(c, y, rho, lower, upper)
    low, high, t, moved = 0.0, first, first, np.empty(c.size)
    for attempt in range(60):
        for i in range(c.size):
            moved[i] = c[i] + t * rate[i]
        value, pushed, active = _penalise(moved, y, rho, lower, upper)
        extra, derivative, second, switched = value - base, slope + t * bend, bend, False
        for i in range(c.size):
            extra -= t * rate[i] * (implied[i] + t * weights[i] * rate[i] / 2)
            derivative += rate[i] * (pushed[i] - implied[i] - t * weights[i] * rate[i])
            second += (active[i] - weights[i]) * rate[i] ** 2
            switched |= active[i] != weights[i]
        if attempt == 0 and (derivative <= 0 or not switched):
            return first, bend
        if 0 <= derivative <= -1e-3 * slope or (abs(derivative) <= -1e-3 * slope and switched):
            break
        low, high = (low, t) if derivative > 0 else (t, high)
        t -= derivative / second
        if not low < t < high:
            t = (low + high) / 2
    return t, bend + 2 * extra / (t * t)


class MeritPoint(Point):
    """A point of the merit function, with the constrained point behind it."""

    def __init__(self, kkt: KktPoint, penalty: float, weights: Vector) -> None:
        super().__init__(kkt.x, kkt.f + penalty, kkt.residual, kkt.gnorm)
        self.kkt, self.weights = kkt, weights


class Merit(Oracle):
    """The Powell-Hestenes-Rockafellar function for multipliers `y` and penalties `rho`."""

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
        return _penalise(c, self.y, self.rho, self.constraints.lower, self.constraints.upper)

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

    def first_trial(
        self, point: Any, d: Vector, first: float, slope: float, bend: float
    ) -> tuple[float, float]:
        """The Hessian knows only the active inequalities, so d may run through others."""
        if not self.inequalities:
            return first, bend
        (pattern, data), limits = point.kkt.jacobian, self.constraints
        penalty = (self.y, self.rho, limits.lower, limits.upper)
        rows = (pattern.indptr, pattern.indices, data)
        return _past_kinks(rows, d, point.kkt.c, penalty, first, slope, bend)

    def revalue(self, kkt: KktPoint) -> MeritPoint:
        """The same x after `y` or `rho` has changed. It takes no evaluation."""
        penalty, y, weights = self.penalise(kkt.c)
        return MeritPoint(kkt.with_multipliers(y), penalty, weights)

    def curvature(self, point: Any) -> Curvature:
        """The Lagrangian's Hessian plus J.T diag(rho) J over the active constraints."""
        kkt, constraints = point.kkt, self.constraints
        x, y = self.hessian_point(kkt.x), kkt.y
        if constraints.hessian is not None:
            self.nhev += 1
            lagrangian = constraints.hessian(x, y)
            if isinstance(lagrangian, Hessian):
                return Curvature(self, self._with_rows(lagrangian, kkt.jacobian, point.weights))
            times = Curvature(self, lagrangian).operator
        elif constraints.hvp is not None:

            def times(v: Vector) -> Any:
                return constraints.hvp(x, y, v)
        else:
            exact = self.exact_gradient and "jacobian" in self.problem.given

            def gradient(z: Vector) -> Vector:
                return add_transposed(self.gradient(z), constraints.jacobian(z), y)

            def times(v: Vector) -> Any:
                box = (self.lower, self.upper)
                return differences.directional(gradient, kkt.x, kkt.residual, v, *box, exact)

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
