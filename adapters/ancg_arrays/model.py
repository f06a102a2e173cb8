"""A model in an array library, as functions of flat vectors of doubles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ancg_bridge.linalg.matrices import Vector

from .layout import Layout
from .sparsity import Product


class Model(ABC):
    """variables, rows: the layouts of x and of the constraints' values.

    epsilon: that of the least precise of the variables and results.
    """

    variables: Layout
    rows: Layout
    epsilon: float

    @abstractmethod
    def values(self, x: Vector) -> tuple[float, Vector]:
        """f and the constraints."""

    @abstractmethod
    def gradient(self, x: Vector) -> Vector: ...

    @abstractmethod
    def curvature(self, x: Vector, y: Vector) -> Product:
        """Products with the Hessian of f + y . c, which is linearised here once."""

    @abstractmethod
    def slopes(self, x: Vector) -> tuple[Product, Product]:
        """Products with the constraints' Jacobian, and with its transpose."""


def remembering(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the result for the last vectors, and free it before the next one is made."""
    last: Sequence[Vector] = ()
    result = None

    def remembered(*vectors: Vector) -> Any:
        nonlocal last, result
        if not (last and all(map(np.array_equal, vectors, last))):
            last, result = (), None
            result, last = function(*vectors), [vector.copy() for vector in vectors]
        return result

    return remembered
