"""A fill-reducing order for a sparse factor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...jit.compiling import in_place, on_spans
from . import pivoted
from .factor import Storage
from .triplets import sparse_storage

# Up to this many rows, eliminating the sparsest first is as good as an order that costs more.
_FEW_ROWS = 24
# Once every row has more neighbours than this, the matrix is no chain, and exact degrees cost more
# than feral's approximate ones.
_WIDEST = 20


@on_spans
@in_place
def _eliminate(rows: Any, columns: Any, hub: int, lists: Any, pool: Any, place: Any) -> int:
    """Exact minimum degree: eliminate a row of least degree, and join its neighbours to each other.

    Row v's neighbours are pool[start[v]:start[v] + degree[v]], and rows of one degree form a list
    linked by `after` and `before`. A few rows that meet over `hub` others, as a free final time
    does, go last. Returns how many those are, or -1 on giving up.
    """
    start, room, degree, after, before = lists[0], lists[1], lists[2], lists[3], lists[4]
    seen, first, size = lists[5], lists[6], place.size
    for k in range(rows.size):
        room[rows[k]] += 1
        room[columns[k]] += 1
    used, least, placed, last = 0, 0, 0, size
    for v in range(size + 1):
        start[v], used = used, used + room[v]
        after[v] = before[v] = seen[v] = first[v] = size
    for k in range(size, rows.size):
        i, j = rows[k], columns[k]
        if i != j and max(room[i], room[j]) <= hub:
            pool[start[i] + degree[i]], pool[start[j] + degree[j]] = j, i
            degree[i] += 1
            degree[j] += 1
    for v in range(size - 1, -1, -1):
        if room[v] > hub:
            place[v] = last = last - 1
        else:
            after[v], first[degree[v]] = first[degree[v]], v
            before[after[v]] = v
    if size - last > 2 * _WIDEST:
        return -1
    while placed < last:
        while first[least] == size:
            least += 1
        if least > _WIDEST and last - placed > 3 * _WIDEST + size // 50:
            return -1
        v = first[least]
        first[least], place[v], placed = after[v], placed, placed + 1
        for p in range(start[v], start[v] + degree[v]):
            seen[pool[p]] = v
        for p in range(start[v], start[v] + degree[v]):
            u = pool[p]
            if first[degree[u]] == u:
                first[degree[u]] = after[u]
            else:
                after[before[u]], before[after[u]] = after[u], before[u]
            old = start[u]
            if degree[u] + degree[v] > room[u]:
                start[u], room[u] = used, 2 * (degree[u] + degree[v])
                used += room[u]
                if used > pool.size:
                    return -1
            end = start[u]
            for q in range(old, old + degree[u]):
                pool[end] = w = pool[q]
                end += (seen[w] != v) & (w != v)
            for q in range(start[v], start[v] + degree[v]):
                if pool[q] != u:
                    pool[end] = pool[q]
                    end += 1
            degree[u] = d = end - start[u]
            after[u], first[d], least = first[d], u, min(least, d)
            before[after[u]] = u
    return size - last


def thin_order(rows: Any, columns: Any, size: int) -> tuple[Any, Any] | None:
    """Each row's place and the entries of its column of the factor, or None if those are many."""
    place, lists = np.empty(size, dtype=np.int32), np.zeros((7, size + 1), dtype=np.int64)
    pool = np.empty(12 * rows.size + 4 * _WIDEST * min(size, 1000), dtype=np.uint32)
    hubs = _eliminate(rows, columns, max(4 * _WIDEST, 10 * rows.size // size), lists, pool, place)
    return (place, lists[2, :size] + hubs) if hubs >= 0 else None


def fill_reducing(rows: Any, columns: Any, size: int) -> Any:
    """The place of each row, for the pattern of some `Triplets`."""
    natural = np.arange(size, dtype=np.int32)
    if size <= _FEW_ROWS:
        place = np.empty(size, dtype=np.int32)
        place[(np.bincount(rows) + np.bincount(columns)).argsort(kind="stable")] = natural
        return place
    if found := thin_order(rows, columns, size):
        return found[0]
    return pivoted.places(sparse_storage(rows, columns, natural)[0])


def other_orders(storage: Storage) -> Iterator[Any]:
    """Orders that take longer to find: approximate minimum fill, and nested dissection."""
    return (pivoted.places(storage, method) for method in ("amf", "metis"))
