"""Pytrees of arrays, to and from flat vectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ancg_arrays.layout import Layout


def _library(values: Any) -> Any:
    """NumPy where nothing is traced, since JAX would compile each small step."""
    return jnp if is_traced(values) else np


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _dtype(leaf: Any, name: str) -> np.dtype:
    """A Python number takes JAX's default type."""
    try:
        dtype = jax.dtypes.canonicalize_dtype(
            float if isinstance(leaf, int | float) else leaf.dtype
        )
    except (AttributeError, TypeError):
        raise TypeError(f"{name} must be an array, not {type(leaf).__name__}") from None
    if dtype not in (np.float32, np.float64):
        raise TypeError(f"{name} must be an array of float32 or float64, not {dtype}")
    return dtype


class Tree:
    """The structure, shapes and types of `tree`. `dtype` holds any of its leaves."""

    def __init__(self, name: str, tree: Any) -> None:
        with_paths, self._structure = jax.tree_util.tree_flatten_with_path(tree)
        paths, leaves = [path for path, _ in with_paths], [leaf for _, leaf in with_paths]
        self.layout = Layout(name, paths, [getattr(leaf, "shape", ()) for leaf in leaves])
        self._dtypes = list(map(_dtype, leaves, self.layout.names))
        self.dtype = np.result_type(np.float32, *self._dtypes)
        self.epsilon = max((float(np.finfo(dtype).eps) for dtype in self._dtypes), default=0.0)

    def shaped(self, vector: Any) -> Any:
        parts = zip(self.layout.split(vector), self._dtypes, strict=True)
        return self._structure.unflatten([jnp.asarray(part.astype(dtype)) for part, dtype in parts])

    def flat(self, leaves: Sequence[Any]) -> Any:
        """Each leaf is rounded to its own type, so that rounding x keeps it within a bound."""
        xp = _library(leaves)
        parts = zip(leaves, self._dtypes, self.layout.shapes, strict=True)
        rows = [xp.broadcast_to(xp.asarray(v, dtype), shape).ravel() for v, dtype, shape in parts]
        return xp.concatenate(rows, dtype=self.dtype) if rows else np.empty(0, self.dtype)

    def spread(self, tree: Any, what: str, default: float) -> Any:
        return self.flat([default if v is None else v for v in self.layout.spread(tree, what)])
