"""Take IPOPT's place in Pyomo's three solver interfaces."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from pyomo.opt import SolverFactory

from ancg_casadi.solving.options import own_options

from . import contrib
from .solver import AncgSolver, version


class _InIpoptsPlace(AncgSolver):
    """Also has what scripts call on a solver that is an executable."""

    method = "ancg-plus"

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"name": "ipopt"} | keywords)
        self._replacing = self.method

    def has_linear_solver(self, linear_solver: str) -> bool:
        return True

    def executable(self) -> str:
        """The solver runs in this process. To Pyomo, None would mean that it is missing."""
        return sys.executable

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        pass


def _any_executable(general: Any) -> type:
    """Pyomo's solver "asl" serves "asl:ipopt", and a path such as "/opt/bin/ipopt"."""

    class AnyExecutable:
        def __new__(cls, **keywords: Any) -> Any:
            program = keywords.get("solver") or keywords.get("executable") or ""
            return (_InIpoptsPlace if Path(program).stem == "ipopt" else general)(**keywords)

    return AnyExecutable


def _register(restore: ExitStack, name: str, kind: type) -> None:
    register = SolverFactory.register(name, SolverFactory.doc(name))
    restore.callback(register, SolverFactory.get_class(name))
    register(kind)


def _patch(restore: ExitStack, owner: type, attributes: Mapping[str, Any]) -> None:
    """Changing the class itself also reaches its subclasses, and scripts that import it."""
    for name, attribute in attributes.items():
        if name in vars(owner):
            restore.callback(setattr, owner, name, vars(owner)[name])
        else:
            restore.callback(delattr, owner, name)
        setattr(owner, name, attribute)


def replace_ipopt(method: str = "ancg-plus") -> ExitStack:
    """From now on, solve with `method` wherever Pyomo is asked for IPOPT.

    Used in a `with` statement, it puts IPOPT back at the end. It holds for all threads.
    """
    own_options(method)  # Refuses an unknown method.
    # This registers Pyomo's solvers, which would undo the replacement if it came later.
    import_module("pyomo.environ")
    from pyomo.contrib.appsi.solvers import Ipopt

    from . import appsi

    restore = ExitStack()
    _register(restore, "ipopt", _InIpoptsPlace)
    _register(restore, "asl", _any_executable(SolverFactory.get_class("asl")))
    _patch(restore, _InIpoptsPlace, {"method": method})
    newer = {
        "solve": lambda solver, model, **given: contrib.solve_with(solver, model, method, given),
        "available": lambda *_, **__: contrib.AVAILABLE,
        "version": lambda *_, **__: version(),
        # The option `linear_solver` is ignored, so any will do.
        "has_linear_solver": lambda *_, **__: True,
    }
    _patch(restore, contrib.ipopt_class(), newer)
    _patch(restore, Ipopt, appsi.methods(method))
    return restore
