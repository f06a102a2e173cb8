"""The forms in which bounds and constraints may be given."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ancg_bridge.validation import unknown

from .layout import Layout


class Constraint(NamedTuple):
    """lower <= fun(x, *args) <= upper. `fun` returns an array or a tree of them."""

    fun: Callable[..., Any]
    lower: Any
    upper: Any


def read_bounds(bounds: Any, layout: Layout) -> tuple[Any, Any]:
    """A tuple (lower, upper), SciPy's `Bounds`, or for a vector SciPy's list of pairs."""
    if bounds is None:
        return None, None
    is_vector = layout.paths == [()] and len(layout.shapes[0]) == 1
    if hasattr(bounds, "lb"):
        return _unless_single(bounds.lb), _unless_single(bounds.ub)
    if isinstance(bounds, list) and is_vector:
        from ancg_bridge.scipy_style.constraints import read_bounds as of_pairs

        return of_pairs(bounds, len(layout))
    if not (isinstance(bounds, tuple) and len(bounds) == 2):
        raise ValueError("bounds must be a tuple (lower, upper), or a list of pairs for a vector")
    if is_vector and len(layout) == 2 and all(isinstance(side, tuple | list) for side in bounds):
        raise ValueError(
            "these bounds could be (lower, upper) or a pair for each variable: give a tuple of two "
            "arrays for the first, or a list of pairs for the second"
        )
    return bounds


def _unless_single(side: Any) -> Any:
    """SciPy turns a number into an array of one."""
    return side.item() if np.shape(side) == (1,) else side


def _read(item: Any, label: str, args: Sequence[Any]) -> Constraint:
    if isinstance(item, Mapping):
        for key in item.keys() - {"type", "fun", "args"}:
            raise unknown(f"key of {label}", key, ["type", "fun", "args"])
        if item.get("type") not in ("eq", "ineq"):
            raise unknown(f"type of {label}", item.get("type"), ["eq", "ineq"])
        args = item.get("args", ())
        item = item.get("fun"), 0.0, 0.0 if item["type"] == "eq" else None
    elif hasattr(item, "lb") and hasattr(item, "fun"):
        item, args = (item.fun, item.lb, item.ub), ()
    if not (isinstance(item, tuple) and len(item) == 3 and callable(item[0])):
        raise TypeError(
            f"{label} must be a tuple (fun, lower, upper), a NonlinearConstraint, or a dictionary "
            "with a 'type' and a 'fun'"
        )
    fun, lower, upper = item
    return Constraint(lambda x: fun(x, *args), lower, upper)


def read_constraints(constraints: Any, args: Sequence[Any]) -> Constraint:
    """One constraint on x alone. Several become one whose values are a list."""
    several = isinstance(constraints, list | tuple) and not any(map(callable, constraints[:1]))
    if not (several or constraints is None):
        return _read(constraints, "constraints", args)
    items = [_read(item, f"constraints[{i}]", args) for i, item in enumerate(constraints or ())]
    lower, upper = [item.lower for item in items], [item.upper for item in items]
    return Constraint(lambda x: [item.fun(x) for item in items], lower, upper)


def read_args(args: Any) -> tuple[Any, ...]:
    """As in SciPy, anything but a tuple is the one argument."""
    return args if isinstance(args, tuple) else (args,)
