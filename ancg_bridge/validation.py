"""Turn what users pass and return into clean float64 data, or say what is wrong with it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np

from .linalg.matrices import Hessian, Matrix, Vector

_FLOAT, _LARGEST = np.dtype(np.float64), np.finfo(np.float64).max


def unknown(what: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among `known`, with the nearest ones."""
    names = {k.lower(): k for k in known}
    near = [names[k] for k in difflib.get_close_matches(str(name).lower(), names)]
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    if len(names) <= 25:
        hint += f" Known: {', '.join(names.values()) or 'none'}."
    return ValueError(f"Unknown {what} {name!r}.{hint}")


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def _real_array(value: Any, what: str) -> Vector:
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value.copy()
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError("None" if value is None else "complex values")
        return np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold real numbers ({error})") from None


def as_scalar(value: Any, what: str) -> float:
    if isinstance(value, float):
        return float(value)
    array = _real_array(value, what)
    if array.size != 1:
        raise ValueError(f"{what} must be a scalar, but has shape {array.shape}")
    return array.item()


def as_vector(value: Any, what: str, size: int | None = None) -> Vector:
    """A fresh contiguous copy. Scalars, single rows and single columns count as vectors."""
    array = _real_array(value, what)
    if (array.ndim > 1 and array.squeeze().ndim > 1) or (size is not None and array.size != size):
        expected = "a vector" if size is None else f"({size},)"
        raise ValueError(f"{what} has shape {array.shape}, expected {expected}")
    return array.ravel()


def as_sizes(value: Any, size: int) -> Vector:
    sizes = as_vector(value, "typical_x", None if np.size(value) == 1 else size)
    if (bad := np.flatnonzero(~((sizes > 0) & (sizes < np.inf)))).size:
        raise ValueError(
            f"typical_x must be positive and finite, but entry {bad[0]} is {sizes[bad[0]]}"
        )
    return np.resize(sizes, size)


def as_matrix(value: Any, what: str, shape: tuple[int, int]) -> Matrix:
    matrix = Matrix.of(value)
    if matrix.pattern.shape != shape:
        raise ValueError(f"{what} has shape {matrix.pattern.shape}, expected {shape}")
    if matrix is not value:
        return matrix
    return Matrix(
        matrix.pattern, _plain(matrix.data, f"the data of {what}", matrix.pattern.indices.size)
    )


def _plain(value: Any, what: str, size: int) -> Vector:
    """As compiled code takes it on trust: contiguous doubles. Those are not copied."""
    fits = type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == (size,)
    return value if fits and value.flags.carray else as_vector(value, what, size)


def as_hessian(value: Any, what: str, n: int) -> Any:
    """A `Hessian`, unless `value` is an operator, which is checked and kept."""
    if isinstance(value, Hessian):
        sparse, count = as_matrix(value.sparse, what, (n, n)), np.size(value.weights)
        if not count:
            return Hessian(sparse)
        rows = as_matrix(value.rows, f"the rows of {what}", (count, n))
        return Hessian(sparse, rows, _plain(value.weights, f"the weights of {what}", count))
    if hasattr(value, "matvec"):
        if tuple(value.shape) != (n, n):
            raise ValueError(f"{what} has shape {value.shape}, expected {(n, n)}")
        return value
    return Hessian(as_matrix(value, what, (n, n)))


def as_bounds(lower: Any, upper: Any, size: int, what: str) -> tuple[Vector, Vector]:
    """Both sides as vectors. None is no bound, and a scalar holds for every entry."""
    sides = []
    for side, value, absent in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
        label = f"the {side} bound of {what}s"
        vector = as_vector(absent if value is None else value, label)
        if vector.size != size:
            vector = (
                np.full(size, vector[0]) if vector.size == 1 else as_vector(vector, label, size)
            )
        sides.append(vector)
    low, high = sides
    usable = np.maximum(low, -_LARGEST) <= np.minimum(high, _LARGEST)
    if np.count_nonzero(usable) == size:
        return low, high
    i = int(usable.argmin())
    for side, value, sign in (("lower", low[i], 1), ("upper", high[i], -1)):
        if not sign * value < np.inf:
            raise ValueError(f"the {side} bound of {what} {i} is {value}")
    raise ValueError(f"crossed bounds on {what} {i}: lower {low[i]:g} > upper {high[i]:g}")
