"""The pattern of the KKT matrix and its factor, which outlast a solve."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...linalg import pivoted
from ...linalg.factor import Factor
from ...linalg.ldl import LdlFactor
from ...linalg.matrices import Matrix, Pattern, Vector
from ...linalg.ordering import fill_reducing
from ...linalg.triplets import sparse_storage


class Patterns(NamedTuple):
    hessian: Pattern
    jacobian: Pattern
    long_rows: Pattern


class Outgrown(Exception):
    """A derivative has entries outside the analysed pattern, as SciPy's matrices may drop zeros."""

    def __init__(self, patterns: Patterns) -> None:
        self.patterns = patterns


def row_numbers(pattern: Pattern, first: int = 0) -> Any:
    rows = np.arange(first, first + pattern.shape[0], dtype=np.uint32)
    return rows.repeat(pattern.indptr[1:] - pattern.indptr[:-1])


def _keys(pattern: Pattern, columns: int) -> Any:
    return row_numbers(pattern).astype(np.int64) * columns + pattern.indices


class Analysis:
    """Entry k of the matrix is at (rows[k], columns[k]), and in the factor's slots[k]."""

    def __init__(self, patterns: Patterns) -> None:
        hessian, jacobian, long_rows = self.patterns = patterns
        m, n = jacobian.shape
        self.size = size = n + m + long_rows.shape[0]
        hessian_rows = row_numbers(hessian)
        self.triangle = np.flatnonzero(hessian.indices <= hessian_rows)
        diagonal = np.arange(size, dtype=np.uint32)
        rows = [diagonal, hessian_rows[self.triangle], row_numbers(jacobian, n)]
        columns = [diagonal, hessian.indices[self.triangle], jacobian.indices]
        if long_rows.indices.size:
            rows.append(row_numbers(long_rows, n + m))
            columns.append(long_rows.indices)
        self.rows = np.concatenate(rows)
        self.columns = np.concatenate(columns, dtype=np.uint32, casting="unsafe")
        self.jacobian_start = size + self.triangle.size
        self.jacobian_end = self.jacobian_start + jacobian.indices.size

        place = fill_reducing(self.rows, self.columns, size)
        storage, self.slots = sparse_storage(self.rows, self.columns, place)
        self.pivot_free = ldl = LdlFactor(storage)
        self._pivoted_cost = pivoted.estimated_cost(ldl.multiplications, ldl.entries, size)
        self.cost = min(ldl.cost, self._pivoted_cost)
        self._pivoted: Factor | None = None

    def factor(self, other: bool = False) -> Factor:
        """The cheaper factor, or the `other`. Both read the same storage."""
        if (self.pivot_free.cost <= self._pivoted_cost) != other:
            return self.pivot_free
        if self._pivoted is None:
            self._pivoted = pivoted.PivotedFactor(self.pivot_free.storage, self._pivoted_cost)
        return self._pivoted

    def spread(self, part: str, matrix: Matrix) -> Vector:
        """The values of `matrix` on the analysed pattern of that name."""
        known: Pattern = getattr(self.patterns, part)
        if matrix.pattern.equals(known):
            return matrix.data
        rows, columns = map(max, known.shape, matrix.pattern.shape)
        old, new = _keys(known, columns), _keys(matrix.pattern, columns)
        union = np.union1d(old, new)
        if union.size > old.size or rows > known.shape[0]:
            indptr = union.searchsorted(np.arange(rows + 1) * columns)
            grown = Pattern(indptr, union % columns, (rows, columns))
            raise Outgrown(self.patterns._replace(**{part: grown}))
        values = np.zeros(old.size)
        values[old.searchsorted(new)] = matrix.data
        return values
