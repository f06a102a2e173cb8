"""The conditions that every solve of an experiment shares."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real

KINDS = ("unconstrained", "bounded", "constrained")


@dataclass(frozen=True)
class Settings:
    """Results are comparable only when all of these agree.

    gtol bounds the 2-norm of the projected gradient of the Lagrangian, and also the violation and
    complementarity of each constraint. Times are seconds, and memory_limit is MiB per worker.
    rescale is the seed of random units, or None for the problems' own.
    """

    gtol: float = 1e-5
    time_limit: float = 10.0
    setup_limit: float = 600.0
    memory_limit: float = 4096.0
    repeat_time: float = 0.04
    perturb: float = 0.0
    seed: int = 0
    backend: str = "builtin"
    rescale: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type == "float":
                object.__setattr__(self, field.name, _amount(field.name, getattr(self, field.name)))
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        if self.rescale is not None:
            object.__setattr__(self, "rescale", whole_number("rescale", self.rescale, 0))
        if self.backend not in ("builtin", "pycutest"):
            raise ValueError(f"backend must be 'builtin' or 'pycutest', not {self.backend!r}")

    @property
    def own_tolerances(self) -> bool:
        """In random units, solvers stop by their own default tests and never see the runner's."""
        return self.rescale is not None


def _amount(name: str, value: object) -> float:
    may_be_zero = name in ("repeat_time", "perturb")
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (number == 0 and may_be_zero)):
            return number
    least = "0 or more" if may_be_zero else "above 0"
    raise ValueError(f"{name} must be a finite number {least}, not {value!r}")


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)
