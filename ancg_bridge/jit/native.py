"""A function of vectors that compiled code can evaluate with no Python in between."""

from __future__ import annotations

import threading
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiling import inner
from .hooks import call, now

Vector = NDArray[np.float64]
_NO_VECTOR = np.empty(0)
# A loop that calls only such functions lets Python see to Ctrl-C this often, in seconds.
BETWEEN_LOOKS = 0.02


class Buffers(NamedTuple):
    """`run()` computes `result` from x and the `others`. So does `hook`, unless it is 0."""

    x: Vector
    others: tuple[Vector, ...]
    run: Callable[[], Any]
    result: Vector
    hook: int
    alive: Any = None


class Pointer(NamedTuple):
    """A `Native` as compiled code sees it. `tally` has its calls and their seconds."""

    hook: int
    x: Vector
    y: Vector
    result: Vector
    tally: Vector


class PerThread(threading.local):
    """Scratch space, which copies of its owner may as well share."""

    buffers: Any = None

    def __deepcopy__(self, memo: Any) -> PerThread:
        return self


class Native:
    """Each thread gets its own buffers from `make`, so threads may evaluate it at the same time.

    A call returns a fresh vector, or a float if it is `scalar`.
    """

    def __init__(self, make: Callable[[], Buffers], scalar: bool = False) -> None:
        self._make, self._scalar, self._thread = make, scalar, PerThread()

    def buffers(self) -> Buffers:
        """This thread's."""
        thread = self._thread
        if thread.buffers is None:
            thread.buffers = self._make()
        return thread.buffers

    def forget(self) -> None:
        """Make this thread's buffers anew when they are next needed."""
        self._thread.buffers = None

    def pointer(self) -> Pointer:
        """It lasts as long as the `buffers` that it points to."""
        x, others, _, result, hook, _ = self.buffers()
        return Pointer(hook, x, others[0] if others else _NO_VECTOR, result, self._tally())

    def _tally(self) -> Vector:
        return np.zeros(2)

    def __call__(self, x: Vector, *vectors: Vector) -> Any:
        first, others, run, result, _, _ = self._thread.buffers or self.buffers()
        first[...] = x
        if others:
            for target, vector in zip(others, vectors, strict=True):
                target[...] = vector
        run()
        return result.item(0) if self._scalar else result.copy()


class Timed(Native):
    """The same function, whose calls from Python and from compiled code add to `tally`."""

    def __init__(self, function: Native, tally: Vector) -> None:
        vars(self).update(vars(function))
        self._counts, self._view = tally, tally.data

    def _tally(self) -> Vector:
        return self._counts

    def __call__(self, x: Vector, *vectors: Vector) -> Any:
        started, tally = perf_counter(), self._view
        value = Native.__call__(self, x, *vectors)
        tally[0] += 1.0  # type: ignore[call-overload]
        tally[1] += perf_counter() - started  # type: ignore[call-overload]
        return value


def is_native(function: Any) -> bool:
    """Whether compiled code can call it."""
    return isinstance(function, Native) and function.buffers().hook != 0


@inner
def evaluate(function: Pointer, x: Vector, y: Vector) -> Vector:
    """The result, which holds until the next call. y is read only if the function takes it."""
    started = now()
    for j in range(x.size):
        function.x[j] = x[j]
    for i in range(function.y.size):
        function.y[i] = y[i]
    call(function.hook, 0)
    function.tally[0] += 1.0
    function.tally[1] += now() - started
    return function.result
