"""Mutable numbers with names, which compiled and interpreted code share."""

from __future__ import annotations

from functools import cache
from typing import Any, TypeVar

import numpy as np

Fields = TypeVar("Fields")


@cache
def _blank(fields: Any) -> tuple[Any, bytes]:
    kinds = {"float": np.float64, "int": np.int64, "bool": np.bool_}
    named = [
        (name, kinds[getattr(kind, "__name__", kind)])
        for name, kind in fields.__annotations__.items()
    ]
    layout = np.dtype((np.record, np.dtype(named, align=True)))
    return layout, np.array(tuple(getattr(fields, name) for name, _ in named), layout).tobytes()


def new_record(fields: type[Fields]) -> Fields:
    """A NumPy record with the attributes, types and defaults that the class `fields` declares."""
    layout, defaults = _blank(fields)
    return np.frombuffer(bytearray(defaults), layout)[0]  # type: ignore[no-any-return]
