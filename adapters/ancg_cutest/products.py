"""Hessian products for a problem that can assemble its Hessian."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ancg_bridge.linalg.matrices import Hessian, Vector


def products_of(hessian: Callable[..., Hessian]) -> Callable[..., Vector]:
    """Products (*point, v) that assemble the Hessian once for each new point."""
    last: list[Any] = [None, None]

    def product(*vectors: Any) -> Vector:
        point = [np.asarray(vector, dtype=np.float64) for vector in vectors[:-1]]
        key = [vector.tobytes() for vector in point]
        if key != last[0]:
            last[:] = key, hessian(*point)
        return last[1].dot(vectors[-1])

    return product
