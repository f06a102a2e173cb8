"""Make a Function that calls our solver behave: it has its stats, and it cannot leave Python.

Left to itself, CasADi would write C code that does not compile, or a file that does not load.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

# The callbacks that solve, by their hash. Each has the attribute `numeric`.
nodes: WeakValueDictionary[int, Any] = WeakValueDictionary()


def _called(function: Any) -> Iterator[int]:
    for inner in (function, *function.find_functions()):
        yield hash(inner)
        if inner.is_a("Map"):  # CasADi 3.7 does not search it.
            yield from _called(inner.info()["f"])


def _solvers_in(function: Any) -> list[Any]:
    called = set(_called(function)) if nodes and hasattr(function, "find_functions") else ()
    return [nodes[key].numeric for key in called if key in nodes]


def _refuse(what: str, place: int, native: Any, *arguments: Any) -> Any:
    """place: which of the arguments is the Function."""
    if len(arguments) > place and _solvers_in(function := arguments[place]):
        raise RuntimeError(
            f"{function.name()} cannot be {what}, because it calls the ancg solver, which runs in "
            "Python"
        )
    return native(*arguments)


def _stats(native: Any, function: Any, *memory: int) -> dict[str, Any]:
    """As in CasADi, a graph with one solver has that solver's."""
    solvers = _solvers_in(function) if nodes and function.is_a("MXFunction") else []
    return native(function, *memory) | (solvers[0].stats() if len(solvers) == 1 else {})


HOOKS: dict[str, Callable[..., Any]] = {
    "Function_generate": partial(_refuse, "turned into C code", 0),
    "CodeGenerator_add": partial(_refuse, "turned into C code", 1),
    "Function_serialize": partial(_refuse, "serialised", 0),
    "Function_save": partial(_refuse, "saved", 0),
    "Function_stats": _stats,
}
