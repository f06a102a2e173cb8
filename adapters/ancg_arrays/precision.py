"""The default stopping test for a model that is evaluated in single precision."""

from __future__ import annotations

from typing import Any

from ancg_bridge.linalg.kernels import EPS
from ancg_bridge.stopping.tolerances import DEFAULT_LEVEL, requested

# The relative error of a solution and of an acceptable point, in roundings.
_SOLVED, _ACCEPTABLE = 2, 200
# The absolute level. A gradient that sums many terms of order one is seldom known much better.
_ABSOLUTE = 1e-3


def for_precision(options: dict[str, Any], epsilon: float) -> dict[str, Any]:
    """The keywords of `solve`. A tolerance that the user gave still holds at any success."""
    if epsilon <= EPS or options.get("gtol") is not None or options.get("tolerances"):
        return options
    level, ctol = options.get("absolute_tol", DEFAULT_LEVEL), options.get("ctol")
    levels = requested(None, ctol, level)
    if level is DEFAULT_LEVEL:
        levels = levels._replace(gtol=_ABSOLUTE, ctol=_ABSOLUTE if ctol is None else ctol)
    solved, acceptable = (
        own._replace(relative=max(own.relative, roundings * epsilon))
        for own, roundings in ((levels.solved, _SOLVED), (levels.acceptable, _ACCEPTABLE))
    )
    return options | {"tolerances": levels._replace(solved=solved, acceptable=acceptable)}
