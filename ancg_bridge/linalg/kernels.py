"""Compiled vector and matrix primitives. `h` is always `Hessian.arrays()`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit.compiling import by_first_type, exactly, in_place, when_hot
from ..jit.compiling import compile_clock as compile_clock
from ..jit.compiling import compiled as compiled

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int32]
Arrays = tuple[Any, ...]
EPS = float(np.finfo(float).eps)


@in_place
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@in_place
def weighted(a: Vector, weights: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * weights[i] * b[i]
    return total


@in_place
def norm(a: Vector) -> float:
    """The 2-norm, without overflow or underflow. It is finite exactly when `a` is."""
    total = dot(a, a)
    if 1e-280 < total < 1e280 or math.isnan(total):
        return math.sqrt(total)
    largest = 0.0
    for i in range(a.size):
        largest = max(largest, abs(a[i]))
    if largest == 0.0:
        return 0.0
    total = 0.0
    for i in range(a.size):
        total += (a[i] / largest) ** 2
    return largest * math.sqrt(total)


def largest(a: Vector) -> float:
    """`abs(a).max()`, in a quarter of the time on a short vector."""
    sizes = np.abs(a)
    return sizes.item(sizes.argmax())


@compiled
def combine(a: float, x: Vector, b: float, y: Vector) -> None:
    """y <- a x + b y. It is inlined, so that with b = 1 the sum can be rounded only once."""
    for i in range(x.size):
        y[i] = a * x[i] + b * y[i]


@in_place
def projected_norm(x: Vector, g: Vector, lower: Vector, upper: Vector) -> float:
    """The norm of x - clip(x - g), in a form that does not lose g beside a large x."""
    total = 0.0
    for i in range(x.size):
        # The second term is NaN where g is not finite, even if a bound hides it.
        total += min(max(g[i], x[i] - upper[i]), x[i] - lower[i]) ** 2 + 0.0 * g[i]
    if 1e-280 < total < 1e280 or math.isnan(total):
        return math.sqrt(total)
    total = 0.0
    for i in range(x.size):
        total = math.hypot(total, min(max(g[i], x[i] - upper[i]), x[i] - lower[i]))
    return total


@compiled
def densify(indptr: Any, indices: Any, data: Vector, columns: int) -> Vector:
    dense = np.zeros((indptr.size - 1, columns))
    for i in range(indptr.size - 1):
        for k in range(indptr[i], indptr[i + 1]):
            dense[i, indices[k]] = data[k]
    return dense


@in_place
def product(h: Arrays, v: Vector, out: Vector) -> None:
    """Write H v to `out`. Unsigned indices spare Numba's test for negative ones."""
    indptr, indices, data, row_ptr, row_indices, row_data, weights = h
    n = v.size
    if data.size == n * n:
        for i in range(n):
            out[i] = dot(data[i * n : (i + 1) * n], v)
    else:
        for i in range(n):
            total = 0.0
            k, end = np.uint32(indptr[i]), np.uint32(indptr[i + 1])
            while k < end:
                total += data[k] * v[np.uint32(indices[k])]
                k += np.uint32(1)
            out[i] = total
    for r in range(weights.size):
        if weights[r] == 0.0:
            continue
        start, end = np.uint32(row_ptr[r]), np.uint32(row_ptr[r + 1])
        if end - start == n:
            row = row_data[start:end]
            total = weights[r] * dot(row, v)
            for i in range(n):
                out[i] += total * row[i]
        else:
            total = 0.0
            for j in range(start, end):
                total += row_data[j] * v[np.uint32(row_indices[j])]
            total *= weights[r]
            for j in range(start, end):
                out[np.uint32(row_indices[j])] += total * row_data[j]


@in_place
def write_diagonal(h: Arrays, out: Vector) -> None:
    indptr, indices, data, row_ptr, row_indices, row_data, weights = h
    n = out.size
    for i in range(n):
        out[i] = 0.0
        for k in range(indptr[i] + (i if data.size == n * n else 0), indptr[i + 1]):
            if indices[k] >= i:
                out[i] = data[k] if indices[k] == i else 0.0
                break
    for r in range(weights.size):
        for k in range(row_ptr[r], row_ptr[r + 1]):
            out[row_indices[k]] += weights[r] * row_data[k] * row_data[k]


def diagonal(h: Arrays) -> Vector:
    indptr, *_ = h
    out = np.empty(indptr.size - 1)
    write_diagonal(h, out)
    return out


@in_place
def any_bound(lower: Vector, upper: Vector) -> bool:
    found = False
    for i in range(lower.size):
        found |= (lower[i] > -math.inf) | (upper[i] < math.inf)
    return found


def apply(operator: Any, v: Vector, out: Vector) -> None:
    """Write `operator` times v to `out`. A vector stands for a diagonal matrix.

    This lets one source serve both paths. A Krylov loop that is compiled takes the arrays of a
    Hessian; the same loop run by the interpreter (its `py_func`) takes any callable.
    """
    if isinstance(operator, np.ndarray):
        np.multiply(operator, v, out)
    else:
        out[:] = operator(v)


@when_hot
@exactly
def push_inside(w: Vector, lower: Vector, upper: Vector, share: float) -> None:
    """Keep w from each bound by a share of the bound's size, or of the box's width."""
    for k in range(w.size):
        low, high = lower[k], upper[k]
        if low > -math.inf:
            w[k] = max(w[k], low + share * min(max(1.0, abs(low)), high - low))
        if high < math.inf:
            w[k] = min(w[k], high - share * min(max(1.0, abs(high)), high - low))


def _apply_diagonal(operator, v, out):  # type: ignore[no-untyped-def]  # Numba compares signatures
    for i in range(v.size):
        out[i] = operator[i] * v[i]


by_first_type(apply, _apply_diagonal, lambda operator, v, out: product(operator, v, out))
