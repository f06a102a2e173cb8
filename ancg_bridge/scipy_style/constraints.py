"""Read bounds and constraints in each form that `scipy.optimize.minimize` accepts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .. import differences
from ..linalg.matrices import Hessian, Matrix, Vector
from ..problem import Constraints, Problem
from ..validation import as_bounds, as_hessian, as_matrix, as_vector, unknown


def read_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """A `Bounds`, or (low, high) pairs in which None is no bound."""
    if bounds is None:
        return as_bounds(None, None, n, "variable")
    if hasattr(bounds, "lb"):
        return as_bounds(bounds.lb, bounds.ub, n, "variable")
    try:
        pairs = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in bounds]
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds object or (low, high) pairs") from None
    if not pairs:
        return as_bounds(None, None, n, "variable")
    lower, upper = ([np.asarray(v).item() for v in side] for side in zip(*pairs, strict=True))
    return as_bounds(lower, upper, n, "variable")


class _Block(NamedTuple):
    """One of the user's constraints. `hessian(x, y)` is None if unknown or `linear`."""

    values: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Matrix]
    lower: Vector
    upper: Vector
    hessian: Callable[[Vector, Vector], Any] | None
    linear: bool
    exact: bool


def _read_block(item: Any, label: str, problem: Problem) -> _Block:
    n, args = problem.n, ()
    hess: Any = None
    if np.any(getattr(item, "keep_feasible", False)):
        raise ValueError(f"{label} sets keep_feasible, which only bounds support")
    if hasattr(item, "A"):
        rows = item.A.shape[0]
        matrix = as_matrix(item.A, f"the matrix of {label}", (rows, n))
        limits = as_bounds(item.lb, item.ub, rows, f"{label}, row")
        return _Block(matrix.tocsr().dot, lambda x: matrix, *limits, None, True, True)
    if isinstance(item, Mapping):
        for key in item.keys() - {"type", "fun", "jac", "args"}:
            raise unknown(f"key of {label}", key, ["type", "fun", "jac", "args"])
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise unknown(f"type of {label}", item.get("type"), ["eq", "ineq"])
        fun, jac, args = item.get("fun"), item.get("jac"), item.get("args", ())
        low, high = 0.0, 0.0 if kind == "eq" else np.inf
    elif hasattr(item, "fun"):
        fun, jac, hess, low, high = item.fun, item.jac, item.hess, item.lb, item.ub
    else:
        raise TypeError(f"{label} must be a dict, a LinearConstraint or a NonlinearConstraint")
    if not callable(fun):
        raise ValueError(f"{label} needs a callable 'fun'")

    m = np.size(fun(np.clip(problem.x0, problem.lower, problem.upper), *args))

    def values(x: Vector) -> Vector:
        return as_vector(np.ravel(fun(x.copy(), *args)), label, m)

    def jacobian(x: Vector) -> Matrix:
        if not callable(jac):
            return Matrix.of(differences.partials(values, x, problem.lower, problem.upper))
        value = jac(x.copy(), *args)
        if np.ndim(value) == 1 and n == 1:
            value = np.reshape(value, (-1, 1))
        return as_matrix(value, f"the Jacobian of {label}", (m, n))

    def hessian(x: Vector, y: Vector) -> Any:
        return as_hessian(hess(x.copy(), y.copy()), f"the Hessian of {label}", n)

    limits = as_bounds(low, high, m, f"{label}, row")
    return _Block(
        values, jacobian, *limits, hessian if callable(hess) else None, False, callable(jac)
    )


def listed(constraints: Any) -> list[Any]:
    """SciPy takes none, one, or a sequence."""
    if constraints is None:
        return []
    single = isinstance(constraints, Mapping) or not hasattr(constraints, "__iter__")
    return [constraints] if single else list(constraints)


def read_constraints(constraints: Any, problem: Problem) -> Constraints | None:
    """Stack the constraints in order. `problem` supplies the objective's part of the Lagrangian."""
    items = listed(constraints)
    blocks = [_read_block(item, f"constraints[{i}]", problem) for i, item in enumerate(items)]
    if not blocks:
        return None
    ends = np.cumsum([block.lower.size for block in blocks])[:-1]

    def jacobian(x: Vector) -> Any:
        parts = [block.jacobian(x) for block in blocks]
        if all(part.pattern.full for part in parts):
            return np.vstack([part.toarray() for part in parts])
        return sp.vstack([part.tocsr() for part in parts])

    def hessian(x: Vector, y: Vector) -> Any:
        terms = [problem.hessian(x) if problem.hessian else _operator(problem, x)]
        for block, part in zip(blocks, np.split(y, ends), strict=True):
            if block.hessian is not None:
                terms.append(block.hessian(x, part))
        if len(terms) == 1:
            return terms[0]
        if all(isinstance(term, Hessian) for term in terms):
            return sum(term.tocsr() for term in terms)
        return LinearOperator(
            (x.size, x.size), lambda v: sum(term.dot(v) for term in terms), dtype=float
        )

    known = problem.given & {"hessian", "hvp"} and all(b.linear or b.hessian for b in blocks)
    return Constraints(
        lambda x: np.concatenate([block.values(x) for block in blocks]),
        np.concatenate([block.lower for block in blocks]),
        np.concatenate([block.upper for block in blocks]),
        jacobian if any(block.exact for block in blocks) else None,
        hessian=hessian if known else None,
        names=[
            f"constraints[{i}]" + (f"[{row}]" if block.lower.size > 1 else "")
            for i, block in enumerate(blocks)
            for row in range(block.lower.size)
        ],
    )


def _operator(problem: Problem, x: Vector) -> LinearOperator:
    return LinearOperator((x.size, x.size), lambda v: problem.hvp(x, v), dtype=float)
