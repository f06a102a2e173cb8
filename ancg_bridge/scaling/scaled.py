"""A problem in other units. They are powers of two, so no conversion rounds."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..jit.compiling import in_place, when_hot
from ..linalg.matrices import Hessian, Matrix, Vector
from ..methods.base import Duals
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point
from ..problem import Constraints, Problem


class Units(NamedTuple):
    """The user's f, x and constraint values are these multiples of the method's."""

    f: float
    x: Any
    rows: Any

    def times(self, other: Units) -> Units:
        return Units(self.f * other.f, self.x * other.x, self.rows * other.rows)

    def scaled_duals(self, duals: Duals) -> Duals:
        y, z = duals
        return Duals(
            None if y is None else y * self.rows / self.f,
            None if z is None else z * self.x / self.f,
        )


USERS = Units(1.0, 1.0, 1.0)


class _Operator(NamedTuple):
    matvec: Callable[[Vector], Vector]

    def dot(self, v: Vector) -> Vector:
        return self.matvec(v)


@when_hot
@in_place
def _scale(
    indptr: Any, indices: Any, data: Vector, rows: Vector, columns: Vector, out: Vector
) -> None:
    for i in range(rows.size):
        for k in range(indptr[i], indptr[i + 1]):
            out[k] = data[k] * (rows[i] * columns[indices[k]])


def _scaled(matrix: Matrix, rows: Vector, columns: Vector) -> Matrix:
    """Entry (i, j) times rows[i] columns[j]."""
    pattern, out = matrix.pattern, np.empty(matrix.data.size)
    _scale(pattern.indptr, pattern.indices, matrix.data, rows, columns, out)
    return Matrix(pattern, out)


class _Restored(KktPoint):
    """A solve keeps several of these and rarely reads their Jacobians, so it stores none."""

    def __init__(self, users: Oracle, units: Units, x: Vector, g: Vector, point: KktPoint) -> None:
        f, _, rows = self._units = units
        self._scaled_jacobian = point.jacobian
        super().__init__(
            users, x, f * point.f, g, rows * point.c, self.jacobian, f * point.y / rows
        )
        del self.jacobian

    @cached_property
    def jacobian(self) -> Matrix:  # type: ignore[override]
        return _scaled(self._scaled_jacobian, self._units.rows, 1 / self._units.x)


class Scaling:
    """`problem` is the user's in these `units`."""

    def __init__(self, users: Oracle, units: Units) -> None:
        self.users, self.units = users, units
        own, (f, s, _) = users.problem, units
        self._slope = slope = s / f
        hessian = own.hessian
        self.problem = problem = Problem(
            lambda x: own.objective(s * x) / f,
            own.x0 / s,
            lambda x: slope * own.gradient(s * x),
            lambda x, v: slope * own.hvp(s * x, s * v),
            hessian=hessian and (lambda x: self._hessian(hessian(s * x))),
            lower=own.lower / s,
            upper=own.upper / s,
            constraints=own.constraints and self._constraints(own.constraints),
            name=own.name,
            trusted=True,
        )
        problem.epsilon = own.epsilon
        problem.given, problem.trusted, problem.analyses = own.given, own.trusted, own.analyses
        problem.constant_objective = own.constant_objective
        problem.curvature, problem.gradients_per_hessian = own.curvature, own.gradients_per_hessian

    def _hessian(self, h: Any) -> Any:
        if not isinstance(h, Hessian):
            return _Operator(lambda v: self._slope * np.ravel(h.matvec(self.units.x * v)))
        sparse = _scaled(h.sparse, self._slope, self.units.x)
        if not h.weights.size:
            return Hessian(sparse)
        rows = _scaled(h.rows, np.ones(h.weights.size), self.units.x)
        return Hessian(sparse, rows, h.weights / self.units.f)

    def _constraints(self, own: Constraints) -> Constraints:
        (f, s, rows), hessian, hvp = self.units, own.hessian, own.hvp
        price = f / rows
        scaled = Constraints(
            lambda x: own.values(s * x) / rows,
            own.lower / rows,
            own.upper / rows,
            lambda x: _scaled(own.jacobian(s * x), 1 / rows, s),
            hessian=hessian and (lambda x, y: self._hessian(hessian(s * x, price * y))),
            hvp=hvp and (lambda x, y, v: self._slope * hvp(s * x, price * y, s * v)),
            names=own.names,
        )
        scaled.hessian_pattern = own.hessian_pattern
        return scaled

    def restore(self, point: Any) -> Point:
        """A point of `problem`, in the user's units."""
        f, s, _ = self.units
        x, g = s * point.x, point.g / self._slope
        if not isinstance(point, KktPoint):
            return Point(x, f * point.f, g, self.users.gradient_norm(x, g))
        return _Restored(self.users, self.units, x, g, point)
