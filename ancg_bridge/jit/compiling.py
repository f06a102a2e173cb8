"""The ways in which a function is compiled, and the time that it takes.

compiled: callable from anywhere, and may allocate arrays.
in_place: callable from anywhere, but neither allocates nor returns arrays. With no reference
    counts to keep, it compiles sooner and is cheaper to call.
without_gil: as `in_place`, for a long loop beside which other threads may run.
exactly: as `in_place`, with every operation rounded as it is written.
inner: as `in_place`, for a part of a compiled function. It gets no entry point of its own, so it
    compiles soonest, and a call from Python is interpreted.
inner_exactly: as `inner`, and rounded as `exactly`.
by_pointer: in `pointers`; goes above `inner`, for a routine that runs without the GIL.
on_spans: goes above `in_place` or `exactly`, for a function that only Python calls and that only
    indexes its arrays. It halves the time to compile.
when_hot: goes above any of those, for a loop that runs once or twice in a solve. It is interpreted
    at first, so that a script that solves one small problem neither compiles nor loads it.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from contextlib import AbstractContextManager
from time import perf_counter
from types import FunctionType
from typing import Any

from numba import njit, typeof, types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload, register_jitable

from .code_cache import CodeCache
from .pipeline import PartCompiler, RoutineCompiler
from .spans import with_spans

# Sums may be reordered, so that they vectorise; NaN and inf keep their meaning.
_COMMON = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
# The array entries that `when_hot` interprets, which are a few milliseconds of work, and the least
# that a call counts for, so that a program of many small solves soon gets there.
_interpreted, _PER_CALL = 1000, 100
_LOCK = "numba:compiler_lock"


def _cached(**options: Any) -> Any:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**_COMMON | options)(function)
        dispatcher._cache = CodeCache(function)
        return dispatcher

    return decorate


# Inlining lets Numba drop its atomic reference counts around each call.
compiled = _cached(forceinline=True, _nrt=True)
in_place = _cached(_nrt=False, pipeline_class=RoutineCompiler)
without_gil = _cached(_nrt=False, nogil=True, pipeline_class=RoutineCompiler)
exactly = _cached(_nrt=False, fastmath=False, pipeline_class=RoutineCompiler)
inner = register_jitable(**_COMMON, _nrt=False, pipeline_class=PartCompiler)
inner_exactly = register_jitable(
    **_COMMON | {"fastmath": False}, _nrt=False, pipeline_class=PartCompiler
)


def entry_point(entry: Any, function: Callable[..., Any]) -> Any:
    """Compile `entry`, which only calls the inner `function`, and cache it as that."""
    entry.__module__, entry.__qualname__ = function.__module__, f"{function.__qualname__}_entry"
    dispatcher = _cached(_nrt=False, fastmath=False, nogil=True, pipeline_class=RoutineCompiler)(
        entry
    )
    dispatcher._cache = CodeCache(function)
    return dispatcher


def as_part(kernel: Any) -> Any:
    """A compiled kernel as an inner function, for a routine that takes it in whole."""
    function = FunctionType(kernel.py_func.__code__, kernel.py_func.__globals__)
    return (inner if kernel.targetoptions["fastmath"] else inner_exactly)(function)


def fixed_types(dispatcher: Any, seen_as: Callable[[Any], Any] = lambda kind: kind) -> Any:
    """Skip Numba's look at the arguments' types, which for tuples of arrays outlasts a small step.

    The function is then for Python alone, and must always get the types of its first call.
    """
    entry = None

    def load(arguments: tuple[Any, ...]) -> Any:
        nonlocal entry
        # `typeof` reads a table to which another thread may be adding.
        with global_compiler_lock:
            entry = dispatcher.compile(tuple(seen_as(typeof(a)) for a in arguments))
        return entry

    def call(*arguments: Any) -> Any:
        return (entry or load(arguments))(*arguments)

    vars(call).update(py_func=dispatcher.py_func, targetoptions=dispatcher.targetoptions)
    return call


def on_spans(dispatcher: Any) -> Any:
    """As `fixed_types`, for a function whose arrays need be no more than `spans`."""
    return fixed_types(dispatcher, with_spans)


def when_hot(kernel: Any) -> Any:
    spent = 0

    def call(*arguments: Any) -> Any:
        nonlocal spent
        if spent > _interpreted:
            return kernel(*arguments)
        spent += max(_PER_CALL, *(getattr(argument, "size", 0) for argument in arguments))
        return (kernel if spent > _interpreted else kernel.py_func)(*arguments)

    vars(call).update(py_func=kernel.py_func, targetoptions=kernel.targetoptions)
    return call


def by_first_type(function: Any, for_array: Any, otherwise: Any) -> None:
    """Let compiled code call `function`, as one of two that take the same three arguments."""

    @overload(function)
    def choose(operator, v, out):  # type: ignore[no-untyped-def]  # Numba compares signatures
        return for_array if isinstance(operator, types.Array) else otherwise


def interpret_nothing() -> None:
    """From now on, every `when_hot` loop is compiled at its first call."""
    global _interpreted
    _interpreted = 0


class CompileWatcher(event.Listener):
    """Hears when Numba begins and ends compiling, or loading what it compiled before."""

    _depth = 0

    def began(self) -> None:
        raise NotImplementedError

    def ended(self) -> None:
        raise NotImplementedError

    def listening(self) -> AbstractContextManager[Any]:
        return event.install_listener(_LOCK, self)

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self.began()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.ended()


class _CompileClock(CompileWatcher):
    """The seconds that Numba has spent compiling, or loading what it compiled before."""

    _total = _since = 0.0
    _collecting = True

    @property
    def seconds(self) -> float:
        """With the compilation that another thread may be in the middle of."""
        return self._total + (perf_counter() - self._since if self._since else 0.0)

    def began(self) -> None:
        self._since, self._collecting = perf_counter(), gc.isenabled()
        gc.disable()  # The compiler makes millions of objects, and little garbage.

    def ended(self) -> None:
        self._total, self._since = self.seconds, 0.0
        if self._collecting:
            gc.enable()


compile_clock = _CompileClock()
event.register(_LOCK, compile_clock)
