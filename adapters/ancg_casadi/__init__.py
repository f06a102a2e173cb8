"""Solve CasADi models: expressions, `nlpsol` dictionaries, Opti stacks and scripts for IPOPT."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ancg_bridge import released

from . import hooks
from .opti import hooks as opti_hooks
from .replace.replacing import replace_ipopt
from .solving import function_hooks

if TYPE_CHECKING:
    from .expressions import problem
    from .opti.stack import solve_opti
    from .solving.solver import nlpsol

__all__ = ["nlpsol", "problem", "replace_ipopt", "solve_opti"]

_HOMES = {"nlpsol": "solving.solver", "problem": "expressions", "solve_opti": "opti.stack"}
_MOVED = {
    **released.moved_into(
        "derivatives", "buffers colouring given graphs model symbolic symbols tape"
    ),
    **released.moved_into("solving", "nlp numeric options program simple_bounds"),
    **released.moved_into("solving", "solver stats watching"),
    **released.moved_into("replace", "indirect replacing"),
    **released.moved_into("sensitivity", "active_set"),
}
released.keep_importable(__name__, _MOVED)
hooks.install(opti_hooks.HOOKS | function_hooks.HOOKS)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a script waits for the solver only if it solves."""
    if name not in _HOMES:
        return released.submodule(__name__, name)
    globals()[name] = value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
