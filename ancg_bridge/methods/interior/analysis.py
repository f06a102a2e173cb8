"""The pattern of the KKT matrix and its factor, which outlast a solve."""

from __future__ import annotations

from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

from ...jit.compiling import exactly, on_spans, when_hot
from ...linalg.factors import condensed, pivoted
from ...linalg.factors.factor import Factor
from ...linalg.factors.ldl import LdlFactor
from ...linalg.factors.ordering import fill_reducing, other_orders
from ...linalg.factors.triplets import sparse_storage
from ...linalg.matrices import Hessian, Matrix, Pattern, Vector
from ...oracle import Oracle, Stop
from ..hessian import assembled_hessian

# A factor is costly if it takes over this many nanoseconds, and this many for each entry of the
# matrix: CG then gets about a thousand steps for the price.
_COSTLY, _FILLED = 4e6, 1500.0
# Short of that, a factor above these two is worth a search for a better order, which takes about as
# long as ten factorisations.
_SLOW, _FILLING = 1e6, 400.0


class Patterns(NamedTuple):
    hessian: Pattern
    jacobian: Pattern
    long_rows: Pattern


class Outgrown(Exception):
    """A derivative has entries outside the analysed pattern, as SciPy's matrices may drop zeros."""

    def __init__(self, patterns: Patterns) -> None:
        self.patterns = patterns


def _keys(pattern: Pattern, columns: int) -> Any:
    return pattern.entry_rows() * columns + pattern.indices


@when_hot
@on_spans
@exactly
def _append(
    indptr: Any, indices: Any, first_row: int, rows: Any, columns: Any, kept: Any, end: int
) -> int:
    """List a block's entries that are not above the diagonal. `kept` says which they are."""
    for i in range(indptr.size - 1):
        for p in range(indptr[i], indptr[i + 1]):
            if indices[p] <= first_row + i:
                rows[end], columns[end], kept[end] = first_row + i, indices[p], p
                end += 1
    return end


class Analysis:
    """Entry k of the matrix is at (rows[k], columns[k]), and in the factor's slots[k]."""

    def __init__(self, patterns: Patterns) -> None:
        hessian, jacobian, long_rows = self.patterns = patterns
        m, n = jacobian.shape
        self.size = size = n + m + long_rows.shape[0]
        room = size + hessian.indices.size + jacobian.indices.size + long_rows.indices.size
        rows = np.arange(room, dtype=np.uint32)
        lists = rows, rows.copy(), np.empty(room, dtype=np.intp)
        self.jacobian_start = end = _append(hessian.indptr, hessian.indices, 0, *lists, size)
        self.triangle = lists[2][size:end].copy()
        self.jacobian_end = end = _append(jacobian.indptr, jacobian.indices, n, *lists, end)
        end = _append(long_rows.indptr, long_rows.indices, n + m, *lists, end)
        self.rows, self.columns = rows[:end], lists[1][:end]

        condenses = condensed.suits(n, size - n, end - self.jacobian_start)
        place = (
            condensed.order(n, size) if condenses else fill_reducing(self.rows, self.columns, size)
        )
        ldl, self.slots = self._ordered(place)
        if not condenses and max(_SLOW, _FILLING * end) < ldl.cost < _FILLED * end:
            choices = (ldl, self.slots), *map(self._ordered, other_orders(ldl.storage))
            ldl, self.slots = min(choices, key=lambda choice: choice[0].cost)
        storage = ldl.storage
        other: Factor
        if condenses:
            other = condensed.CondensedFactor(storage, n)
        else:
            cost = pivoted.estimated_cost(ldl.multiplications, ldl.entries, size)
            other = pivoted.PivotedFactor(storage, cost)
        self._factors = (ldl, other) if ldl.cost <= other.cost else (other, ldl)
        self.cost = self._factors[0].cost

    def _ordered(self, place: Any) -> tuple[LdlFactor, Any]:
        storage, slots = sparse_storage(self.rows, self.columns, place)
        return LdlFactor(storage), slots

    def factor(self, other: bool = False) -> Factor:
        """The cheaper factor, or the `other`. Both read the same storage."""
        return self._factors[other]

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


def keep(oracle: Oracle, analysis: Analysis) -> Analysis:
    """An analysis holds its factor's values, so threads cannot share one."""
    if oracle.reserve is None:
        oracle.problem.analyses[f"kkt {get_ident()}"] = analysis
    else:
        oracle.reserve.analysis = analysis
    return analysis


def analysis_for(oracle: Oracle, x: Vector, jacobian: Matrix) -> Analysis:
    reserve = oracle.reserve
    kept = reserve.analysis if reserve else oracle.problem.analyses.get(f"kkt {get_ident()}")
    if kept is not None and kept.patterns.jacobian.shape == jacobian.pattern.shape:
        return kept
    rows: Any = oracle.problem.constraints
    if rows.hessian_pattern is not None and rows.hessian is not None:
        hessian = Hessian.on(rows.hessian_pattern, np.empty(0))
    else:
        hessian = assembled_hessian(oracle, x, np.ones(rows.m))
    patterns = Patterns(hessian.sparse.pattern, jacobian.pattern, hessian.rows.pattern)
    return keep(oracle, Analysis(patterns))


def factor_is_costly(oracle: Oracle, point: Any) -> bool:
    """False if there is no `point` with derivatives to tell by."""
    try:
        analysis = point and analysis_for(oracle, point.x, point.jacobian)
    except (Stop, ArithmeticError, ValueError) as error:
        if isinstance(error, Stop) and error.final:
            raise
        return False
    return bool(analysis and analysis.cost > max(_COSTLY, _FILLED * analysis.rows.size))
