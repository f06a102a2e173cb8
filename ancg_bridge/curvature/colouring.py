"""Group the variables so that a few products reveal a sparse symmetric matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit.compiling import in_place, when_hot
from ..linalg.matrices import Pattern

if TYPE_CHECKING:
    import scipy.sparse as sp

Indices = NDArray[np.integer]


class Colouring(NamedTuple):
    """Product c is the Hessian times `colours == c`.

    Nonzero k of `pattern` is element `source_row[k]` of product `source_colour[k]`.
    """

    pattern: Pattern
    products: int
    colours: Indices
    source_colour: Indices
    source_row: Indices


@when_hot
@in_place
def _greedy_stars(indptr: Any, indices: Any, colours: Any, barred: Any) -> None:
    """Two variables may share a colour only if each common neighbour already has a lower one."""
    for v in range(colours.size):
        for p in range(indptr[v], indptr[v + 1]):
            w = indices[p]
            if w < v:
                barred[colours[w]] = v
            for q in range(indptr[w], indptr[w + 1]):
                u = indices[q]
                if u < v and (w >= v or colours[u] < colours[w]):
                    barred[colours[u]] = v
        while barred[colours[v]] == v:
            colours[v] += 1


def star_colours(matrix: sp.csr_array) -> Indices:
    """A star colouring, in which each entry or its mirror image stands alone in some product."""
    n = matrix.shape[0]
    colours = np.zeros(n, dtype=np.intp)
    lists = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    _greedy_stars(*lists, colours, np.full(n + 1, -1))
    return colours


def fewest_products(lengths: Indices) -> int:
    """For rows of these lengths: one for each long row, and about the longest of the others."""
    return int((np.arange(lengths.size) + np.sort(lengths)[::-1]).min())


def colour(
    matrix: sp.csr_array, limit: float, group: Callable[[sp.csr_array], Indices] = star_colours
) -> Colouring | None:
    """For the symmetric pattern of `matrix`, or None if it takes over `limit` products."""
    n = matrix.shape[0]
    lengths = np.diff(matrix.indptr)

    # The longest rows get a product each. The rest then need about as many as their longest.
    by_length = np.argsort(-lengths, kind="stable")
    n_long = int(np.argmin(np.arange(n) + lengths[by_length]))
    long, short = by_length[:n_long], np.sort(by_length[n_long:])
    rest = matrix[short][:, short] if n_long else matrix
    if n_long + np.diff(rest.indptr).max() > limit:
        return None
    colours = np.empty(n, dtype=np.intp)
    colours[long], colours[short] = np.arange(n_long), n_long + group(rest)
    if (count := int(colours.max()) + 1) > limit:
        return None

    # Entries (i, j) and (j, i) are read from one place, where no other entry is added to them.
    i, j = np.repeat(np.arange(n), lengths), matrix.indices
    _, place, sharing = np.unique(i * count + colours[j], return_inverse=True, return_counts=True)
    alone = sharing[place] == 1
    swap = ~alone | (alone[np.argsort(j, kind="stable")] & (i < j))
    pattern = Pattern(matrix.indptr, matrix.indices, (n, n))
    return Colouring(pattern, count, colours, colours[np.where(swap, i, j)], np.where(swap, j, i))
