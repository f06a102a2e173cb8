"""The two levels of the stopping test, from our own options and IPOPT's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..methods.base import require
from ..stopping.tolerances import ACCEPTABLE, Level, Tolerances, requested
from .options import RESIDUALS

OWN = ("gtol", "ctol", "absolute_tol", "acceptable_tol")
# IPOPT's defaults: its `tol`, and what bounds the violation and complementarity whatever that is.
_TOL, _LOOSEST_CTOL = 1e-8, 1e-4
_ACCEPTABLE_ITER = 15


def read(own: Mapping[str, Any], ipopt: Mapping[str, Any]) -> Tolerances:
    """`own` has None for an option that was not given. Ours win over IPOPT's."""
    for key, value in own.items():
        if value is not None:
            require(key, value, "[]", 0)
    gtol, ctol, level, acceptable = (own[key] for key in OWN)
    if gtol is None and level is None:
        levels = _of_ipopt(ipopt, ctol)
    else:
        levels = requested(gtol, ctol, level)
    acceptable = ipopt.get("acceptable_tol") if acceptable is None else acceptable
    if acceptable == 0 or (ipopt.get("acceptable_iter") == 0 and own["acceptable_tol"] is None):
        strict = Level(levels.acceptable.relative, 0.0, 0.0, 0.0)
        return levels._replace(acceptable=strict)
    if acceptable is None:
        return levels
    if gtol is None and level is None:
        loose = own["acceptable_tol"] is None and acceptable > ACCEPTABLE
        patience = ipopt.get("acceptable_iter", _ACCEPTABLE_ITER) if loose else 0
        level = levels.acceptable._replace(relative=acceptable)
        return levels._replace(acceptable=level, patience=patience)
    rows = math.inf if ctol is None else ctol
    return levels._replace(acceptable=Level(acceptable, math.inf, rows, rows))


def _of_ipopt(ipopt: Mapping[str, Any], ctol: float | None) -> Tolerances:
    """A limit on a residual also holds at the acceptable level, unless that has its own."""
    limits = [ipopt.get(key, math.inf) for key in RESIDUALS]
    loose = [ipopt.get(f"acceptable_{k}", v) for k, v in zip(RESIDUALS, limits, strict=True)]
    gtol = min(ipopt.get("tol", _TOL), limits[0])
    require("tol", gtol, "[]", 0)
    if ctol is None:
        ctol = min(gtol, *(ipopt.get(key, _LOOSEST_CTOL) for key in RESIDUALS[1:]))
    else:
        limits[1:] = loose[1:] = ctol, ctol
    levels = Tolerances.relative(gtol, ctol, *limits)
    return levels._replace(acceptable=Level(levels.acceptable.relative, *loose))
