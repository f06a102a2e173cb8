"""How large the terms of a model are at a point. Each size changes with the units as it should."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .. import differences
from ..jit.compiling import in_place, when_hot
from ..linalg.kernels import EPS
from ..linalg.matrices import Hessian, Matrix, Vector
from ..methods.kkt import add_transposed
from ..oracle import Curvature, Oracle, Point, Stop

# Up to this many variables, a matrix-free Hessian is built from its columns.
_BY_COLUMNS = 30
# A variable is differenced as if it had at least this share of the mean size.
_LEAST_SIZE = 1e-3


class Bends(NamedTuple):
    """|H_ii|, |H| |x| and H itself, the Hessian of the Lagrangian."""

    diagonal: Vector
    terms: Vector
    curvature: Curvature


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


@when_hot
@in_place
def _add_up(
    indptr: Any, indices: Any, data: Vector, row_ptr: Any, row_indices: Any, row_data: Vector,
    weights: Vector, size: Vector, diagonal: Vector, terms: Vector,
) -> bool:  # fmt: skip
    """From `Hessian.arrays()`, fill |H_ii| and |H| size. False if any entry had to be dropped."""
    for r in range(weights.size):
        total = 0.0
        for k in range(row_ptr[r], row_ptr[r + 1]):
            total += abs(row_data[k]) * size[row_indices[k]]
        for k in range(row_ptr[r], row_ptr[r + 1]):
            diagonal[row_indices[k]] += weights[r] * row_data[k] * row_data[k]
            terms[row_indices[k]] += abs(weights[r] * row_data[k]) * total
    finite = True
    for i in range(size.size):
        for k in range(indptr[i], indptr[i + 1]):
            terms[i] += abs(data[k]) * size[indices[k]]
            diagonal[i] += data[k] if indices[k] == i else 0.0
        diagonal[i] = abs(diagonal[i])
        if not diagonal[i] + terms[i] < math.inf:
            diagonal[i], terms[i], finite = 0.0, 0.0, False
    return finite


def bends(oracle: Oracle, point: Point) -> Bends:
    """What is not finite counts as zero: a minimiser need not have a Hessian, as |x|^1.5 shows."""
    size = np.abs(point.x)
    hessian: Curvature | None
    try:
        hessian = _lagrangian(oracle, point)
        if hessian.matrix is None:
            if size.size > _BY_COLUMNS:
                return _sampled(hessian, size)
            hessian = _from_columns(oracle, np.array([hessian(v) for v in np.eye(size.size)]))
    except Stop as stop:
        if stop.status != "not_finite":
            raise
        hessian = None
    entries, terms = np.zeros(size.size), np.zeros(size.size)
    if hessian is None or not _add_up(*hessian.arrays, size, entries, terms):
        hessian = Curvature(oracle, np.zeros_like, check=False)
    return Bends(entries, terms, hessian)
