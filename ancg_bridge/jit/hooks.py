"""Call out of compiled code: to the user's functions, to factors of any kind, and to the clock.

A hook is an address. Its lowest bits, which alignment leaves free, say what is there.
"""

from __future__ import annotations

import math
import sys
from typing import Any

from llvmlite.ir import DoubleType, FunctionType, IntType, VoidType
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# A Python function's `id`; or the address of some code, followed by its arguments (see `pointers`).
PYTHON, ROUTINE, C_FUNCTION = range(3)
WORD = 8
_WORD, _STATUS = IntType(8 * WORD), IntType(32)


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


def _call_python(context: Any, ir: Any, function: Any, keep_error: Any, value: Any) -> None:
    python = context.get_python_api(ir)
    callee, keeper = (ir.inttoptr(address, python.pyobj) for address in (function, keep_error))
    gil = python.gil_ensure()
    result = python.call_function_objargs(callee, [])
    with ir.if_else(cgutils.is_not_null(ir, result), likely=True) as (returned, raised):
        with returned:
            ir.store(python.float_as_double(result), value)
            python.decref(result)
        with raised:
            ir.store(DoubleType()(math.nan), value)
            _hand_over_error(python, ir, keeper)
    python.gil_release(gil)


def _call_code(ir: Any, address: Any, kind: Any, value: Any) -> None:
    code = ir.load(ir.inttoptr(address, _WORD.as_pointer()))
    rest = ir.add(address, _WORD(WORD))
    with ir.if_else(ir.icmp_unsigned("==", kind, _WORD(ROUTINE))) as (routine, c_function):
        with routine:  # Numba's convention: the result, room for an exception, the arguments.
            error = cgutils.alloca_once(ir, cgutils.voidptr_t)
            signature = FunctionType(_STATUS, [value.type, error.type, _WORD])
            ir.call(ir.inttoptr(code, signature.as_pointer()), [value, error, rest])
        with c_function:
            argument = ir.load(ir.inttoptr(rest, cgutils.voidptr_t.as_pointer()))
            signature = FunctionType(VoidType(), [cgutils.voidptr_t])
            ir.call(ir.inttoptr(code, signature.as_pointer()), [argument])
            ir.store(DoubleType()(0.0), value)


@intrinsic
def call(typing_context: Any, hook: Any, keep_error: Any) -> Any:
    """Call a hook, which must return a number other than NaN. The caller keeps it alive.

    A Python function gets the GIL, and NaN means that it raised. The exception has then gone to
    the function `keep_error`, for the Python caller to raise again: raising it here would leak the
    arrays of every compiled frame.
    """

    def generate(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
        kind, value = ir.and_(arguments[0], _WORD(3)), cgutils.alloca_once(ir, DoubleType())
        with ir.if_else(ir.icmp_unsigned("==", kind, _WORD(PYTHON))) as (python, code):
            with python:
                _call_python(context, ir, arguments[0], arguments[1], value)
            with code:
                _call_code(ir, ir.sub(arguments[0], kind), kind, value)
        return ir.load(value)

    return types.float64(types.intp, types.intp), generate


@intrinsic
def now(typing_context: Any) -> Any:
    """`time.perf_counter()`, which needs no GIL."""

    def generate(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
        def declared(name: str, result: Any, *parameters: Any) -> Any:
            return cgutils.get_or_insert_function(ir.module, FunctionType(result, parameters), name)

        if sys.version_info < (3, 13):
            nanoseconds = ir.call(declared("_PyTime_GetPerfCounter", _WORD), [])
        else:
            place = cgutils.alloca_once(ir, _WORD)
            ir.call(declared("PyTime_PerfCounterRaw", _STATUS, place.type), [place])
            nanoseconds = ir.load(place)
        return ir.fdiv(ir.sitofp(nanoseconds, DoubleType()), DoubleType()(1e9))

    return types.float64(), generate
