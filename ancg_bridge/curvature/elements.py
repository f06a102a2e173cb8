"""A small dense Hessian for each short function, as in Griewank and Toint's partitioned updates.

The change in one row of the Jacobian is a secant for that row's own Hessian. An element of k
variables is therefore learnt in about k steps, however large the model, and whatever the
multipliers do meanwhile.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..jit.compiling import in_place, on_spans
from ..linalg.matrices import Matrix, Pattern, Vector

# SR1 divides by r.s. Below this cosine, Powell's symmetric update takes its place.
_COSINE = 1e-4


@on_spans
@in_place
def _update(
    starts: Any, members: Any, variables: Any, step: Vector, before: Vector, after: Vector,
    noise: float, blocks: Vector, s: Vector, r: Vector, changes: Vector, misses: Vector,
) -> None:  # fmt: skip
    """B += (r c' + c r') / c.s - r.s c c' / (c.s)^2 for r = y - B s, with c = r or c = s.

    `changes` gets y.y for each element, and `misses` r.r.
    """
    first = 0
    for e in range(starts.size - 1):
        start, k = starts[e], starts[e + 1] - starts[e]
        for a in range(k):
            s[a] = step[variables[start + a]]
        rs = rr = ss = yy = size = 0.0
        for a in range(k):
            old = before[members[start + a]]
            r[a] = after[members[start + a]] - old
            yy, size = yy + r[a] * r[a], size + old * old
            for b in range(k):
                r[a] -= blocks[first + a * k + b] * s[b]
            rs, rr, ss = rs + r[a] * s[a], rr + r[a] * r[a], ss + s[a] * s[a]
        informative = noise * noise * size < rr < math.inf and ss > 1e-200
        changes[e], misses[e] = yy if yy < math.inf else 0.0, rr if informative else 0.0
        rank_one = rs * rs > _COSINE * _COSINE * rr * ss
        for a in range(k if informative else 0):
            for b in range(k):
                if rank_one:
                    change = r[a] * r[b] / rs
                else:
                    change = (r[a] * s[b] + s[a] * r[b] - rs / ss * (s[a] * s[b])) / ss
                blocks[first + a * k + b] += change
        first += k * k


@on_spans
@in_place
def _relative_miss(
    starts: Any, rows: Any, weights: Vector, changes: Vector, misses: Vector
) -> float:
    missed = total = 0.0
    for e in range(rows.size):
        if starts[e + 1] - starts[e] > 1:
            squared = weights[rows[e]] * weights[rows[e]]
            missed, total = missed + squared * misses[e], total + squared * changes[e]
    return math.sqrt(missed / total) if missed else 0.0


@on_spans
@in_place
def _add_up(
    count: int, starts: Any, rows: Any, weights: Vector, blocks: Vector, places: Any, out: Vector
) -> None:
    first = 0
    for e in range(count):
        end = first + (starts[e + 1] - starts[e]) ** 2
        for k in range(first, end):
            out[places[k]] += weights[rows[e]] * blocks[k]
        first = end


def pattern_of_keys(keys: Any, shape: tuple[int, int]) -> Pattern:
    """From each entry's row times the width plus its column, in rising order."""
    height, width = shape
    return Pattern(keys.searchsorted(np.arange(height + 1) * width), keys % width, shape)


class Elements:
    """Each entry in `single` is an element, and so are those in `grouped` that share a row.

    `pattern` holds their sum and the whole diagonal, whose places in it are `diagonal`.
    """

    def __init__(self, single: Any, grouped: Any, rows: Any, columns: Any, n: int) -> None:
        lengths = np.bincount(rows[grouped])
        sizes = np.concatenate((np.ones(single.size, np.intp), lengths[lengths > 0]))
        self._starts = starts = np.concatenate(([0], sizes.cumsum()))
        self._members = members = np.concatenate((single, grouped))
        self._variables = variables = columns[members].astype(np.intp)
        self._rows, self._singles = rows[members[starts[:-1]]].astype(np.intp), single.size

        # Entry k of the blocks joins the members left[k] and right[k].
        widths = sizes.repeat(sizes)
        left = np.arange(members.size).repeat(widths)
        right = np.arange(left.size) - (widths.cumsum() - widths - starts[:-1].repeat(sizes))[left]
        keys = np.concatenate((variables[left] * n + variables[right], np.arange(n) * (n + 1)))
        keys, places = np.unique(keys, return_inverse=True)
        self.pattern = pattern_of_keys(keys, (n, n))
        self._places, self.diagonal = places[: left.size], places[left.size :]
        self._blocks = np.zeros(left.size)
        self._scratch = tuple(np.empty((2, sizes.max(initial=0))))
        self._records = np.zeros(sizes.size), np.ones(sizes.size)

    def begin_last_with(self, curvature: float) -> None:
        """Make the last element this multiple of the identity."""
        k = self._starts[-1] - self._starts[-2]
        self._blocks[-k * k :: k + 1] = curvature

    def update(self, step: Vector, before: Vector, after: Vector, noise: float) -> None:
        _update(
            self._starts, self._members, self._variables, step, before, after, noise, self._blocks,
            *self._scratch, *self._records,
        )  # fmt: skip

    def miss(self, weights: Vector) -> float:
        """By what share the groups, weighted by their rows, mispredicted the last step."""
        return _relative_miss(self._starts, self._rows, weights, *self._records)

    def sum(self, weights: Vector, with_groups: bool) -> Matrix:
        """Of the elements, each times the weight of its row."""
        count, out = (
            self._rows.size if with_groups else self._singles,
            np.zeros(self.pattern.indices.size),
        )
        _add_up(count, self._starts, self._rows, weights, self._blocks, self._places, out)
        return Matrix(self.pattern, out)
