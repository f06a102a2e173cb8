"""Share the rows of a sparse factor among threads.

A row depends only on the rows below it in the elimination tree. So whole subtrees can be factorised
at the same time, with the very arithmetic of one thread (Geist and Ng, 1989).
"""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np

from ..matrices import Vector
from ..threads import ranges_of

# The heaviest subtree is split at most this many times.
_SPLITS = 5000
# Threads are used if they promise to cut the time to this share.
_FASTER = 0.85
# Threads that write to rows closer than this, on average, fight over cache lines.
_SHORTEST_RANGE = 16


def _roots(parent: list[int], costs: list[float], totals: list[float], threads: int) -> list[int]:
    """Split the heaviest subtree again and again, and keep the split that promises most."""
    children: list[list[int]] = [[] for _ in range(len(parent) + 1)]
    for k, above in enumerate(parent):
        children[above].append(k)
    heap = sorted((-totals[k], k) for k in children[-1])
    whole, above_them = sum(costs), 0.0
    split: list[int] = []
    least, best = _FASTER * whole, None
    while heap and len(split) <= _SPLITS and above_them < least:
        if (time := above_them + max(-heap[0][0], (whole - above_them) / threads)) < least:
            least, best = time, len(split)
        split.append(k := heapq.heappop(heap)[1])
        above_them += costs[k]
        for child in children[k]:
            heapq.heappush(heap, (-totals[child], child))
    if best is None:
        return []
    top = {-1, *split[:best]}
    return [k for above in top for k in children[above] if k not in top]


def share_out(parent: Any, costs: Vector, threads: int) -> list[Any]:
    """The ranges of rows for each thread, and lastly those that are left for afterwards.

    parent: in the elimination tree, and -1 at a root. costs: of each row.
    """
    parents, totals = parent.tolist(), [*costs.tolist(), 0.0]
    for k, above in enumerate(parents):
        totals[above] += totals[k]
    owners, loads = [threads] * (parent.size + 1), [0.0] * threads
    for root in sorted(_roots(parents, costs.tolist(), totals, threads), key=lambda k: -totals[k]):
        owners[root] = lightest = loads.index(min(loads))
        loads[lightest] += totals[root]
    for k in reversed(range(parent.size)):
        owners[k] = min(owners[k], owners[parents[k]])
    shares = [ranges_of(np.array(owners[:-1]) == thread) for thread in range(threads + 1)]
    if _SHORTEST_RANGE * sum(map(len, shares)) > parent.size:
        return [np.array([[0, parent.size]])]
    return [share for share in shares[:-1] if share.size] + shares[-1:]
