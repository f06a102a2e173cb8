"""Any `Factor`, in a form that compiled code can use."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...jit.compiling import inner
from ...jit.hooks import call
from ..kernels import Vector
from .cholesky import EnvelopeCholesky, factorise_envelope, solve_envelope
from .factor import Factor, Storage


class Handle(NamedTuple):
    """The factor's storage, a vector to solve in, and hooks to its methods.

    An envelope factor has no hooks: calls to Python would cost more than a small one's arithmetic.
    """

    storage: Storage
    vector: Vector
    factorise: int = 0
    solve: int = 0
    keep_error: int = 0


class Link:
    """Keeps alive what `handle` points to. `keep_error` gets the factor's exceptions."""

    def __init__(self, factor: Factor, keep_error: Callable[[BaseException], None]) -> None:
        self.factor, vector = factor, np.empty(factor.storage.place.size)
        if isinstance(factor, EnvelopeCholesky):
            self.handle = Handle(factor.storage, vector)
            return

        def solve() -> float:
            factor.solve(vector)
            return 0.0

        self._hooks = (lambda: factor.factorise().positive, solve, keep_error)
        self.handle = Handle(factor.storage, vector, *map(id, self._hooks))


@inner
def positive_pivots(handle: Handle) -> float:
    """Factorise. The matrix is positive definite if this is its size; NaN means an exception."""
    if handle.factorise:
        return float(call(handle.factorise, handle.keep_error))
    return float(factorise_envelope(handle.storage.indptr, handle.storage.values))


@inner
def solve(handle: Handle, b: Vector) -> bool:
    """Overwrite b with the solution. False means an exception."""
    storage, vector = handle.storage, handle.vector
    if not handle.solve:
        solve_envelope(storage.indptr, storage.values, storage.place, b, vector)
        return True
    for i in range(b.size):
        vector[i] = b[i]
    done = not math.isnan(call(handle.solve, handle.keep_error))
    for i in range(b.size):
        b[i] = vector[i]
    return done
