"""The same problem in other units."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ancg_bridge import Constraints, Hessian, Matrix, Problem
from ancg_bridge.linalg.matrices import Pattern, Vector

_OBJECTIVE_DECADES = 6
_OTHER_DECADES = 4


class Units(NamedTuple):
    """The new problem has f and c times `f` and `c`, and its z stands for the point `x * z`."""

    f: float
    x: Vector
    c: Vector

    @classmethod
    def random(cls, problem: Problem, seed: int) -> Units:
        """Powers of ten that depend only on the seed and on the problem's name and size."""
        key = int.from_bytes(hashlib.sha256(problem.name.encode()).digest())
        rng = np.random.default_rng([seed, key])

        def powers(decades: int, count: int) -> Vector:
            return np.power(
                10.0, rng.integers(-decades, decades, count, endpoint=True), dtype=float
            )

        f = float(powers(_OBJECTIVE_DECADES, 1)[0])
        return cls(f, powers(_OTHER_DECADES, problem.n), powers(_OTHER_DECADES, problem.m))

    def point(self, z: Vector) -> Vector:
        """A point of the new problem in the original units."""
        return self.x * z

    def multipliers(self, y: Vector) -> Vector:
        """Multipliers of the new problem in the original units."""
        return self.c * y / self.f


def rescaled(problem: Problem, units: Units) -> Problem:
    """The problem in `units`, with the derivatives that it was given, symbolic ones included."""
    f, d = units.f, units.x
    scale = _hessian_scaler(units)
    derivatives: dict[str, Any] = {
        "gradient": lambda z: f * d * problem.gradient(d * z),
        "hvp": lambda z, v: f * d * problem.hvp(d * z, d * v),
        "hessian": lambda z: problem.hessian and scale(problem.hessian(d * z)),
    }
    # Rounding must not take the model outside its bounds, where it may be undefined.
    lower, upper = problem.lower / d, problem.upper / d
    free = problem.lower < problem.upper
    lower = np.where(free & (d * lower < problem.lower), np.nextafter(lower, np.inf), lower)
    upper = np.where(free & (d * upper > problem.upper), np.nextafter(upper, -np.inf), upper)
    on_bound = [problem.x0 == problem.lower, problem.x0 == problem.upper]
    source = None
    if hasattr(problem.source, "nlpsol_arguments"):
        from .units_source import RescaledSource

        source = RescaledSource(problem.source, f, d, units.c)
    result = Problem(
        lambda z: f * problem.objective(d * z),
        np.select(on_bound, [lower, upper], problem.x0 / d),
        lower=lower,
        upper=np.maximum(lower, upper),
        constraints=_constraints(problem, units),
        name=problem.name,
        source=source,
        trusted=True,
        **{name: function for name, function in derivatives.items() if name in problem.given},
    )
    result.variable_names = problem.variable_names
    return result


def _constraints(problem: Problem, units: Units) -> Constraints | None:
    if (original := problem.constraints) is None:
        return None
    f, d, c = units
    scale, scale_jacobian = _hessian_scaler(units), _scaler(c, d)
    hessian: Any = original.hessian
    hvp: Any = original.hvp
    return Constraints(
        lambda z: c * original.values(d * z),
        c * original.lower,
        c * original.upper,
        (lambda z: scale_jacobian(original.jacobian(d * z)))
        if "jacobian" in problem.given
        else None,
        hessian=hessian and (lambda z, y: scale(hessian(d * z, units.multipliers(y)))),
        hvp=hvp and (lambda z, y, v: f * d * hvp(d * z, units.multipliers(y), d * v)),
        names=original.names,
    )


def _scaler(left: Vector | None, right: Vector) -> Callable[[Matrix], Matrix]:
    """A -> diag(left) A diag(right), on the same pattern."""

    @lru_cache(maxsize=1)
    def factors(pattern: Pattern) -> Vector:
        rows = 1.0 if left is None else np.repeat(left, np.diff(pattern.indptr))
        return rows * right[pattern.indices]

    return lambda matrix: Matrix(matrix.pattern, matrix.data * factors(matrix.pattern))


def _hessian_scaler(units: Units) -> Callable[[Any], Any]:
    f, d, _ = units
    sparse, rows = _scaler(f * d, d), _scaler(None, d)

    def scale(hessian: Any) -> Any:
        if not isinstance(hessian, Hessian):
            from scipy.sparse.linalg import LinearOperator

            return LinearOperator(
                hessian.shape, lambda v: f * d * hessian.matvec(d * np.ravel(v)), dtype=np.float64
            )
        if not hessian.weights.size:
            return Hessian(sparse(hessian.sparse))
        return Hessian(sparse(hessian.sparse), rows(hessian.rows), f * hessian.weights)

    return scale
