"""The one interface of every factor of a symmetric matrix.

Analyse once: the constructor takes what it needs of the pattern, and lays out `storage`.
Factorise: assemble the values into `storage`, at the places that `slot` gives, and call
`factorise`, which reports the inertia. Solve: call `solve` for any number of right-hand sides.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiling import inner
from ..matrices import Vector

NO_INDICES = np.empty(0, dtype=np.int32)


class Inertia(NamedTuple):
    """How many eigenvalues are positive, negative and zero.

    A Cholesky factor stops at its first bad pivot, so its counts then add up to less than the size.
    """

    positive: int
    negative: int
    zero: int


class Storage(NamedTuple):
    """Where a factor wants the lower triangle, with row i of the matrix moved to row place[i].

    Sparse storage is compressed rows with sorted columns, so that each row ends on its diagonal.
    An envelope's rows have no gaps, so it needs no `indices`. Dense and band storage have no
    `indptr` either, and differ only in their stride.
    """

    values: Vector
    place: Any
    stride: int = 0
    indptr: Any = NO_INDICES
    indices: Any = NO_INDICES


@inner
def slot(storage: Storage, i: Any, j: Any) -> int:
    """Where in `storage.values` the entry (i, j) and its mirror image go."""
    a, b = storage.place[i], storage.place[j]
    row, column = max(a, b), min(a, b)
    if storage.indptr.size == 0:
        return column * storage.stride + row
    low, high = storage.indptr[row], storage.indptr[row + 1] - 1
    if storage.indices.size == 0:
        return high - (row - column)
    while low < high:
        middle = (low + high) >> 1
        if storage.indices[middle] < column:
            low = middle + 1
        else:
            high = middle
    return low


class Factor:
    """`cost` estimates one factorisation, in nanoseconds."""

    storage: Storage
    cost: float

    def factorise(self) -> Inertia:
        """Factorise the matrix in `storage`, whose values may be overwritten."""
        raise NotImplementedError

    def solve(self, b: Vector) -> None:
        """Overwrite b, which is in the matrix's own order, with the solution."""
        raise NotImplementedError

    def pointers(self, b: Vector) -> Any:
        """For a factor that compiled code can call with no Python in between; see `LdlFactor`."""

    def rest(self) -> None:
        """No solve is expected before the next `factorise`, so its memory may go to other uses."""
