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

from . import components, reuse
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
    built: what may serve the next solve too.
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
    built: reuse.Built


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

    built, numbers = _built(model, rows, (x_scale, g_scale, f_scale), settings)
    symbols = built.symbols

    lower, upper = lbx, ubx
    if rows.translator.dropped and variables:
        # A variable whose every coefficient is 0 keeps its value, as if the solver had not seen it.
        if built.used is None:
            outputs = ca.vertcat(symbols.f, symbols.g)
            built.used = np.array(ca.which_depends(outputs, symbols.x, 1, False))
        used, held = built.used, np.clip(x0, lbx, ubx)
        lower, upper = np.where(used, lbx, held), np.where(used, ubx, held)
    data = {
        "x0": x0 * x_scale,
        "p": numbers[built.varying],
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
    return Translation(
        variables, constraints, rows.satisfied, objective, symbols, data, (lbx, ubx), x_scale,
        g_scale, float(f_scale), built,
    )  # fmt: skip


def _built(
    model: Any, rows: _Rows, scales: tuple[Vector, Vector, float], settings: Settings
) -> tuple[reuse.Built, Vector]:
    """The CasADi model, which is the last solve's if that will do, and the present numbers."""
    recording, variables = rows.translator.recording, rows.translator.variables
    (x_scale, g_scale, f_scale), nodes = scales, recording.nodes_of([rows.f, *rows.bodies])
    choices = settings.hessian, settings.jit, settings.detect_simple_bounds
    form = recording.form(nodes), x_scale.tobytes(), g_scale.tobytes(), f_scale, choices
    parts, numbers = [*variables, *rows.constraints], recording.numbers()
    last, varying = reuse.take(model), np.zeros(numbers.size, dtype=bool)
    if last is not None and last.has(form, parts):
        varying = last.changed(numbers)
        if np.array_equal(varying, last.varying):
            return last, numbers
    del last

    x, p = ca.SX.sym("x", len(variables)), ca.SX.sym("p", np.count_nonzero(varying))
    mixed = None
    if varying.any():
        mixed = ca.SX(ca.DM(numbers))
        mixed[np.flatnonzero(varying).tolist()] = p
    outputs = recording.replay(_times(x, 1 / x_scale), nodes, mixed)
    f, g = ca.vertsplit(_times(outputs, np.r_[f_scale, g_scale]), [0, 1, outputs.numel()])
    g = g if rows.constraints else ca.SX(0, 1)
    layouts = {"x": x.sparsity(), "p": p.sparsity(), "g": g.sparsity()}
    symbols = Symbols(x, p, f, g, layouts, list(rows.translator.externals.values()))
    return reuse.Built(form, parts, numbers, varying, symbols), numbers


def _times(column: ca.SX, factors: Vector) -> ca.SX:
    return column if (factors == 1).all() else column * ca.DM(factors)
