"""Choose a Cholesky factor from a Hessian's pattern.

Costs are estimates in nanoseconds, and their coefficients are fits to timings.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..matrices import Hessian
from .cholesky import SPARSE_CALL, EnvelopeCholesky, SparseCholesky, sparse_cost, triangle
from .factor import Factor
from .lapack import BandCholesky, DenseCholesky
from .narrowing import Profile, graph, least_heights, narrow_orders, profile

# Up to this size, a dense factor costs less than choosing one would.
ALWAYS_DENSE = 40
# From this bandwidth, LAPACK works in blocks and overtakes the envelope factor.
_WIDE = 64
# With fewer entries per row, the diagonal included, a pattern is more likely a network than a mesh.
_THIN = 4.5
# 800 MB of values.
_MAX_ENTRIES = 100_000_000
# With fewer entries in the row term, a call to BLAS costs more than it saves.
_HEAVY_ROWS = 500


class Plan(NamedTuple):
    """What one factorisation costs, and how to get the factor, whose memory waits until then.

    `dense` says that the factor takes every entry, whatever the pattern, and `reordered` that it
    moves more variables than a few hubs.
    """

    cost: float
    build: Callable[[], Factor]
    dense: bool = False
    reordered: bool = False


def _pairs(hessian: Hessian) -> float:
    """The products that it takes to multiply out the row term."""
    if not hessian.weights.size:
        return 0.0
    lengths = np.diff(hessian.rows.pattern.indptr).astype(float)
    return float(lengths @ lengths) / 2


def _blas_cost(hessian: Hessian) -> float:
    m, n = hessian.rows.pattern.shape
    return 10_000 + 4 * m * n + 3 * n * n + m * n * n / 15


def rows_need_blas(hessian: Hessian) -> bool:
    """Whether a dense factor should get the row term multiplied out, once for all shifts."""
    return hessian.rows.data.size > _HEAVY_ROWS and 2 * _pairs(hessian) > _blas_cost(hessian)


def cg_step_cost(hessian: Hessian) -> float:
    sparse = hessian.sparse
    entries = sparse.data.size * (0.25 if sparse.pattern.full else 1) + 2 * hessian.rows.data.size
    return 4 * sparse.pattern.shape[0] + 0.8 * entries


def _narrow_plans(shape: Profile, assembly: float) -> Iterator[Plan]:
    place, indptr, width, entries, work = shape
    n = place.size
    if work < n * _WIDE**2 and entries <= _MAX_ENTRIES:
        cost = assembly + 60 * n + 4 * entries + work / 5
        yield Plan(cost, partial(EnvelopeCholesky, place, indptr, cost))
    if width >= _WIDE and n * (width + 1) <= _MAX_ENTRIES:
        band_cost = assembly + n * (60 + 4 * width + width * width / 12)
        yield Plan(band_cost, partial(BandCholesky, place, width, band_cost))


def _sparse_plans(hessian: Hessian, shape: Profile, assembly: float, count: bool) -> Iterator[Plan]:
    """A minimum-degree order may do no better than the envelope, and then its factor is slower.

    On a mesh its work goes with the cube of the separator, which is about the bandwidth. Trees and
    networks have a wide envelope and little fill, which only a `count` shows.
    """
    if count and (heights := least_heights(hessian)) is not None:
        cost = assembly + sparse_cost(heights, hessian.sparse.data.size // 2)
    elif shape.entries <= 2 * _MAX_ENTRIES:
        work = min(shape.work / 2, 10 * shape.width**3 + 20 * shape.entries) + 10 * shape.entries
        cost = 3 * (SPARSE_CALL + 5 * assembly) + work
    else:
        return
    yield Plan(cost, lambda: SparseCholesky(graph(hessian), cost), reordered=True)


@lru_cache(maxsize=ALWAYS_DENSE)
def _small(n: int) -> Plan:
    return Plan(0.0, partial(EnvelopeCholesky, *triangle(n), 0.0), dense=True)


def plan(hessian: Hessian, cheap: float = 0.0, hurry: bool = False) -> Plan | None:
    """The cheapest factor for this pattern that fits in memory, or the first to cost under `cheap`.

    In a `hurry`, looks at the pattern that may themselves cost more than `cheap` are left out.
    """
    pattern = hessian.sparse.pattern
    n = pattern.shape[0]
    if n <= ALWAYS_DENSE:
        return _small(n)
    assembly = 2 * (pattern.indices.size + _pairs(hessian))
    dense = n**3 / 60 + 3 * n * n + min(assembly, pattern.indices.size + _blas_cost(hessian))
    plans = [Plan(dense, partial(DenseCholesky, n, dense), True)] if n * n <= _MAX_ENTRIES else []

    def least() -> float:
        return min((found.cost for found in plans), default=math.inf)

    if hurry and min(assembly, least()) >= cheap:
        return None
    if assembly < min(dense, _MAX_ENTRIES):
        shape = profile(hessian, np.arange(n, dtype=np.int32))
        plans += _narrow_plans(shape, assembly)
        # No order can help much if the envelope has few gaps.
        if least() >= cheap and shape.entries > assembly / 2:
            for place, reordered in narrow_orders(hessian):
                shape = profile(hessian, place)
                plans += (p._replace(reordered=reordered) for p in _narrow_plans(shape, assembly))
                if least() < cheap:
                    break
            if least() >= cheap:
                count = not hurry or assembly <= 2 * _THIN * n
                plans += _sparse_plans(hessian, shape, assembly, count)
    return min(plans, key=attrgetter("cost"), default=None)
