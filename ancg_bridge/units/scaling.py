"""A problem in other units. They are powers of two, so no conversion rounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..linalg.matrices import Hessian, Matrix, Pattern, Vector
from ..methods.base import Duals
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point
from ..problem import Constraints, Problem


class Units(NamedTuple):
    """The user's f, x and constraint values are these multiples of the method's."""

    f: float
    x: Vector
    rows: Vector

    def times(self, other: Units) -> Units:
        return Units(self.f * other.f, self.x * other.x, self.rows * other.rows)

    def inverse(self) -> Units:
        return Units(1 / self.f, 1 / self.x, 1 / self.rows)

    def scaled_duals(self, duals: Duals) -> Duals:
        y, z = duals
        return Duals(
            None if y is None else y * self.rows / self.f,
            None if z is None else z * self.x / self.f,
        )


class _Operator(NamedTuple):
    matvec: Callable[[Vector], Vector]

    def dot(self, v: Vector) -> Vector:
        return self.matvec(v)


class _Factors:
    """Multiplies entry (i, j) by rows[i] columns[j], with the factors kept for one pattern."""

    def __init__(self, rows: Vector | None, columns: Vector) -> None:
        self.rows, self.columns = rows, columns
        self.pattern: Pattern | None = None

    def __call__(self, matrix: Matrix) -> Matrix:
        pattern = matrix.pattern
        if pattern is not self.pattern:
            self.pattern, self.factors = pattern, self.columns[pattern.indices]
            if self.rows is not None:
                self.factors *= self.rows[pattern.entry_rows()]
        return Matrix(pattern, matrix.data * self.factors)


class Scaling:
    """`problem` is the user's in these `units`."""

    def __init__(self, users: Oracle, units: Units) -> None:
        self.users, self.units = users, units
        own, (f, s, _) = users.problem, units
        self._slope = slope = s / f
        self._sparse, self._rows = _Factors(slope, s), _Factors(None, s)
        self._jacobian_back = _Factors(units.rows, 1 / s)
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
        problem.given, problem.trusted, problem.analyses = own.given, own.trusted, own.analyses

    def _hessian(self, h: Any) -> Any:
        if not isinstance(h, Hessian):
            return _Operator(lambda v: self._slope * np.ravel(h.matvec(self.units.x * v)))
        if not h.weights.size:
            return Hessian(self._sparse(h.sparse))
        return Hessian(self._sparse(h.sparse), self._rows(h.rows), h.weights / self.units.f)

    def _constraints(self, own: Constraints) -> Constraints:
        (f, s, rows), hessian, hvp = self.units, own.hessian, own.hvp
        jacobian, price = _Factors(1 / rows, s), f / rows
        return Constraints(
            lambda x: own.values(s * x) / rows,
            own.lower / rows,
            own.upper / rows,
            lambda x: jacobian(own.jacobian(s * x)),
            hessian=hessian and (lambda x, y: self._hessian(hessian(s * x, price * y))),
            hvp=hvp and (lambda x, y, v: self._slope * hvp(s * x, price * y, s * v)),
            names=own.names,
        )

    def restore(self, point: Any) -> Point:
        """A point of `problem`, in the user's units."""
        f, s, rows = self.units
        x, g = s * point.x, point.g / self._slope
        if not isinstance(point, KktPoint):
            return Point(x, f * point.f, g, self.users.gradient_norm(x, g))
        jacobian = self._jacobian_back(point.jacobian)
        return KktPoint(self.users, x, f * point.f, g, rows * point.c, jacobian, f * point.y / rows)
