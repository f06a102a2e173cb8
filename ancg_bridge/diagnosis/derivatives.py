"""Find the entries of a supplied derivative that disagree with finite differences."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain, compress, islice
from typing import Any

import numpy as np

from ..findings import Finding
from ..linalg.matrices import Vector
from .case import SHOWN, UNDEFINED, Case, indices, listed, merged
from .graph import OBJECTIVE

# As shares of the sizes, the steps are these powers of the rounding unit: 1e-4 and 1e-6 in doubles.
_POWERS = np.array([1 / 4, 3 / 8])
# The differences are taken this far from x, since a kink at x would look like an error.
_AWAY = 1e-2
# An error counts above this share of the slope, if it is this many times the differences' own.
_TOLERANCE, _MARGIN = 1e-4, 30.0
# One wrong entry is a small share of a slope along many, so the search starts from this many parts.
_PARTS = 8


class _Comparison:
    """function: from x to a vector. claimed: from a direction to its derivative along that."""

    def __init__(self, case: Case, x: Vector, function: Callable[..., Any], claimed: Any) -> None:
        self._x, self._function, self._claimed = x, function, claimed
        self._centre = np.atleast_1d(function(x))
        self._steps = case.problem.epsilon**_POWERS
        self._rounding = case.problem.epsilon / self._steps[1]
        above, below = case.problem.upper - x, x - case.problem.lower
        lengths = np.minimum(case.sizes, np.maximum(above, below))
        signs = np.where(above >= below, 1.0, -1.0)
        self._direction = lengths * signs * np.random.default_rng(0).uniform(0.5, 1.0, x.size)
        self.parts = [p for p in np.array_split(np.flatnonzero(case.free), _PARTS) if p.size]

    def along(self, columns: Any) -> tuple[Any, Vector, Vector]:
        """Which outputs are wrong, and their claimed and measured slopes for the first column."""
        v = np.zeros(self._x.size)
        v[columns] = self._direction[columns]
        claimed, estimates = np.atleast_1d(self._claimed(v)), []
        for step in self._steps:
            near, far = (self._function(self._x + k * step * v) for k in (1, 2))
            estimates.append((4 * near - far - 3 * self._centre) / (2 * step))
        measured, other = estimates
        rounding = self._rounding * abs(self._centre)
        doubt = _MARGIN * (abs(measured - other) + rounding)
        doubt += _TOLERANCE / columns.size * abs(measured)
        doubt += self._rounding * np.nanmax(abs(measured), initial=0.0)
        return abs(claimed - measured) > doubt, claimed / v[columns[0]], measured / v[columns[0]]

    def entries(self, output: int, columns: Any) -> Iterator[tuple[int, float, float]]:
        """By bisection: each variable whose entry is wrong, with its two values."""
        wrong, claimed, measured = (part[output] for part in self.along(columns))
        if wrong and columns.size == 1:
            yield int(columns[0]), claimed, measured
        elif wrong:
            for half in np.array_split(columns, 2):
                yield from self.entries(output, half)


def _comparisons(case: Case, x: Vector) -> Iterator[tuple[str, _Comparison]]:
    problem, rows = case.problem, case.rows
    if "gradient" in problem.given:
        yield "gradient", _Comparison(case, x, problem.objective, problem.gradient(x).dot)
    if "jacobian" in problem.given:
        yield "Jacobian", _Comparison(case, x, rows.values, case.jacobian_at(x).dot)


def _second_comparison(case: Case, x: Vector) -> Iterator[tuple[str, _Comparison]]:
    problem = case.problem
    if not problem.given >= ({"gradient", "jacobian"} if case.rows else {"gradient"}):
        return
    size_f = float((abs(problem.gradient(x)) * case.sizes).max()) or 1.0
    y = np.random.default_rng(1).uniform(0.5, 1.0, problem.m) * size_f / case.row_sizes
    second: Any = case.rows or problem
    at = (x, y) if case.rows else (x,)

    def gradient(z: Vector) -> Vector:
        return problem.gradient(z) + y @ case.jacobian_at(z)

    if second.hessian is not None:
        yield "Hessian", _Comparison(case, x, gradient, second.hessian(*at).dot)
    if second.hvp is not None and (case.rows or "hvp" in problem.given):
        yield "Hessian product", _Comparison(case, x, gradient, lambda v: second.hvp(*at, v))


def _findings(case: Case, name: str, comparison: _Comparison) -> Iterator[Finding]:
    wrong = np.array([comparison.along(part)[0] for part in comparison.parts])
    outputs, confirmed = np.flatnonzero(wrong.any(axis=0)).tolist(), False
    for i in outputs[:SHOWN]:
        found = (comparison.entries(i, part) for part in compress(comparison.parts, wrong[:, i]))
        if not (entries := list(islice(chain.from_iterable(found), SHOWN))):
            continue
        confirmed = True
        row = {"gradient": OBJECTIVE, "Jacobian": i}.get(name)
        place = f"in the row of {case.variable(i)}" if row is None else f"of {case.row(row)}"
        lines = [f"Wrong derivative: the {name} {place}, near this point."]
        lines += [
            f"  By {case.variable(j)} it is {claimed:.6g}, and finite differences give {true:.6g}."
            for j, claimed, true in entries[:3]
        ]
        variables = indices([j for j, _, _ in entries] + [i] * (row is None))
        yield Finding("derivative", "\n".join(lines), (i,) * (name == "Jacobian"), variables)
    if confirmed and (rest := outputs[SHOWN:]):
        names = case.row if name == "Jacobian" else case.variable
        where = (indices(rest), ()) if name == "Jacobian" else ((), indices(rest))
        yield Finding("derivative", f"The {name} is also wrong at {listed(names, rest)}.", *where)


def wrong_derivatives(case: Case) -> list[Finding]:
    """A Hessian is compared with differences of the gradients, so only if those are right."""
    if (case.graph and not case.graph.has_supplied_derivatives) or not case.free.any():
        return []
    x = case.nearby(_AWAY)
    try:
        for comparisons in (_comparisons, _second_comparison):
            if found := [f for pair in comparisons(case, x) for f in _findings(case, *pair)]:
                return merged(found, "wrong derivatives")
    except UNDEFINED as error:
        case.undecided.append(
            f"whether the derivatives are right; nearby, the model raises {error!r}"
        )
    return []
