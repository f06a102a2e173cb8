"""Evaluate CasADi functions through their buffers: a plain call costs more than a small model."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Pattern
from ancg_bridge.linalg.matrices import Vector

from .graphs import calls_out, may_fail

Evaluator = Callable[..., Vector]
OnFailure = Callable[[str], None]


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


def _guarded(
    function: ca.Function, buffer: Any, run: Any, out: Vector, on_failure: OnFailure | None
) -> Callable[[], None]:
    """Turn a failed evaluation into NaN, on which a method shortens its step.

    An integrator or a callback fails with an exception. A linear solve fails with only a return
    code, and leaves the previous result in the buffer.
    """

    def attempt() -> None:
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

    def attempt_interruptibly() -> None:
        with _interruptible():
            attempt()

    return attempt_interruptibly if calls_out(function) else attempt


def _bind(
    function: ca.Function, shared: Sequence[Vector], on_failure: OnFailure | None
) -> tuple[list[Vector], Callable[[], None], Vector]:
    """The arrays to fill, the call that evaluates, and the array that then holds the result."""
    buffer, run = function.buffer()
    inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in() - len(shared))]
    out = np.zeros(function.nnz_out(0))
    for i, array in enumerate([*inputs, *shared]):
        buffer.set_arg(i, array.data)
    buffer.set_res(0, out.data)
    # `run` holds only raw pointers to all of these.
    run.keep_alive = (function, buffer, inputs, tuple(shared), out)
    if may_fail(function):
        run = _guarded(function, buffer, run, out, on_failure)
    return inputs, run, out


def evaluator(
    function: ca.Function, shared: Sequence[Vector] = (), on_failure: OnFailure | None = None
) -> Evaluator:
    """A callable from vectors to a fresh array of the first output's nonzeros. Not thread-safe.

    shared: arrays that the last inputs read in place at each call, such as parameter values.
    on_failure: told the reason when an evaluation fails. The result is then all NaN.
    """
    inputs, run, out = _bind(function, shared, on_failure)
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
    (first,), run, out = _bind(function, shared, on_failure)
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
