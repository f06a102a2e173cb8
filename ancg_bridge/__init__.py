"""Adaptive Newton-CG methods for smooth nonconvex problems."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from . import released

if TYPE_CHECKING:
    from .checker import check_derivatives
    from .driver import solve
    from .findings import Diagnosis, Finding, Relaxation
    from .linalg.matrices import Hessian, Matrix, Pattern
    from .methods import METHODS
    from .multistarts import multistart
    from .problem import Constraints, Problem
    from .result import Attempt, Iteration, Progress, Result
    from .scipy_style.interface import minimize, scipy_method
    from .solver import Solver

__all__ = [
    "METHODS",
    "Attempt",
    "Constraints",
    "Diagnosis",
    "Finding",
    "Hessian",
    "Iteration",
    "Matrix",
    "Pattern",
    "Problem",
    "Progress",
    "Relaxation",
    "Result",
    "Solver",
    "check_derivatives",
    "minimize",
    "multistart",
    "scipy_method",
    "solve",
]

_HOMES = {
    "check_derivatives": "checker",
    "solve": "driver",
    "Solver": "solver",
    "multistart": "multistarts",
    **dict.fromkeys(("Diagnosis", "Finding", "Relaxation"), "findings"),
    **dict.fromkeys(("Hessian", "Matrix", "Pattern"), "linalg.matrices"),
    "METHODS": "methods",
    **dict.fromkeys(("Constraints", "Problem"), "problem"),
    **dict.fromkeys(("Attempt", "Iteration", "Progress", "Result"), "result"),
    **dict.fromkeys(("minimize", "scipy_method"), "scipy_style.interface"),
}
released.keep_importable(__name__, released.MOVED)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a program waits only for what it needs."""
    if name not in _HOMES:
        return released.submodule(__name__, name)
    globals()[name] = value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
