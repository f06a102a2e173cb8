"""Constraints by the method of multipliers."""

from .method import AugmentedLagrangian

__all__ = ["AugmentedLagrangian"]
