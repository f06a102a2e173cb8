"""Treat constraints such as `2 * x[3] <= p` as bounds, which are cheaper and hold at every point.

Opti has no other way to state a bound.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ancg_bridge.linalg.matrices import Vector

from ..derivatives.buffers import evaluator
from ..derivatives.colouring import Indices
from ..derivatives.graphs import rows_without_jumps
from ..derivatives.model import Model
from ..derivatives.tape import Tape


class Tightened(NamedTuple):
    """The variables' bounds, and for each simple row its slope and which of them it has set."""

    lower: Vector
    upper: Vector
    slope: Vector
    offset: Vector
    sets_lower: NDArray[np.bool_]
    sets_upper: NDArray[np.bool_]


# The simple rows, their variables, and a function from (x, p) to their values and then slopes.
_Found = tuple[Indices, Indices, Any]


def _from_tape(tape: Tape, m: int) -> _Found | None:
    variables = tape.sole_variables(np.arange(m))
    rows = (variables >= 0).nonzero()[0]
    if not rows.size:
        return rows, rows, None
    if (jacobian := tape.jacobian(rows)) is None:
        return None
    values, slopes = tape.constraints(rows), jacobian[1]

    def line(x: Vector, p: Vector) -> Vector:
        tape.parameters[:] = p
        return np.concatenate([values(x), slopes(x)])

    return rows, variables[rows], line


def _from_expressions(model: Model) -> _Found:
    x, p, _, g = model.symbols[:4]
    pattern = model.jacobian_pattern()
    rows = np.flatnonzero(np.diff(pattern.indptr) == 1)
    if rows.size:
        rows = rows[~np.array(ca.which_depends(g[rows.tolist()], x, 2, True))]
        rows = np.array(rows_without_jumps(x, p, g, rows.tolist()), dtype=rows.dtype)
    if not rows.size:
        return rows, rows, None
    simple = g[rows.tolist()]
    both = ca.densify(ca.vertcat(simple, ca.jtimes(simple, x, type(x).ones(x.numel()))))
    line = evaluator(ca.Function("simple_rows", [x, p], [both]))
    return rows, pattern.indices[pattern.indptr[rows]], line


class SimpleRows:
    """The `rows` of g that are affine in one variable each, and the `others`."""

    def __init__(self, model: Model) -> None:
        found = _from_tape(model.tape, model.m) if model.tape else None
        self.rows, self._variables, self._line = found or _from_expressions(model)
        general = np.ones(model.m, dtype=bool)
        general[self.rows] = False
        self.others = general.nonzero()[0]

    def tighten(self, data: dict[str, Vector]) -> Tightened | None:
        """None if the rows have to stay constraints, as when they contradict each other."""
        rows, columns = self.rows, self._variables
        for x in (0.0, data["x0"]):  # At 0, the offset has no rounding error.
            line = self._line(x, data["p"])
            if np.count_nonzero(np.isfinite(line)) == line.size:
                break
        else:
            return None
        offset, slope = line[: rows.size], line[rows.size :]
        if np.count_nonzero(slope) < rows.size:
            return None
        if x is data["x0"]:
            offset -= slope * data["x0"][columns]
        ends = (data["lbg"][rows] - offset) / slope, (data["ubg"][rows] - offset) / slope
        low, high = np.minimum(*ends), np.maximum(*ends)
        lower, upper = data["lbx"].copy(), data["ubx"].copy()
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        if np.count_nonzero(lower > upper):
            return None
        sets_lower = (low == lower[columns]) & (low > data["lbx"][columns])
        sets_upper = (high == upper[columns]) & (high < data["ubx"][columns])
        return Tightened(lower, upper, slope, offset, sets_lower, sets_upper)

    def are_affine(self, bounds: Tightened, x: Vector, g: Vector) -> bool:
        """A function that the model calls may hide a step, so look at the values too."""
        term = bounds.slope * x[self._variables]
        error = abs(term + bounds.offset - g[self.rows])
        return not np.count_nonzero(error > 1e-9 * (1 + abs(term) + abs(bounds.offset)))

    def hand_back(self, bounds: Tightened, lam_x: Vector, lam_g: Vector) -> None:
        """Move the multiplier of each active bound to the first row that set the bound."""
        pressure = lam_x[self._variables]
        active = np.where(pressure < 0, bounds.sets_lower, bounds.sets_upper).nonzero()[0]
        columns, setter = self._variables[active], np.full(lam_x.size, self.rows.size)
        np.minimum.at(setter, columns, active)
        first = setter[columns]
        lam_g[self.rows[first]] = pressure[first] / bounds.slope[first]
        lam_x[columns] = 0.0
