"""What the pattern of a Jacobian says by itself."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph


def labels(pattern: Any) -> tuple[Any, Any]:
    """The connected component of each row, and of each column."""
    (m, n), entries = pattern.shape, pattern.tocoo()
    edges = (np.ones(entries.nnz), (entries.row, m + entries.col))
    found = csgraph.connected_components(sp.csr_array(edges, shape=(m + n, m + n)), False)[1]
    return found[:m], found[m:]


def components(pattern: Any) -> list[tuple[Any, Any]]:
    """The rows and the columns of each connected component."""
    m, found = pattern.shape[0], np.concatenate(labels(pattern))
    order = np.argsort(found, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(found[order])) + 1)
    return [(group[group < m], group[group >= m] - m) for group in groups if group.size]


def overdetermined(pattern: Any) -> tuple[Any, Any]:
    """The rows and columns of the Dulmage-Mendelsohn block that has more rows than columns.

    They are those that an alternating path reaches from a row that a maximum matching leaves out.
    The underdetermined block is that of the transpose.
    """
    pattern = sp.csr_array(pattern)
    m, entries = pattern.shape[0], pattern.tocoo()
    if not entries.nnz:
        return np.arange(m), np.arange(0)
    pattern = sp.csr_array(
        (pattern.data, pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)),
        shape=pattern.shape,
    )
    row_of = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    unmatched = np.setdiff1d(np.arange(m), row_of)
    matched = row_of[entries.col] >= 0
    # Node m leads to the unmatched rows, and a row to the partner of each of its columns.
    tails = np.concatenate([np.full(unmatched.size, m), entries.row[matched]])
    heads = np.concatenate([unmatched, row_of[entries.col[matched]]])
    edges = (np.ones(tails.size), (tails.astype(np.int32), heads.astype(np.int32)))
    paths = sp.csr_array(edges, shape=(m + 1, m + 1))
    rows = np.sort(csgraph.breadth_first_order(paths, m, return_predecessors=False)[1:])
    return rows, np.unique(pattern[rows].indices)
