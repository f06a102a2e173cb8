"""Treat constraints such as `2 * x[3] <= p` as bounds, which are cheaper and hold at every point.

Opti has no other way to state a bound.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Vector

from .buffers import evaluator, row_pattern
from .colouring import Indices
from .symbols import Symbols


class Tightened(NamedTuple):
    """The variables' bounds, and for each simple row its slope and which of them it has set."""

    lower: Vector
    upper: Vector
    slope: Vector
    offset: Vector
    sets_lower: Indices
    sets_upper: Indices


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
        for x in (np.zeros_like(data["x0"]), data["x0"]):  # At 0, the offset has no rounding error.
            line = self._line(x, data["p"]).reshape(2, -1)
            if np.isfinite(line).all():
                break
        else:
            return None
        value, slope = line
        if not slope.all():
            return None
        columns = self._variables
        offset = value - slope * x[columns]
        ends = [(data[side][self.rows] - offset) / slope for side in ("lbg", "ubg")]
        low, high = np.minimum(*ends), np.maximum(*ends)
        lower, upper = data["lbx"].copy(), data["ubx"].copy()
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        if (lower > upper).any():
            return None
        sets_lower = np.flatnonzero((low == lower[columns]) & (low > data["lbx"][columns]))
        sets_upper = np.flatnonzero((high == upper[columns]) & (high < data["ubx"][columns]))
        return Tightened(lower, upper, slope, offset, sets_lower, sets_upper)

    def are_affine(self, bounds: Tightened, x: Vector, g: Vector) -> bool:
        """A step such as floor(x) has no derivative to give it away, so look at the values."""
        term = bounds.slope * x[self._variables]
        error = abs(term + bounds.offset - g[self.rows])
        return not (error > 1e-9 * (1 + abs(term) + abs(bounds.offset))).any()

    def hand_back(self, bounds: Tightened, lam_x: Vector, lam_g: Vector) -> None:
        """Move the multiplier of each active bound to the first row that set the bound."""
        for setters, sign in ((bounds.sets_lower, -1), (bounds.sets_upper, 1)):
            active = setters[sign * lam_x[self._variables[setters]] > 0]
            columns, first = np.unique(self._variables[active], return_index=True)
            lam_g[self.rows[active[first]]] = lam_x[columns] / bounds.slope[active[first]]
            lam_x[columns] = 0.0
