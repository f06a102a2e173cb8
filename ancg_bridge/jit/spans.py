"""How a compiled routine sees a contiguous array: as a pointer and a shape, and nothing more.

Numba's own array is seven values, and each index into it takes some dozens of LLVM instructions.
A span compiles in half the time. It has `size`, `shape`, and indices that are never negative. One
index into a table gives a row.
"""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
    unbox,
)


class Span(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"span({dtype}, {ndim})")

    def item(self, index: Any) -> Any:
        """The type of `span[index]`, or None if that is no index."""
        parts = tuple(index) if isinstance(index, types.BaseTuple) else (index,)
        if len(parts) > self.ndim or not all(isinstance(part, types.Integer) for part in parts):
            return None
        return self.dtype if len(parts) == self.ndim else Span(self.dtype, 1)


def with_spans(kind: Any) -> Any:
    """A Numba type with its arrays turned into spans, those in tuples included."""
    if isinstance(kind, types.Array):
        if kind.layout != "C" or kind.ndim not in (1, 2):
            raise TypeError(f"a routine takes contiguous vectors and tables, not {kind}")
        return Span(kind.dtype, kind.ndim)
    if isinstance(kind, types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        return types.BaseTuple.from_types([with_spans(part) for part in kind], named)
    return kind


@register_model(Span)
class _Layout(models.StructModel):
    def __init__(self, manager: Any, span: Span) -> None:
        lengths = [(f"length{axis}", types.intp) for axis in range(span.ndim)]
        super().__init__(manager, span, [("data", types.CPointer(span.dtype)), *lengths])


def _lengths(ir: Any, span: Span, value: Any) -> list[Any]:
    return [ir.extract_value(value, 1 + axis) for axis in range(span.ndim)]


def _packed(context: Any, ir: Any, span: Span, *members: Any) -> Any:
    value = context.get_constant_undef(span)
    for k, member in enumerate(members):
        value = ir.insert_value(value, member, k)
    return value


@unbox(Span)
def _unbox(span: Span, array: Any, c: Any) -> Any:
    whole = types.Array(span.dtype, span.ndim, "C")
    native = c.unbox(whole, array)
    parts = c.context.make_array(whole)(c.context, c.builder, native.value)
    shape = [c.builder.extract_value(parts.shape, axis) for axis in range(span.ndim)]
    return NativeValue(_packed(c.context, c.builder, span, parts.data, *shape), native.is_error)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Span

    def resolve_size(self, span: Span) -> Any:
        return types.intp

    def resolve_shape(self, span: Span) -> Any:
        return types.UniTuple(types.intp, span.ndim)


@lower_getattr(Span, "size")
def _size(context: Any, ir: Any, span: Span, value: Any) -> Any:
    return reduce(ir.mul, _lengths(ir, span, value))


@lower_getattr(Span, "shape")
def _shape(context: Any, ir: Any, span: Span, value: Any) -> Any:
    return context.make_tuple(ir, types.UniTuple(types.intp, span.ndim), _lengths(ir, span, value))


@infer_global(operator.getitem)
class _Get(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        span, index = arguments
        item = span.item(index) if isinstance(span, Span) else None
        return None if item is None else item(span, index)


@infer_global(operator.setitem)
class _Set(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        span, index, _ = arguments
        fits = isinstance(span, Span) and span.item(index) == span.dtype
        return types.none(span, index, span.dtype) if fits else None


def _address(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
    (span, kind), (value, index) = signature.args[:2], arguments[:2]
    parts = [(index, kind)]
    if isinstance(kind, types.BaseTuple):
        parts = [(ir.extract_value(index, k), part) for k, part in enumerate(kind)]
    offset, *column = (context.cast(ir, *part, types.intp) for part in parts)
    if span.ndim == 2:
        offset = reduce(ir.add, column, ir.mul(offset, ir.extract_value(value, 2)))
    return ir.gep(ir.extract_value(value, 0), [offset], inbounds=True)


@lower_builtin(operator.getitem, Span, types.Any)
def _get(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
    address, item = _address(context, ir, signature, arguments), signature.return_type
    if isinstance(item, Span):
        return _packed(context, ir, item, address, ir.extract_value(arguments[0], 2))
    return context.unpack_value(ir, item, address)


@lower_builtin(operator.setitem, Span, types.Any, types.Any)
def _set(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, ir, signature, arguments)
    context.pack_value(ir, signature.args[0].dtype, arguments[2], address)
    return context.get_dummy_value()
