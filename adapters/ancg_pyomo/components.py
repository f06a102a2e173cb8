"""The components of a Pyomo model that take part in a solve, and those that cannot."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS

from ancg_bridge.linalg.matrices import Vector
from ancg_casadi.solving.options import Settings

_CONTINUOUS_TIME = ("DerivativeVar", "Integral")


def check_model(model: Any) -> None:
    """Leaving out a disjunction or an SOS constraint would solve another problem."""
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(f"ancg solves a ConcreteModel or a Block, not {type(model).__name__}")
    if isinstance(model, BlockData) and not model.is_constructed():
        raise ValueError("the model is abstract: solve model.create_instance(...) instead")
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ in _CONTINUOUS_TIME:
            raise _undiscretised(next(model.component_objects(kind, active=True)))
        known = kind in (Block, Constraint, Objective, Suffix)
        if issubclass(kind, ActiveComponent | ISOS) and not known:
            for component in model.component_data_objects(kind, active=True):
                raise ValueError(
                    f"{component.name} is a {kind.__name__}, which ancg does not support; "
                    "transform or deactivate it"
                )


def _undiscretised(component: Any) -> ValueError:
    kind = component.ctype.__name__
    return ValueError(f"{component.name} is a {kind}: discretise the model first")


def objective_of(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ValueError(f"the model has several active objectives ({names}); keep one active")
    return objectives[0] if objectives else None


def check_variables(variables: list[Any], relax: bool) -> None:
    """relax: take integer variables as continuous, as IPOPT does."""
    # An active constraint may use a derivative that lives in a deactivated block.
    for variable in {type(v.parent_component()): v for v in variables if not _kernel(v)}.values():
        if variable.ctype.__name__ in _CONTINUOUS_TIME:
            raise _undiscretised(variable.parent_component())
    if not (integers := [variable for variable in variables if not variable.is_continuous()]):
        return
    if not relax:
        raise ValueError(
            f"the variable {integers[0].name} is integer, which ancg does not support; fix it or "
            "relax it"
        )
    warnings.warn("As IPOPT would, ancg treats the integer variables as continuous.", stacklevel=2)


def _kernel(variable: Any) -> bool:
    return not hasattr(variable, "parent_component")


def sides(bounds: list[Any], components: list[Any], settings: Settings) -> tuple[Vector, Vector]:
    """bounds: pairs, with None for an absent side."""
    lower = np.array([-np.inf if side is None else side for side, _ in bounds], dtype=float)
    upper = np.array([np.inf if side is None else side for _, side in bounds], dtype=float)
    settings.drop_absent(lower, upper)
    for i in np.flatnonzero(np.isnan(lower) | np.isnan(upper)):
        raise ValueError(f"a bound of {components[i].name} is not a number")
    for i in np.flatnonzero(lower > upper):
        raise ValueError(
            f"crossed bounds on {components[i].name}: lower {lower[i]:g} > upper {upper[i]:g}"
        )
    return lower, upper
