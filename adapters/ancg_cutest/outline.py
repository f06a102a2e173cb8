"""What both back ends know of a problem apart from its functions: start, bounds and names."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ancg_bridge.linalg.matrices import Vector


class Outline(NamedTuple):
    x0: Vector
    lower: Vector
    upper: Vector
    constraint_lower: Vector
    constraint_upper: Vector
    constraint_names: list[str]

    def without_equations(self, has_objective: bool) -> Outline:
        """The outline once the constraints have become residuals in the objective."""
        low, high = self.constraint_lower, self.constraint_upper
        if not low.size or low.any() or high.any():
            raise ValueError("least_squares=True needs constraints that are all equations")
        if has_objective:
            raise ValueError("least_squares=True would lose this problem's objective")
        return Outline(self.x0, self.lower, self.upper, np.empty(0), np.empty(0), [])


def without_huge(bounds: Vector) -> Vector:
    """CUTEst writes an absent bound as +-1e20."""
    return np.where(abs(bounds) >= 1e20, np.copysign(np.inf, bounds), bounds)
