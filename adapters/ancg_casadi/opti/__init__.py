"""Solve `casadi.Opti` stacks."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    """These were released under this package's name, and are slow to import."""
    if name not in ("OptiSolution", "solve_opti"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(".stack", __name__), name)
