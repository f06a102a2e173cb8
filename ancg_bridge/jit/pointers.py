"""Routines that are called by pointer, with arguments that were bound to them beforehand.

A bound routine is a few words of memory: the address of its code, and then its arguments. Compiled
code calls it as a hook, and Python calls it with no arguments to convert and the GIL released.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable
from ctypes import addressof, c_ssize_t
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite.ir import IntType
from numba import typeof, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from .compiling import entry_point
from .hooks import C_FUNCTION, ROUTINE, WORD
from .spans import with_spans

_ARRAY: Any = np.ndarray
# Where NumPy's `PyArray_DATA` reads an array's address. `array.ctypes` takes ten times as long.
_DATA, _word_at = object.__basicsize__, c_ssize_t.from_address


class Bound(NamedTuple):
    """`hook` and `run` point into `alive`, and last as long as it does."""

    hook: int
    run: Callable[[], float]
    alive: Any


class _Packed(types.Type):
    """The address of a tuple of arguments, all of whose parts are words."""

    def __init__(self, arguments: Any) -> None:
        self.arguments = arguments
        super().__init__(f"packed({_described(arguments)})")


def _described(kind: Any) -> str:
    """Numba leaves the module out of the name of a named tuple, and the cache goes by names."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    return f"{getattr(kind, 'fields', '')}({', '.join(map(_described, kind))})"


@register_model(_Packed)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, packed: _Packed) -> None:
        super().__init__(manager, packed, IntType(8 * WORD))


@unbox(_Packed)
def _unbox(packed: _Packed, address: Any, c: Any) -> Any:
    return NativeValue(c.pyapi.long_as_longlong(address))


@intrinsic
def _unpacked(typing_context: Any, packed: Any) -> Any:
    def generate(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
        layout = context.get_value_type(packed.arguments)
        return ir.load(ir.inttoptr(arguments[0], layout.as_pointer()))

    return packed.arguments(packed), generate


def _pack(values: tuple[Any, ...], words: list[int]) -> list[int]:
    for value in values:
        if type(value) is _ARRAY:
            words.append(_word_at(id(value) + _DATA).value)
            words += value.shape
        elif isinstance(value, tuple):
            _pack(value, words)
        else:
            words.append(value if type(value) is int else addressof(value))
    return words


def by_pointer(function: Callable[..., Any]) -> Callable[..., Bound]:
    """Goes above `inner`. A call then binds the arguments, which have the types of the first call.

    They are contiguous arrays, records, integers and tuples of those. The result is a float.
    """

    def entry(packed):  # type: ignore[no-untyped-def]
        return 1.0 * function(*_unpacked(packed))

    dispatcher = entry_point(entry, function)
    loaded: tuple[Any, int] | None = None

    def load(arguments: tuple[Any, ...]) -> tuple[Any, int]:
        nonlocal loaded
        with global_compiler_lock:
            signature = (_Packed(with_spans(typeof(arguments))),)
            from_python, code = dispatcher.compile(signature), dispatcher.overloads[signature]
            loaded = from_python, code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        return loaded

    def bind(*arguments: Any) -> Bound:
        from_python, code = loaded or load(arguments)
        words = array("q", _pack(arguments, [code]))
        start = words.buffer_info()[0]
        return Bound(start + ROUTINE, partial(from_python, start + WORD), (words, arguments))

    return bind


def c_hook(code: int, argument: int) -> tuple[int, Any]:
    """A hook to the C function `void code(void *argument)`, and what the hook points into."""
    words = array("q", [code, argument])
    return words.buffer_info()[0] + C_FUNCTION, words
