"""From a `Model` to a `Problem`, and from a `Result` back to the shapes of the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ancg_bridge import Constraints, Problem, Progress, Result
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import unknown

from .derivatives import Derivatives
from .model import Model, remembering

HESSIAN_MODES = ("auto", "products")


class Data(NamedTuple):
    """Flat vectors. The rows are the constraints."""

    x0: Any
    lower: Any
    upper: Any
    row_lower: Any
    row_upper: Any
    typical_x: Any


def build(model: Model, data: Data, hessian: str, name: str) -> Problem:
    if hessian not in HESSIAN_MODES:
        raise unknown("value of hessian", hessian, HESSIAN_MODES)
    for layout, lower, upper in ((model.variables, *data[1:3]), (model.rows, *data[3:5])):
        for i in np.flatnonzero(~(lower <= upper)):
            raise ValueError(f"the bounds of {layout[i]} are {lower[i]:g} and {upper[i]:g}")
    derivatives = Derivatives(model, data.lower, data.upper, hessian == "auto")
    values, curvature = remembering(model.values), remembering(model.curvature)
    no_multipliers, rows = np.zeros(len(model.rows)), None
    if model.rows:
        rows = Constraints(
            lambda x: values(x)[1].copy(), data.row_lower, data.row_upper, derivatives.jacobian,
            hessian=derivatives.of_lagrangian(np.clip(data.x0, data.lower, data.upper)),
            hvp=lambda x, y, v: curvature(x, y)(v), names=model.rows,
        )  # fmt: skip
    problem = Problem(
        lambda x: (values if rows else model.values)(x)[0], data.x0, model.gradient,
        lambda x, v: curvature(x, no_multipliers)(v),
        hessian=None if rows or hessian == "products" else derivatives.of_objective,
        lower=data.lower, upper=data.upper, constraints=rows, name=name, source=model, trusted=True,
        typical_x=data.typical_x,
    )  # fmt: skip
    problem.variable_names, problem.epsilon = model.variables, model.epsilon
    return problem


@dataclass
class Solution:
    """x, jac and bound_multipliers are shaped as x0, and the other two as the constraints' values.

    flat: the `Result`, whose other attributes, such as `status`, `message` and `nit`, are also
        those of this object.
    """

    x: Any
    fun: Any
    jac: Any
    bound_multipliers: Any
    multipliers: Any
    constraint_values: Any
    success: Any
    flat: Result | None = field(default=None, repr=False)

    def __getattr__(self, name: str) -> Any:
        if self.flat is None:
            raise AttributeError(
                f"this Solution has no {name!r}: a JAX transformation keeps only its arrays"
            )
        return getattr(self.flat, name)


Shaping = Callable[[Vector], Any]


def shaped_callback(callback: Any, as_variables: Shaping, as_rows: Shaping) -> Any:
    """For `solve`: it calls the user's own with trees in place of vectors."""

    def call(at: Progress) -> None:
        shaped = Progress(as_variables(at.x), at.fun, as_variables(at.jac), at.gnorm, at.nit)
        shaped.bound_multipliers = as_variables(at.bound_multipliers)
        shaped.multipliers = as_rows(at.multipliers)
        shaped.constraint_values = as_rows(at.constraint_values)
        callback(shaped)

    return callback and call
