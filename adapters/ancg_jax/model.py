"""A traced model with the values of its parameters, as functions of NumPy's vectors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import numpy as np

from ancg_arrays.model import Model, remembering
from ancg_arrays.sparsity import Product
from ancg_bridge.linalg.matrices import Vector

from .program import Traced


def _product(linear: Any, dtype: np.dtype) -> Product:
    return lambda v: np.array(linear(np.asarray(v, dtype)), np.float64)


class JaxModel(Model):
    """JAX may go on reading an array that it was given, so each point is copied."""

    def __init__(self, traced: Traced, parameters: Sequence[Any]) -> None:
        self.variables, self.rows = traced.variables.layout, traced.rows.layout
        self.epsilon, self._program = traced.epsilon, traced.program
        self._of_x, self._of_y = traced.variables.dtype, traced.rows.dtype
        self._p = [p if isinstance(p, jax.Array) else jax.device_put(p) for p in parameters]
        self._linearised = remembering(self._linearise)

    def _linearise(self, x: Vector, y: Vector) -> tuple[Any, Any]:
        return self._program.curvature(x.astype(self._of_x), y.astype(self._of_y), self._p)

    def values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self._program.values(np.asarray(x, self._of_x), self._p)
        return float(f), np.array(c, np.float64)

    def gradient(self, x: Vector) -> Vector:
        if self.rows:
            return np.array(self._program.gradient(x.astype(self._of_x), self._p), np.float64)
        # The products at x nearly always follow, and their first part includes the gradient.
        return np.array(self._linearised(x, np.empty(0))[0], np.float64)

    def curvature(self, x: Vector, y: Vector) -> Product:
        return _product(self._linearised(x, y)[1], self._of_x)

    def slopes(self, x: Vector) -> tuple[Product, Product]:
        point, program = x.astype(self._of_x), self._program
        forward = cache(lambda: _product(program.forward(point, self._p)[1], self._of_x))
        y = np.zeros(len(self.rows), self._of_y)
        backward = _product(program.backward(y, point, self._p)[1], self._of_y)
        return lambda v: forward()(v), backward
