"""Find the pattern of a symmetric matrix from its products with about 3 sqrt(n) vectors.

The columns are grouped in three ways: by j // b, by j % b and at random, where b = sqrt(n). A
product with each group shows which rows have an entry in it. The first two groupings give a row's
candidates, and the third and symmetry rule out most of the false ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ancg_bridge.linalg.matrices import Vector

Product = Callable[[Vector], Vector]

# The candidates that there is memory for: so many for each row, or in all.
_PER_ROW, _AT_LEAST = 100, 5_000_000
_SAMPLED_COLUMNS, _SAMPLED_FOR_DIAGONALS = 3, 10


def products_to_detect(size: int) -> int:
    return 3 * (math.isqrt(size) + 1)


def typical_length(times: Product, size: int) -> float:
    """The median number of entries in a few columns."""
    chosen = np.random.default_rng(0).integers(size, size=_SAMPLED_COLUMNS)
    return float(np.median([np.count_nonzero(times(np.eye(1, size, j)[0])) for j in chosen]))


def diagonals(times: Product, size: int, limit: float) -> sp.csr_array | None:
    """Ones on the whole of each diagonal that a few columns meet. None if there are over `limit`.

    That is the pattern of a stencil on a grid, or of a time series. For others it is a wrong guess.
    """
    offsets = np.zeros(1, np.int64)
    for j in np.random.default_rng(0).integers(size, size=_SAMPLED_FOR_DIAGONALS):
        met = np.flatnonzero(times(np.eye(1, size, j)[0])) - j
        if met.size > limit or (offsets := np.union1d(offsets, [met, -met])).size > limit:
            return None
    return sp.dia_array((np.ones((offsets.size, size)), offsets), shape=(size, size)).tocsr()


def detect(times: Product, size: int) -> sp.csr_array | None:
    """Ones where the matrix is nonzero, and at a few other places. None if it is too dense."""
    random, columns, width = np.random.default_rng(0), np.arange(size), math.isqrt(size) + 1
    weights, budget = random.uniform(1, 2, size), max(_PER_ROW * size, _AT_LEAST)
    hashed, met = random.permutation(columns % width), []
    for groups in (columns // width, columns % width, hashed):
        rows, total = [], 0
        for group in range(width):
            product = times(weights * (groups == group))
            rows.append(np.flatnonzero((product != 0) & np.isfinite(product)))
            if (total := total + rows[-1].size) > budget:
                return None
        starts = np.cumsum([0, *map(len, rows)])
        by_group = (np.ones(total, np.int8), np.concatenate(rows), starts)
        met.append(sp.csc_array(by_group, shape=(size, width)).tocsr())
    coarse, fine, third = met
    if np.diff(coarse.indptr).astype(float) @ np.diff(fine.indptr) > budget:
        return None
    i, block = coarse.nonzero()
    pair, offset = fine[i].nonzero()
    i, j = i[pair], block[pair].astype(np.int64) * width + offset
    i, j = i[j < size], j[j < size]
    kept = third[i, hashed[j]] if i.size else np.zeros(0)
    found = sp.csr_array((kept.astype(float), (i, j)), shape=(size, size))
    found = found.multiply(found.T).tocsr()
    found.eliminate_zeros()
    found.sort_indices()
    return found
