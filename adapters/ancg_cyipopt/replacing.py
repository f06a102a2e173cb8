"""Stand in for the package `cyipopt`, whether or not it is installed."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The release whose interface this is. Clients choose their calls by it.
_RELEASE = "1.7.0"
_SUBMODULES = ("exceptions", "ipopt_wrapper", "scipy_interface", "version")
_ABSENT = object()


def _stand_in(name: str, ours: Any) -> ModuleType:
    def forward(key: str) -> Any:
        if key not in ours.__all__:
            raise AttributeError(f"ancg_cyipopt stands in for {name}, and has no {key!r}")
        return getattr(ours, key)

    module = ModuleType(name, ours.__doc__)
    spec = ModuleSpec(name, None, is_package=name == "cyipopt")
    vars(module).update(__spec__=spec, __version__=_RELEASE, __all__=ours.__all__)
    vars(module).update(__getattr__=forward, **({"__path__": []} if name == "cyipopt" else {}))
    return module


def _assign(undo: ExitStack, mapping: dict[str, Any], key: str, value: Any) -> None:
    if (before := mapping.get(key, _ABSENT)) is _ABSENT:
        undo.callback(mapping.pop, key, None)
    else:
        undo.callback(mapping.__setitem__, key, before)
    mapping[key] = value


def replace_ipopt() -> ExitStack:
    """From now on, `import cyipopt` gives this package's `Problem` and `minimize_ipopt`.

    Call it before importing a client, which may look for cyipopt or subclass its `Problem` as it
    loads. Used in a `with` statement, it puts back what was there at the end.
    """
    ours, undo = sys.modules[__package__], ExitStack()
    if (loaded := sys.modules.get("cyipopt")) is not None and hasattr(loaded, "__file__"):
        # Whoever has imported the real one holds that module.
        for name in ("Problem", "minimize_ipopt", "CyIpoptEvaluationError"):
            _assign(undo, vars(loaded), name, getattr(ours, name))
        return undo
    _assign(undo, sys.modules, "cyipopt", package := _stand_in("cyipopt", ours))
    for name in _SUBMODULES:
        setattr(package, name, module := _stand_in(f"cyipopt.{name}", ours))
        _assign(undo, sys.modules, module.__name__, module)
    return undo
