"""Run a script or a module as the `python` command would."""

from __future__ import annotations

import builtins
import os
import pkgutil
import runpy
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType


def _search_first(folder: str) -> None:
    """Python has put the folder of the `ancg` command where the script's belongs."""
    if not sys.flags.safe_path:
        sys.path[0] = folder


def _run_file(path: str) -> None:
    """Unlike `runpy`, this leaves the script as `__main__`, for its threads and exit handlers."""
    main = ModuleType("__main__")
    file = os.path.abspath(path)
    loader = SourceFileLoader("__main__", file)
    vars(main).update(__file__=file, __cached__=None, __loader__=loader, __builtins__=builtins)
    _search_first(os.path.dirname(os.path.realpath(path)))
    sys.modules["__main__"] = main
    exec(compile(Path(path).read_bytes(), file, "exec", dont_inherit=True), vars(main))


@contextmanager
def interpreter_restored() -> Iterator[None]:
    """Undo what `run_main` changes."""
    argv, path, main = sys.argv, list(sys.path), sys.modules["__main__"]
    yield
    sys.argv, sys.path[:], sys.modules["__main__"] = argv, path, main


def run_main(target: str, arguments: Sequence[str], as_module: bool) -> int:
    """The exit code. An error of the script is printed as Python prints it."""
    sys.argv = [target, *arguments]
    try:
        if as_module:
            _search_first(os.getcwd())
            runpy.run_module(target, run_name="__main__", alter_sys=True)
        elif pkgutil.get_importer(target) is None:
            _run_file(target)
        else:  # A folder or a zip file with a __main__.py.
            runpy.run_path(target, run_name="__main__")
    except SystemExit as stop:
        if stop.code is None or isinstance(stop.code, int):
            return stop.code or 0
        print(stop.code, file=sys.stderr)
        return 1
    except BaseException as error:
        trace = error.__traceback__
        while trace is not None and trace.tb_frame.f_globals["__name__"] in (__name__, "runpy"):
            trace = trace.tb_next
        sys.excepthook(type(error), error.with_traceback(trace), trace)
        return 130 if isinstance(error, KeyboardInterrupt) else 1
    return 0
