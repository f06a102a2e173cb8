"""Compare a problem's derivatives with finite differences."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .linalg.kernels import EPS
from .linalg.matrices import Vector
from .problem import Problem
from .validation import as_vector

_COORDINATES = 20


class Check(NamedTuple):
    """The largest relative error of one derivative, and where it was found."""

    name: str
    error: float
    where: str


@dataclass(frozen=True)
class DerivativeReport:
    checks: tuple[Check, ...]
    tolerance: float

    @property
    def ok(self) -> bool:
        return all(check.error <= self.tolerance for check in self.checks)

    def __str__(self) -> str:
        return "\n".join(
            f"{name:<22}{error:9.1e}  " + ("ok" if error <= self.tolerance else f"WRONG {where}")
            for name, error, where in self.checks
        )


def _mismatch(function: Callable[[Vector], Any], claimed: Any, x: Vector, v: Vector) -> float:
    """The relative error of a claimed derivative along v, at the step length that suits it best."""
    centre, errors = function(x), []
    for step in (1e-3, 1e-5, 1e-7):
        try:
            near, far = function(x + step * v), function(x + 2 * step * v)
        except (ArithmeticError, ValueError):
            continue
        measured = (4 * near - far - 3 * centre) / (2 * step)
        rounding = 20 * EPS * np.linalg.norm(centre) / step
        # The second difference keeps the scale sensible where the derivative itself is zero.
        second = np.linalg.norm(far - 2 * near + centre) / step
        size = max(np.linalg.norm(measured), np.linalg.norm(claimed), second, 1e4 * rounding)
        errors.append(float(np.linalg.norm(measured - claimed) / size) if size else 0.0)
    return min(filter(math.isfinite, errors), default=math.inf)


def _directions(problem: Problem, x: Vector, seed: int) -> dict[str, Vector]:
    """Coordinate and random directions that point into the box."""
    rng = np.random.default_rng(seed)
    above, below = problem.upper - x, x - problem.lower
    sizes = np.minimum(np.maximum(1.0, np.abs(x)), np.maximum(above, below))
    sizes *= np.where(above >= below, 1.0, -1.0)
    directions = {}
    for i in sorted(rng.permutation(problem.n)[:_COORDINATES]):
        directions[f"along variable {i}"] = np.where(np.arange(problem.n) == i, sizes, 0.0)
    for k in (1, 2):
        directions[f"along random direction {k}"] = sizes * rng.uniform(0.1, 1.0, problem.n)
    return directions


def check_derivatives(
    problem: Problem, x: ArrayLike | None = None, *, tolerance: float = 1e-4, seed: int = 0
) -> DerivativeReport:
    """Test every derivative that `problem` supplies, at x (by default x0) moved into the bounds."""
    at = np.clip(
        as_vector(problem.x0 if x is None else x, "x", problem.n), problem.lower, problem.upper
    )
    pairs: dict[str, tuple[Callable[[Vector], Any], Callable[[Vector], Any]]] = {}
    with np.errstate(all="ignore"):
        pairs["gradient"] = (problem.objective, problem.gradient(at).dot)
        if "hvp" in problem.given:
            pairs["Hessian product"] = (problem.gradient, lambda v: problem.hvp(at, v))
        if problem.hessian is not None:
            pairs["Hessian"] = (problem.gradient, problem.hessian(at).dot)
        if (c := problem.constraints) is not None:
            y = np.random.default_rng(seed).standard_normal(c.m)

            def lagrangian_gradient(z: Vector) -> Any:
                return problem.gradient(z) + c.jacobian(z).tocsr().T @ y

            pairs["constraint Jacobian"] = (c.values, c.jacobian(at).tocsr().dot)
            if c.hessian is not None:
                pairs["Lagrangian Hessian"] = (lagrangian_gradient, c.hessian(at, y).dot)
            if (hvp := c.hvp) is not None:
                pairs["Lagrangian product"] = (lagrangian_gradient, lambda v: hvp(at, y, v))

        directions = _directions(problem, at, seed)
        checks = []
        for name, (function, derivative) in pairs.items():
            errors = {k: _mismatch(function, derivative(v), at, v) for k, v in directions.items()}
            wrong = [where for where, error in errors.items() if error > tolerance]
            checks.append(Check(name, max(errors.values()), ", ".join(wrong[:3])))
    return DerivativeReport(tuple(checks), tolerance)
