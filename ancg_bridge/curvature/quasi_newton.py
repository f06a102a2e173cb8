"""A quasi-Newton Hessian of the Lagrangian, built function by function.

    W = sum_i y_i B_i  +  L-BFGS of the other functions,     with y = 1 for the objective

The B_i are SR1 elements, which converge to the true Hessians. Far from a solution those change
faster than they are learnt, and one false negative eigenvalue damps the whole step. So after a step
that the elements mispredicted, L-BFGS stands in for all but their diagonal ones.

W only ever chooses a step. Whatever judges a point takes differences of the gradient instead.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ..linalg.matrices import NO_ROWS, Hessian, Matrix, Pattern, Vector
from ..problem import Problem
from .elements import Elements, pattern_of_keys
from .limited import MEMORY, LimitedMemory
from .probing import CONSTANT, COUPLED, SEPARABLE, Sample, changed, probe

# An element has at most this many variables. All together have at most the second number of
# entries, plus the third for each first derivative.
_LONGEST, _ENTRIES, _PER_DERIVATIVE = 100, 20_000, 16
# The relative error of a first derivative that is given, and of one from differences.
_ROUNDING, _DIFFERENCING = 1e-13, 1e-8
# The elements are trusted if they predicted the last change in the gradients to within this share.
_MISS = 0.2
# Steps that a false eigenvalue keeps short are well predicted, and never show it to be false. So
# after this many, L-BFGS and the elements take turns, each as long as all before it.
_TURN = 80
# A matrix counts as exact if each row of a product is right to this share of its terms.
_EXACT = 1e-2


def _longest_element(lengths: Any, derivatives: int) -> int:
    rising = np.sort(lengths)
    over = rising[(rising**2).cumsum() > _ENTRIES + _PER_DERIVATIVE * derivatives]
    return max(1, min(_LONGEST, int(over[0]) - 1)) if over.size else _LONGEST


class QuasiNewton:
    """Call it at each iterate, with `gradient`, which should remember its last value.

    The objective is row m, after the constraints. `has_objective` is False while it is level.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._noise = _ROUNDING if problem.has_first_derivatives else _DIFFERENCING
        self._samples: deque[Sample] = deque(maxlen=MEMORY + 1)
        self._weights = np.ones(problem.m + 1)
        self._pattern: Any = None
        self._latest: Matrix | None = None
        self._calls = 0
        self.has_objective = True

    def __call__(self, gradient: Callable[[Vector], Vector], x: Vector, y: Vector) -> Hessian:
        if not (self._samples and (x == self._samples[-1].x).all()):
            self._visit(gradient, x.copy())
        self._weights[:-1] = y
        elements, limited, weights = self._elements, self._limited, self._weights
        self._calls += 1
        their_turn = (self._calls // _TURN).bit_length() % 2 == 0
        trusted = their_turn and elements.miss(weights) < _MISS
        sparse = elements.sum(weights, trusted)
        self._latest = sparse
        if limited is None:
            return Hessian(sparse)
        diagonal, rows, signed = limited.matrix(weights, self._long if trusted else self._coupled)
        sparse.data[elements.diagonal[limited.variables]] += diagonal
        self._latest = None if signed.any() else sparse
        return Hessian(sparse, rows, signed)

    def was_exact(self, times: Callable[[Vector], Vector], steps: Vector) -> bool:
        """Whether the last matrix agrees in every row with one true product, `times(v)`.

        Its inertia then says as much as the Hessian's. v has about the size of `steps`.
        """
        if self._latest is None:
            return False
        (pattern, data), movable = self._latest, self._problem.lower < self._problem.upper
        v = movable * steps * np.random.default_rng(0).uniform(-1, 1, steps.size)
        terms = Hessian.on(pattern, np.abs(data)).dot(np.abs(v))
        gap = np.abs(times(v) - Hessian(self._latest).dot(v))
        return bool(np.all((gap <= _EXACT * (terms + _EXACT**2 * terms.max()))[movable]))

    def _visit(self, gradient: Callable[[Vector], Vector], x: Vector) -> None:
        samples, g, jacobian = self._samples, gradient(x), self._jacobian(x)
        if (entries := self._entries(g, jacobian)) is None:
            self._widen(jacobian.pattern)
            entries = self._entries(g, jacobian)
            self._begin(gradient, Sample(x, entries))
            return
        last, fixed = samples[-1], self._constant
        samples.append(new := Sample(x, entries))
        if (varying := changed(last.entries[fixed], entries[fixed], self._noise)).any():
            self._kinds[fixed[varying]] = COUPLED
            self._partition()
        else:
            self._learn(last, new)

    def _jacobian(self, x: Vector) -> Matrix:
        rows = self._problem.constraints
        return rows.jacobian(x) if rows else NO_ROWS

    def _entries(self, g: Vector, jacobian: Matrix) -> Any:
        """None if the Jacobian has new entries, as a SciPy matrix that drops its zeros may."""
        pattern, data = jacobian
        if self._pattern is None:
            return None
        if not pattern.equals(self._pattern):
            keys, known = self._keys(pattern), self._keys(self._pattern)
            if not np.isin(keys, known).all():
                return None
            data = np.bincount(known.searchsorted(keys), data, known.size).astype(float)
        return np.concatenate((data, g))

    def _keys(self, pattern: Pattern) -> Any:
        return pattern.entry_rows() * self._problem.n + pattern.indices

    def _widen(self, pattern: Pattern) -> None:
        n, m = self._problem.n, self._problem.m
        if self._pattern is not None:
            keys = np.union1d(self._keys(pattern), self._keys(self._pattern))
            pattern = pattern_of_keys(keys, (m, n))
        self._pattern = pattern
        self._rows = np.concatenate((pattern.entry_rows(), np.full(n, m)))
        self._columns: Any = np.concatenate((pattern.indices, np.arange(n)))

    def _begin(self, gradient: Callable[[Vector], Vector], start: Sample) -> None:
        lower, upper = self._problem.lower, self._problem.upper
        # A fixed variable may have NaN derivatives, which no step needs.
        movable = (lower < upper)[self._columns]

        def evaluate(x: Vector) -> Sample | None:
            try:
                entries = self._entries(gradient(x), self._jacobian(x))
            except (ArithmeticError, ValueError):
                return None
            usable = entries is not None and np.isfinite(entries[movable]).all()
            return Sample(x, entries) if usable else None

        self._kinds, near = probe(
            evaluate, start, self._rows, self._columns, lower, upper, self._noise
        )
        self._movable = movable
        self._samples.clear()
        self._samples.extend([*near, start])
        self._partition()

    def _partition(self) -> None:
        """Lay the matrix out for the entries that are known to vary, and learn it afresh."""
        (n, m), rows, columns = (self._problem.n, self._problem.m), self._rows, self._columns
        self._constant, separable, coupled = (
            np.flatnonzero((self._kinds == kind) & self._movable)
            for kind in (CONSTANT, SEPARABLE, COUPLED)
        )
        lengths = np.bincount(rows[coupled], minlength=m + 1)
        length, longest = lengths[rows[coupled]], _longest_element(lengths, rows.size)
        single = np.concatenate((separable, coupled[length == 1]))
        short, long = coupled[(length > 1) & (length <= longest)], coupled[length > longest]
        self._elements = Elements(single, short, rows, columns, n)
        self._long, self._coupled = long.size, long.size + short.size
        varies = lengths[m] or (rows[separable] == m).any()
        self.has_objective = bool(varies or self._samples[-1].entries[-n:].any())
        self._limited = None
        # Newton's steps for a square system use no curvature, and would only pay for its long rows.
        if self._coupled and (self.has_objective or m < n):
            self._limited = LimitedMemory(np.concatenate((long, short)), rows, columns, n)
        if 1 < lengths[m] <= longest:
            # Where no step has been, the objective is taken to be as curved as along the first.
            a, b, own = self._samples[0], self._samples[1], short[-lengths[m] :]
            s, y = (b.x - a.x)[columns[own]], (b.entries - a.entries)[own]
            self._elements.begin_last_with(abs(s @ y) / (s @ s) if s @ s else 0.0)
        for before, after in pairwise(self._samples):
            self._learn(before, after)

    def _learn(self, before: Sample, after: Sample) -> None:
        pair = after.x - before.x, before.entries, after.entries, self._noise
        self._elements.update(*pair)
        if self._limited is not None:
            self._limited.update(*pair)
