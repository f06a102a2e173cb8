"""Reach the interpreter from compiled code, to call the user's functions."""

from __future__ import annotations

import ctypes
import math
from typing import Any

import llvmlite.binding
import numpy as np
from numba import types

from .compiling import compiled


def _link(name: str, address: Any, arguments: int, result: Any = types.void) -> Any:
    """A C function of pointers. It is linked by name, so that Numba can cache its callers."""
    llvmlite.binding.add_symbol(f"ancg_{name}", address)
    return types.ExternalFunction(f"ancg_{name}", result(*[types.uintp] * arguments))


def _python(name: str, *signature: Any) -> Any:
    return _link(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value, *signature)


_call_no_arguments = _python("PyObject_CallNoArgs", 1, types.uintp)
_call_one_argument = _python("PyObject_CallOneArg", 2, types.uintp)
_as_float = _python("PyFloat_AsDouble", 1, types.float64)
_release = _python("Py_DecRef", 1)
_fetch_error = _python("PyErr_Fetch", 3)
_normalise_error = _python("PyErr_NormalizeException", 3)
_set_traceback = _python("PyException_SetTraceback", 2, types.intc)


@compiled
def call(function: int, keep_error: int) -> float:
    """Call the Python function with this `id`, which must return a float other than NaN.

    NaN means that it raised. The exception has then gone to the function `keep_error`, for the
    Python caller to raise again: raising it here would leak the arrays of every compiled frame.
    Compiled code holds the GIL, and the caller must keep both functions alive.
    """
    result = _call_no_arguments(np.uintp(function))
    if result:
        value = _as_float(result)
        _release(result)
        return value  # type: ignore[no-any-return]
    error = np.zeros(3, dtype=np.uintp)
    kind, instance, traceback = error[0:].ctypes.data, error[1:].ctypes.data, error[2:].ctypes.data
    _fetch_error(kind, instance, traceback)
    _normalise_error(kind, instance, traceback)
    if error[2]:
        _set_traceback(error[1], error[2])
    _release(_call_one_argument(np.uintp(keep_error), error[1]))
    for reference in error:
        _release(reference)
    return math.nan
