"""How large the Hessian of the Lagrangian is, row by row."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from .. import differences
from ..jit.compiling import in_place, when_hot
from ..linalg.matrices import Vector
from ..methods.hessian import (
    from_columns,
    has_columns,
    is_given,
    lagrangian_gradient,
    lagrangian_hessian,
)
from ..oracle import Curvature, Oracle, Stop

# Up to this many variables, a matrix-free Hessian is built from its columns.
_BY_COLUMNS = 30


def _source(oracle: Oracle, point: Any) -> Any:
    """Differences must suit each variable: curvature that is too large would excuse any slope."""
    problem, x, box = oracle.problem, point.x, (oracle.lower, oracle.upper)
    rows, (y, _, r) = problem.constraints, point.duals(problem.m)
    if rows is None and problem.given & {"hessian", "hvp"}:
        curvature = oracle.curvature(point)
        oracle.kept = x, curvature
        return curvature.matrix or curvature.operator
    if rows is not None and (is_given(oracle) or has_columns(oracle)):
        return lagrangian_hessian(oracle, x, y)

    def value(z: Vector) -> float:
        return oracle.objective(z) + (float(y @ rows.values(z)) if rows else 0)

    if not oracle.exact_lagrangian:
        at = differences.measure(value, x, *box) if rows else oracle.measured(x)
        return differences.second_differences(value, x, at, *box)
    gradient = partial(lagrangian_gradient, oracle, y)
    if x.size <= _BY_COLUMNS:
        return from_columns(differences.partials(gradient, x, *box))
    return differences.products(gradient, x, r, differences.forward_steps(x), *box)


@when_hot
@in_place
def _add_up(
    indptr: Any, indices: Any, data: Vector, row_ptr: Any, row_indices: Any, row_data: Vector,
    weights: Vector, size: Vector, diagonal: Vector, terms: Vector,
) -> None:  # fmt: skip
    """From `Hessian.arrays()`, fill |H_ii| and |H| size."""
    for r in range(weights.size):
        total = 0.0
        for k in range(row_ptr[r], row_ptr[r + 1]):
            total += abs(row_data[k]) * size[row_indices[k]]
        for k in range(row_ptr[r], row_ptr[r + 1]):
            diagonal[row_indices[k]] += weights[r] * row_data[k] * row_data[k]
            terms[row_indices[k]] += abs(weights[r] * row_data[k]) * total
    for i in range(size.size):
        for k in range(indptr[i], indptr[i + 1]):
            terms[i] += abs(data[k]) * size[indices[k]]
            diagonal[i] += data[k] if indices[k] == i else 0.0
        diagonal[i] = abs(diagonal[i])
        if not diagonal[i] + terms[i] < math.inf:
            diagonal[i], terms[i] = 0.0, 0.0


class Magnitudes:
    """`diagonal` is |H_ii|, and `terms` is |H| |x|.

    What is not finite counts as zero: a minimiser need not have a Hessian, as |x|^1.5 shows.
    """

    def __init__(self, oracle: Oracle, point: Any) -> None:
        size = np.abs(point.x)
        self.diagonal, self.terms = np.zeros(size.size), np.zeros(size.size)
        try:
            self.hessian = hessian = Curvature(oracle, _source(oracle, point), check=False)
            if hessian.matrix is None and size.size <= _BY_COLUMNS:
                columns = [hessian(unit) for unit in np.eye(size.size)]
                self.hessian = hessian = Curvature(oracle, from_columns(columns), check=False)
            if hessian.matrix is not None:
                _add_up(*hessian.arrays, size, self.diagonal, self.terms)
            else:
                # Products with random signs give each row's 2-norm in the mean.
                signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (2, size.size))
                rows, terms = (
                    np.hypot(*map(hessian, v)) / 2**0.5 for v in (signs * w for w in (1.0, size))
                )
                self.diagonal, self.terms = np.fmin(rows, terms / size), terms
        except Stop as stop:
            if stop.status != "not_finite":
                raise
            self.hessian = Curvature(oracle, np.zeros_like, check=False)
