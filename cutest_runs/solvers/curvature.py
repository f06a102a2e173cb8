"""A problem's second derivatives in the forms that other solvers take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from ancg_bridge import Hessian, Matrix, Problem
from ancg_bridge.linalg.matrices import Vector

from .watch import Watch

Product = Callable[[Vector], Vector]


def multiplier(hessian: Any) -> Product:
    """The quickest `v -> hessian @ v`, for many products with one matrix."""
    if not isinstance(hessian, Hessian):
        return hessian.matvec
    pattern = hessian.sparse.pattern
    if pattern.full and not hessian.weights.size:
        return hessian.sparse.data.reshape(pattern.shape).dot
    from ancg_bridge.linalg.kernels import product

    arrays, n = hessian.arrays(), pattern.shape[0]

    def multiply(v: Vector) -> Vector:
        out = np.empty(n)
        product(arrays, np.ascontiguousarray(v), out)
        return out

    return multiply


def products(watch: Watch) -> Callable[[Vector, Vector], Vector]:
    """`hessp(x, v)`, assembling the Hessian once per point where the problem offers it."""
    problem = watch.problem
    array: Any = None
    point: Any = None
    gradients = -1
    multiply: Any = None

    def hessp(x: Vector, v: Vector) -> Vector:
        nonlocal array, point, gradients, multiply
        if perf_counter() > watch.deadline:
            watch.halt("max_time")
        watch.nhvp += 1
        if problem.hessian is None:
            return problem.hvp(x, v)
        # A solver that moves its array in place asks for a gradient before the next product.
        if x is not array or gradients != watch.njev:
            array, gradients = x, watch.njev
            if (content := x.tobytes()) != point:
                watch.nhev += 1
                point, multiply = content, multiplier(problem.hessian(x))
        return multiply(v)

    return hessp


def assembled(problem: Problem, x: Vector, multipliers: Vector | None = None) -> Hessian:
    """The Hessian of the objective or Lagrangian, column by column if it comes as products."""
    source: Any = problem if multipliers is None else problem.constraints
    point = (x,) if multipliers is None else (x, multipliers)
    hessian = source.hessian(*point) if source.hessian else None
    if isinstance(hessian, Hessian):
        return hessian
    multiply = (lambda v: source.hvp(*point, v)) if hessian is None else hessian.matvec
    return Hessian(Matrix.of([multiply(unit) for unit in np.eye(problem.n)]))


def probes(problem: Problem) -> list[Vector]:
    """The start and a point near it: entries of a derivative may happen to vanish at one."""
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, problem.n)
    points = (problem.x0, problem.x0 + jitter * np.maximum(1.0, np.abs(problem.x0)))
    return [np.clip(x, problem.lower, problem.upper) for x in points]


class Entries:
    """A fixed list of positions, sorted by row, for solvers that want the structure beforehand.

    It covers the samples: whole `Matrix` objects, or the lower triangles of `Hessian` objects.
    """

    def __init__(self, samples: Sequence[Hessian] | Sequence[Matrix]) -> None:
        self._triangle = isinstance(samples[0], Hessian)
        structure = sum(map(_structure, samples[1:]), _structure(samples[0]))
        self.shape = structure.shape
        rows, columns = (
            np.nonzero(structure) if isinstance(structure, np.ndarray) else _positions(structure)
        )
        wanted = np.flatnonzero((columns <= rows) | (not self._triangle))
        self.rows, self.columns = rows[wanted], columns[wanted]
        self._flat = self.rows * self.shape[1] + self.columns
        self._dense = isinstance(structure, np.ndarray)
        plain = _plain(samples[0])
        self._pattern = plain.pattern if plain and plain.data.size == rows.size else None
        self._wanted = wanted

    def values(self, matrix: Hessian | Matrix) -> Vector:
        plain = _plain(matrix)
        if plain and plain.pattern is self._pattern:
            return plain.data[self._wanted]
        if self._dense:
            return matrix.toarray().take(self._flat)
        found = sp.tril(matrix.tocsr(), format="coo") if self._triangle else matrix.tocsr().tocoo()
        found.eliminate_zeros()
        flat = found.row.astype(np.int64) * self.shape[1] + found.col
        places = np.searchsorted(self._flat, flat)
        if (places == self._flat.size).any() or (self._flat[places] != flat).any():
            raise ValueError("this solver needs a fixed sparsity pattern, and the problem's grew")
        values = np.zeros(self._flat.size)
        values[places] = found.data
        return values


def _plain(matrix: Hessian | Matrix) -> Matrix | None:
    if isinstance(matrix, Matrix):
        return matrix
    return None if matrix.weights.size else matrix.sparse


def _structure(matrix: Hessian | Matrix) -> Any:
    """Ones where there are entries: a dense array if dense code would handle it faster."""
    if isinstance(matrix, Matrix):
        ones = Matrix(matrix.pattern, np.ones(matrix.data.size))
        return ones.toarray() if matrix.pattern.full else ones.tocsr()
    structure = _structure(matrix.sparse)
    if matrix.weights.size:
        rows = Matrix(matrix.rows.pattern, np.ones(matrix.rows.data.size)).tocsr()
        structure = structure + rows.T @ rows
        n = structure.shape[0]
        if sp.issparse(structure) and (n <= 200 or structure.nnz > n * n / 4):
            return structure.toarray()
    return structure


def _positions(structure: Any) -> tuple[np.ndarray, np.ndarray]:
    found = sp.csr_array(structure).sorted_indices().tocoo()
    return found.row.astype(np.int64), found.col.astype(np.int64)
