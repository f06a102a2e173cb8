"""The Hessian of the Lagrangian, from whichever derivatives a problem has."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import differences
from ..curvature.columns import FEW_VARIABLES, Columns
from ..linalg.matrices import Hessian, Matrix, Vector
from ..oracle import Curvature, Oracle
from .kkt import KktPoint, add_transposed


def lagrangian_gradient(oracle: Oracle, y: Vector, x: Vector) -> Vector:
    g, constraints = oracle.gradient(x), oracle.problem.constraints
    return add_transposed(g, constraints.jacobian(x), y) if constraints else g


def has_columns(oracle: Oracle) -> bool:
    """Whether those who need the true Hessian beside a quasi-Newton one can share a whole one."""
    few = oracle.problem.n <= FEW_VARIABLES
    return few and oracle.exact_lagrangian and oracle.quasi_newton is not None


def _columns(oracle: Oracle, x: Vector) -> Columns:
    problem: Any = oracle.problem
    if problem.columns is None or not np.array_equal(x, problem.columns.x):
        jacobian, box = problem.constraints.jacobian, (oracle.lower, oracle.upper)
        problem.columns = Columns(lambda z: (oracle.gradient(z), jacobian(z)), x, *box)
    return problem.columns


def lagrangian_hessian(oracle: Oracle, x: Vector, y: Vector, r: Vector | None = None) -> Any:
    """A `Hessian`, or a function that multiplies by it. r is the gradient, if that is at hand."""
    constraints: Any = oracle.problem.constraints
    if constraints.hessian is not None:
        oracle.count_hessian()
        given = constraints.hessian(x, y)
        return given if isinstance(given, Hessian) else Curvature(oracle, given).operator
    if constraints.hvp is not None:
        return partial(constraints.hvp, x, y)
    if has_columns(oracle):
        return _columns(oracle, x).hessian(y)
    gradient, box = partial(lagrangian_gradient, oracle, y), (oracle.lower, oracle.upper)
    here = gradient(x) if r is None else r
    return lambda v: differences.directional(gradient, x, here, v, *box, oracle.exact_lagrangian)


def assembled_hessian(oracle: Oracle, x: Vector, y: Vector) -> Hessian:
    """What a step is chosen by: the problem's own, a quasi-Newton matrix, or n products."""
    if oracle.quasi_newton is not None:
        return oracle.quasi_newton(oracle.gradient, x, y)
    given = lagrangian_hessian(oracle, x, y)
    if oracle.symmetry_checked and type(given) is Hessian:
        return given
    times = Curvature(oracle, given, is_given(oracle))
    return times.matrix or from_columns([times(unit) for unit in np.eye(x.size)])


def may_hide_curvature(oracle: Oracle, point: KktPoint) -> bool:
    """Whether the steps to `point` were chosen by a matrix that is not the Hessian there."""
    if oracle.quasi_newton is None:
        return False
    x, gradient = point.x, partial(lagrangian_gradient, oracle, point.y)
    steps = differences.forward_steps(x)
    times = differences.products(gradient, x, point.residual, steps, oracle.lower, oracle.upper)
    return not (oracle.exact_lagrangian and oracle.quasi_newton.was_exact(times, steps))


def is_given(oracle: Oracle) -> bool:
    """Whether the Lagrangian's second derivatives are the model's own, and no approximation."""
    constraints: Any = oracle.problem.constraints
    return bool(constraints.hessian or constraints.hvp) and not oracle.problem.curvature


def from_columns(columns: Any) -> Hessian:
    columns = np.asarray(columns)
    return Hessian(Matrix.of((columns + columns.T) / 2))
