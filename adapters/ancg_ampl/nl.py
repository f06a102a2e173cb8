"""Read an AMPL .nl file, after Gay, "Writing .nl Files".

CasADi's own `NlpBuilder` stops at comments, suffixes and if-then-else, which Pyomo and AMPL write
routinely. It also adds up several objectives, and takes a file that is cut short for a whole one.
"""

from __future__ import annotations

import math
from collections import Counter
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Vector
from ancg_casadi.recording import Recording

from .operators import COUNTED, Operator, operators, unsupported
from .tokens import Header, Pairs, Tokens, split

# What a suffix belongs to, which is the low bits of its kind, and the bit for real values.
VARIABLES, CONSTRAINTS, OBJECTIVES, PROBLEM = range(4)
REAL_SUFFIX = 4
_NOUNS = ("variable", "constraint", "objective", "problem")
_UNSUPPORTED = {b"F": "imported functions", b"L": "logical constraints"}


def read(path: Path) -> dict[str, Any]:
    """Arguments for `ancg_casadi.problem`. The first objective counts; a maximum is negated."""
    model = parse(path)
    if model.header.integers:
        raise ValueError(f"cannot read {path.name}: integer variables are not supported")
    x = ca.SX.sym("x", model.header.variables)
    f, g = model.functions(x)
    nlp = {"x": x, "f": -f if model.maximise else f, "x0": model.x0}
    nlp["lbx"], nlp["ubx"] = model.bounds[VARIABLES]
    if model.header.constraints:
        nlp["g"], (nlp["lbg"], nlp["ubg"]) = g, model.bounds[CONSTRAINTS]
    return nlp


def parse(path: Path) -> NlModel:
    content = path.read_bytes()
    try:
        return NlModel(*split(content))
    except ValueError as error:
        raise ValueError(f"cannot read {path.name}: {error}") from None


