"""General constraints in the forms that SciPy's `slsqp` and `trust-constr` take."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import BFGS, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from ancg_bridge import Matrix, Problem
from ancg_bridge.linalg.matrices import Vector

from .curvature import multiplier, products
from .watch import Watch

# Up to this many variables and constraints together, trust-constr is faster with dense matrices.
_DENSE_SIZE = 150


def counted_gradient(watch: Watch) -> Callable[[Vector], Vector]:
    """The gradient, for a solver that shows the watch its iterates in another way."""

    def gradient(x: Vector) -> Vector:
        watch.njev += 1
        return watch.problem.gradient(x)

    return gradient


def _remembering(function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    """SLSQP asks for equalities and inequalities apart; one evaluation serves both."""
    last = SimpleNamespace(point=None, value=None)

    def call(x: Vector) -> Any:
        if (point := x.tobytes()) != last.point:
            last.point, last.value = point, function(x)
        return last.value

    return call


def _one_sided(problem: Problem) -> tuple[np.ndarray, Vector, Vector, int]:
    """Rows, signs and bounds of `sign * (c[row] - bound) >= 0`, and how many equalities lead."""
    assert problem.constraints is not None
    lower, upper = problem.constraints.lower, problem.constraints.upper
    equal = np.flatnonzero(lower == upper)
    above = np.flatnonzero((lower < upper) & (lower > -np.inf))
    below = np.flatnonzero((lower < upper) & (upper < np.inf))
    signs = np.repeat([1.0, -1.0], [equal.size + above.size, below.size])
    bounds = np.concatenate([lower[equal], lower[above], upper[below]])
    return np.concatenate([equal, above, below]), signs, bounds, equal.size


def slsqp(watch: Watch) -> dict[str, Any]:
    """Keywords for `minimize`. SLSQP asks for a gradient exactly at its iterates."""
    constraints = watch.problem.constraints
    assert constraints is not None
    rows, signs, bounds, equalities = _one_sided(watch.problem)
    values = _remembering(lambda x: signs * (constraints.values(x)[rows] - bounds))

    def dense(matrix: Matrix) -> Vector:
        return signs[:, None] * matrix.toarray()[rows]

    jacobian = _remembering(lambda x: watch.aside(dense, constraints.jacobian(x)))
    counted = counted_gradient(watch)

    def gradient(x: Vector) -> Vector:
        result = counted(x)
        watch.iterate(x)
        return result

    def block(kind: str, part: slice) -> dict[str, Any]:
        return {"type": kind, "fun": lambda x: values(x)[part], "jac": lambda x: jacobian(x)[part]}

    parts = {"eq": slice(equalities), "ineq": slice(equalities, None)}
    blocks = [block(kind, part) for kind, part in parts.items() if rows[part].size]
    return {"jac": gradient, "constraints": blocks}


def slsqp_multipliers(problem: Problem, one_sided: Vector) -> Vector:
    rows, signs, _, _ = _one_sided(problem)
    return np.bincount(rows, -signs * one_sided, problem.m).astype(np.float64)


def trust(watch: Watch) -> dict[str, Any]:
    """Keywords for `minimize`. The constraint carries the whole Hessian of the Lagrangian."""
    problem = watch.problem
    constraints, n = problem.constraints, problem.n
    assert constraints is not None
    dense = n + problem.m <= _DENSE_SIZE

    def jacobian(x: Vector) -> Any:
        matrix = constraints.jacobian(x)
        return watch.aside(matrix.toarray if dense else matrix.tocsr)

    def hessian(x: Vector, y: Vector) -> LinearOperator:
        x, y, multiply = x.copy(), np.array(y, dtype=np.float64), None

        # SciPy asks for Hessians that it never uses, so assembly waits for the first product.
        def product(v: Vector) -> Vector:
            nonlocal multiply
            watch.check_time()
            watch.nhvp += 1
            if constraints.hessian is None:
                assert constraints.hvp is not None
                return constraints.hvp(x, y, v)
            if multiply is None:
                watch.nhev += 1
                multiply = multiplier(constraints.hessian(x, y))
            return multiply(v)

        return LinearOperator((n, n), product, dtype=np.float64)

    exact = bool(constraints.hessian or constraints.hvp)
    zero = np.zeros((n, n)) if dense else sp.csr_array((n, n))
    constraint = NonlinearConstraint(
        constraints.values,
        constraints.lower,
        constraints.upper,
        jacobian,
        hessian if exact else BFGS(),
    )
    objective_part = {"hess": lambda x: zero} if exact else {"hessp": products(watch)}
    return {"jac": counted_gradient(watch), "constraints": [constraint], **objective_part}
