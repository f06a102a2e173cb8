"""A point of a constrained problem, and how far it is from the KKT conditions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..jit.compiling import compiled, in_place
from ..linalg.kernels import norm, projected_norm
from ..linalg.matrices import Matrix, Vector
from ..oracle import Oracle, Point

_DENSE_ENTRIES = 100_000


@in_place
def add_product(out: Vector, indptr: Any, indices: Any, data: Vector, y: Vector) -> None:
    for i in range(y.size):
        if y[i] != 0.0:
            for k in range(indptr[i], indptr[i + 1]):
                out[indices[k]] += data[k] * y[i]


def add_transposed(g: Vector, jacobian: Matrix, y: Vector) -> Vector:
    """g + J.T y."""
    out = g.copy()
    add_product(out, jacobian.pattern.indptr, jacobian.pattern.indices, jacobian.data, y)
    return out


@in_place
def row_errors(c: Vector, y: Vector, lower: Vector, upper: Vector) -> tuple[float, float]:
    violation = complementarity = 0.0
    for i in range(c.size):
        violation = max(violation, lower[i] - c[i], c[i] - upper[i])
        gap = min(max(-y[i], c[i] - upper[i]), c[i] - lower[i])
        complementarity = max(complementarity, abs(gap))
    return violation, complementarity


@compiled
def _row_scales(indptr: Any, data: Vector) -> Vector:
    scales = np.ones(indptr.size - 1)
    for i in range(scales.size):
        largest = 1.0
        for k in range(indptr[i], indptr[i + 1]):
            largest = max(largest, abs(data[k]))
        scales[i] = 1 / min(largest, 1e8)
    return scales


def evaluate(oracle: Oracle, x: Vector) -> tuple[float, Vector, Vector, Matrix]:
    """f, c, the gradient and the Jacobian."""
    if (known := oracle.known) is not None and x is known.x:
        return known.f, known.c, known.g, known.jacobian
    constraints: Any = oracle.problem.constraints
    return oracle.objective(x), constraints.values(x), oracle.gradient(x), constraints.jacobian(x)


class KktPoint(Point):
    """x with constraint values c and multipliers y.

    `g` is the gradient of the objective, and `residual` that of the Lagrangian.
    """

    def __init__(
        self, oracle: Oracle, x: Vector, f: float, g: Vector, c: Vector, jacobian: Matrix,
        y: Vector, measured: tuple[Vector, float, float, float] | None = None,
    ) -> None:  # fmt: skip
        """measured: the residual, its projected norm, the violation and the complementarity."""
        self.oracle, self.c, self.jacobian, self.y = oracle, c, jacobian, y
        assert oracle.problem.constraints is not None
        self.limits = oracle.problem.constraints
        if measured is None:
            residual = add_transposed(g, jacobian, y)
            gnorm = projected_norm(x, residual, oracle.lower, oracle.upper)
            violation, complementarity = row_errors(c, y, self.limits.lower, self.limits.upper)
            measured = residual, gnorm, violation, complementarity
        self.residual, gnorm, self.violation, self.complementarity = measured
        super().__init__(x, f, g, gnorm)
        self.error = max(self.gnorm, self.complementarity)

    @staticmethod
    def at(oracle: Oracle, x: Vector, y: Vector) -> KktPoint:
        f, c, g, jacobian = evaluate(oracle, x)
        return KktPoint(oracle, x, f, g, c, jacobian, y)

    def with_multipliers(self, y: Vector) -> KktPoint:
        return KktPoint(self.oracle, self.x, self.f, self.g, self.c, self.jacobian, y)

    def unpriced(self) -> KktPoint:
        return self.with_multipliers(np.zeros(self.y.size))

    def improves_on(self, other: Any, ctol: float = 0.0) -> bool:
        """Nearer to feasibility, or feasible and nearer to the KKT conditions."""
        return (max(self.violation, ctol), self.error) <= (max(other.violation, ctol), other.error)

    def duals(self, m: int) -> tuple[Vector, Vector, Vector]:
        return self.y, self.c, self.residual

    def outside(self) -> Vector:
        """The signed violation of each constraint."""
        return self.c - np.minimum(np.maximum(self.c, self.limits.lower), self.limits.upper)

    def terms(self) -> Any:
        """|J| |x|."""
        pattern, data = self.jacobian
        return np.bincount(
            pattern.entry_rows(), np.abs(data * self.x[pattern.indices]), self.c.size
        )

    def nearly_holds(self, share: float) -> bool:
        return bool(np.all(np.abs(self.outside()) <= self.oracle.ctol + share * self.terms()))

    def row_scales(self) -> Vector:
        """Factors that bring the largest entry of each constraint's gradient down to 1."""
        return _row_scales(self.jacobian.pattern.indptr, self.jacobian.data)

    def violation_is_stationary(self, scale: Vector) -> bool:
        """Whether no move inside the bounds lowers the norm of the scaled violation."""
        outside = scale * self.outside()
        size = norm(outside)
        slope = add_transposed(np.zeros(self.x.size), self.jacobian, scale * outside / size)
        steepness = projected_norm(self.x, slope, self.oracle.lower, self.oracle.upper)
        return steepness <= 1e-6 * math.sqrt(min(1.0, size))

    def worst_constraints(self) -> str:
        amounts, names = np.abs(self.outside()), self.limits.names
        return ", ".join(
            f"{f'constraint {i}' if names is None else names[i]} (by {amounts[i]:.3g})"
            for i in np.argsort(-amounts, kind="stable")[:5]
            if amounts[i] > self.oracle.ctol
        )

    def refitted(self, active: Any, scale: Vector) -> KktPoint:
        """The same x with least-squares multipliers for the constraints listed in `active`.

        A large penalty magnifies the rounding of c in the multipliers that it implies.
        """
        from scipy.sparse.linalg import lsmr

        free = np.flatnonzero(self.oracle.bound_multipliers(self.x, self.residual) == 0)
        if not (active.size and free.size):
            return self
        if self.c.size * self.x.size <= _DENSE_ENTRIES:
            a = self.jacobian.toarray()[active][:, free].T * scale[active]
            change = np.linalg.lstsq(a, -self.residual[free], rcond=1e-12)[0]
        else:
            a = self.jacobian.tocsr()[active][:, free].T * scale[active]
            change = lsmr(a, -self.residual[free], atol=1e-10, btol=1e-10, maxiter=200)[0]
        y = self.y.copy()
        y[active] += scale[active] * change
        return self.with_multipliers(y)
