"""Put Python between CasADi's Python methods and their C++ code.

Every alias of a function, and every subclass, ends up at these entry points.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

from casadi import _casadi

# For comparisons with IPOPT itself.
casadi_nlpsol = _casadi.nlpsol


def install(hooks: Mapping[str, Callable[..., Any]]) -> ExitStack:
    """Each hook gets the function that it replaces, then its arguments. Closing removes them."""
    restore = ExitStack()
    for name, hook in hooks.items():
        if (previous := getattr(_casadi, name, None)) is not None:
            restore.callback(setattr, _casadi, name, previous)
            setattr(_casadi, name, partial(hook, previous))
    return restore
