"""Arithmetic on numbers held as the sum of two floats, which gives about 32 digits.

It rests on the exact rounding errors of a sum (Knuth) and of a product (by a fused multiply-add),
so nothing here may be reordered. Each operation is emitted as LLVM instructions, which Numba
compiles far sooner than it would a function.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite.ir import Constant, DoubleType, FunctionType, IntType, VectorType
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

LANES = 8
_PAIR = types.UniTuple(types.float64, 2)


def _two_sum(ir: Any, a: Any, b: Any) -> tuple[Any, Any]:
    total = ir.fadd(a, b)
    part = ir.fsub(total, a)
    return total, ir.fadd(ir.fsub(a, ir.fsub(total, part)), ir.fsub(b, part))


def _fma(ir: Any, a: Any, b: Any, c: Any) -> Any:
    name = f"llvm.fma.v{LANES}f64" if isinstance(a.type, VectorType) else "llvm.fma.f64"
    function = get_or_insert_function(ir.module, FunctionType(a.type, [a.type] * 3), name)
    return ir.call(function, [a, b, c])


def _times(ir: Any, a: Any, b: Any) -> tuple[Any, Any]:
    high = ir.fmul(a[0], b[0])
    low = _fma(ir, a[0], b[0], ir.fneg(high))
    return high, _fma(ir, a[0], b[1], _fma(ir, a[1], b[0], low))


def _minus_product(ir: Any, y: Any, a: Any, b: Any) -> tuple[Any, Any]:
    high, low = _times(ir, a, b)
    total, error = _two_sum(ir, y[0], ir.fneg(high))
    return total, ir.fadd(y[1], ir.fsub(error, low))


def _inverse(ir: Any, a: Any) -> tuple[Any, Any]:
    one = a[0].type(1.0)
    high = ir.fdiv(one, a[0])
    minus = ir.fneg(high)
    return high, ir.fmul(high, _fma(ir, minus, a[1], _fma(ir, minus, a[0], one)))


def _on_pairs(emit: Callable[..., Any], count: int) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
        pairs = [(ir.extract_value(pair, 0), ir.extract_value(pair, 1)) for pair in arguments]
        return context.make_tuple(ir, _PAIR, emit(ir, *pairs))

    return _PAIR(*[_PAIR] * count), generate


@intrinsic
def normalised(context: Any, a: Any) -> Any:
    """The same number, with the high part as near to it as can be."""
    return _on_pairs(lambda ir, pair: _two_sum(ir, *pair), 1)


@intrinsic
def times(context: Any, a: Any, b: Any) -> Any:
    return _on_pairs(_times, 2)


@intrinsic
def inverse(context: Any, a: Any) -> Any:
    return _on_pairs(_inverse, 1)


@intrinsic
def minus_product(context: Any, y: Any, a: Any, b: Any) -> Any:
    """y - a b. Normalise the result before multiplying by it."""
    return _on_pairs(_minus_product, 3)


@intrinsic
def subtract_lanes(context: Any, y: Any, i: Any, a: Any, j: Any, b: Any) -> Any:
    """y[:, i : i + LANES] -= a[:, j : j + LANES] b, in vector instructions.

    y and a are spans, whose two rows are the halves of their numbers.
    """
    lanes = VectorType(DoubleType(), LANES)

    def generate(context: Any, ir: Any, signature: Any, arguments: Any) -> Any:
        def halves(k: int) -> list[Any]:
            high = ir.gep(ir.extract_value(arguments[k], 0), [arguments[k + 1]])
            low = ir.gep(high, [ir.extract_value(arguments[k], 2)])
            return [ir.bitcast(half, lanes.as_pointer()) for half in (high, low)]

        def repeated(k: int) -> Any:
            first = Constant(IntType(32), 0)
            one = ir.insert_element(Constant(lanes, None), ir.extract_value(arguments[4], k), first)
            return ir.shuffle_vector(one, one, Constant(VectorType(IntType(32), LANES), None))

        places = halves(0), halves(2)
        old, entries = ([ir.load(half, align=8) for half in pair] for pair in places)
        new = _minus_product(ir, old, entries, (repeated(0), repeated(1)))
        for half, place in zip(new, places[0], strict=True):
            ir.store(half, place, align=8)

    return types.void(y, types.intp, a, types.intp, _PAIR), generate
