"""Loops that run once or twice in a solve, and are compiled only when that starts to pay."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from ..linalg.compiling import in_place

# The array entries that a loop may be given before it is compiled: a few milliseconds of work.
_INTERPRETED = 1000
# A call counts for at least this many, so that a program of many small solves soon gets there.
_PER_CALL = 100


def when_hot(function: Callable[..., Any]) -> Any:
    """As `in_place`, but a script that solves one small problem neither compiles nor loads it."""
    kernel, spent = in_place(function), 0

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal spent
        if spent <= _INTERPRETED:
            spent += max(_PER_CALL, *(getattr(argument, "size", 0) for argument in arguments))
        return (kernel if spent > _INTERPRETED else function)(*arguments)

    return call
