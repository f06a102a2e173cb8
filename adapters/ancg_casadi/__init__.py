"""Solve CasADi models: expressions, `nlpsol` dictionaries, Opti stacks and scripts for IPOPT."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ancg_bridge import released

from . import function_hooks, hooks, opti_hooks
from .replacing import replace_ipopt

if TYPE_CHECKING:
    from .expressions import problem
    from .opti import solve_opti
    from .solver import nlpsol

__all__ = ["nlpsol", "problem", "replace_ipopt", "solve_opti"]

_HOMES = {"nlpsol": "solver", "problem": "expressions", "solve_opti": "opti"}
hooks.install(opti_hooks.HOOKS | function_hooks.HOOKS)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a script waits for the solver only if it solves."""
    if name not in _HOMES:
        return released.submodule(__name__, name)
    globals()[name] = value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
