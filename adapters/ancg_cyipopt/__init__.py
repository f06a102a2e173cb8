"""cyipopt's interface, for the programs that reach IPOPT through it."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .replacing import replace_ipopt

if TYPE_CHECKING:
    from .minimize import minimize_ipopt
    from .problem import Problem
    from .reporting import (
        INF,
        IPOPT_VERSION,
        STATUS_MESSAGES,
        CyIpoptEvaluationError,
        set_logging_level,
    )

__all__ = [
    "INF",
    "IPOPT_VERSION",
    "STATUS_MESSAGES",
    "CyIpoptEvaluationError",
    "Problem",
    "minimize_ipopt",
    "replace_ipopt",
    "set_logging_level",
]

_HOMES = dict.fromkeys(__all__, "reporting") | {"Problem": "problem", "minimize_ipopt": "minimize"}


def __getattr__(name: str) -> Any:
    """Import on first use, since `ancg python` offers this package to every script."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
