"""Where the arrays of a tree lie in one flat vector."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

Path = tuple[Any, ...]


def _step(entry: Any) -> Any:
    """JAX and PyTorch give the entries of a path the same attributes."""
    return next(getattr(entry, name) for name in ("key", "idx", "name") if hasattr(entry, name))


def _is_whole(node: Any) -> bool:
    return node is None or np.isscalar(node) or hasattr(node, "shape")


class Layout(Sequence[str]):
    """As a sequence it has a label for each entry, such as x['w'][2, 0], which messages use.

    paths: those of the leaves, as either library's `tree_flatten_with_path` gives them.
    """

    def __init__(self, name: str, paths: Sequence[Path], shapes: Sequence[Sequence[int]]) -> None:
        self.paths = [tuple(map(_step, path)) for path in paths]
        self.shapes = [tuple(shape) for shape in shapes]
        self.names = [name + "".join(f"[{step!r}]" for step in path) for path in self.paths]
        self.starts = [0, *accumulate(map(math.prod, self.shapes))]

    def __len__(self) -> int:
        return self.starts[-1]

    def __getitem__(self, i: Any) -> Any:
        leaf = bisect_right(self.starts, i := range(len(self))[i]) - 1
        index = np.unravel_index(i - self.starts[leaf], self.shapes[leaf])
        return self.names[leaf] + (str(list(map(int, index))) if index else "")

    def split(self, vector: Any) -> list[Any]:
        """The leaves, of the same library as `vector`."""
        places = zip(self.starts, self.starts[1:], self.shapes, strict=False)
        return [vector[start:end].reshape(shape) for start, end, shape in places]

    def spread(self, tree: Any, what: str) -> Iterator[Any]:
        """For each leaf, its part of `tree`, which broadcasts to its shape or is None.

        A number or None holds for all that is below it, and a dictionary may leave keys out.
        """
        keys: dict[Path, set[Any]] = {}
        for path in self.paths:
            for depth, step in enumerate(path):
                keys.setdefault(path[:depth], set()).add(step)
        for path, shape, name in zip(self.paths, self.shapes, self.names, strict=True):
            node = tree
            for depth, step in enumerate(path):
                if _is_whole(node):
                    break
                node = _child(node, step, keys[path[:depth]], f"{what} of {name}")
            try:
                given = node.shape if hasattr(node, "shape") else np.shape(node)
                fits = not isinstance(node, Mapping) and np.broadcast_shapes(given, shape) == shape
            except ValueError:
                fits = False
            if not fits:
                raise ValueError(f"{what} of {name} does not broadcast to its shape {shape}")
            yield node


def _child(node: Any, step: Any, keys: set[Any], what: str) -> Any:
    if isinstance(node, Mapping):
        for key in node.keys() - keys:
            raise ValueError(f"{what} is sought in a dictionary with the unknown key {key!r}")
        return node.get(step)
    if isinstance(step, str) and hasattr(node, step):
        return getattr(node, step)
    if isinstance(step, int) and isinstance(node, Sequence) and len(node) > max(keys):
        return node[step]
    raise ValueError(f"{what} is missing: give a number, None or a tree of the same structure")
