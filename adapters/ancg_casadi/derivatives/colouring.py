"""Find how few Hessian products reveal the whole Hessian, without paying for a dense one.

CasADi's own pattern detection and colouring take time quadratic in n when a row is long, and cubic
when many are. So a sample of rows comes first, and long rows are kept out of both.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from ancg_bridge.curvature import colouring
from ancg_bridge.curvature.colouring import Colouring, Indices

from .buffers import row_pattern

if TYPE_CHECKING:
    import scipy.sparse as sp

_SAMPLE = 64  # CasADi traces this many rows in one sweep.
_ALWAYS_TRACED = 4 * _SAMPLE
_MAX_ENTRIES = 50_000_000
# A star colouring uses the symmetry to need fewer products, but is slow for longer rows than this.
_STAR_COLOURED = 64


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


def _groups(matrix: sp.csr_array) -> Indices:
    n = matrix.shape[0]
    sparsity = ca.Sparsity(n, n, matrix.indptr.tolist(), matrix.indices.tolist())
    few = np.diff(matrix.indptr).max() <= _STAR_COLOURED
    groups = row_pattern(sparsity.star_coloring() if few else sparsity.uni_coloring(sparsity))
    colours = np.zeros(n, dtype=np.intp)
    colours[groups.indices] = groups.entry_rows()
    return colours


def colour(gradient: ca.Function, limit: float) -> Colouring | None:
    """Plan the Jacobian of `gradient` by its first input, or None if over `limit` products."""
    matrix = _pattern(gradient, limit)
    return None if matrix is None else colouring.colour(matrix, limit, _groups)
