"""Limited-memory BFGS for a weighted sum of functions, as the low-rank part of a `Hessian`.

    B = d I + sum_k ( y_k y_k' / y_k.s_k - a_k a_k' / a_k.s_k ),    a_k = B_k s_k

The changes in the derivatives are kept row by row, so that each y_k is that of the present weights.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..jit.compiling import in_place
from ..linalg.matrices import Matrix, Pattern, Vector

MEMORY = 6
# A pair counts if the cosine of s and y exceeds this.
_CURVED = 1e-8


@in_place
def _inner(u: Vector, v: Vector) -> float:
    total = 0.0
    for j in range(u.size):
        total += u[j] * v[j]
    return total


@in_place
def _unroll(
    oldest: int, steps: Vector, changes: Vector, places: Any, factors: Vector, diagonal: Vector,
    s: Vector, rows: Vector, weights: Vector,
) -> None:  # fmt: skip
    """Fill the last four, which come as zeros. d I covers the variables of nonzero `factors`."""
    memory, scale = steps.shape[0], 0.0
    for i in range(factors.size):
        if factors[i]:
            diagonal[places[i]] = 1.0
    for k in range(memory):
        slot, y = (oldest + k) % memory, rows[2 * k]
        for i in range(factors.size):
            y[places[i]] += factors[i] * changes[slot, i]
        for j in range(diagonal.size):
            s[k, j] = diagonal[j] * steps[slot, j]
        ss, sy = _inner(s[k], s[k]), _inner(s[k], y)
        if _CURVED * math.sqrt(ss * _inner(y, y)) < sy < math.inf and sy > 1e-200:
            weights[2 * k], scale = 1 / sy, sy / ss
    for k in range(memory):
        a = rows[2 * k + 1]
        for j in range(a.size):
            a[j] = scale * s[k, j]
        for earlier in range(2 * k if weights[2 * k] else 0):
            share = weights[earlier] * _inner(rows[earlier], s[k])
            for j in range(a.size):
                a[j] += share * rows[earlier, j]
        sa = _inner(s[k], a)
        if weights[2 * k] and sa > 1e-200:
            weights[2 * k + 1] = -1 / sa
        else:
            weights[2 * k] = 0.0
            for j in range(a.size):
                a[j] = rows[2 * k, j] = 0.0
    for j in range(diagonal.size):
        diagonal[j] *= scale


class LimitedMemory:
    """For the entries `members`, of these rows and columns. B is zero outside `variables`."""

    def __init__(self, members: Any, rows: Any, columns: Any, n: int) -> None:
        self._members, self._rows = members, rows[members]
        self.variables, self._places = np.unique(columns[members], return_inverse=True)
        rank, width = 2 * MEMORY, self.variables.size
        indices = np.tile(self.variables, rank)
        self._pattern = Pattern(np.arange(rank + 1) * width, indices, (rank, n))
        self._steps, self._changes = np.zeros((MEMORY, width)), np.zeros((MEMORY, members.size))
        self._oldest = 0

    def update(self, step: Vector, before: Vector, after: Vector, noise: float) -> None:
        old = before[self._members]
        change = after[self._members] - old
        if noise * noise * (old @ old) < change @ change < math.inf:
            self._steps[self._oldest], self._changes[self._oldest] = step[self.variables], change
            self._oldest = (self._oldest + 1) % MEMORY

    def matrix(self, weights: Vector, count: int) -> tuple[Vector, Matrix, Vector]:
        """The diagonal, rows and their weights, for the first `count` entries times `weights`."""
        width = self.variables.size
        diagonal, rows, signed = (
            np.zeros(width),
            np.zeros((2 * MEMORY, width)),
            np.zeros(2 * MEMORY),
        )
        if count:
            _unroll(
                self._oldest, self._steps, self._changes, self._places, weights[self._rows[:count]],
                diagonal, np.empty((MEMORY, width)), rows, signed,
            )  # fmt: skip
        return diagonal, Matrix(self._pattern, rows.ravel()), signed
