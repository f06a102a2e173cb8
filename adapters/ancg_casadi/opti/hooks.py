"""Keep what `casadi.Opti` does not give back, and answer for it after a solve of ours.

Opti offers no way to read its solver, options or callback, nor to store another solver's stats.
So these hooks take notes on the Python object. They change nothing for a stack that CasADi solved
last.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

# The notes that go with a copy of a stack. As in CasADi, the callback does not.
_COPIED = ("_ancg_choice", "_ancg_built", "_ancg_last")


class Choice(NamedTuple):
    """The arguments of `opti.solver`, with the options in one dictionary as `nlpsol` takes them.

    settings: what has been read from the options, by method.
    """

    solver: str
    options: dict[str, Any]
    settings: dict[str, Any]


def note(opti: Any, name: str) -> Any:
    return vars(opti).get(name)


def callback_of(opti: Any) -> Any:
    """The stack's `OptiCallback`, or None. `_cb` has one that was set before this was imported."""
    return vars(opti).get("_ancg_callback", note(opti, "_cb"))


def _solver(native: Any, opti: Any, name: str, *blocks: Any) -> None:
    native(opti, name, *blocks)
    general, own = (*blocks, None, None)[:2]
    # The script may go on to change its dictionaries.
    options = {k: dict(v) if isinstance(v, Mapping) else v for k, v in (general or {}).items()}
    opti._ancg_choice = Choice(name, options | ({name: dict(own)} if own else {}), {})


def _callback(native: Any, opti: Any, *callback: Any) -> None:
    native(opti, *callback)
    opti._ancg_callback = callback[0] if callback else None


def _copy(native: Any, opti: Any) -> Any:
    copy, notes = native(opti), vars(opti)
    vars(copy).update({name: notes[name] for name in _COPIED if name in notes})
    return copy


def _solve(native: Any, opti: Any) -> Any:
    opti._ancg_last = None
    return native(opti)


def _bake(native: Any, opti: Any) -> None:
    if opti.problem_dirty():
        opti._ancg_built = None
    native(opti)


def _answer(ours: Callable[..., Any], native: Any, opti: Any, *arguments: Any) -> Any:
    last = note(opti, "_ancg_last")
    return native(opti, *arguments) if last is None else ours(last, opti, *arguments)


def _text(native: Any, opti: Any, *arguments: Any) -> str:
    text, last = native(opti, *arguments), note(opti, "_ancg_last")
    before, called, _ = text.partition("CasADi solver was called: ")
    return (
        f"{before}ancg was called: {last.stats()['return_status']}\n}}" if last and called else text
    )


_ANSWERS: dict[str, Any] = {
    "Opti_stats": lambda last, opti: last.stats(),
    "Opti_return_status": lambda last, opti: last.stats()["return_status"],
    "OptiAdvanced__casadi_solver": lambda last, opti: last.function(),
    "OptiAdvanced_show_infeasibilities": lambda last, *rest: last.show_infeasibilities(*rest),
    # Our solver reports every row of g in its place, also those that it treats as bounds.
    "OptiAdvanced_g_index_reduce_g": lambda last, opti, row: row,
    "OptiAdvanced_g_index_unreduce_g": lambda last, opti, row: row,
    "OptiAdvanced_g_index_reduce_x": lambda last, opti, row: -1,
}
HOOKS: dict[str, Callable[..., Any]] = {
    "Opti_solver": _solver,
    "Opti_callback_class": _callback,
    "OptiAdvanced_bake": _bake,
    "Opti_str": _text,
    **dict.fromkeys(("Opti_copy", "Opti__debug", "Opti__advanced"), _copy),
    **dict.fromkeys(("Opti_solve", "Opti_solve_limited"), _solve),
    **{name: partial(_answer, ours) for name, ours in _ANSWERS.items()},
}
