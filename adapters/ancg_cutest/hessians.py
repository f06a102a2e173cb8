"""Choose the cheapest form for a Hessian, build it, and evaluate it.

Each nonlinear group adds `g'' a a'`, where a is the gradient of its argument. Short rows a are
multiplied out. Long ones are never multiplied out symbolically: they stay apart as `Hessian.rows`,
or, when they hold about as many numbers as a dense Hessian would, BLAS folds them into one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from ancg_bridge.linalg.matrices import Hessian, Matrix, OnPattern, Pattern, Vector

from .derivatives import Groups, Sparse, Terms, assemble, constant_terms
from .structure import Indices
from .vectorised import gather, shaped, sparsity

_SHORT_ROW = 8
_MAX_FIXED_PAIRS = 600_000  # products of constants that are worth storing
_TINY = 30  # variables, up to which a dense Hessian costs next to nothing
_MAX_FOLDED = 500  # variables; beyond it one folding costs more than the products that it saves
_WORTH_BLAS = 2000  # multiplications, which take about as long as the calls to NumPy


class Layout(NamedTuple):
    """What a Hessian function returns: the values of `sparse`, those of `rows`, and the weights.

    If `folded`, both patterns are full, and the caller receives their sum.
    """

    sparse: Pattern
    rows: Pattern
    folded: bool


def build(
    groups: Groups, quadratic: sp.csr_array, multipliers: Any = None, objective_factor: Any = 1
) -> tuple[Any, Layout]:
    """The Hessian of the groups' sum, weighted by `multipliers`, and of the quadratic term."""
    n = groups.n
    fixed = constant_terms(sp.triu(quadratic))
    terms = [fixed._replace(values=fixed.values * objective_factor)]
    terms += groups.element_hessians(multipliers)
    short, long, folded = _split_rows(groups.inner_pattern, sum(t.rows.size for t in terms))
    if short.size:
        curvatures = groups.curvatures(short, multipliers)
        terms.append(outer_products(groups.inner_jacobian(short), curvatures))
    upper = assemble(terms, (n, n))
    sparse, rows = _mirrored(upper), groups.inner_jacobian(long)
    if folded:
        sparse, rows = _densified(sparse), _densified(rows)
    values = ca.vertcat(sparse.nonzeros, rows.nonzeros, groups.curvatures(long, multipliers))
    layout = Layout(as_pattern(sparse.pattern), as_pattern(rows.pattern), folded)
    if folded and isinstance(values, ca.DM):
        # Linear least squares: the one folding that is needed is done here.
        total = evaluate(lambda: values.full().ravel(), layout)().sparse.data
        return ca.DM(total), Layout(layout.sparse, as_pattern(sp.csr_array((0, n))), False)
    return values, layout


def as_pattern(matrix: sp.csr_array) -> Pattern:
    return Pattern(matrix.indptr, matrix.indices, matrix.shape)


def outer_products(rows: Sparse, weights: Any) -> Terms:
    """The upper triangle of rows' diag(weights) rows."""
    by_row = rows.pattern.tocoo()
    # Each entry is paired with itself and with those to its right.
    partners = rows.pattern.indptr[by_row.row + 1].astype(np.int64) - np.arange(by_row.nnz)
    fixed = isinstance(rows.nonzeros, ca.DM)
    if partners.sum() <= max(_SHORT_ROW / 2 * by_row.nnz, _MAX_FIXED_PAIRS * fixed):
        first = np.repeat(np.arange(by_row.nnz), partners)
        second = first + np.arange(first.size) - np.repeat(partners.cumsum() - partners, partners)
        place = by_row.col[first], by_row.col[second]
        if fixed:
            data = rows.nonzeros.full().ravel()
            return Terms(*place, weights, by_row.row[first], data[first] * data[second])
        scaled = rows.nonzeros * gather(weights, by_row.row)
        return Terms(*place, gather(scaled, first) * gather(rows.nonzeros, second))
    by_column = np.lexsort((by_row.row, by_row.col))
    scaled = gather(rows.nonzeros, by_column) * gather(weights, by_row.row[by_column])
    left = shaped(sparsity(rows.pattern.T), rows.nonzeros)
    result = ca.mtimes(left, shaped(sparsity(rows.pattern), scaled))
    i, j = map(np.array, result.sparsity().get_triplet())
    upper = np.flatnonzero(i <= j)
    return Terms(i[upper], j[upper], shaped(ca.Sparsity.dense(result.nnz()), result), upper)


def evaluate(values: Callable[..., Vector], layout: Layout) -> Callable[..., Hessian]:
    sparse, rows, folded = layout
    count, n = rows.shape
    first = sparse.indices.size
    second = first + rows.indices.size

    def with_rows(*point: Any) -> Hessian:
        data = values(*point)
        return Hessian(
            Matrix(sparse, data[:first]), Matrix(rows, data[first:second]), data[second:]
        )

    def dense(*point: Any) -> Hessian:
        data = values(*point)
        block = data[first:second].reshape(count, n)
        total = np.dot(block.T * data[second:], block).ravel()
        total += data[:first]
        return Hessian.on(sparse, total)

    return dense if folded else with_rows if count else OnPattern(Hessian.on, sparse, values)


def _split_rows(pattern: sp.csr_array, other_entries: int) -> tuple[Indices, Indices, bool]:
    """The rows to multiply out, the rest, and whether to fold the rest."""
    n = pattern.shape[1]
    lengths = np.diff(pattern.indptr).astype(np.int64)

    def split(limit: float, folded: bool = False) -> tuple[Indices, Indices, bool]:
        long = lengths > limit
        return np.flatnonzero(~long & (lengths > 0)), np.flatnonzero(long), folded

    def product_cost(limit: int) -> int:
        short, long, _ = split(limit)
        return (pattern[short].T @ pattern[short]).nnz + 2 * lengths[long].sum() + other_entries

    wide = lengths[lengths > n / 8]
    if (wide**2).sum() > _WORTH_BLAS and n <= _MAX_FOLDED and 2 * wide.sum() >= n * n:
        return split(n / 8, folded=True)
    if n <= _TINY or lengths.max(initial=0) <= _SHORT_ROW:
        return split(n)
    # Longer rows are multiplied out too if they overlap enough to cause little fill, as in a band.
    budget = 2 * product_cost(_SHORT_ROW)
    return split(next(k for k in (64, 32, 16, _SHORT_ROW) if product_cost(k) <= budget))


def _mirrored(upper: Sparse) -> Sparse:
    slots = upper.pattern.copy()
    slots.data = np.arange(1.0, slots.nnz + 1)
    slots = sp.csr_array(slots + sp.triu(slots, 1).T)
    slots.sort_indices()
    return Sparse(slots.sign(), gather(upper.nonzeros, slots.data.astype(int) - 1))


def _densified(matrix: Sparse) -> Sparse:
    coo, shape = matrix.pattern.tocoo(), matrix.pattern.shape
    if coo.nnz == shape[0] * shape[1]:
        return matrix
    values = ca.densify(shaped(sparsity(matrix.pattern.T), matrix.nonzeros))
    return Sparse(sp.csr_array(np.ones(shape)), ca.vec(values))
