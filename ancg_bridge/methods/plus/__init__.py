"""`ancg-plus`: the tuned method, with bounds."""

import importlib
from typing import Any

from .method import AncgPlus

__all__ = ["AncgPlus"]


def __getattr__(name: str) -> Any:
    """`AugmentedLagrangian` was released under this package's name too."""
    if name != "AugmentedLagrangian":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("..lagrangian", __name__).AugmentedLagrangian
