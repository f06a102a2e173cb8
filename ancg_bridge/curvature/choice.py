"""Give a problem the second derivatives that the option `curvature` asks for."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, Pattern, Vector
from ..problem import Problem
from .colouring import Colouring, colour
from .differenced import MOST_GRADIENTS, DifferencedHessian, lagrangian_gradient

CURVATURES = ("auto", "differences", "quasi-newton")
_NO_MULTIPLIERS = np.empty(0)


def with_curvature(problem: Problem, wanted: str) -> Problem:
    """`problem` itself if it has what is wanted, and otherwise a copy."""
    rows = problem.constraints
    has_own = rows.hessian or rows.hvp if rows else problem.hessian or "hvp" in problem.given
    if wanted == problem.curvature or (has_own and wanted == "auto"):
        return problem
    other = problem.without_second_derivatives()
    pattern = problem.hessian_sparsity or (rows.hessian_pattern if rows else None)
    limit = MOST_GRADIENTS if wanted == "auto" else math.inf
    # Differences of a gradient that is itself differenced need steps that suit its noise.
    coloured = pattern and wanted != "quasi-newton" and problem.has_first_derivatives
    if coloured and (plan := _colouring(problem, pattern, limit)):
        _use_differences(other, plan)
    elif wanted == "quasi-newton" or (rows and wanted == "auto"):
        other.curvature = "quasi-newton"
        if other.constraints:
            other.constraints.jacobian = _remembering(other.constraints.jacobian)
    # The factors' patterns are not those of the model's own Hessian.
    other.analyses = problem.analyses.setdefault(f"curvature {wanted}", {})
    return other


def _colouring(problem: Problem, pattern: Any, limit: float) -> Colouring | None:
    known: tuple[Pattern, float, Any] | None = problem.analyses.get("colouring")
    if known is None or known[0] is not pattern or known[1] != limit:
        matrix = Matrix(pattern, np.ones(pattern.indices.size)).tocsr()
        known = problem.analyses["colouring"] = pattern, limit, colour(matrix, limit)
    return known[2]


def _use_differences(problem: Problem, plan: Colouring) -> None:
    gradient, rows = problem.gradient, problem.constraints
    jacobian = rows and rows.jacobian

    def slope(x: Vector, y: Vector) -> Vector:
        return lagrangian_gradient(gradient(x), jacobian(x), y) if jacobian else gradient(x)

    hessian = DifferencedHessian(plan, slope, problem.lower, problem.upper)
    problem.curvature, problem.gradients_per_hessian = "differences", hessian.gradients
    if rows:
        rows.hessian, rows.hessian_pattern = hessian, plan.pattern
    else:
        problem.hessian = lambda x: hessian(x, _NO_MULTIPLIERS)


def _remembering(jacobian: Callable[[Vector], Matrix]) -> Callable[[Vector], Matrix]:
    """The update needs the Jacobian that the method has just evaluated."""
    last: tuple[bytes, Any] = b"", None

    def remembered(x: Vector) -> Matrix:
        nonlocal last
        if (key := x.tobytes()) != last[0]:
            last = key, jacobian(x)
        return last[1]

    return remembered
