"""The light matrix types that derivatives come in.

SciPy's sparse constructors cost more than a whole iteration on a small problem, so a source builds
its `Pattern` once and hands over new values at each point.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .kernels import Vector as Vector
from .kernels import densify, product

if TYPE_CHECKING:
    import scipy.sparse as sp


class Pattern:
    """Where the entries of a matrix are, in compressed rows with sorted, unique columns."""

    __slots__ = ("full", "indices", "indptr", "shape")

    def __init__(self, indptr: ArrayLike, indices: ArrayLike, shape: tuple[int, int]) -> None:
        self.indptr = np.array(indptr, dtype=np.int32)
        self.indices = np.array(indices, dtype=np.int32)
        self.shape = (int(shape[0]), int(shape[1]))
        self.full = self.indices.size == self.shape[0] * self.shape[1]

    def entry_rows(self) -> Any:
        """The row of each entry."""
        return np.arange(self.shape[0]).repeat(self.indptr[1:] - self.indptr[:-1])

    def equals(self, other: Pattern) -> bool:
        return self is other or (
            self.shape == other.shape
            and np.array_equal(self.indptr, other.indptr)
            and np.array_equal(self.indices, other.indices)
        )


@lru_cache(maxsize=4)
def full_pattern(rows: int, columns: int) -> Pattern:
    """The pattern of a dense matrix, whose values are then its rows one after another."""
    indices = np.tile(np.arange(columns, dtype=np.int32), rows)
    return Pattern(np.arange(rows + 1) * columns, indices, (rows, columns))


class Matrix(NamedTuple):
    """A matrix as a pattern and its values."""

    pattern: Pattern
    data: Vector

    @classmethod
    def of(cls, matrix: Any) -> Matrix:
        """Copy a dense array or any SciPy sparse matrix. A `Matrix` is returned as it is."""
        if isinstance(matrix, Matrix):
            return matrix
        if hasattr(matrix, "tocsr"):
            import scipy.sparse as sp

            csr = sp.csr_array(matrix, dtype=np.float64, copy=True)
            csr.sum_duplicates()
            return cls(Pattern(csr.indptr, csr.indices, csr.shape), csr.data)
        dense = np.array(matrix, dtype=np.float64, order="C", ndmin=2)
        if dense.ndim != 2:
            raise ValueError(f"expected a matrix, got an array of shape {dense.shape}")
        return cls(full_pattern(*dense.shape), dense.ravel())

    def tocsr(self) -> sp.csr_array:
        import scipy.sparse as sp

        return sp.csr_array(
            (self.data, self.pattern.indices, self.pattern.indptr), shape=self.pattern.shape
        )

    def toarray(self) -> Vector:
        if self.pattern.full:
            return self.data.reshape(self.pattern.shape).copy()
        return densify(self.pattern.indptr, self.pattern.indices, self.data, self.pattern.shape[1])


_NO_WEIGHTS = np.empty(0)
NO_ROWS = Matrix(Pattern([0], [], (0, 0)), _NO_WEIGHTS)
_new: Any = tuple.__new__
# What routines that skip the look at their arguments need `Hessian.arrays` to hold.
ARRAY_TYPES = tuple(map(np.dtype, "iidiidd"))


class Hessian(NamedTuple):
    """The symmetric matrix `sparse + rows.T @ diag(weights) @ rows`.

    `sparse` holds both triangles. The second term is optional. It keeps a Hessian cheap that a few
    long rows would fill in, as in `(sum x_i^2)^2`, and weights may have either sign.
    """

    sparse: Matrix
    rows: Matrix = NO_ROWS
    weights: Vector = _NO_WEIGHTS

    @staticmethod
    def on(pattern: Pattern, values: Vector) -> Hessian:
        """`Hessian(Matrix(pattern, values))`, at half the cost."""
        return _new(Hessian, (_new(Matrix, (pattern, values)), NO_ROWS, _NO_WEIGHTS))

    def arrays(self) -> tuple[Any, ...]:
        """The form that the compiled kernels take."""
        sparse, rows = self.sparse, self.rows
        s, r = sparse.pattern, rows.pattern
        return (s.indptr, s.indices, sparse.data, r.indptr, r.indices, rows.data, self.weights)

    def dot(self, v: Vector) -> Vector:
        v = np.ascontiguousarray(v, dtype=np.float64)
        out = np.empty(self.sparse.pattern.shape[0])
        if v.shape != out.shape:
            raise ValueError(f"v has shape {v.shape}, expected {out.shape}")
        product(self.arrays(), v, out)
        return out

    def tocsr(self) -> sp.csr_array:
        import scipy.sparse as sp

        if not self.weights.size:
            return self.sparse.tocsr()
        rows = self.rows.tocsr()
        return (self.sparse.tocsr() + rows.T @ (sp.diags_array(self.weights) @ rows)).tocsr()

    def toarray(self) -> Vector:
        dense = self.sparse.toarray()
        if self.weights.size:
            rows = self.rows.toarray()
            dense += rows.T @ (self.weights[:, None] * rows)
        return dense


@dataclass(frozen=True, slots=True, eq=False)
class OnPattern:
    """A function whose results, each a `Matrix` or a `Hessian`, have the same pattern.

    form: `Matrix` or `Hessian.on`.
    """

    form: Callable[[Pattern, Vector], Any]
    pattern: Pattern
    values: Callable[..., Vector]

    def __call__(self, *point: Vector) -> Any:
        return self.form(self.pattern, self.values(*point))
