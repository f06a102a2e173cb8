"""Which method a constrained problem gets, and when the other takes over."""

from __future__ import annotations

from ..oracle import Oracle
from .base import Duals, Method
from .lagrangian import AugmentedLagrangian
from .plus.options import PlusOptions


def constrained_method(oracle: Oracle, options: PlusOptions, guess: Duals) -> Method:
    return AugmentedLagrangian(oracle, options, guess.constraints)
