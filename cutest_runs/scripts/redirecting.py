"""Take IPOPT's place in each library that a script imports, and in the workers that it starts."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import ancg_cyipopt

from .importing import after_import

# The modules through which a script can come to IPOPT.
_CASADI = ("casadi", "ancg_casadi")
_PYOMO = ("pyomo.environ", "pyomo.kernel", "ancg_pyomo")
# Those that start a worker in a new interpreter, and send it a pickled dictionary of settings.
_SPAWNERS = ("multiprocessing.spawn", "joblib.externals.loky.backend.spawn")

# A worker never undoes its redirection.
_for_good = ExitStack()


def redirect(undo: ExitStack, watchers: Sequence[Any] = ()) -> None:
    """watchers: they see the solves of this process."""
    undo.enter_context(after_import(_CASADI, partial(_in_casadi, undo, watchers)))
    undo.enter_context(after_import(_PYOMO, partial(_in_pyomo, undo)))
    undo.enter_context(ancg_cyipopt.replace_ipopt())
    for name in _SPAWNERS:
        undo.enter_context(after_import([name], partial(_in_workers, undo, name)))


def _in_casadi(undo: ExitStack, watchers: Sequence[Any]) -> None:
    import ancg_casadi
    from ancg_casadi.solving import watching

    for watcher in watchers:
        watching.watchers.append(watcher)
        undo.callback(watching.watchers.remove, watcher)
    undo.enter_context(ancg_casadi.replace_ipopt())


def _in_pyomo(undo: ExitStack) -> None:
    import ancg_pyomo

    undo.enter_context(ancg_pyomo.replace_ipopt())


def _redirect_for_good() -> None:
    redirect(_for_good)


class _Redirection:
    """Unpickling it redirects the process, before that imports the script."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _redirect_for_good, ()


def _in_workers(undo: ExitStack, name: str) -> None:
    spawner: Any = sys.modules[name]
    settings = spawner.get_preparation_data
    undo.callback(setattr, spawner, "get_preparation_data", settings)
    spawner.get_preparation_data = lambda *a, **k: settings(*a, **k) | {"ancg": _Redirection()}
