"""Walk Pyomo expressions, working out what is constant and recording the rest."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import casadi as ca
from pyomo.common.numeric_types import native_types
from pyomo.core import expr, value
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ancg_casadi.recording import Operand, Recording

from .external import External, derivatives_of

Rule = Callable[["Translator", Any], Operand]

_SAME_NAME = (
    "log", "exp", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
    "asinh", "acosh", "atanh", "ceil", "floor",
)  # fmt: skip
_FUNCTIONS = {name: getattr(ca, f"OP_{name.upper()}") for name in _SAME_NAME} | {"abs": ca.OP_FABS}
# Calls from Python to Python take no C stack, so only memory limits the depth.
_DEEPEST = 2_000_000


class Translator:
    """Parameters and fixed variables become their present values.

    variables: the free variables met so far. dropped: whether a factor of 0 has removed any term.
    """

    def __init__(self) -> None:
        self.recording = Recording()
        self.variables: list[Any] = []
        self.dropped = False
        self.known: dict[int, Operand] = {}
        self.symbols: list[ca.SX] = []
        self.externals: dict[tuple[Any, ...], External] = {}

    def walk_expression(self, node: Any) -> ca.SX:
        """One expression in terms of `symbols`. For many, `walk` each and replay them together."""
        found = self.walk(node)
        self.symbols += [ca.SX.sym("x") for _ in self.variables[len(self.symbols) :]]
        return self.recording.replay(ca.vcat(self.symbols), [found])

    def walk(self, node: Any) -> Operand:
        try:
            return _walk(self, node)
        except RecursionError:
            limit = sys.getrecursionlimit()
        sys.setrecursionlimit(_DEEPEST)
        try:
            return _walk(self, node)
        finally:
            sys.setrecursionlimit(limit)


def _walk(to: Translator, node: Any) -> Operand:
    return _RULES.get(type(node), _learn)(to, node)


def _native(to: Translator, node: Any) -> float:
    if node is None:
        raise ValueError("an expression has no value")
    return float(node)


def _constant(to: Translator, node: Any) -> float:
    if (number := value(node, exception=False)) is None:
        raise ValueError(f"{node} has no value")
    return float(number)


def _variable(to: Translator, node: Any) -> Operand:
    if (found := to.known.get(id(node))) is None:
        if node.fixed:
            found = _constant(to, node)
        else:
            found = to.recording.variable()
            to.variables.append(node)
        to.known[id(node)] = found
    return found


def _named(to: Translator, node: Any) -> Operand:
    if (found := to.known.get(id(node))) is None:
        found = to.known[id(node)] = _walk(to, node.expr)
    return found


def _evaluated(node: Any, arguments: Any) -> float:
    """NaN outside the domain rather than an error, since a factor of 0 may yet remove it."""
    try:
        return float(node._apply_operation(arguments))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _sum(to: Translator, node: Any) -> Operand:
    terms: list[Any] = []
    weights: list[float] = []
    offset, rule = 0.0, _RULES.get
    for term in node.args:
        weight: Any = 1.0
        if type(term) is expr.MonomialTermExpression:
            weight, term = term.args
            if type(weight) is not float:
                weight = rule(type(weight), _learn)(to, weight)
        found = rule(type(term), _learn)(to, term)
        if not weight:
            to.dropped = True
        elif type(found) is not float:
            terms.append(found)
            weights.append(weight)
        elif found:
            offset += weight * found
    if not terms:
        return offset
    if offset:
        terms.append(to.recording.constant(offset))
        weights.append(1.0)
    return to.recording.weighted_sum(terms, weights)


def _product(to: Translator, node: Any) -> Operand:
    left, right = node.args
    left = _RULES.get(type(left), _learn)(to, left)
    right = _RULES.get(type(right), _learn)(to, right)
    if type(left) is float or type(right) is float:
        # As for Pyomo's NL writer, 0 times anything is 0: p log p is defined at p = 0.
        if (type(left) is float and not left) or (type(right) is float and not right):
            to.dropped = True
            return 0.0
        if type(left) is type(right):
            return left * right
    return to.recording.binary(ca.OP_MUL, left, right)


def _binary(code: int) -> Rule:
    def rule(to: Translator, node: Any) -> Operand:
        left, right = node.args
        left = _RULES.get(type(left), _learn)(to, left)
        right = _RULES.get(type(right), _learn)(to, right)
        if type(left) is float and type(right) is float:
            return _evaluated(node, (left, right))
        return to.recording.binary(code, left, right)

    return rule


def _general(record: Callable[..., Operand]) -> Rule:
    """record(recording, node, *operands) is called unless all the operands are constant."""

    def rule(to: Translator, node: Any) -> Operand:
        operands = [_walk(to, argument) for argument in node.args]
        if int in map(type, operands):
            return record(to.recording, node, *operands)
        return _evaluated(node, operands)

    return rule


def _negation(to: Translator, node: Any) -> Operand:
    found = _walk(to, node.args[0])
    return -found if type(found) is float else to.recording.unary(ca.OP_NEG, found)


def _function(to: Translator, node: Any) -> Operand:
    found, name = _walk(to, node.args[0]), node.getname()
    if type(found) is float:
        return _evaluated(node, (found,))
    if name == "log10":
        return to.recording.binary(ca.OP_DIV, to.recording.unary(ca.OP_LOG, found), math.log(10))
    if name not in _FUNCTIONS:
        raise ValueError(f"the function {name} is not supported")
    return to.recording.unary(_FUNCTIONS[name], found)


def _branch(to: Translator, node: Any) -> Operand:
    condition, then, otherwise = node.args
    if type(condition := _walk(to, condition)) is float:
        return _walk(to, then if condition else otherwise)
    record = to.recording
    first = record.binary(ca.OP_IF_ELSE_ZERO, condition, _walk(to, then))
    second = record.binary(
        ca.OP_IF_ELSE_ZERO, record.unary(ca.OP_NOT, condition), _walk(to, otherwise)
    )
    return record.binary(ca.OP_ADD, first, second)


def _less(record: Recording, strict: bool, left: Operand, right: Operand) -> int:
    return record.binary(ca.OP_LT if strict else ca.OP_LE, left, right)


def _ranged(record: Recording, node: Any, low: Operand, middle: Operand, high: Operand) -> int:
    above, below = node.strict
    return record.binary(
        ca.OP_AND, _less(record, above, low, middle), _less(record, below, middle, high)
    )


def _fold(code: int) -> Rule:
    return _general(lambda record, _, *operands: reduce(partial(record.binary, code), operands))


def _external(to: Translator, node: Any) -> Operand:
    """Calls that differ only in their free arguments share a callback."""
    arguments: list[Any] = []
    operands: list[Any] = []
    for argument in node.args:
        if type(argument) in native_types or not argument.is_potentially_variable():
            arguments.append(value(argument))
        elif type(found := _walk(to, argument)) is float:
            arguments.append(found)
        else:
            arguments.append(None)
            operands.append(found)
    function = node._fcn
    if not operands:
        return float(function.evaluate(arguments))
    if not derivatives_of(function):
        raise ValueError(f"ExternalFunction {function.name} has no gradient: give it one")
    if (key := (id(function), *arguments)) not in to.externals:
        to.externals[key] = External(function, arguments).built("external", {})
    return to.recording.call(to.externals[key], operands)


def _other(to: Translator, node: Any) -> float:
    if not node.is_fixed():
        raise ValueError(f"{type(node).__name__} is not supported ({node.getname()})")
    return _constant(to, node)


_BY_BASE: dict[type, Rule] = {
    expr.SumExpression: _sum,
    expr.ProductExpression: _product,
    expr.DivisionExpression: _binary(ca.OP_DIV),
    expr.PowExpression: _binary(ca.OP_POW),
    expr.NegationExpression: _negation,
    expr.UnaryFunctionExpression: _function,
    expr.Expr_ifExpression: _branch,
    expr.EqualityExpression: _binary(ca.OP_EQ),
    expr.NotEqualExpression: _binary(ca.OP_NE),
    expr.InequalityExpression: _general(lambda on, node, *sides: _less(on, node.strict, *sides)),
    expr.RangedExpression: _general(_ranged),
    expr.ExternalFunctionExpression: _external,
    MaxExpression: _fold(ca.OP_FMAX),
    MinExpression: _fold(ca.OP_FMIN),
}
_RULES: dict[type, Rule] = {}


def _learn(to: Translator, node: Any) -> Operand:
    """Choose the rule for a type of node when it is first met."""
    rule: Rule
    if type(node) in native_types:
        rule = _native
    elif node.is_named_expression_type():
        rule = _named
    elif node.is_expression_type():
        rule = next((rule for base, rule in _BY_BASE.items() if isinstance(node, base)), _other)
    else:
        rule = _variable if node.is_potentially_variable() else _constant
    _RULES[type(node)] = rule
    return rule(to, node)
