"""Keep modules importable under the names that an earlier release gave them."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def moved_into(folder: str, modules: str, source: str = "") -> dict[str, str]:
    """Old and new names of `modules`, which kept their own. `source` is "" or ends in a dot."""
    return {f"{source}{name}": f"{folder}.{name}" for name in modules.split()}


MOVED = {
    **moved_into("jit", "code_cache compiling hooks pipeline records spans", "linalg."),
    **moved_into("linalg.factors", "cholesky factor lapack ldl pivoted planning", "linalg."),
    "capped_cg": "methods.paper.capped_cg",
    "kernels": "linalg.kernels",
    "line_search": "methods.paper.line_search",
    "matrices": "linalg.matrices",
    "methods.acrn": "methods.paper.acrn",
    "methods.ancg": "methods.paper.ancg",
    "methods.ancg_holder": "methods.paper.ancg_holder",
    "methods.cubic_descent": "methods.paper.cubic_descent",
    "methods.cubic_lanczos": "methods.paper.cubic_lanczos",
    "methods.hncg": "methods.paper.hncg",
    "methods.plus.burst": "methods.plus.step",
    "methods.plus.cholesky": "linalg.factors.cholesky",
    "methods.plus.convexify": "methods.plus.inertia",
    "methods.plus.kkt": "methods.kkt",
    "methods.plus.lagrangian": "methods.lagrangian.method",
    "methods.plus.linking": "jit.hooks",
    "methods.plus.merit": "methods.lagrangian.merit",
    "methods.plus.pcg": "linalg.pcg",
    "methods.plus.planning": "linalg.factors.planning",
    "scipy_constraints": "scipy_style.constraints",
    "scipy_interface": "scipy_style.interface",
}


class _Aliases:
    """An import hook. The old name gives the very module that the new one does, on first use."""

    def __init__(self, moved: Mapping[str, str]) -> None:
        self.moved = moved

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        hook: Any = self
        return ModuleSpec(name, hook) if name in self.moved else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self.moved[module.__name__])


def keep_importable(package: str, moved: Mapping[str, str]) -> None:
    """`moved` maps old module names to new ones, both relative to `package`."""
    names = {f"{package}.{old}": f"{package}.{new}" for old, new in moved.items()}
    sys.meta_path.append(_Aliases(names))


def submodule(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`, so that `package.name` works with no import statement."""
    try:
        return importlib.import_module(f"{package}.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"{package}.{name}":
            raise
    raise AttributeError(f"module {package!r} has no attribute {name!r}")
