"""What a model's suffixes say to the solver: scaling factors, and multipliers to start from."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import SuffixFinder

from ancg_bridge.linalg.matrices import Vector


class Suffixes:
    def __init__(self, model: Any) -> None:
        self._model = model
        # Inner blocks first, so that an outer block's entry wins.
        self._active = list(model.component_objects(Suffix, active=True))[::-1]

    def _named(self, name: str) -> list[Any]:
        return [suffix for suffix in self._active if suffix.local_name == name and len(suffix)]

    def exported(self, name: str, components: list[Any]) -> Vector:
        """0 where there is no entry."""
        found = np.zeros(len(components))
        for suffix in self._named(name):
            if suffix.direction & Suffix.EXPORT:
                entries = np.array([suffix.get(c) for c in components], dtype=float)
                found = np.where(np.isfinite(entries), entries, found)
        return found

    def scales(self, components: list[Any]) -> Vector:
        """The solver sees each component times its factor. A sign would only swap its bounds."""
        if not (self._named("scaling_factor") and isinstance(self._model, BlockData)):
            return np.ones(len(components))
        finder = SuffixFinder("scaling_factor", 1.0)
        factors = np.abs(np.array([finder.find(c) for c in components], dtype=float))
        for i in np.flatnonzero(~np.isfinite(factors) | (factors == 0)):
            raise ValueError(f"the scaling_factor of {components[i].name} is {factors[i]:g}")
        return factors
