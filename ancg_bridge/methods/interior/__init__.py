"""Constraints by a primal-dual interior method. docs/interior.md derives it."""

from .method import InteriorPoint

__all__ = ["InteriorPoint"]
