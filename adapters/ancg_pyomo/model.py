"""Gather the active parts of a Pyomo model into one CasADi model."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint

from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.stopping.tolerances import Tolerances
from ancg_casadi.derivatives.symbols import Symbols
from ancg_casadi.recording import Operand
from ancg_casadi.solving.options import Settings

from . import components
from .expressions import Translator
from .suffixes import Suffixes

# A row of fixed values often holds only to the digits of an earlier solve, or of a data file.
# This is IPOPT's acceptable tolerance, relative to max(1, |value|).
_CONSTANT_ROW_TOLERANCE = 1e-6


class Translation(NamedTuple):
    """The solver sees the variables times `x_scale`, the constraints times `g_scale`, and the
    objective times `f_scale`, whose sign makes it one to minimise.

    satisfied: constraints with no free variable, which hold and are left out of g.
    data: as `Program` takes it. bounds: those of the variables, unscaled.
    """

    variables: list[Any]
    constraints: list[Any]
    satisfied: list[Any]
    objective: Any
    symbols: Symbols
    data: dict[str, Vector]
    bounds: tuple[Vector, Vector]
    x_scale: Vector
    g_scale: Vector
    f_scale: float


class _Rows:
    """The objective and the constraints, walked. Each constraint has a body and two sides."""

    def __init__(self, model: Any, levels: Tolerances) -> None:
        self.translator = Translator()
        self.objective = component = components.objective_of(model)
        self.constraints: list[Any] = []
        self.satisfied: list[Any] = []
        self.bodies: list[Operand] = []
        self.sides: list[tuple[float, float]] = []
        try:
            self.f = 0.0 if component is None else self.translator.walk(component.expr)
            for component in model.component_data_objects(Constraint, active=True):
                self._add(component, levels)
        except ValueError as error:
            raise ValueError(f"in {component.name}: {error}") from None

    def _add(self, constraint: Any, levels: Tolerances) -> None:
        walk = self.translator.walk
        low, body, high = constraint.to_bounded_expression()
        lower = -np.inf if low is None else walk(low)
        upper = np.inf if high is None else lower if high is low else walk(high)
        if type(lower) is int or type(upper) is int:
            raise ValueError("a bound of a ranged constraint has a free variable")
        if lower == -np.inf and upper == np.inf:
            return
        if type(body := walk(body)) is float:
            slack = max(_CONSTANT_ROW_TOLERANCE * max(1, abs(body)), levels.ctol)
            slack = min(slack, levels.solved.violation)
            if lower - slack <= body <= upper + slack and np.isfinite(body):
                self.satisfied.append(constraint)
                return
        self.constraints.append(constraint)
        self.bodies.append(body)
        self.sides.append((lower, upper))


def translate(model: Any, settings: Settings) -> Translation:
    components.check_model(model)
    # The walk makes many lists and no cycles, so a collection would only cost time.
    with PauseGC():
        return _translate(model, settings)


def _translate(model: Any, settings: Settings) -> Translation:
    rows = _Rows(model, settings.solve["tolerances"])
    variables, constraints, objective = rows.translator.variables, rows.constraints, rows.objective
    components.check_variables(variables, relax=settings.in_ipopts_place)
    lbx, ubx = components.sides([variable.bounds for variable in variables], variables, settings)
    lbg, ubg = components.sides(rows.sides, constraints, settings)
    x0 = np.array([variable.value or 0.0 for variable in variables], dtype=float)

    suffixes = Suffixes(model)
    x_scale, g_scale = suffixes.scales(variables), suffixes.scales(constraints)
    f_scale = 1.0 if objective is None else int(objective.sense) * suffixes.scales([objective])[0]
    f_scale *= -1 if settings.maximise else 1

    x = ca.SX.sym("x", len(variables))
    outputs = rows.translator.recording.replay(_times(x, 1 / x_scale), [rows.f, *rows.bodies])
    f, g = ca.vertsplit(_times(outputs, np.r_[f_scale, g_scale]), [0, 1, outputs.numel()])
    p, g = ca.SX.sym("p", 0), g if constraints else ca.SX(0, 1)
    layouts = {"x": x.sparsity(), "p": p.sparsity(), "g": g.sparsity()}

    lower, upper = lbx, ubx
    if rows.translator.dropped and variables:
        # A variable whose every coefficient is 0 keeps its value, as if the solver had not seen it.
        used, held = np.array(ca.which_depends(outputs, x, 1, False)), np.clip(x0, lbx, ubx)
        lower, upper = np.where(used, lbx, held), np.where(used, ubx, held)
    data = {
        "x0": x0 * x_scale,
        "p": np.empty(0),
        "lbx": lower * x_scale,
        "ubx": upper * x_scale,
        "lbg": lbg * g_scale,
        "ubg": ubg * g_scale,
        "lam_g0": np.zeros(len(constraints)),
    }
    if settings.warm_start:
        data["lam_g0"] = -f_scale * suffixes.exported("dual", constraints) / g_scale
        on_bounds = sum(suffixes.exported(f"ipopt_z{side}_in", variables) for side in "LU")
        data["lam_x0"] = -f_scale * on_bounds / x_scale
    symbols = Symbols(x, p, f, g, layouts, list(rows.translator.externals.values()))
    return Translation(
        variables, constraints, rows.satisfied, objective, symbols, data, (lbx, ubx), x_scale,
        g_scale, float(f_scale),
    )  # fmt: skip


def _times(column: ca.SX, factors: Vector) -> ca.SX:
    return column if (factors == 1).all() else column * ca.DM(factors)
