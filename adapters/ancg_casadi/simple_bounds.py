"""Treat constraints such as `2 * x[3] <= p` as bounds, which are cheaper and hold at every point.

Opti has no other way to state a bound.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ancg_bridge.linalg.matrices import Vector

from .buffers import evaluator, row_pattern
from .symbols import Symbols


class Tightened(NamedTuple):
    """The variables' bounds, and for each simple row its slope and which of them it has set."""

    lower: Vector
    upper: Vector
    slope: Vector
    offset: Vector
    sets_lower: NDArray[np.bool_]
    sets_upper: NDArray[np.bool_]


class SimpleRows:
    """The `rows` of g that are affine in one variable each, and the `others`."""

    def __init__(self, symbols: Symbols) -> None:
        x, p, _, g = symbols[:4]
        pattern = row_pattern(ca.jacobian_sparsity(g, x).T)
        rows = np.flatnonzero(np.diff(pattern.indptr) == 1)
        if rows.size:
            rows = rows[~np.array(ca.which_depends(g[rows.tolist()], x, 2, True))]
        self.rows = rows
        self.others = np.setdiff1d(np.arange(g.numel()), rows)
        self._variables = pattern.indices[pattern.indptr[rows]]
        if rows.size:
            simple = g[rows.tolist()]
            slope = ca.jtimes(simple, x, type(x).ones(x.numel()))
            both = ca.densify(ca.vertcat(simple, slope))
            self._line = evaluator(ca.Function("simple_rows", [x, p], [both]))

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
        """A step such as floor(x) has no derivative to give it away, so look at the values."""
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
