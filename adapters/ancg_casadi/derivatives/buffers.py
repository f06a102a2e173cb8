"""Evaluate CasADi functions through their buffers: a plain call costs more than a small model."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Pattern
from ancg_bridge.linalg.matrices import Vector

from .graphs import calls_out, may_fail

Evaluator = Callable[..., Vector]
OnFailure = Callable[[str], None]
Runner = Callable[[Any, Callable[[], None], Vector], None]

# A function whose work space has more numbers than this holds it only while it runs.
_LARGE = 500_000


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
    function: ca.Function, inputs: Sequence[Vector], guard: Runner | None
) -> tuple[Callable[[], None], Vector]:
    """The call that evaluates what `inputs` hold, and the array that then holds the result."""
    buffer, run = function.buffer()
    out = np.zeros(function.nnz_out(0))
    for i, array in enumerate(inputs):
        buffer.set_arg(i, array.data)
    buffer.set_res(0, out.data)
    # `run` holds only raw pointers to all of these.
    run.keep_alive = (function, buffer, tuple(inputs), out)
    return partial(guard, buffer, run, out) if guard else run, out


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
        run, out = _bind(function, [*inputs, *shared], guard)
        run()
        return out

    return of_any


def evaluator(
    function: ca.Function, shared: Sequence[Vector] = (), on_failure: OnFailure | None = None
) -> Evaluator:
    """A callable from vectors to a fresh array of the first output's nonzeros. Not thread-safe.

    shared: arrays that the last inputs read in place at each call, such as parameter values.
    on_failure: told the reason when an evaluation fails. The result is then all NaN.
    """
    guard = _guarded(function, on_failure) if may_fail(function) else None
    if function.sz_w() > _LARGE:
        return _with_own_buffers(function, shared, guard)
    inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in() - len(shared))]
    run, out = _bind(function, [*inputs, *shared], guard)
    result = out.copy
    if len(inputs) == 1:
        (first,) = inputs

        def of_one(x: Vector) -> Vector:
            first[...] = x
            run()
            return result()

        return of_one
    if len(inputs) == 2:
        first, second = inputs

        def of_two(x: Vector, v: Vector) -> Vector:
            first[...] = x
            second[...] = v
            run()
            return result()

        return of_two

    def of_many(*vectors: Vector) -> Vector:
        for target, vector in zip(inputs, vectors, strict=True):
            target[...] = vector
        run()
        return result()

    return of_many


def scalar_evaluator(
    function: ca.Function, shared: Sequence[Vector] = (), on_failure: OnFailure | None = None
) -> Callable[[Vector], float]:
    """As `evaluator`, for one vector in and one number out."""
    if function.sz_w() > _LARGE:
        evaluate = evaluator(function, shared, on_failure)
        return lambda x: float(evaluate(x).sum())
    first = np.zeros(function.nnz_in(0))
    guard = _guarded(function, on_failure) if may_fail(function) else None
    run, out = _bind(function, [first, *shared], guard)
    result: Any = (out if out.size else np.zeros(1)).data

    def of_one(x: Vector) -> float:
        first[...] = x
        run()
        return result[0]

    return of_one


def row_pattern(sparsity_of_transpose: ca.Sparsity) -> Pattern:
    """CasADi stores columns, so the nonzeros of `A.T` are the compressed rows of `A`."""
    s = sparsity_of_transpose
    return Pattern(s.colind(), s.row(), (s.size2(), s.size1()))


def symmetric_pattern(sparsity: ca.Sparsity) -> Pattern:
    """The pattern of a symmetric matrix that holds both triangles."""
    if not sparsity.is_symmetric():
        raise ValueError("the sparsity pattern is not symmetric")
    return row_pattern(sparsity)
