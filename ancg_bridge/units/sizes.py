"""How large the terms of a model are at a point. Each size changes with the units as it should."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import differences
from ..linalg.kernels import EPS, diagonal, product
from ..linalg.matrices import Hessian, Matrix, Pattern, Vector
from ..methods.kkt import add_transposed
from ..oracle import Curvature, Oracle, Point, Stop

# Up to this many variables, a matrix-free Hessian is built from its columns.
_BY_COLUMNS = 30
# A variable is differenced as if it had at least this share of the mean size.
_LEAST_SIZE = 1e-3


class Bends(NamedTuple):
    """|H_ii|, |H| |x| and products with the Hessian H of the Lagrangian."""

    diagonal: Vector
    terms: Vector
    times: Callable[[Vector], Vector]


def entry_rows(pattern: Pattern) -> Any:
    """The row of each entry."""
    return np.arange(pattern.shape[0]).repeat(pattern.indptr[1:] - pattern.indptr[:-1])


def _from_columns(oracle: Oracle, columns: Vector) -> Curvature:
    return Curvature(oracle, Hessian(Matrix.of((columns + columns.T) / 2)), check=False)


def _differenced(oracle: Oracle, point: Any) -> Curvature:
    """The steps must suit each variable: curvature that is too large would excuse any slope."""
    x, box, constraints = point.x, (oracle.lower, oracle.upper), oracle.problem.constraints

    def value(z: Vector) -> float:
        return oracle.objective(z) + (float(point.y @ constraints.values(z)) if constraints else 0)

    def gradient(z: Vector) -> Vector:
        g = oracle.gradient(z)
        return add_transposed(g, constraints.jacobian(z), point.y) if constraints else g

    if not (oracle.exact_gradient and (not constraints or "jacobian" in oracle.problem.given)):
        at = differences.measure(value, x, *box) if constraints else oracle.measured(x)
        return Curvature(oracle, differences.second_differences(value, x, at, *box), check=False)
    if x.size <= _BY_COLUMNS:
        return _from_columns(oracle, differences.partials(gradient, x, *box))
    size, r = np.abs(x), point.residual if constraints else point.g
    steps = math.sqrt(EPS) * np.maximum(size, _LEAST_SIZE * size.mean() or 1.0)
    return Curvature(oracle, differences.products(gradient, x, r, steps, *box), check=False)


def _lagrangian(oracle: Oracle, point: Any) -> Curvature:
    problem, constraints = oracle.problem, oracle.problem.constraints
    if constraints is None:
        if problem.given & {"hessian", "hvp"}:
            return oracle.curvature(point)
    elif constraints.hessian is not None:
        oracle.nhev += 1
        return Curvature(oracle, constraints.hessian(point.x, point.y), check=False)
    elif (hvp := constraints.hvp) is not None:
        return Curvature(oracle, lambda v: hvp(point.x, point.y, v), check=False)
    return _differenced(oracle, point)


def _sampled(hessian: Curvature, size: Vector) -> Bends:
    """From products with random signs, which give each row's 2-norm in the mean."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, size.size))
    rows, terms = (np.hypot(*map(hessian, v)) / math.sqrt(2) for v in (signs, signs * size))
    return Bends(np.fmin(rows, terms / size), terms, hessian)


def bends(oracle: Oracle, point: Point) -> Bends:
    """What is not finite counts as zero: a minimiser need not have a Hessian, as |x|^1.5 shows."""
    size = np.abs(point.x)
    try:
        hessian = _lagrangian(oracle, point)
        if hessian.matrix is None:
            if size.size > _BY_COLUMNS:
                return _sampled(hessian, size)
            hessian = _from_columns(oracle, np.array([hessian(v) for v in np.eye(size.size)]))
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
