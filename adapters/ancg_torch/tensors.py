"""Trees of tensors, to and from flat vectors of doubles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.utils import _pytree as pytree

from ancg_arrays.layout import Layout
from ancg_bridge.linalg.matrices import Vector

_REAL = (torch.float32, torch.float64)


class Tree:
    """The structure, shapes, types and devices of `tree`."""

    def __init__(self, name: str, tree: Any) -> None:
        with_paths, self._structure = pytree.tree_flatten_with_path(tree)
        paths, leaves = [path for path, _ in with_paths], [leaf for _, leaf in with_paths]
        self.layout = Layout(name, paths, [getattr(leaf, "shape", ()) for leaf in leaves])
        for label, leaf in zip(self.layout.names, leaves, strict=True):
            if not (isinstance(leaf, torch.Tensor) and leaf.dtype in _REAL):
                kind = leaf.dtype if isinstance(leaf, torch.Tensor) else type(leaf).__name__
                raise TypeError(f"{label} must be a tensor of float32 or float64, not {kind}")
        self._kinds = [(leaf.device, leaf.dtype) for leaf in leaves]
        self.epsilon = max((torch.finfo(leaf.dtype).eps for leaf in leaves), default=0.0)

    def leaves(self, vector: Vector, copy: bool = False) -> list[torch.Tensor]:
        parts = self.layout.split(torch.from_numpy(vector))
        return [part.to(*kind, copy=copy) for part, kind in zip(parts, self._kinds, strict=True)]

    def of_leaves(self, leaves: Sequence[torch.Tensor]) -> Any:
        return pytree.tree_unflatten(leaves, self._structure)

    def shaped(self, vector: Vector) -> Any:
        return self.of_leaves(self.leaves(vector, copy=True))

    def flat(self, leaves: Sequence[torch.Tensor | None]) -> Vector:
        """None stands for zeros, as autograd has it."""
        vector = np.empty(len(self.layout))
        for part, leaf in zip(self.layout.split(torch.from_numpy(vector)), leaves, strict=True):
            part.zero_() if leaf is None else part.copy_(leaf.detach())
        return vector

    def spread(self, tree: Any, what: str, default: float) -> Vector:
        """Each leaf is rounded to its own type, so that rounding x keeps it within a bound."""
        parts = zip(self.layout.spread(tree, what), self._kinds, strict=True)
        return self.flat(
            [torch.as_tensor(default if v is None else v, dtype=kind[1]) for v, kind in parts]
        )
