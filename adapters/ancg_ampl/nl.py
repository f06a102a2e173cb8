"""Read an AMPL .nl file into CasADi expressions.

CasADi's own `NlpBuilder` stops at comments, suffixes and if-then-else, which Pyomo and AMPL write
routinely. It also adds up several objectives, and takes a file that is cut short for a whole one.
"""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .tokens import Tokens, split

_UNARY = {
    **{13: ca.floor, 14: ca.ceil, 15: ca.fabs, 16: operator.neg, 34: ca.logic_not},
    **{37: ca.tanh, 38: ca.tan, 39: ca.sqrt, 40: ca.sinh, 41: ca.sin, 42: ca.log10, 43: ca.log},
    **{44: ca.exp, 45: ca.cosh, 46: ca.cos, 47: ca.atanh, 49: ca.atan, 50: ca.asinh},
    **{51: ca.asin, 52: ca.acosh, 53: ca.acos},
}
_BINARY = {
    **{0: operator.add, 1: operator.sub, 2: operator.mul, 3: operator.truediv, 4: ca.fmod},
    **{5: operator.pow, 6: lambda a, b: ca.fmax(a - b, 0), 20: ca.logic_or, 21: ca.logic_and},
    **{22: operator.lt, 23: operator.le, 24: operator.eq, 28: operator.ge, 29: operator.gt},
    **{30: operator.ne, 48: ca.atan2},
}
_LISTS = {11: ca.fmin, 12: ca.fmax, 54: operator.add}
_IF = 35
_REAL_SUFFIX = 4
_UNSUPPORTED = {"F": "imported functions", "L": "logical constraints"}


def read(path: Path) -> dict[str, Any]:
    """Arguments for `ancg_casadi.problem`. The first objective counts; a maximum is negated."""
    content = path.read_bytes()
    try:
        header, tokens = split(content)
        n, m, objectives = header[0][:3]
        if any(header[5]):
            raise ValueError("integer variables are not supported")
        if not 0 < n + m <= len(content):
            raise ValueError(f"it cannot hold {n} variables and {m} constraints")
        model = _Model(tokens, n, m)
        while tokens:
            model.segment(tokens.key())
        expected = {"C": m, "O": objectives, "b": 1, "J": header[6][0], "G": header[6][1]}
        if any(model.seen[key] < count for key, count in (expected | {"r": min(m, 1)}).items()):
            raise IndexError("a segment is missing")
    except LookupError:
        raise ValueError(f"cannot read {path.name}: it is cut short or damaged") from None
    except ValueError as error:
        raise ValueError(f"cannot read {path.name}: {error}") from None
    return model.arguments()


class _Model:
    """`seen` counts the segments by their letter, and for J and G their entries."""

    def __init__(self, tokens: Tokens, n: int, m: int) -> None:
        self.seen: Counter[str] = Counter()
        self._tokens = tokens
        self._x, self._x0 = ca.SX.sym("x", n), np.zeros(n)
        self._values = dict(enumerate(ca.vertsplit(self._x)))
        self._objective, self._sign = ca.SX(0), 1
        self._rows = [ca.SX(0)] * m
        self._bounds = {"b": [(-np.inf, np.inf)] * n, "r": [(-np.inf, np.inf)] * m}

    def arguments(self) -> dict[str, Any]:
        nlp = {"x": self._x, "f": self._sign * self._objective, "x0": self._x0}
        nlp["lbx"], nlp["ubx"] = np.transpose(self._bounds["b"])
        if self._rows:
            nlp["g"] = ca.vertcat(*self._rows)
            nlp["lbg"], nlp["ubg"] = np.transpose(self._bounds["r"])
        return nlp

    def segment(self, key: str) -> None:
        tokens, integer, count = self._tokens, self._tokens.integer, 1
        if key == "C":
            row = integer()
            self._rows[row] += self._expression()
        elif key == "O":
            index, maximise, value = integer(), integer(), self._expression()
            if index == 0:
                self._objective, self._sign = self._objective + value, -1 if maximise else 1
        elif key == "V":
            index, terms, _ = integer(), integer(), integer()
            self._values[index] = self._linear(terms) + self._expression()
        elif key == "J":
            row, count = integer(), integer()
            self._rows[row] += self._linear(count)
        elif key == "G":
            index, count = integer(), integer()
            value = self._linear(count)
            self._objective += value if index == 0 else 0
        elif key in ("x", "d"):
            start = {integer(): tokens.real() for _ in range(integer())}
            if key == "x":
                self._x0[list(start)] = list(start.values())
        elif key in ("b", "r"):
            self._bounds[key] = [self._range() for _ in self._bounds[key]]
        elif key == "k":
            for _ in range(integer()):
                integer()
        elif key == "S":
            self._skip_suffix()
        elif key in _UNSUPPORTED:
            raise ValueError(f"{_UNSUPPORTED[key]} are not supported")
        else:
            raise ValueError(f"{key!r} starts no segment")
        self.seen[key] += count

    def _skip_suffix(self) -> None:
        tokens = self._tokens
        kind, count, name = tokens.integer(), tokens.integer(), tokens.name()
        if name in ("sos", "sosno"):
            raise ValueError("special ordered sets are not supported")
        value = tokens.real if kind & _REAL_SUFFIX else tokens.integer
        for _ in range(count):
            tokens.integer()
            value()

    def _range(self) -> tuple[float, float]:
        kind, real = self._tokens.key(), self._tokens.real
        if kind == "5":
            raise ValueError("complementarity constraints are not supported")
        if kind == "4":
            return (value := real()), value
        has_lower, has_upper = {"0": (1, 1), "1": (0, 1), "2": (1, 0), "3": (0, 0)}[kind]
        return real() if has_lower else -np.inf, real() if has_upper else np.inf

    def _linear(self, count: int) -> ca.SX:
        terms = (self._values[self._tokens.integer()] * self._tokens.real() for _ in range(count))
        return sum(terms, ca.SX(0))

    def _expression(self) -> ca.SX:
        """Prefix notation, read without recursion: a long sum may nest thousands deep."""
        tokens = self._tokens
        waiting: list[tuple[Callable[..., Any], int, list[ca.SX]]] = []
        while True:
            key = tokens.key()
            if key == "o":
                waiting.append((*self._operator(tokens.integer()), []))
                continue
            if key == "v":
                value = self._values[tokens.integer()]
            else:
                value = ca.SX(
                    tokens.real() if key == "n" else tokens.integer(dict(s="h", l="i")[key])
                )
            while waiting:
                function, count, operands = waiting[-1]
                operands.append(value)
                if len(operands) < count:
                    break
                value = function(*waiting.pop()[2])
            else:
                return value

    def _operator(self, code: int) -> tuple[Callable[..., Any], int]:
        """The function, and its number of operands."""
        if code in _LISTS:
            return lambda *operands: reduce(_LISTS[code], operands), self._tokens.integer()
        for count, functions in enumerate((_UNARY, _BINARY, {_IF: ca.if_else}), 1):
            if code in functions:
                return functions[code], count
        raise ValueError(f"the operator o{code} is not supported")
