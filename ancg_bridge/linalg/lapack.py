"""SciPy's LAPACK, for compiled code."""

from __future__ import annotations

from functools import cache
from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address


def lapack(name: str, arguments: int) -> Any:
    """A routine that compiled code may call once it has been given to `link`."""
    return types.ExternalFunction(f"ancg_{name}", types.void(*[types.uintp] * arguments))


@cache
def link(*names: str) -> None:
    for name in names:
        address = get_cython_function_address("scipy.linalg.cython_lapack", name)
        llvmlite.binding.add_symbol(f"ancg_{name}", address)
