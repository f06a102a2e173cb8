"""Act once a script has imported a package, so that it loads nothing that it would not load."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Loader:
    """The module's own loader, which runs the module by way of `around`."""

    def __init__(self, loader: Any, around: Callable[[Any, ModuleType], None]) -> None:
        self._loader, self._around = loader, around

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        spec: Any = module.__spec__
        module.__loader__ = spec.loader = self._loader
        self._around(self._loader, module)


class _Finder:
    def __init__(self, names: Collection[str], action: Callable[[], Any]) -> None:
        self._names, self._action = names, action
        self._searching = False
        self._unfinished = 0

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if self._searching or name not in self._names:
            return None
        self._searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            spec.loader = _Loader(spec.loader, self._execute)
        return spec

    def _execute(self, loader: Any, module: ModuleType) -> None:
        self._unfinished += 1
        try:
            loader.exec_module(module)
        finally:
            self._unfinished -= 1
        if not self._unfinished and self in sys.meta_path:
            sys.meta_path.remove(self)
            self._action()


class _MetaPath(list):
    """`sys.meta_path`. A finder that a script put ahead of ours would hide its imports."""

    def insert(self, index: Any, finder: Any) -> None:
        super().insert(index, finder)
        self.sort(key=lambda other: not isinstance(other, _Finder))


@contextmanager
def after_import(names: Collection[str], action: Callable[[], Any]) -> Iterator[None]:
    """Call `action` once: when one of these modules has been imported, and none is half done."""
    finder = _Finder(names, action)
    if any(name in sys.modules for name in names):
        action()
    else:
        sys.meta_path = _MetaPath([finder, *sys.meta_path])
    yield
    if finder in sys.meta_path:
        sys.meta_path.remove(finder)
