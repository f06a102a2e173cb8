"""Call Python from compiled code: the user's functions, and factors of any kind."""

from __future__ import annotations

import math
from typing import Any

from llvmlite.ir import FunctionType, VoidType
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _hand_over_error(python: Any, ir: Any, keep_error: Any) -> None:
    slots = [cgutils.alloca_once(ir, python.pyobj, zfill=True) for _ in range(3)]
    python.err_fetch(*slots)
    signature = FunctionType(VoidType(), [python.pyobjptr] * 3)
    ir.call(cgutils.get_or_insert_function(ir.module, signature, "PyErr_NormalizeException"), slots)
    kind, error, traceback = map(ir.load, slots)
    with ir.if_then(cgutils.is_not_null(ir, traceback)):
        python.object_setattr_string(error, "__traceback__", traceback)
    for reference in (python.call_function_objargs(keep_error, [error]), kind, error, traceback):
        python.decref(reference)


@intrinsic
def call(typing_context: Any, function: Any, keep_error: Any) -> Any:
    """Call the Python function with the `id` given, which must return a number other than NaN.

    NaN means that it raised. The exception has then gone to the function `keep_error`, for the
    Python caller to raise again: raising it here would leak the arrays of every compiled frame.
    Compiled code holds the GIL, and the caller must keep both functions alive.
    """

    def generate(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(ir)
        callee, keeper = (ir.inttoptr(address, python.pyobj) for address in arguments)
        value = cgutils.alloca_once_value(ir, context.get_constant(types.float64, math.nan))
        result = python.call_function_objargs(callee, [])
        with ir.if_else(cgutils.is_not_null(ir, result), likely=True) as (returned, raised):
            with returned:
                ir.store(python.float_as_double(result), value)
                python.decref(result)
            with raised:
                _hand_over_error(python, ir, keeper)
        return ir.load(value)

    return types.float64(types.intp, types.intp), generate
