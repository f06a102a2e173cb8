"""Gather the active parts of a Pyomo model into one CasADi model."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.component import ActiveComponent

from ancg_bridge.linalg.matrices import Vector

from .expressions import Translator


class Translation(NamedTuple):
    """f is the objective times `sense`, so it is always minimised. data: as `Program` takes it."""

    variables: list[Any]
    constraints: list[Any]
    objective: Any
    sense: int
    x: ca.SX
    f: ca.SX
    g: ca.SX
    data: dict[str, Vector]


def _refuse_other_components(model: Any) -> None:
    """Leaving out a disjunction or an SOS constraint would solve another problem."""
    for kind in model.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in (Block, Constraint, Objective, Suffix):
            for component in model.component_data_objects(kind, active=True):
                raise ValueError(
                    f"{component.name} is a {kind.__name__}, which ancg does not support; "
                    "transform or deactivate it"
                )
    for kind in model.collect_ctypes():
        if kind.__name__ in ("DerivativeVar", "Integral"):
            name = next(model.component_objects(kind)).name
            raise ValueError(f"{name} is a {kind.__name__}: discretise the model first")


def _sides(components: list[Any]) -> tuple[Vector, Vector]:
    lower = np.array([-np.inf if (b := c.lb) is None else b for c in components], dtype=float)
    upper = np.array([np.inf if (b := c.ub) is None else b for c in components], dtype=float)
    for i in np.flatnonzero(lower > upper):
        raise ValueError(
            f"crossed bounds on {components[i].name}: lower {lower[i]:g} > upper {upper[i]:g}"
        )
    return lower, upper


def translate(model: Any) -> Translation:
    _refuse_other_components(model)
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ValueError(f"the model has several active objectives ({names}); keep one active")
    objective = objectives[0] if objectives else None
    sense = 1 if objective is None else int(objective.sense)
    constraints = [
        constraint
        for constraint in model.component_data_objects(Constraint, active=True)
        if constraint.has_lb() or constraint.has_ub()
    ]

    translator = Translator()

    def walk(component: Any, expression: Any) -> ca.SX:
        try:
            return translator.walk_expression(expression)
        except ValueError as error:
            raise ValueError(f"in {component.name}: {error}") from None

    f = ca.SX(0) if objective is None else sense * walk(objective, objective.expr)
    g = ca.vcat([ca.SX(0, 1), *(walk(constraint, constraint.body) for constraint in constraints)])
    variables = translator.variables
    if not variables:
        raise ValueError("the active objective and constraints have no free variables")
    lbx, ubx = _sides(variables)
    lbg, ubg = _sides(constraints)

    dual = model.component("dual")
    guesses = dual if isinstance(dual, Suffix) and dual.export_enabled() and dual.active else {}
    data = {
        "x0": np.array([variable.value or 0.0 for variable in variables], dtype=float),
        "p": np.empty(0),
        "lbx": lbx,
        "ubx": ubx,
        "lbg": lbg,
        "ubg": ubg,
        "lam_g0": -sense * np.array([guesses.get(c, 0.0) for c in constraints], dtype=float),
    }
    return Translation(
        variables, constraints, objective, sense, ca.vcat(translator.symbols), f, g, data
    )
