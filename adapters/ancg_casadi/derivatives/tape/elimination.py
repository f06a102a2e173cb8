"""Work out once which products and sums give a Jacobian or a Hessian, and its pattern.

The operations are eliminated from the last to the first. An edge between two results holds the
second derivative by them, and an edge from a result to a row holds the row's derivative by it.
Eliminating a result pushes its edges on to its operands, times its partial derivatives. What
reaches the variables is the answer. For Hessians this is known as edge pushing.

An edge is listed at its later end, as two slots whose product is its weight. Row r is the node
-1 - r. A product with 1 takes no step, so sums cost nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ancg_bridge.jit.compiling import in_place, inner, on_spans

from .operations import (
    ABSENT,
    COMPUTED,
    FIRST_OPERAND,
    FIRST_VARIABLE,
    ONE,
    SECOND_OPERAND,
    SOURCES,
)
from .reading import Listing, Slots

Counts = NDArray[np.int64]

# How a result depends on the variables, as far as derivatives can tell.
_CONSTANT, _LINEAR, _CURVED = range(3)
# The places in `count`.
_NODE, _EDGES, _SPARE_EDGE, _STEPS, _SLOTS, _ENTRIES, _WORK, _LONG_LISTS = range(8)
# Beyond this, slots would not fit 32 bits.
_MOST_WORK = 1_000_000_000


class Plan(NamedTuple):
    """Each step (k, i, j) adds w[i] * w[j] to w[k], in a workspace that ends at slot `end`.

    entries: rows of (slot of a variable, the edge's other end, slot of its weight).
    """

    steps: Slots
    end: int
    entries: Slots


@inner
def _link(lists: Slots, edges: Slots, count: Counts, u: int, v: int, left: int, right: int) -> None:
    e = count[_SPARE_EDGE]
    if e >= 0:
        count[_SPARE_EDGE] = edges[e, 0]
    else:
        e = count[_EDGES]
        count[_EDGES] += 1
    if u < v:
        u, v = v, u
    edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3] = lists[u, 0], v, left, right
    lists[u, 0] = e
    lists[u, 1] += 1


@inner
def _step(steps: Slots, count: Counts, target: int, left: int, right: int) -> int:
    """Add a product to `target`, or to a new slot if that is negative. Returns the slot."""
    if target < 0:
        target = count[_SLOTS]
        count[_SLOTS] += 1
    i = count[_STEPS]
    steps[i, 0], steps[i, 1], steps[i, 2] = target, left, right
    count[_STEPS] += 1
    return target


@inner
def _product(steps: Slots, count: Counts, left: int, right: int) -> int:
    if left == ONE or right == ONE:
        return left + right - ONE
    return _step(steps, count, np.int64(-1), left, right)


@inner
def _derivative(operations: Slots, k: int, which: int) -> int:
    """The slot of one of operation k's derivatives, or ABSENT."""
    source = SOURCES[operations[k, 0], which]
    if source == COMPUTED:
        return operations[k, 3] + which
    if source == FIRST_OPERAND:
        return operations[k, 1]
    return operations[k, 2] if source == SECOND_OPERAND else source


@on_spans
@in_place
def _start(
    operations: Slots, first: int, degree: Slots, seeds: Slots, wanted: int,
    lists: Slots, edges: Slots, count: Counts,
) -> None:  # fmt: skip
    """Find each result's degree, and link the outputs that have the wanted one to their rows."""
    for k in range(operations.shape[0]):
        op, highest = operations[k, 0], _CONSTANT
        for i in range(2):
            if SOURCES[op, i] != ABSENT:
                highest = max(highest, degree[operations[k, 1 + i]])
            for j in range(i + 1):
                varies = degree[operations[k, 1 + i]] * degree[operations[k, 1 + j]]
                if varies and SOURCES[op, 2 + i + j] != ABSENT:
                    highest = _CURVED
        degree[first + k] = highest
    for i in range(seeds.shape[0]):
        output, row, weight = np.int64(seeds[i, 0]), np.int64(seeds[i, 1]), np.int64(seeds[i, 2])
        if degree[output] >= wanted:
            _link(lists, edges, count, output, -1 - row, weight, np.int64(ONE))


@on_spans
@in_place
def _eliminate(
    operations: Slots, first: int, degree: Slots, wanted: int, lists: Slots, place: Slots,
    merged: Slots, edges: Slots, steps: Slots, entries: Slots, count: Counts,
    budget: int, long: int,
) -> int:  # fmt: skip
    """Go on from count[_NODE]. Returns 0 when done, or else the rows that it may need next."""
    rows = place.size - degree.size
    for node in range(count[_NODE], FIRST_VARIABLE - 1, -1):
        size, k = lists[node, 1], node - first
        if not size:
            continue
        room = 3 * size + 10
        if (
            count[_WORK] > budget
            or count[_LONG_LISTS] > long
            or count[_EDGES] + room > edges.shape[0]
            or count[_STEPS] + room > steps.shape[0]
            or count[_ENTRIES] + room > entries.shape[0]
        ):
            count[_NODE] = node
            return room
        count[_WORK] += size

        # Sum the edges that have the same other end. A finished sum has no second factor.
        distinct, e = 0, lists[node, 0]
        while e >= 0:
            other, left, right = edges[e, 1], np.int64(edges[e, 2]), np.int64(edges[e, 3])
            at = place[rows + other]
            if at < 0:
                place[rows + other] = distinct
                merged[distinct, 0], merged[distinct, 1], merged[distinct, 2] = other, left, right
                distinct += 1
            else:
                total, factor = np.int64(merged[at, 1]), np.int64(merged[at, 2])
                if factor != ABSENT:
                    total = _step(steps, count, np.int64(-1), total, factor)
                merged[at, 1], merged[at, 2] = _step(steps, count, total, left, right), ABSENT
            following = edges[e, 0]
            edges[e, 0], count[_SPARE_EDGE] = count[_SPARE_EDGE], e
            e = following

        count[_LONG_LISTS] += distinct > long
        for at in range(distinct):
            other, weight = np.int64(merged[at, 0]), np.int64(merged[at, 1])
            place[rows + other] = -1
            if merged[at, 2] != ABSENT:
                weight = _product(steps, count, weight, np.int64(merged[at, 2]))
            if k < 0:
                i = count[_ENTRIES]
                entries[i, 0], entries[i, 1], entries[i, 2] = node, other, weight
                count[_ENTRIES] += 1
                continue
            for i in range(2):
                u, slope = np.int64(operations[k, 1 + i]), _derivative(operations, k, i)
                if slope == ABSENT or degree[u] == _CONSTANT:
                    continue
                if other != node and (other >= 0 or degree[u] >= wanted):
                    for _ in range(1 + (u == other)):
                        _link(lists, edges, count, u, other, weight, slope)
                if other != node and (other >= 0 or wanted != _CURVED):
                    continue
                # An edge from a result to itself, or its own curvature, joins its operands.
                left = _product(steps, count, weight, slope) if other == node else weight
                for j in range(i + 1):
                    v = np.int64(operations[k, 1 + j])
                    right = _derivative(operations, k, j if other == node else 2 + i + j)
                    if right != ABSENT and degree[v] != _CONSTANT:
                        for _ in range(1 + (u == v and i != j)):
                            _link(lists, edges, count, u, v, left, right)
    return 0


def _with_room(table: Slots, used: int, room: int) -> Slots:
    if used + room <= len(table):
        return table
    grown = np.empty((2 * (used + room), table.shape[1]), dtype=np.int32)
    grown[:used] = table[:used]
    return grown


def plan(
    listing: Listing,
    variables: slice,
    seeds: Slots,
    begin: int,
    second: bool,
    budget: float,
    long: float,
) -> Plan | None:
    """The first or second derivatives by these slots.

    None if that takes over `budget` edges, or if over `long` nodes have over `long` edges each,
    which is the early sign of a dense matrix.
    seeds: rows of (slot of an output, its row, slot of its weight). Second derivatives are those
    of row 0. begin: the first slot of the workspace.
    """
    operations, first = listing.operations, listing.start.size
    nodes, wanted = first + len(operations), _CURVED if second else _LINEAR
    degree, lists = np.zeros(nodes, dtype=np.int32), np.zeros((nodes, 2), dtype=np.int32)
    degree[variables], lists[:, 0] = _LINEAR, -1
    place = np.full(nodes + len(seeds), -1, dtype=np.int32)
    merged, steps, entries = (np.empty((2 * place.size + 100, 3), np.int32) for _ in range(3))
    edges = np.empty((len(steps), 4), dtype=np.int32)
    count = np.array([nodes - 1, 0, -1, 0, begin, 0, 0, 0], dtype=np.int64)
    limits = int(min(budget, _MOST_WORK)), int(min(long, _MOST_WORK))
    _start(operations, first, degree, seeds, wanted, lists, edges, count)
    lasting = (operations, first, degree, wanted, lists, place, merged)
    while room := _eliminate(*lasting, edges, steps, entries, count, *limits):
        if max(count[_WORK], count[_EDGES]) > limits[0] or count[_LONG_LISTS] > limits[1]:
            return None
        edges = _with_room(edges, count[_EDGES], room)
        steps = _with_room(steps, count[_STEPS], room)
        entries = _with_room(entries, count[_ENTRIES], room)
    return Plan(steps[: count[_STEPS]], int(count[_SLOTS]), entries[: count[_ENTRIES]])
