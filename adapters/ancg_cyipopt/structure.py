"""From lists of rows and columns, in any order and with repeats, to the solver's patterns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ancg_bridge import Matrix
from ancg_bridge.curvature.elements import pattern_of_keys
from ancg_bridge.linalg.matrices import Vector

from .reporting import INVALID_OPTION, UNRECOVERABLE, Malformed


class Layout:
    """Entry k is at (rows[k], columns[k]). It is value `sources[k]` of `count`, or else value k."""

    def __init__(
        self, rows: Any, columns: Any, shape: tuple[int, int], count: int, sources: Any = None
    ) -> None:
        self.count = count
        keys, first, places = np.unique(rows * shape[1] + columns, True, True)
        self.pattern = pattern_of_keys(keys, shape)
        self._places = places if keys.size < rows.size else None
        if self._places is None:
            sources = first if sources is None else sources[first]
        in_order = sources is None or np.array_equal(sources, np.arange(count))
        self._sources = None if in_order else sources

    def matrix(self, values: Vector) -> Matrix:
        if self._sources is not None:
            values = values[self._sources]
        if self._places is not None:
            values = np.bincount(self._places, values).astype(float, copy=False)
        return Matrix(self.pattern, values)


def _indices(pair: Any, name: str, shape: tuple[int, int], status: int) -> tuple[Any, Any]:
    try:
        rows, columns = (np.asarray(part).astype(np.int64).ravel() for part in (pair[0], pair[1]))
    except (TypeError, ValueError, IndexError, KeyError):
        raise Malformed(status, f"{name}() must return two arrays: rows and columns") from None
    if rows.size != columns.size:
        raise Malformed(status, f"{name}() returned {rows.size} rows but {columns.size} columns")
    for what, indices, size in zip(("row", "column"), (rows, columns), shape, strict=True):
        if (bad := indices[(indices < 0) | (indices >= size)]).size:
            raise Malformed(status, f"{name}() returned {what} {bad[0]}, outside 0 to {size - 1}")
    return rows, columns


def jacobian_layout(structure: Callable[[], Any] | None, m: int, n: int) -> Layout:
    """Dense and by rows, if there is no `structure`."""
    pair = structure() if structure else np.indices((m, n))
    rows, columns = _indices(pair, "jacobianstructure", (m, n), UNRECOVERABLE)
    return Layout(rows, columns, (m, n), rows.size)


def hessian_layout(structure: Callable[[], Any] | None, n: int) -> Layout:
    """Both triangles from the lower one, which is dense and by rows if there is no `structure`."""
    pair = structure() if structure else np.tril_indices(n)
    rows, columns = _indices(pair, "hessianstructure", (n, n), INVALID_OPTION)
    if (above := np.flatnonzero(rows < columns)).size:
        entry = f"({rows[above[0]]}, {columns[above[0]]})"
        raise Malformed(INVALID_OPTION, f"hessianstructure() returned {entry}, above the diagonal")
    below = np.flatnonzero(rows > columns)
    return Layout(
        np.concatenate((rows, columns[below])), np.concatenate((columns, rows[below])), (n, n),
        rows.size, np.concatenate((np.arange(rows.size), below)),
    )  # fmt: skip
