"""Solve a few rows and bounds of a model by themselves: the test of whether they conflict.

With elastic variables p, q >= 0 (Chinneck, Feasibility and Infeasibility in Optimization, 2008):

    minimise sum(p + q)  subject to  lower <= c(x) - p + q <= upper  and the bounds that are kept.

Rows and variables are divided by their sizes. A local minimum above zero proves a local conflict.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.matrices import Hessian, Matrix, Pattern, Vector
from ..oracle import WITHOUT_OBJECTIVE
from ..problem import Constraints, Problem
from ..result import Progress, Result
from .case import UNDEFINED, Case, clock

# As shares of a row's size: a violation that is none, and the least that proves a conflict.
HOLDS, FAILS = 1e-9, 2e-8
_GTOL, _CTOL, _MOST_STEPS = 1e-8, 1e-10, 100
# The weights of the proximal term. At a proof its pull must be below this share of the violation.
_PROXIMAL, _NO_PULL = (1e-3, 1e-4, 1e-5), 1e-6
# What takes the place of _GTOL if the Jacobian comes from finite differences.
_DIFFERENCED = 1e-6
# Above this many variables, a model with no Hessian is left to the solver's own choice of method.
_FEW = 300


class Members(NamedTuple):
    """The indices of some rows, and of the variables whose bounds are kept."""

    rows: Any
    bounds: Any

    @property
    def size(self) -> int:
        return len(self.rows) + len(self.bounds)

    def pick(self, which: Any) -> Members:
        """which: positions in the rows followed by the bounds."""
        which = np.sort(np.asarray(which, dtype=np.intp))
        split = int(np.searchsorted(which, len(self.rows)))
        return Members(self.rows[which[:split]], self.bounds[which[split:] - len(self.rows)])

    def without(self, k: int) -> Members:
        return self.pick(np.delete(np.arange(self.size), k))


class Trial(NamedTuple):
    """holds: whether the members can hold together, or None if that is not known.

    x: where they do, or where they come closest. weights: each member's scaled multiplier.
    """

    members: Members
    holds: bool | None
    x: Vector
    weights: Vector


class _Window:
    """Some rows and columns of a matrix, scaled, plus the constant entries `fixed`."""

    def __init__(
        self, rows: Any, columns: Any, left: Any, right: Any, shape: tuple[int, int],
        fixed: Any = (),
    ) -> None:  # fmt: skip
        self._layout = rows, columns, left, right, shape, fixed
        self._source: Pattern | None = None

    def __call__(self, matrix: Matrix) -> Matrix:
        if self._source is None or not self._source.equals(matrix.pattern):
            self._analyse(matrix.pattern)
        data = self._constants.astype(np.float64)
        data[self._to] += matrix.data[self._from] * self._factors
        return Matrix(self._pattern, data)

    def _analyse(self, source: Pattern) -> None:
        rows, columns, left, right, shape, fixed = self._layout
        row_of, column_of = np.full(source.shape[0], -1), np.full(source.shape[1], -1)
        row_of[rows], column_of[columns] = np.arange(len(rows)), np.arange(len(columns))
        i, j = row_of[source.entry_rows()], column_of[source.indices]
        self._from = np.flatnonzero((i >= 0) & (j >= 0))
        i, j = i[self._from], j[self._from]
        self._factors = left[i] * right[j]
        constants = np.zeros(i.size)
        if fixed:
            i, j, constants = (
                np.concatenate(p) for p in zip((i, j, constants), fixed, strict=True)
            )
        places, to = np.unique(i * shape[1] + j, return_inverse=True)
        self._to, self._constants = to[: self._from.size], np.bincount(to, constants, places.size)
        i, j = np.divmod(places, shape[1])
        self._pattern = Pattern(np.searchsorted(i, np.arange(shape[0] + 1)), j, shape)
        self._source = source


class _Source(NamedTuple):
    """Functions for `rows`, among which `functions.hessian` takes multipliers times `weight`."""

    rows: Any
    functions: Any
    weight: float


class _Subproblem:
    """In z = ((x - origin) / size of x, elastics), for the variables of the members' rows.

    loose: the rows that get elastics, by position.
    """

    def __init__(
        self, case: Case, source: _Source, members: Members, columns: Any, origin: Vector,
        loose: Any,
    ) -> None:  # fmt: skip
        self.case, self.source, self.origin, self.columns = case, source, origin.copy(), columns
        self.rows, problem = members.rows, case.problem
        self.at = np.searchsorted(source.rows, self.rows)
        self.sizes, self.row_sizes = case.sizes[columns], case.row_sizes[self.rows]
        kept = np.isin(columns, members.bounds)
        self.low = np.where(kept, problem.lower[columns], -np.inf)
        self.high = np.where(kept, problem.upper[columns], np.inf)
        self.origin[columns] = np.clip(origin[columns], self.low, self.high)
        self.limits = [
            side[self.rows] / self.row_sizes for side in (case.row_lower, case.row_upper)
        ]
        below, above = (loose[np.isfinite(side[loose])] for side in self.limits)
        self.elastic = np.concatenate([below, above])
        self.signs = np.repeat([1.0, -1.0], [below.size, above.size])
        self.k, self.n = columns.size, columns.size + self.elastic.size
        # The rows at the point where they were last evaluated.
        self._last: tuple[Any, Any] = None, None

    def x(self, z: Vector) -> Vector:
        x = self.origin.copy()
        x[self.columns] = np.clip(x[self.columns] + z[: self.k] * self.sizes, self.low, self.high)
        return x

    def plain_values(self, z: Vector) -> Vector:
        if not np.array_equal(z, self._last[0]):
            self._last = z.copy(), self.source.functions.values(self.x(z))[self.at]
        return self._last[1]

    def violation(self, z: Vector) -> float:
        return float(self.case.violations(self.plain_values(z), self.rows).max(initial=0.0))

    def _values(self, z: Vector) -> Vector:
        given = np.bincount(self.elastic, self.signs * z[self.k :], self.rows.size)
        return self.plain_values(z) / self.row_sizes + given

    def _multipliers(self, y: Vector) -> Vector:
        spread = np.zeros(self.source.rows.size)
        spread[self.at] = y / self.row_sizes * self.source.weight
        return spread

    def _second_derivatives(self, proximal: float) -> dict[str, Any]:
        functions, weight, sizes = self.source.functions, self.source.weight, self.sizes
        columns, shape, diagonal = self.columns, (self.n, self.n), np.arange(self.k)
        fixed = (diagonal, diagonal, np.full(self.k, proximal)) if proximal else ()
        window = _Window(columns, columns, sizes / weight, sizes, shape, fixed)

        def hessian(z: Vector, y: Vector) -> Hessian:
            whole = functions.hessian(self.x(z), self._multipliers(y))
            part = window(whole.sparse)
            # The objective and the rows that are left out need not be defined here.
            part.data[~np.isfinite(part.data)] = 0.0
            if not whole.weights.size:
                return Hessian(part)
            rows = whole.rows.tocsr()[:, self.columns] @ sp.diags_array(sizes)
            rows.resize((rows.shape[0], self.n))
            return Hessian(part, Matrix.of(rows), whole.weights / weight)

        def product(z: Vector, y: Vector, v: Vector) -> Vector:
            direction, out = np.zeros(self.origin.size), np.zeros(self.n)
            direction[self.columns] = v[: self.k] * sizes
            whole = functions.hvp(self.x(z), self._multipliers(y), direction)
            out[: self.k] = np.nan_to_num(whole[self.columns], posinf=0, neginf=0) * sizes / weight
            out[: self.k] += proximal * v[: self.k]
            return out

        if functions.hessian is not None and (
            weight == 1
            or isinstance(functions.hessian(self.origin, 0.0 * self.source.rows), Hessian)
        ):
            return {"hessian": hessian}
        return {"hvp": product} if functions.hvp is not None else {}

    def problem(self, cost: Vector, proximal: float = 0.0) -> Problem:
        """cost: of the scaled variables. proximal: their curvature. Each elastic costs 1."""
        m, spare = self.rows.size, self.elastic.size
        fixed = self.elastic, self.k + np.arange(spare), self.signs
        window = _Window(self.at, self.columns, 1 / self.row_sizes, self.sizes, (m, self.n), fixed)

        def jacobian(z: Vector) -> Matrix:
            return window(self.source.functions.jacobian(self.x(z)))

        # The solver allows for the noise in finite differences only if they are its own.
        exact = jacobian if "jacobian" in self.case.problem.given else None
        lower, upper = self.limits
        rows = Constraints(self._values, lower, upper, exact, **self._second_derivatives(proximal))
        cost, z, at = np.append(cost, np.ones(spare)), np.zeros(self.n), self.origin[self.columns]
        c = self._values(z)
        z[self.k :] = np.maximum(self.signs * (np.clip(c, *self.limits) - c)[self.elastic], 0.0)
        curvature = np.repeat([proximal, 0.0], [self.k, spare])
        return Problem(
            lambda z: float((cost + curvature * z / 2) @ z), z, lambda z: cost + curvature * z,
            constraints=rows, trusted=True,
            lower=np.append((self.low - at) / self.sizes, np.zeros(spare)),
            upper=np.append((self.high - at) / self.sizes, np.full(spare, np.inf)),
        )  # fmt: skip


class Elastic:
    """Tests sets of members. After its deadline, a test is undecided."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._bounded = np.isfinite(case.problem.lower) | np.isfinite(case.problem.upper)
        self._whole = _Source(np.arange(case.problem.m), case.rows, 1 / WITHOUT_OBJECTIVE)
        self._source = self._whole

    def with_bounds(self, rows: Any) -> Members:
        """These rows, and all bounds on their variables."""
        rows = np.unique(rows).astype(np.intp)
        columns = self.case.variables(rows)
        return Members(rows, columns[self._bounded[columns]])

    def _source_for(self, rows: Any) -> _Source:
        """One that evaluates little else, which is kept for the subsets that follow."""
        if self._source is self._whole or not np.isin(rows, self._source.rows).all():
            graph, few = self.case.graph, rows.size < self.case.problem.m
            functions = graph.rows(rows.tolist()) if graph and few else None
            self._source = self._whole if functions is None else _Source(rows, functions, 1.0)
        return self._source

    def value(self, row: int, x: Vector) -> float:
        source = self._source_for(np.array([row]))
        return float(source.functions.values(x)[np.searchsorted(source.rows, row)])

    def _subproblem(self, members: Members, x: Vector, loose: Any) -> _Subproblem:
        # A zero of a Jacobian that the user wrote may not be one everywhere.
        every = self.case.graph is None and x.size <= _FEW
        columns = np.arange(x.size) if every else self.case.variables(members.rows)
        return _Subproblem(self.case, self._source_for(members.rows), members, columns, x, loose)

    def _solve(self, problem: Problem, callback: Any, deadline: float) -> Result:
        rows: Any = problem.constraints
        method = "interior" if rows.hessian or problem.n <= _FEW else "auto"
        gtol = _GTOL if "jacobian" in self.case.problem.given else _DIFFERENCED
        result = self.case.solve(
            problem, gtol=gtol, ctol=_CTOL, max_iter=_MOST_STEPS, callback=callback,
            max_time=max(deadline - clock(), 0.0), constrained=method,
        )  # fmt: skip
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return result

    def test(self, members: Members, x: Vector, deadline: float) -> Trial:
        """Whether the members can hold together, searching from x.

        With no objective the steps may wander off, so a test that fails is repeated by the
        proximal point method.
        """
        trial = self._attempt(members, x, deadline, 0.0)
        for proximal in _PROXIMAL:
            if trial.holds is not None:
                break
            trial = self._attempt(members, x, deadline, proximal)
            if np.array_equal(trial.x, x):
                break
            x = trial.x
        return trial

    def _attempt(self, members: Members, x: Vector, deadline: float, proximal: float) -> Trial:
        no_weights = np.zeros(members.size)
        if not len(members.rows):
            return Trial(members, True, self.case.inside(x), no_weights)
        if clock() >= deadline:
            return Trial(members, None, x, no_weights)
        part, found = self._subproblem(members, x, np.arange(len(members.rows))), []

        def stop_if_feasible(at: Progress) -> None:
            if part.violation(at.x) <= HOLDS:
                found.append(part.x(at.x))
                raise StopIteration

        try:
            if part.violation(np.zeros(part.n)) <= HOLDS:
                return Trial(members, True, part.origin, no_weights)
            result = self._solve(
                part.problem(np.zeros(part.k), proximal), stop_if_feasible, deadline
            )
            violation = part.violation(result.x)
        except UNDEFINED:
            return Trial(members, None, x, no_weights)
        if found or violation <= FAILS:
            return Trial(members, True, found[0] if found else part.x(result.x), no_weights)
        pressure = np.zeros(x.size)
        pressure[part.columns] = result.bound_multipliers[: part.k]
        weights = abs(np.concatenate([result.multipliers, pressure[members.bounds]]))
        pull = proximal * abs(result.x[: part.k]).max(initial=0.0)
        proved = result.success and pull <= max(_GTOL, _NO_PULL * violation)
        return Trial(members, False if proved else None, part.x(result.x), np.nan_to_num(weights))

    def hold(self, members: Members, x: Vector) -> bool:
        part = self._subproblem(members, x, np.zeros(0, dtype=np.intp))
        moved = abs(part.origin - x) / self.case.sizes
        return bool(max(moved.max(), part.violation(np.zeros(part.n))) <= FAILS)

    def nearest(self, members: Members, k: int, x: Vector, deadline: float) -> Vector | None:
        """From an x at which all but member k hold, the point at which k is violated least."""
        if clock() >= deadline:
            return None
        if k < len(members.rows):
            part = self._subproblem(members, x, np.array([k]))
            cost = np.zeros(part.k)
        else:
            j = members.bounds[k - len(members.rows)]
            part = self._subproblem(members.without(k), x, np.zeros(0, dtype=np.intp))
            bound, at = self.case.inside(x)[j], part.columns == j
            # The variable is drawn towards its bound from the wrong side, and stops there.
            (part.low if x[j] > bound else part.high)[at] = bound
            cost = at * np.sign(x[j] - bound)
        try:
            result = self._solve(part.problem(cost), None, deadline)
        except UNDEFINED:
            return None
        return part.x(result.x) if result.success else None
