"""A sparse LDL' factor with no pivoting, in doubled precision.

Without pivoting, a pivot of size e costs 1/e in accuracy. With 32 digits that can be afforded down
to e = 1e-15, so a KKT matrix needs no more regularisation than its own rounding error, and the
signs of the pivots give its inertia. On chains this is several times faster than a pivoted factor.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiling import exactly, inner_exactly, on_spans
from ...jit.doubled import LANES, inverse, minus_product, normalised, subtract_lanes, times
from ...jit.pointers import Bound, by_pointer
from ..matrices import Vector
from ..threads import allowed, in_parallel
from . import subtrees
from .factor import Factor, Inertia, Storage

# Measured nanoseconds for each multiplication, entry of L and row.
_COSTS = (0.7, 16.0, 15.0)
# Shorter columns do not repay the gathering.
_SHORTEST_RUN = 6
# A factor with more entries than this frees its numbers when it rests.
_LARGE = 200_000
# One that costs under this many nanoseconds needs no look at the clock, nor threads, nor rest.
_QUICK = 1e6
_NO_COLUMNS = np.empty(0, np.uint32)


class _Lower(NamedTuple):
    """L below its diagonal, by columns, and the columns of each of its rows.

    The rest hold both halves of each number. `values` and `packed` have room for vector
    instructions to overrun their ends, and `inverses` are those of the pivots.
    """

    column_start: Any
    rows: Any
    row_start: Any
    columns: Any
    filled: Any
    values: Vector
    inverses: Vector
    work: Vector
    packed: Vector


@on_spans
@exactly
def _trace(
    indptr: Any, indices: Any, parent: Any, seen: Any, counts: Any, row_start: Any, columns: Any
) -> tuple[float, int]:
    """Walk the elimination tree up from each entry, which visits the entries of L row by row.

    A first call, with no room in `columns`, finds the tree and `row_start`. A second lists each
    row's columns, every one before those that it updates. Both turn the `counts` of the columns
    into their starts, and return the multiplications of a factor and the longest count.
    """
    for k in range(parent.size):
        parent[k], seen[k], counts[k] = -1, k, 0
        end = row_start[k + 1] if columns.size else row_start[k]
        for p in range(indptr[k], indptr[k + 1]):
            j, length = indices[p], 0
            while seen[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                seen[j] = k
                counts[j] += 1
                length += 1
                j = parent[j]
            if columns.size:
                end -= length
                j = indices[p]
                for q in range(end, end + length):
                    columns[q] = j
                    j = parent[j]
            else:
                end += length
        if not columns.size:
            row_start[k + 1] = end
    start, squares, longest = LANES, 0.0, 0
    for k in range(counts.size):
        count = int(counts[k]) if k < parent.size else 0
        counts[k], start = start, start + count
        squares, longest = squares + count * (0.5 * count), max(longest, count)
    return squares, longest


@by_pointer
@inner_exactly
def _factorise(indptr: Any, indices: Any, entries: Vector, lower: _Lower, ranges: Any) -> int:
    """The rows of L in these `ranges`. Returns the negative pivots, or -1 for a zero one."""
    negative = 0
    for r in range(ranges.shape[0]):
        more = _factorise_rows(indptr, indices, entries, lower, ranges[r, 0], ranges[r, 1])
        if more < 0:
            return -1
        negative += more
    return negative


@inner_exactly
def _factorise_rows(
    indptr: Any, indices: Any, entries: Vector, lower: _Lower, first: int, last: int
) -> int:
    """Row k of L solves a triangular system, in the columns below it in the elimination tree.

    Columns often come in runs, each with the rows of the one before less the first. A run's part
    of the right-hand side is gathered into `packed` once, where vector instructions update it.
    """
    column_start, rows, row_start, columns, filled, values, inverses, work, packed = lower
    negative = 0
    for k in range(first, last):
        filled[k], work[k, 0], work[k, 1] = column_start[k], 0.0, 0.0
        for p in range(indptr[k], indptr[k + 1]):
            work[indices[p], 0] = entries[p]
        pivot = (work[k, 0], 0.0)
        work[k, 0] = 0.0
        # The entries of `packed` from `used` to `held` are live.
        used = held = 0
        for q in range(row_start[k], row_start[k + 1]):
            j = columns[q]
            start, end = column_start[j], filled[j]
            runs_on = end > start and columns[q + 1] == rows[start]
            runs_on = runs_on and filled[rows[start]] - column_start[rows[start]] + 1 == end - start
            if held:
                y = normalised((packed[0, used], packed[1, used]))
                used += 1
            else:
                y = normalised((work[j, 0], work[j, 1]))
                if runs_on and end - start >= _SHORTEST_RUN:
                    used, held = 0, end - start
                    for p in range(start, end):
                        packed[0, p - start], packed[1, p - start] = (
                            work[rows[p], 0],
                            work[rows[p], 1],
                        )
            work[j, 0] = work[j, 1] = 0.0
            if held:
                for i in range(used - used % LANES, held, LANES):
                    subtract_lanes(packed, i, values, start + i - used, y)
                if not runs_on:
                    for p in range(start, end):
                        i = used + p - start
                        work[rows[p], 0], work[rows[p], 1] = packed[0, i], packed[1, i]
                    held = 0
            else:
                for p in range(start, end):
                    r, entry = rows[p], (values[0, p], values[1, p])
                    work[r, 0], work[r, 1] = minus_product((work[r, 0], work[r, 1]), entry, y)
            entry = times(y, (inverses[j, 0], inverses[j, 1]))
            rows[end], filled[j] = k, end + 1
            values[0, end], values[1, end] = entry
            pivot = minus_product(pivot, entry, y)
        pivot = normalised(pivot)
        if not 0.0 < abs(pivot[0]) < np.inf:
            return -1
        negative += pivot[0] < 0.0
        inverses[k, 0], inverses[k, 1] = inverse(pivot)
    return negative


@by_pointer
@inner_exactly
def _solve(lower: _Lower, place: Any, b: Vector) -> int:
    column_start, rows, _, _, _, values, inverses, work, _ = lower
    for k in range(b.size):
        work[place[k], 0], work[place[k], 1] = b[k], 0.0
    for j in range(b.size):
        y = normalised((work[j, 0], work[j, 1]))
        for p in range(column_start[j], column_start[j + 1]):
            i, entry = rows[p], (values[0, p], values[1, p])
            work[i, 0], work[i, 1] = minus_product((work[i, 0], work[i, 1]), entry, y)
        work[j, 0], work[j, 1] = times(y, (inverses[j, 0], inverses[j, 1]))
    for j in range(b.size - 1, -1, -1):
        y = (work[j, 0], work[j, 1])
        for p in range(column_start[j], column_start[j + 1]):
            i = rows[p]
            y = minus_product(y, (values[0, p], values[1, p]), (work[i, 0], work[i, 1]))
        work[j, 0], work[j, 1] = normalised(y)
    for k in range(b.size):
        b[k] = work[place[k], 0]
    return 0


class _Loaded(NamedTuple):
    """L's memory, and the routines that work in it. `parts` may run at once, and then `rest`."""

    lower: _Lower
    threads: int
    parts: list[Bound]
    rest: Bound
    solving: list[Any]  # The last right-hand side, and the routine that is bound to it.


