"""How large the terms of a model are at a point. Each size changes with the units as it should."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import differences
from ..linalg.kernels import diagonal, product
from ..linalg.matrices import Hessian, Matrix, Pattern, Vector
from ..methods.kkt import add_transposed
from ..oracle import Curvature, Oracle, Point, Stop

# Up to this many variables, a matrix-free Hessian is built from its columns.
_BY_COLUMNS = 30


class Bends(NamedTuple):
    """|H_ii|, |H| |x| and products with the Hessian H of the Lagrangian."""

    diagonal: Vector
    terms: Vector
    times: Callable[[Vector], Vector]


def entry_rows(pattern: Pattern) -> Any:
    """The row of each entry."""
    return np.arange(pattern.shape[0]).repeat(pattern.indptr[1:] - pattern.indptr[:-1])


def _lagrangian(oracle: Oracle, point: Any) -> Curvature:
    constraints = oracle.problem.constraints
    if constraints is None:
        return oracle.curvature(point)
    x, y = point.x, point.y
    if constraints.hessian is not None:
        oracle.nhev += 1
        return Curvature(oracle, constraints.hessian(x, y), check=False)
    if (hvp := constraints.hvp) is not None:
        return Curvature(oracle, lambda v: hvp(x, y, v), check=False)

    def gradient(z: Vector) -> Vector:
        return add_transposed(oracle.gradient(z), constraints.jacobian(z), y)

    exact = {"gradient", "jacobian"} <= oracle.problem.given
    arguments = (oracle.lower, oracle.upper, exact)
    return Curvature(
        oracle, lambda v: differences.directional(gradient, x, point.residual, v, *arguments), False
    )


def _sampled(hessian: Curvature, size: Vector) -> Bends:
    """From products with random signs, which give each row's 2-norm in the mean."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, size.size))
    rows, terms = (np.hypot(*map(hessian, v)) / 2**0.5 for v in (signs, signs * size))
    return Bends(rows, terms, hessian)


def bends(oracle: Oracle, point: Point) -> Bends:
    """What is not finite counts as zero: a minimiser need not have a Hessian, as |x|^1.5 shows."""
    size = np.abs(point.x)
    try:
        hessian = _lagrangian(oracle, point)
        if hessian.matrix is None:
            if size.size > _BY_COLUMNS:
                return _sampled(hessian, size)
            columns = np.array([hessian(unit) for unit in np.eye(size.size)])
            hessian = Curvature(oracle, Hessian(Matrix.of((columns + columns.T) / 2)), False)
    except Stop as stop:
        if stop.status != "not_finite":
            raise
        return Bends(np.zeros(size.size), np.zeros(size.size), np.zeros_like)
    h, terms = hessian.arrays, np.empty(size.size)
    product((h[0], h[1], np.abs(h[2]), h[3], h[4], np.abs(h[5]), np.abs(h[6])), size, terms)
    entries = np.abs(diagonal(h))
    if terms.sum() + entries.sum() < np.inf:
        return Bends(entries, terms, hessian.matrix.dot)
    entries, terms = (np.where(v < np.inf, v, 0.0) for v in (entries, terms))
    return Bends(entries, terms, np.zeros_like)