class NlModel:
    """x0, duals: the start. bounds: the lower and upper ones of VARIABLES and of CONSTRAINTS.

    suffixes: by what they belong to and their name, with 0 where the file has no entry.
    """

    def __init__(self, header: Header, tokens: Tokens) -> None:
        self.header, self.maximise = header, False
        self._sizes = n, m, objectives, _ = (*header[:3], 1)
        self.x0, self.duals = np.zeros(n), np.zeros(m)
        self.bounds = [np.empty((2, 0)), np.empty((2, 0))]
        self.suffixes: dict[tuple[int, str], Vector] = {}
        self._tokens, self._recording = tokens, Recording()
        self._operators = operators(self._recording)
        self._nodes = {i: self._recording.variable() for i in range(n)}
        # The two parts of each constraint and objective, by what it is and its number.
        self._nonlinear: dict[tuple[int, int], int] = {}
        self._linear: dict[tuple[int, int], Pairs] = {}
        # The segments by their letter, and for J and G their entries.
        self._seen: Counter[bytes] = Counter()
        self._read_segments()
        expected = {b"C": m, b"O": objectives, b"b": min(n, 1), b"r": min(m, 1)}
        expected |= {b"J": header.jacobian_entries, b"G": header.gradient_entries}
        for key, count in expected.items():
            if self._seen[key] < count:
                raise ValueError(f"it is cut short or damaged: a {key.decode()} segment is missing")
        self._outputs = [self._whole(OBJECTIVES, 0) if objectives else 0.0]
        self._outputs += [self._whole(CONSTRAINTS, i) for i in range(m)]
        del self._tokens, self._nonlinear, self._linear

    def functions(self, x: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The first objective and the constraints, of a column of the variables."""
        outputs = self._recording.replay(x, self._outputs)
        f, g = ca.vertsplit(outputs, [0, 1, outputs.numel()])
        return f, g if self.header.constraints else ca.SX(0, 1)

    def _read_segments(self) -> None:
        tokens = self._tokens
        try:
            while tokens:
                self._segment(tokens.key())
        except StopIteration:
            raise ValueError(f"it is cut short or damaged at {tokens.place()}") from None
        except KeyError as error:
            raise ValueError(f"at {tokens.place()}, there is no variable {error}") from None
        except ValueError as error:
            _, is_word, word = str(error).partition(": b")
            reason = f"{word} is not the number that belongs there" if is_word else error
            raise ValueError(f"at {tokens.place()}, {reason}") from None

    def _segment(self, key: bytes) -> None:
        tokens, integer, count = self._tokens, self._tokens.integer, 1
        if key == b"C":
            row = self._index(CONSTRAINTS, self._nonlinear)
            self._nonlinear[row] = self._expression()
        elif key == b"O":
            row, sense = self._index(OBJECTIVES, self._nonlinear), integer()
            self._nonlinear[row] = self._expression()
            self.maximise |= row[1] == 0 and sense != 0
        elif key in (b"J", b"G"):
            row = self._index(CONSTRAINTS if key == b"J" else OBJECTIVES, self._linear)
            self._linear[row] = self._terms(count := integer())
        elif key == b"V":
            index, terms, _ = integer(), integer(), integer()
            if index in self._nodes:
                raise ValueError(f"variable {index} is defined twice")
            self._nodes[index] = self._sum(self._terms(terms), self._expression())
        elif key == b"x":
            self.x0 = self._entries(VARIABLES, integer())
        elif key == b"d":
            self.duals = self._entries(CONSTRAINTS, integer())
        elif key in (b"b", b"r"):
            owner = VARIABLES if key == b"b" else CONSTRAINTS
            ranges = [self._range() for _ in range(self._sizes[owner])]
            self.bounds[owner] = np.reshape(ranges, (-1, 2)).T.copy()
        elif key == b"k":
            for _ in range(integer()):
                integer()
        elif key == b"S":
            kind, entries, name = integer(), integer(), tokens.name().decode("latin-1")
            if name in ("sos", "sosno"):
                raise ValueError("special ordered sets are not supported")
            owner = kind % REAL_SUFFIX
            self.suffixes[owner, name] = self._entries(owner, entries, bool(kind & REAL_SUFFIX))
        elif key in _UNSUPPORTED:
            raise ValueError(f"{_UNSUPPORTED[key]} are not supported")
        else:
            raise ValueError(f"{key.decode('latin-1')!r} starts no segment")
        self._seen[key] += count

    def _index(self, owner: int, taken: dict[tuple[int, int], Any]) -> tuple[int, int]:
        if not 0 <= (index := self._tokens.integer()) < self._sizes[owner]:
            raise ValueError(f"there is no {_NOUNS[owner]} {index}")
        if (owner, index) in taken:
            raise ValueError(f"{_NOUNS[owner]} {index} is defined twice")
        return owner, index

    def _entries(self, owner: int, count: int, real: bool = True) -> Vector:
        indices, values = self._tokens.pairs(count, real)
        found = np.zeros(self._sizes[owner])
        for index in (min(indices), max(indices)) if indices else ():
            if not 0 <= index < found.size:
                raise ValueError(f"there is no {_NOUNS[owner]} {index}")
        found[indices] = values
        return found

    def _range(self) -> tuple[float, float]:
        kind, real = self._tokens.key(), self._tokens.real
        if kind == b"4":
            return (value := real()), value
        if kind == b"5":
            raise ValueError("complementarity constraints are not supported")
        if kind not in (b"0", b"1", b"2", b"3"):
            raise ValueError(f"{kind.decode('latin-1')!r} is no kind of bound")
        return real() if kind in b"02" else -math.inf, real() if kind in b"01" else math.inf

    def _terms(self, count: int) -> Pairs:
        """Nodes and their coefficients. A zero only marks a variable of the nonlinear part."""
        indices, weights = self._tokens.pairs(count)
        nodes = map(self._nodes.__getitem__, indices)
        return [n for n, w in zip(nodes, weights, strict=True) if w], list(filter(None, weights))

    def _sum(self, linear: Pairs, nonlinear: int) -> int:
        nodes, weights = linear
        if not nodes:
            return nonlinear
        return self._recording.weighted_sum([nonlinear, *nodes], [1.0, *weights])

    def _whole(self, *row: Any) -> int:
        return self._sum(self._linear.get(row, ([], [])), self._nonlinear[row])

    def _expression(self) -> int:
        """Prefix notation, read without recursion: a long sum may nest thousands deep."""
        tokens, constant, nodes = self._tokens, self._recording.constant, self._nodes
        next_key, integer, known = tokens.key, tokens.integer, self._operators
        waiting: list[tuple[Operator, int, list[int]]] = []
        while True:
            key = next_key()
            if key == b"o":
                if (code := integer()) not in known:
                    raise unsupported(code)
                operator, count = known[code]
                if count == COUNTED and (count := integer()) < 1:
                    raise ValueError(f"the operator o{code} has {count} operands")
                waiting.append((operator, count, []))
                continue
            if key == b"v":
                node = nodes[integer()]
            elif key == b"n":
                node = constant(tokens.real())
            elif key in (b"s", b"l"):
                node = constant(float(tokens.short() if key == b"s" else integer()))
            else:
                raise ValueError(f"{key.decode('latin-1')!r} starts no expression")
            while waiting:
                operator, count, operands = waiting[-1]
                operands.append(node)
                if len(operands) < count:
                    break
                node = operator(*waiting.pop()[2])
            else:
                return node
