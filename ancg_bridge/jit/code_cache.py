"""Where compiled code is kept between processes.

Numba's own cache does not suit us. It misses a change in a function that the cached one calls, it
will not read a folder that it cannot write to, and to load anything it first imports its whole
compiler, which takes longer than the rest of a small solve's process.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

_CORE = Path(__file__).parents[1]
# What compiled code in any folder may call.
_SHARED = ("jit", "linalg", "linalg/factors")


@cache
def folders() -> tuple[Path, ...]:
    """All are searched, and new code goes to the first that can be written to."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return (Path(chosen, "ancg-bridge"),)
    from platformdirs import user_cache_path

    return _CORE / "__pycache__" / "compiled", user_cache_path("ancg-bridge") / "compiled"


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()


@cache
def _announce() -> None:
    print(
        "ancg-bridge: compiling the solver's loops, which takes some seconds and is then cached "
        "(`ancg compile` does it ahead of time).",
        file=sys.stderr,
        flush=True,
    )


class CodeCache(caching.NullCache):
    """One file per function and signature.

    Compiled code may call only into its own folder and `_SHARED`, whose sources name the file,
    and into the folders of the core that its module lists as `CALLS_INTO`.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        own = Path(function.__code__.co_filename).parent
        others = *_SHARED, *function.__globals__.get("CALLS_INTO", ())
        sources = [_digest(folder) for folder in (own, *(_CORE / name for name in others))]
        versions = sys.version, numba.__version__, codegen.magic_tuple()
        key = repr((function.__module__, str(signature), sources, versions))
        return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._name(signature, context.codegen())
        for folder in folders():
            try:
                stored = pickle.loads(data := (folder / name).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            if b"NRT_" in data:  # Numba compiles its allocator anew in each process.
                rtsys.initialize(context)
            return compiler.CompileResult._rebuild(context, *stored)
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        name, stored = self._name(signature, result.codegen), serialize.dumps(result._reduce())
        for folder in folders():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial = folder / f"{uuid.uuid4().hex}.part"
                partial.write_bytes(stored)
                partial.replace(folder / name)
                return
            except OSError:
                continue
