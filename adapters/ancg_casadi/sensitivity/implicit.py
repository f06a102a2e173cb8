"""Derivatives of a solution with respect to the parameters and the bounds.

Write L = f + y . g, so that lam_x = -L_x and lam_p = -L_p. While the active set stays the same,
the variables on a bound and the active rows of g move with their bounds, the other multipliers
stay zero, and L_x stays zero in the free variables. Differentiating these conditions gives

    [ L_xx  g_x' ] [ dx ]   [    - L_xp dp ]
    [ g_x   0    ] [ dy ] = [ db - g_p  dp ]

in the free variables and the active rows. Only the solve with that matrix is numeric. The rest is
symbolic, and the solve has derivatives of its own, so CasADi can differentiate to any order.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca

from ..derivatives.symbols import Symbols
from ..embedding import PythonFunction
from .active_set import Linearisation

Columns = list[ca.MX]


def _dense(**sizes: int) -> dict[str, ca.Sparsity]:
    return {name: ca.Sparsity.dense(size) for name, size in sizes.items()}


class Sensitivity:
    """`forward` and `reverse` are the rules of the solver as a `PythonFunction`."""

    def __init__(self, name: str, model: Symbols) -> None:
        x, p, f, g = model[:4]
        kind, n, m = type(x), x.numel(), g.numel()
        y = kind.sym("y", m)
        lagrangian = f + ca.dot(y, g)
        point, values = [x, p, y], [f, g, ca.gradient(lagrangian, x), ca.gradient(lagrangian, p)]
        moves = [kind.sym("move", part.numel()) for part in point]
        weights = [kind.sym("weight", part.numel()) for part in values]
        values = [ca.densify(value) for value in values]
        # The Jacobian of (f, g, L_x, L_p) with respect to (x, p, y), and its transpose.
        self._push = ca.Function("push", point + moves, ca.forward(values, point, [moves])[0])
        self._pull = ca.Function("pull", point + weights, ca.reverse(values, point, [weights])[0])

        numeric, at = Linearisation(name, model), _dense(x=n, p=p.numel(), y=m)
        self._split = [0, n, n + m]
        self._sides = PythonFunction(
            "ancg_active_set",
            at | _dense(lam_x=n, lower=n + m, upper=n + m),
            _dense(at_lower=n + m, at_upper=n + m),
            numeric.sides,
        )
        self._solve = PythonFunction(
            "ancg_kkt_solve",
            at | _dense(active=n + m, right=n + m),
            _dense(solution=n + m),
            numeric.solve,
            self._forward_of_solve,
            self._reverse_of_solve,
            passive=["active"],
        )

    def _active(self, inputs: Columns, outputs: Columns) -> tuple[Columns, ca.MX, ca.MX]:
        """The point (x, p, y), and which entries of (x, g) are at their lower and upper bounds."""
        _, p, lbx, ubx, lbg, ubg = inputs[:6]
        x, _, _, lam_x, y, _ = outputs
        at_lower, at_upper = self._sides(x, p, y, lam_x, ca.vertcat(lbx, lbg), ca.vertcat(ubx, ubg))
        return [x, p, y], at_lower, at_upper

    def _solved(self, point: Columns, active: ca.MX, top: ca.MX, bottom: ca.MX) -> Columns:
        return ca.vertsplit(self._solve(*point, active, ca.vertcat(top, bottom)), self._split)

    def forward(self, inputs: Columns, outputs: Columns, seeds: Columns) -> Sequence[Any]:
        point, at_lower, at_upper = self._active(inputs, outputs)
        _, dp, dlbx, dubx, dlbg, dubg = seeds[:6]
        # An infinite bound may have a NaN seed, which a product would let through.
        moved = ca.if_else(at_lower, ca.vertcat(dlbx, dlbg), 0)
        moved += ca.if_else(at_upper, ca.vertcat(dubx, dubg), 0)
        dx_held, dg_held = ca.vertsplit(moved, self._split)
        active = at_lower + at_upper
        _, dg, dl_x, _ = self._push(*point, dx_held, dp, 0)
        dx_free, dy = self._solved(point, active, -dl_x, dg_held - dg)
        dx = dx_held + dx_free
        df, dg, dl_x, dl_p = self._push(*point, dx, dp, dy)
        return [dx, df, dg, -ca.vertsplit(active, self._split)[0] * dl_x, dy, -dl_p]

    def reverse(self, inputs: Columns, outputs: Columns, seeds: Columns) -> Sequence[Any]:
        """The steps of `forward`, transposed and from last to first."""
        point, at_lower, at_upper = self._active(inputs, outputs)
        on_x, on_f, on_g, on_lam_x, on_y, on_lam_p = seeds
        active = at_lower + at_upper
        held = ca.vertsplit(active, self._split)[0]
        by_x, by_p, by_y = self._pull(*point, on_f, on_g, -held * on_lam_x, -on_lam_p)
        top, bottom = self._solved(point, active, on_x + by_x, on_y + by_y)
        more_x, more_p, _ = self._pull(*point, 0, -bottom, -top, 0)
        by_bounds = ca.vertcat(on_x + by_x + more_x, bottom)
        lbx, lbg = ca.vertsplit(ca.if_else(at_lower, by_bounds, 0), self._split)
        ubx, ubg = ca.vertsplit(ca.if_else(at_upper, by_bounds, 0), self._split)
        return [None, by_p + more_p, lbx, ubx, lbg, ubg, None, None]

    def _product(self) -> ca.Function:
        """From (x, p, y) as one column, and v, to the matrix times v."""
        sizes = [self._push.numel_in(i) for i in range(3)]
        point, v = ca.MX.sym("point", sum(sizes)), ca.MX.sym("v", self._split[-1])
        dx, dy = ca.vertsplit(v, self._split)
        parts = ca.vertsplit(point, [0, sizes[0], sizes[0] + sizes[1], sum(sizes)])
        _, dg, dl_x, _ = self._push(*parts, dx, 0, dy)
        return ca.Function("kkt_product", [point, v], [ca.densify(ca.vertcat(dl_x, dg))])

    def _forward_of_solve(self, inputs: Columns, outputs: Columns, seeds: Columns) -> Columns:
        """K v = b gives K dv = db - dK v."""
        *point, active, _ = inputs
        derivative = self._product().forward(1)
        change = derivative(ca.vertcat(*point), outputs[0], 0, ca.vertcat(*seeds[:3]), 0)
        return [self._solve(*point, active, seeds[4] - change)]

    def _reverse_of_solve(self, inputs: Columns, outputs: Columns, seeds: Columns) -> Sequence[Any]:
        *point, active, _ = inputs
        weights = self._solve(*point, active, seeds[0])
        by_point, _ = self._product().reverse(1)(ca.vertcat(*point), outputs[0], 0, -weights)
        n, n_p = point[0].numel(), point[1].numel()
        return [*ca.vertsplit(by_point, [0, n, n + n_p, by_point.numel()]), None, weights]
