"""The options of `ancg-plus`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from ...curvature.choice import CURVATURES
from ...validation import unknown
from ..base import require

_ROUTES = ("auto", "interior", "lagrangian")


@dataclass(frozen=True)
class PlusOptions:
    """Each switch turns off one ingredient; the defaults are meant for every problem.

    preconditioner: "diagonal", None, a matrix or LinearOperator that approximates the inverse
        Hessian, or a function (x, v) that applies such an approximation.
    factorise: use a Cholesky factor where it is cheaper than CG.
    adaptive_accuracy: solve loosely far from a solution; otherwise always to 1e-10.
    gamma_falls: let the regularisation constant fall after a good step.
    extrapolate: lengthen a step that did better than its model.
    settle: return to the floor of a curved valley with one strongly damped step.
    rescale: let a long solve also damp in the norm of the Hessian's diagonal.
    saddle_check: look for negative curvature before reporting success, seeded by `seed`.
    patience: unproductive steps in a row before the paper's step is taken.
    constrained: the method for constraints: "interior", "lagrangian", or "auto" to choose.
    curvature: "differences" or "quasi-newton" in place of second derivatives, or "auto" for the
        best that the problem offers.
    """

    preconditioner: Any = "diagonal"
    factorise: bool = True
    adaptive_accuracy: bool = True
    gamma_falls: bool = True
    extrapolate: bool = True
    settle: bool = True
    rescale: bool = True
    saddle_check: bool = True
    seed: int = 0
    patience: int = 50
    constrained: str = "auto"
    curvature: str = "auto"

    @property
    def changes_the_step(self) -> bool:
        """Whether something is asked for that the interior method has no use for."""
        switches = self.factorise and self.adaptive_accuracy and self.gamma_falls
        switches = switches and self.extrapolate and self.settle and self.rescale
        diagonal = isinstance(self.preconditioner, str) and self.preconditioner == "diagonal"
        return not (switches and diagonal and self.patience == PlusOptions.patience)

    def __post_init__(self) -> None:
        require("patience", self.patience, "[)", 0)
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise ValueError(f"seed must be a whole number from 0 up, not {self.seed!r}")
        for name in (field.name for field in fields(self) if field.type == "bool"):
            if getattr(self, name) not in (True, False):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if self.constrained not in _ROUTES:
            raise unknown("value of constrained", self.constrained, _ROUTES)
        if self.curvature not in CURVATURES:
            raise unknown("value of curvature", self.curvature, CURVATURES)
        given = self.preconditioner
        if isinstance(given, str):
            if given not in ("diagonal", "none"):
                raise unknown("preconditioner", given, ["diagonal", "none"])
        elif not (given is None or callable(given) or hasattr(given, "shape")):
            raise ValueError(f"preconditioner must be a matrix or a function, not {given!r}")