class LdlFactor(Factor):
    """The analysis gives `cost` and `entries`; L gets its memory on first use."""

    def __init__(self, storage: Storage) -> None:
        self.storage, size = storage, storage.place.size
        self._starts = np.empty(size + 1, np.uint32), np.zeros(size + 1, np.int64)
        self._columns = _NO_COLUMNS
        self.multiplications, self._longest, _ = self._trace(_NO_COLUMNS)
        self.entries: int = self._starts[1].item(size)
        self.cost = _COSTS[0] * self.multiplications + _COSTS[1] * self.entries + _COSTS[2] * size
        self._loaded: _Loaded | None = None
        self._shares = {1: [np.array([[0, size]])]}

    def _trace(self, columns: Any) -> tuple[float, int, Any]:
        _, place, _, indptr, indices = self.storage
        parent, seen = np.empty(place.size, np.int32), np.empty(place.size, np.int32)
        multiplications, longest = _trace(indptr, indices, parent, seen, *self._starts, columns)
        return multiplications, longest, parent

    def _ranges(self, threads: int) -> list[Any]:
        """Those of each thread, and lastly those that wait for them all."""
        if threads not in self._shares:
            parent, counts = self._trace(self._columns)[2], np.diff(self._starts[0]) * 1.0
            costs = _COSTS[0] * counts**2 / 2 + _COSTS[1] * counts + _COSTS[2]
            self._shares[threads] = subtrees.share_out(parent, costs, threads)
        return self._shares[threads]

    def _load(self) -> _Loaded:
        threads = allowed.get() if self.cost > _QUICK else 1
        if self._loaded is not None and self._loaded.threads == threads:
            return self._loaded
        (values, place, _, indptr, indices), self._loaded = self.storage, None
        size, room, width = place.size, self.entries + 2 * LANES, self._longest + LANES
        if not self._columns.size:
            columns = np.zeros(self.entries + 1, np.uint32)
            self._trace(columns)
            self._columns = columns  # Only now, as Ctrl-C may interrupt and the factor is kept.
        lower = _Lower(
            self._starts[0], np.empty(room, np.uint32), self._starts[1], self._columns,
            np.empty(size, np.uint32), np.zeros((2, room)), np.empty((size, 2)),
            np.empty((size, 2)), np.zeros((2, width)),
        )  # fmt: skip
        *shares, last = self._ranges(threads)
        parts = [
            _factorise(indptr, indices, values, lower._replace(packed=np.zeros((2, width))), share)
            for share in shares
        ]
        rest = _factorise(indptr, indices, values, lower, last)
        self._loaded = _Loaded(lower, threads, parts, rest, [None, None])
        return self._loaded

    def _solver(self, b: Vector) -> Bound:
        loaded: Any = self._loaded
        if loaded.solving[0] is not b:
            loaded.solving[:] = b, _solve(loaded.lower, self.storage.place, b)
        return loaded.solving[1]

    def factorise(self) -> Inertia:
        loaded = self._load()
        counts = in_parallel([part.run for part in loaded.parts])
        if -1 in counts or (last := loaded.rest.run()) < 0:
            return Inertia(0, 0, 1)
        negative = int(sum(counts) + last)
        return Inertia(self.storage.place.size - negative, negative, 0)

    def solve(self, b: Vector) -> None:
        if self._loaded is None:
            self.factorise()
        vector = np.ascontiguousarray(b, np.float64)
        self._solver(vector).run()
        if vector is not b:
            b[:] = vector

    def pointers(self, b: Vector) -> tuple[Bound, Bound] | None:
        """`factorise` and `solve(b)` as routines, if the factor is quick. b must be contiguous.

        The first returns the negative pivots, or -1 for a zero one.
        """
        return (self._load().rest, self._solver(b)) if self.cost <= _QUICK else None

    def rest(self) -> None:
        if self.entries > _LARGE:
            self._loaded = None
