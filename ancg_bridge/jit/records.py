"""Mutable numbers with names, which compiled and interpreted code share.

A record is a C structure. Python reads its fields, and passes it to compiled code, many times
faster than it would a NumPy record.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any, TypeVar, get_type_hints

import numpy as np
from numba import from_dtype
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import typeof_impl

Fields = TypeVar("Fields")
_NUMBERS = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}


class _Record(ctypes.Structure):
    # Numba finds a record's memory through this attribute.
    data = property(memoryview)

    def item(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field[0]) for field in self._fields_)


@cache
def _blank(fields: Any) -> Any:
    """Threads must agree on one structure, and add it to Numba's table while none reads that."""
    with global_compiler_lock:
        return _declared(fields)


@cache
def _declared(fields: Any) -> Any:
    kinds = get_type_hints(fields)
    layout = [(name, _NUMBERS.get(kind) or type(_blank(kind))) for name, kind in kinds.items()]
    structure: Any = type(fields.__name__, (_Record,), {"_fields_": layout})
    numba_type = from_dtype(np.dtype(structure))
    typeof_impl.register(structure)(lambda value, context: numba_type)
    return structure(
        *(getattr(fields, name) if k in _NUMBERS else _blank(k) for name, k in kinds.items())
    )


def new_record(fields: type[Fields]) -> Fields:
    """A record with the attributes, types and defaults that the class `fields` declares.

    An attribute is a float, an int, a bool, or another such class, which needs no default.
    """
    blank = _blank(fields)  # type: ignore[arg-type]  # mypy takes no class for hashable
    return type(blank).from_buffer_copy(blank)  # type: ignore[no-any-return]


def reset(record: Any, fields: type) -> None:
    """Give a record its defaults again, in the same memory."""
    blank = _blank(fields)
    ctypes.memmove(ctypes.addressof(record), ctypes.addressof(blank), ctypes.sizeof(blank))
