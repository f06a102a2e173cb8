"""Take IPOPT's place in `casadi.nlpsol` and `casadi.Opti`."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from .. import hooks
from ..opti.hooks import note


def _nlpsol(method: str, previous: Any, *arguments: Any) -> Any:
    if len(arguments) not in (3, 4) or arguments[1] != "ipopt":
        return previous(*arguments)
    from ..solving.solver import in_ipopts_place

    return in_ipopts_place(method, arguments[0], *arguments[2:])


def _on_opti(ours: Callable[..., Any], method: str, previous: Any, opti: Any, *rest: Any) -> Any:
    choice = note(opti, "_ancg_choice")
    if choice is not None and choice.solver == "ipopt":
        return ours(method, opti, *rest)
    result = previous(opti, *rest)
    if choice is None:
        warnings.warn(
            "CasADi's own solver was used, because this stack chose it before ancg_casadi was "
            "imported: call opti.solver(...) again",
            stacklevel=3,
        )
    return result


def _solve(method: str, opti: Any, accept_limit: bool = False) -> Any:
    from ..opti.stack import solve_in_ipopts_place

    return solve_in_ipopts_place(method, opti, accept_limit)


def _to_function(method: str, opti: Any, *arguments: Any) -> Any:
    from ..opti.function import to_function

    return to_function(method, opti, *arguments)


def _indirect(name: str, method: str, previous: Any, *arguments: Any) -> Any:
    """Only a call that names the plugin "nlpsol", or IPOPT itself, can lead to IPOPT."""
    if not any(isinstance(word, str) and word in ("nlpsol", "ipopt") for word in arguments[1:3]):
        return previous(*arguments)
    from . import indirect

    return getattr(indirect, name)(method, previous, *arguments)


_REPLACEMENTS: dict[str, Callable[..., Any]] = {
    "nlpsol": _nlpsol,
    **{name: partial(_indirect, name) for name in ("qpsol", "rootfinder", "dae_init_gen")},
    "Opti_solve": partial(_on_opti, _solve),
    "Opti_solve_limited": partial(_on_opti, partial(_solve, accept_limit=True)),
    "Opti_to_function": partial(_on_opti, _to_function),
}


def replace_ipopt(method: str = "ancg-plus") -> ExitStack:
    """From now on, solve with `method` wherever CasADi is asked for "ipopt".

    Used in a `with` statement, it puts IPOPT back at the end. A solver that `nlpsol` or
    `to_function` has returned by then stays ours. It holds for all threads.
    """
    return hooks.install({name: partial(hook, method) for name, hook in _REPLACEMENTS.items()})
