"""Evaluate CasADi functions through their buffers: a plain call costs more than a small model."""

from __future__ import annotations

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Pattern
from ancg_bridge.jit.native import Buffers, Native
from ancg_bridge.jit.pointers import c_hook
from ancg_bridge.linalg.matrices import Vector

from .graphs import calls_out, may_fail

Evaluator = Callable[..., Vector]
OnFailure = Callable[[str], None]
Runner = Callable[[Any, Callable[[], None], Vector], None]

# A function whose work space has more numbers than this holds it only while it runs.
_LARGE = 500_000
# What Python's `run` of a buffer calls, `casadi::_function_buffer_eval(void *)`, to the linker.
_EVALUATE = "_ZN6casadi21_function_buffer_evalEPv"
_in_capsule = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _evaluation_code() -> int:
    """0 on a platform that names it otherwise, where every call then goes through Python."""
    try:
        return ctypes.cast(ctypes.CDLL(ca._casadi.__file__)[_EVALUATE], ctypes.c_void_p).value or 0
    except (OSError, AttributeError):
        return 0


@contextmanager
def _interruptible() -> Iterator[None]:
    """Raise a Ctrl-C that CasADi's integrators would report as an ordinary failure."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.getsignal(signal.SIGINT)
    raised: list[BaseException] = []

    def remember(*arguments: Any) -> None:
        try:
            previous(*arguments)  # type: ignore[misc, operator]
        except BaseException as error:
            raised.append(error)
            raise

    if callable(previous):
        signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        if callable(previous):
            signal.signal(signal.SIGINT, previous)
        if raised:
            raise raised[0] from None


def _guarded(function: ca.Function, on_failure: OnFailure | None) -> Runner:
    """Turn a failed evaluation into NaN, on which a method shortens its step.

    An integrator or a callback fails with an exception. A linear solve fails with only a return
    code, and leaves the previous result in the buffer.
    """

    def attempt(buffer: Any, run: Callable[[], None], out: Vector) -> None:
        try:
            run()
            if not buffer.ret():
                return
            reason = "CasADi reported a failure, as it does for a singular linear system"
        except RuntimeError as error:
            reason = str(error).strip()
            if reason.endswith("KeyboardInterrupt"):
                raise KeyboardInterrupt from None
        out.fill(np.nan)
        if on_failure is not None:
            on_failure(reason)

    def attempt_interruptibly(*arguments: Any) -> None:
        with _interruptible():
            attempt(*arguments)

    return attempt_interruptibly if calls_out(function) else attempt


def _bind(
    function: ca.Function, inputs: Sequence[Vector], shared: Sequence[Vector], guard: Runner | None
) -> Buffers:
    """One that needs a guard gets no hook: an exception cannot pass through compiled code."""
    buffer, run = function.buffer()
    out = np.zeros(function.nnz_out(0))
    for i, array in enumerate((*inputs, *shared)):
        buffer.set_arg(i, array.data)
    buffer.set_res(0, out.data)
    hook, words = 0, None
    if guard:
        run = partial(guard, buffer, run, out)
    elif code := _evaluation_code():
        with suppress(ValueError):  # CasADi has changed how it hands over the address.
            hook, words = c_hook(code, _in_capsule(run.args[0], None))
    return Buffers(inputs[0], tuple(inputs[1:]), run, out, hook, (function, buffer, shared, words))


def _with_own_buffers(
    function: ca.Function, shared: Sequence[Vector], guard: Runner | None
) -> Evaluator:
    """Each call gets its buffers and frees them, so that a model's functions share that memory."""
    sizes = [function.nnz_in(i) for i in range(function.n_in() - len(shared))]

    def of_any(*vectors: Vector) -> Vector:
        inputs = [
            np.ascontiguousarray(np.broadcast_to(vector, size), dtype=np.float64)
            for vector, size in zip(vectors, sizes, strict=True)
        ]
        buffers = _bind(function, inputs, shared, guard)
        buffers.run()
        return buffers.result

    return of_any


def _native(
    function: ca.Function, shared: Sequence[Vector], guard: Runner | None, scalar: bool = False
) -> Native:
    sizes = [function.nnz_in(i) for i in range(function.n_in() - len(shared))]
    return Native(lambda: _bind(function, list(map(np.zeros, sizes)), shared, guard), scalar)


def evaluator(
    function: ca.Function, shared: Sequence[Vector] = (), on_failure: OnFailure | None = None
) -> Evaluator:
    """A callable from vectors to a fresh array of the first output's nonzeros.

    shared: arrays that the last inputs read in place at each call, such as parameter values.
    on_failure: told the reason when an evaluation fails. The result is then all NaN.
    """
    guard = _guarded(function, on_failure) if may_fail(function) else None
    return (_with_own_buffers if function.sz_w() > _LARGE else _native)(function, shared, guard)


def scalar_evaluator(
    function: ca.Function, shared: Sequence[Vector] = (), on_failure: OnFailure | None = None
) -> Callable[[Vector], float]:
    """As `evaluator`, for one vector in and one number out."""
    if function.sz_w() > _LARGE or not function.nnz_out(0):
        evaluate = evaluator(function, shared, on_failure)
        return lambda x: float(evaluate(x).sum())
    guard = _guarded(function, on_failure) if may_fail(function) else None
    return _native(function, shared, guard, scalar=True)


def row_pattern(sparsity_of_transpose: ca.Sparsity) -> Pattern:
    """CasADi stores columns, so the nonzeros of `A.T` are the compressed rows of `A`."""
    s = sparsity_of_transpose
    return Pattern(s.colind(), s.row(), (s.size2(), s.size1()))


def symmetric_pattern(sparsity: ca.Sparsity) -> Pattern:
    """The pattern of a symmetric matrix that holds both triangles."""
    if not sparsity.is_symmetric():
        raise ValueError("the sparsity pattern is not symmetric")
    return row_pattern(sparsity)
