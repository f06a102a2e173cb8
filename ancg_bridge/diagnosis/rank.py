"""The null space of a sparse matrix, as small sets of columns that are linearly dependent."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .structure import components

# A singular value of an equilibrated matrix below this is zero, and so is such an entry of a null
# vector, as a share of the largest.
_ZERO, _NEGLIGIBLE = 1e-9, 1e-6
# The most columns that a dense decomposition is asked to split.
_DENSE = 300
# A column of tiny entries may have few correct digits, so scaling must not make it count in full.
_PASSES, _MOST_GAIN = 4, 1e4


def equilibrated(matrix: Any, most_gain: float = np.inf) -> Any:
    """Ruiz's scaling, after which each row's and column's largest entry is about 1.

    most_gain: the largest factor for a column.
    """
    entries = sp.coo_array(matrix)
    data, gains = entries.data.copy(), np.ones(entries.shape[1])
    for _ in range(_PASSES):
        factors = []
        for index, size in zip((entries.row, entries.col), entries.shape, strict=True):
            largest = np.zeros(size)
            np.maximum.at(largest, index, abs(data))
            factors.append(np.sqrt(np.where(largest > 0, largest, 1.0)))
        factors[1] = np.maximum(factors[1], gains / most_gain)
        gains /= factors[1]
        data /= factors[0][entries.row] * factors[1][entries.col]
    return sp.csr_array((data, (entries.row, entries.col)), shape=entries.shape)


def _support(matrix: Any, size: int) -> Any:
    """Where the null vectors of a KKT matrix are not zero, among the first `size` entries.

    Inverse iteration: with a shift of d on the diagonal, d times the inverse keeps the null space,
    and shrinks the rest by d over its eigenvalue.
    """
    signs = sp.diags_array(np.where(np.arange(matrix.shape[0]) < size, 1.0, -1.0))
    try:
        factor = splu(sp.csc_array(matrix + (shift := _ZERO) * signs))
    except RuntimeError:  # The shift's square was lost in rounding.
        factor = splu(sp.csc_array(matrix + (shift := _ZERO**0.75) * signs))
    block = np.zeros((matrix.shape[0], 2))
    block[:size] = np.random.default_rng(0).standard_normal((size, 2))
    for _ in range(6):
        block = shift * factor.solve(block)
        block[size:] = 0.0
    largest = abs(block[:size]).max(axis=1)
    return np.flatnonzero(largest > _NEGLIGIBLE * largest.max()) if largest.max() > 1e-3 else []


def _circuits(null: Any) -> Iterator[Any]:
    """The supports of a basis in echelon form, none of which holds a smaller one."""
    pivots = scipy.linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
    for vector in np.linalg.solve(null[pivots].T, null.T):
        yield np.flatnonzero(abs(vector) > _NEGLIGIBLE * abs(vector).max())


def _split(matrix: Any, columns: Any) -> list[Any]:
    """The dependent sets among these columns. A large one may be a union of several."""
    part, found = sp.csc_array(matrix)[:, columns], []
    part.eliminate_zeros()
    part = sp.csr_array(part)
    part = part[np.flatnonzero(np.diff(part.indptr))]
    entries, row_at, column_at = part.tocoo(), *(np.zeros(size, dtype=int) for size in part.shape)
    for rows, own in components(part):
        if own.size > _DENSE or not rows.size:
            found.append(columns[own])
            continue
        # SciPy's own slicing would cost more than the decomposition of a small block.
        row_at[rows], column_at[own] = np.arange(rows.size), np.arange(own.size)
        at = np.concatenate([np.arange(*part.indptr[i : i + 2]) for i in rows])
        dense = np.zeros((rows.size, own.size))
        dense[row_at[entries.row[at]], column_at[entries.col[at]]] = entries.data[at]
        _, values, vectors = np.linalg.svd(dense, full_matrices=rows.size < own.size)
        # The entries that were taken for zero leave a residual of their own size.
        if (null := vectors[np.count_nonzero(values > 10 * _NEGLIGIBLE) :].T).size:
            found += [columns[own[circuit]] for circuit in _circuits(null)]
    return sorted(found, key=lambda group: (group.size, group.tolist()))


def dependent_rows(jacobian: Any) -> list[Any]:
    a, (m, n) = equilibrated(jacobian, _MOST_GAIN), jacobian.shape
    augmented = sp.block_array([[sp.csr_array((m, m)), a], [a.T, sp.csr_array((n, n))]])
    rows = _support(augmented, m)
    return _split(a.T, rows) if len(rows) else []


def flat_directions(hessian: Any, jacobian: Any) -> list[Any]:
    """The variables of each direction d with J d = 0 and H d in the range of J's transpose."""
    m, n = jacobian.shape
    kkt = equilibrated(sp.block_array([[hessian, jacobian.T], [jacobian, sp.csr_array((m, m))]]))
    columns = _support(kkt, n)
    if not len(columns):
        return []
    groups = _split(kkt[:, :n], columns)
    # What is left is flat only along the constraints, where their multipliers change.
    rest = np.setdiff1d(columns, np.concatenate([columns[:0], *groups]))
    return groups + [rest] * bool(rest.size)
