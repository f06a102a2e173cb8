"""The model and the point under examination, with what several examinations need of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..findings import Finding
from ..jit.compiling import compile_clock
from ..linalg.matrices import Vector
from ..problem import Problem
from ..result import Result
from .graph import OBJECTIVE, graph_of

# What a model raises where it is not defined.
UNDEFINED = (ArithmeticError, ValueError, RuntimeError)
# The text spells out this many names of a list, and half as many findings of one kind.
SHOWN = 10
# A magnitude below this share of the model's largest, or of 1, is taken for zero.
_ZERO = 1e-7


class Wording(NamedTuple):
    """The user's names, and for x and the rows the factors and offset that give the user's units.

    row_source: the line of the model that made a row, if it is known.
    """

    rows: Sequence[str] | None = None
    variables: Sequence[str] | None = None
    x_unit: Any = 1.0
    x_offset: Any = 0.0
    row_unit: Any = 1.0
    row_source: Callable[[int], str] | None = None


def clock() -> float:
    return perf_counter() - compile_clock.seconds


def listed(names: Callable[[int], str], indices: Iterable[int], most: int = SHOWN) -> str:
    indices = list(indices)
    more = f" and {len(indices) - most} more" if len(indices) > most else ""
    return ", ".join(names(i) for i in indices[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def indices(values: Iterable[Any]) -> tuple[int, ...]:
    return tuple(sorted({int(value) for value in values}))


def merged(findings: list[Finding], what: str) -> list[Finding]:
    """The first few, and one that holds the indices of the rest."""
    shown, rest = findings[: SHOWN // 2], findings[SHOWN // 2 :]
    if not rest[1:]:
        return findings
    rows = indices(i for finding in rest for i in finding.constraints)
    variables = indices(j for finding in rest for j in finding.bounds)
    text = f"{len(rest)} more are {what}: see .constraints and .bounds."
    return [*shown, Finding(rest[0].kind, text, rows, variables)]


def entry(values: Any, index: int) -> float:
    """Of a vector, or of one number that holds for all."""
    return float(values[index] if np.ndim(values) else values)


class Case:
    """`result` has the multipliers of `problem`'s rows and bounds. solve: `ancg_bridge.solve`."""

    def __init__(
        self,
        problem: Problem,
        result: Result,
        start: Vector,
        solve: Callable[..., Result],
        wording: Wording | None = None,
    ) -> None:
        self.problem, self.result, self.solve = problem, result, solve
        self.rows: Any = problem.constraints
        self.wording = wording or Wording(getattr(self.rows, "names", None), problem.variable_names)
        self.x = np.array(result.x, dtype=np.float64)
        self.start = self.inside(start)
        self.graph = graph_of(problem.source)
        self.free = problem.lower < problem.upper
        self.row_lower, self.row_upper = (
            (self.rows.lower, self.rows.upper) if self.rows else (np.zeros(0), np.zeros(0))
        )
        self.undecided: list[str] = []

    def inside(self, x: Vector) -> Vector:
        return np.clip(x, self.problem.lower, self.problem.upper)

    def row(self, i: int) -> str:
        if i == OBJECTIVE:
            return "the objective"
        return f"constraint {i}" if self.wording.rows is None else str(self.wording.rows[i])

    def quoted(self, rows: Iterable[int], indent: str = "    ") -> str:
        """The lines of the model that made the first of these rows, each on a line of its own."""
        source = self.wording.row_source
        lines = [source(i) for i in list(rows)[:SHOWN] if i != OBJECTIVE] if source else []
        return "".join(f"\n{indent}| {line}" for line in dict.fromkeys(lines) if line)

    def variable(self, j: int) -> str:
        names = self.wording.variables
        return f"variable {j}" if names is None else str(names[j])

    def users_x(self, j: int, value: float) -> float:
        return value * entry(self.wording.x_unit, j) + entry(self.wording.x_offset, j)

    def valued(self, j: int) -> str:
        return f"{self.variable(j)} = {self.users_x(j, self.x[j]):.6g}"

    def values_at(self, x: Vector) -> Vector:
        return self.rows.values(x) if self.rows else np.zeros(0)

    def jacobian_at(self, x: Vector) -> Any:
        if not self.rows:
            return sp.csr_array((0, x.size))
        return self.rows.jacobian(x).tocsr().copy()

    @cached_property
    def values(self) -> Vector:
        return self.values_at(self.x)

    @cached_property
    def jacobian(self) -> Any:
        return self.jacobian_at(self.x)

    @cached_property
    def gradient(self) -> Vector:
        return self.problem.gradient(self.x)

    @cached_property
    def slopes(self) -> Any:
        """|J|, with 0 for what is not finite."""
        slopes = abs(self.jacobian)
        slopes.data[~np.isfinite(slopes.data)] = 0.0
        return slopes

    @cached_property
    def _limits(self) -> Vector:
        """The size of each row's limit that is nearer to its value."""
        c, lower, upper = self.values, self.row_lower, self.row_upper
        nearer = np.where(abs(c - lower) < abs(c - upper), lower, upper)
        return np.nan_to_num(abs(nearer), posinf=0.0)

    @cached_property
    def sizes(self) -> Vector:
        """Of the variables. One near zero takes the size at which it matters to its rows."""
        problem, slopes = self.problem, self.slopes
        own = np.nan_to_num(np.fmax(abs(self.x), abs(self.start)), posinf=0.0)
        if problem.typical_x is not None:
            return np.maximum(own, problem.typical_x)
        width = np.where(self.free, problem.upper - problem.lower, np.inf)
        floor = np.minimum(width, min(1.0, max(own.max(), self._limits.max(initial=0.0)) or 1.0))
        terms, entries = slopes @ own + self._limits, slopes.tocoo()
        matters = np.zeros(own.size)
        ratios = terms[entries.row] / np.where(entries.data > 0, entries.data, np.inf)
        np.maximum.at(matters, entries.col, ratios)
        matters = np.where(matters > _ZERO * floor, np.minimum(matters, floor), floor)
        return np.maximum(own, matters)

    @cached_property
    def row_sizes(self) -> Vector:
        """The size of each row's terms."""
        values = np.nan_to_num(abs(self.values), posinf=0.0)
        terms = np.maximum(self.slopes @ self.sizes, np.maximum(values, self._limits))
        return np.where(terms > 0, terms, 1.0)

    def violations(self, values: Vector, rows: Any = slice(None)) -> Vector:
        """Of these rows, as shares of their sizes."""
        outside = np.maximum(self.row_lower[rows] - values, values - self.row_upper[rows])
        return np.maximum(outside, 0.0) / self.row_sizes[rows]

    def nearby(self, share: float, seed: int = 0, of: Vector | None = None) -> Vector:
        """A point in general position, inside the bounds, up to this share of each size away."""
        x, random = self.x if of is None else of, np.random.default_rng(seed)
        move = share * self.sizes * random.uniform(0.5, 1, x.size) * random.choice([-1, 1], x.size)
        return self.inside(np.where(self.inside(x + move) == x + move, x + move, x - move))

    @cached_property
    def incidence(self) -> Any:
        """1 where a row depends on a variable. Zeros of a dense Jacobian are tested elsewhere."""
        found = self.jacobian.copy()
        if self.graph and not self.graph.has_supplied_derivatives:
            found.data[:] = 1.0
            return found
        found.data = (found.data != 0) * 1.0
        for x in self._samples:
            with suppress(*UNDEFINED):
                found = found + (self.jacobian_at(x) != 0)
        return sp.csr_array((found != 0) * 1.0)

    def variables(self, rows: Any) -> Any:
        """Those that these rows depend on."""
        indptr, columns = self.incidence.indptr, self.incidence.indices
        parts = [columns[indptr[i] : indptr[i + 1]] for i in rows]
        return np.unique(np.concatenate([columns[:0], *parts])).astype(np.intp)

    @cached_property
    def in_objective(self) -> Any:
        found = self.gradient != 0
        for x in self._samples:
            with suppress(*UNDEFINED):
                found |= self.problem.gradient(x) != 0
        return found

    @cached_property
    def _samples(self) -> list[Vector]:
        return [self.nearby(0.01), self.nearby(1.0, 1), self.nearby(0.1, 2, self.start)]
