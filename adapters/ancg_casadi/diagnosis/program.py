"""The diagnosis of a `Program`'s solve: in all rows of g, also those that were taken for bounds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import ancg_bridge
from ancg_bridge import Result
from ancg_bridge.findings import Allowance, Diagnosis
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import as_sizes

from ..derivatives.model import Model
from ..derivatives.symbols import Symbols


class Recipe(NamedTuple):
    """What builds the model again. A copy is examined, as the solver may have gone on to other
    data, and so that a result does not keep the solver's factors alive.

    wording: the fields of the core's `Wording`.
    """

    symbols: Symbols
    hessian: str
    given: Mapping[str, Any] | None
    wording: dict[str, Any]


def examine(
    recipe: Recipe,
    data: Mapping[str, Vector],
    typical_x: Any,
    duals: tuple[Vector, Vector, Vector],
    result: Result,
    allowance: Allowance,
) -> Diagnosis:
    """duals: g, lam_x and lam_g."""
    from ancg_bridge.diagnosis.case import Case, Wording
    from ancg_bridge.diagnosis.examine import examine

    model = Model(recipe.symbols, recipe.hessian, None, recipe.given)
    model.parameters[:] = data["p"]
    problem = model.problem(data["x0"], data["lbx"], data["ubx"], data["lbg"], data["ubg"], "model")
    if typical_x is not None:
        problem.typical_x = as_sizes(typical_x, model.n)
    g, lam_x, lam_g = map(np.asarray, duals)
    whole = replace(result, constraint_values=g, bound_multipliers=lam_x, multipliers=lam_g)
    case = Case(problem, whole, data["x0"], ancg_bridge.solve, Wording(**recipe.wording))
    return examine(case, allowance)
