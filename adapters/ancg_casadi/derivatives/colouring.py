"""Find how few Hessian products reveal the whole Hessian, without paying for a dense one.

CasADi's own pattern detection and colouring take time quadratic in n when a row is long, and cubic
when many are. So a sample of rows comes first, and long rows are kept out of both.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ancg_bridge import Pattern

from .buffers import row_pattern

if TYPE_CHECKING:
    import scipy.sparse as sp

Indices = NDArray[np.integer]

_SAMPLE = 64  # CasADi traces this many rows in one sweep.
_ALWAYS_TRACED = 4 * _SAMPLE
_MAX_ENTRIES = 50_000_000
# A star colouring uses the symmetry to need fewer products, but is slow for longer rows than this.
_STAR_COLOURED = 64


class Colouring(NamedTuple):
    """Product c is the Hessian times `colours == c`.

    Nonzero k of `pattern` is element `source_row[k]` of product `source_colour[k]`.
    """

    pattern: Pattern
    products: int
    colours: Indices
    source_colour: Indices
    source_row: Indices


def _block(gradient: ca.Function, rows: Indices, columns: Indices) -> sp.coo_array:
    """The Hessian's pattern within these rows and columns, as part of an n by n matrix."""
    import scipy.sparse as sp

    n = gradient.nnz_in(0)
    if rows.size == columns.size == n:
        sparsity = gradient.jac_sparsity(0, 0)
    else:
        chosen = ca.MX.sym("chosen", columns.size)
        x = ca.MX.zeros(n)
        x[columns.tolist()] = chosen
        others = gradient.mx_in()[1:]
        part = gradient(x, *others)[rows.tolist()]
        sparsity = ca.Function("part", [chosen, *others], [part]).jac_sparsity(0, 0)
    by_column = row_pattern(sparsity)
    j = np.repeat(columns, np.diff(by_column.indptr))
    return sp.coo_array((np.ones(j.size, dtype=bool), (rows[by_column.indices], j)), shape=(n, n))


def _pattern(gradient: ca.Function, limit: float) -> sp.csr_array | None:
    import scipy.sparse as sp

    n = gradient.nnz_in(0)
    everything = np.arange(n)
    common = np.zeros(n, dtype=bool)
    if n > _ALWAYS_TRACED:
        rows = np.sort(np.random.default_rng(0).choice(n, _SAMPLE, replace=False))
        sample = _block(gradient, rows, everything)
        lengths = np.sort(np.bincount(sample.row, minlength=n)[rows])[::-1]
        # Each sampled row stands for n / 64, but one long row may have been drawn by chance.
        longer = np.maximum(np.arange(_SAMPLE) - 1, 0) * n / _SAMPLE
        if (longer + lengths).min() > limit:
            return None
        if limit < n and lengths[1:].mean() * n > _MAX_ENTRIES:
            return None
        common = np.bincount(sample.col, minlength=n) > _SAMPLE // 2
    found = sp.csr_array((n, n), dtype=bool)
    if common.any():
        found += _block(gradient, everything[common], everything)
    if not common.all():
        found += _block(gradient, everything[~common], everything[~common])
    symmetric = sp.csr_array(found + found.T)
    symmetric.sum_duplicates()
    return symmetric


def fewest_products(lengths: Indices) -> int:
    """For rows of these lengths: one for each long row, and about the longest of the others."""
    return int((np.arange(lengths.size) + np.sort(lengths)[::-1]).min())


def colour(gradient: ca.Function, limit: float) -> Colouring | None:
    """Plan the Jacobian of `gradient` by its first input, or None if over `limit` products."""
    matrix = _pattern(gradient, limit)
    if matrix is None:
        return None
    n = matrix.shape[0]
    lengths = np.diff(matrix.indptr)

    # The longest rows get a product each. The rest then need about as many as their longest.
    by_length = np.argsort(-lengths, kind="stable")
    n_long = int(np.argmin(np.arange(n) + lengths[by_length]))
    long, short = by_length[:n_long], np.sort(by_length[n_long:])
    rest = matrix[short][:, short] if n_long else matrix
    if n_long + np.diff(rest.indptr).max() > limit:
        return None
    sparsity = ca.Sparsity(short.size, short.size, rest.indptr.tolist(), rest.indices.tolist())
    few = np.diff(rest.indptr).max() <= _STAR_COLOURED
    groups = row_pattern(sparsity.star_coloring() if few else sparsity.uni_coloring(sparsity))
    count = n_long + groups.shape[0]
    if count > limit:
        return None
    colours = np.empty(n, dtype=np.intp)
    colours[long] = np.arange(n_long)
    colours[short[groups.indices]] = np.repeat(np.arange(n_long, count), np.diff(groups.indptr))

    # Entries (i, j) and (j, i) are read from one place, where no other entry is added to them.
    i, j = np.repeat(np.arange(n), lengths), matrix.indices
    _, place, sharing = np.unique(i * count + colours[j], return_inverse=True, return_counts=True)
    alone = sharing[place] == 1
    swap = ~alone | (alone[np.argsort(j, kind="stable")] & (i < j))
    pattern = Pattern(matrix.indptr, matrix.indices, (n, n))
    return Colouring(pattern, count, colours, colours[np.where(swap, i, j)], np.where(swap, j, i))
