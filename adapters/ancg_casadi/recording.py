"""Record scalar operations in Python, and hand them to CasADi a vector at a time.

A call into CasADi costs microseconds however little it does. Operations of one kind whose operands
are all known make one call, so the calls number about the depth of the model and not its size.
"""

from __future__ import annotations

import hashlib
from array import array
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

# A float is a constant. An int refers to a recorded node, as the position of its fields.
Operand = float | int

_FIELDS = 4
_CALL, _VARIABLE, _CONSTANT, _SUM = -4, -3, -2, -1
_NO_OPERAND = -_FIELDS


class Recording:
    """Each node has four fields: its depth, its CasADi operation code and its two operands.

    For operands, a sum has the start and the end of its part of `_terms` and `_weights`, and a
    call has its place in `_calls`.
    """

    def __init__(self) -> None:
        self._nodes: list[int] = []
        self._constants: dict[float, int] = {}
        self._terms: list[int] = []
        self._weights: list[float] = []
        self._calls: list[tuple[ca.Function, list[int]]] = []

    def variable(self) -> int:
        self._nodes += (0, _VARIABLE, 0, 0)
        return len(self._nodes) - _FIELDS

    def constant(self, number: float) -> int:
        if (node := self._constants.get(number)) is None:
            self._constants[number] = node = len(self._nodes)
            self._nodes += (0, _CONSTANT, 0, 0)
        return node

    def unary(self, code: int, operand: Any) -> int:
        nodes = self._nodes
        nodes += (nodes[operand] + 1, code, operand, _NO_OPERAND)
        return len(nodes) - _FIELDS

    def binary(self, code: int, left: Any, right: Any) -> int:
        if type(left) is float:
            left = self.constant(left)
        if type(right) is float:
            right = self.constant(right)
        nodes = self._nodes
        first, second = nodes[left], nodes[right]
        nodes += ((first if first > second else second) + 1, code, left, right)
        return len(nodes) - _FIELDS

    def weighted_sum(self, terms: list[int], weights: list[float]) -> int:
        nodes, start = self._nodes, len(self._terms)
        self._terms += terms
        self._weights += weights
        nodes += (max(map(nodes.__getitem__, terms)) + 1, _SUM, start, start + len(terms))
        return len(nodes) - _FIELDS

    def call(self, function: ca.Function, operands: list[int]) -> int:
        """function: from the column of the operands to a number."""
        nodes = self._nodes
        nodes += (max(map(nodes.__getitem__, operands)) + 1, _CALL, len(self._calls), 0)
        self._calls.append((function, operands))
        return len(nodes) - _FIELDS

    def nodes_of(self, outputs: list[Any]) -> list[int]:
        return [self.constant(node) if type(node) is float else node for node in outputs]

    def numbers(self) -> Any:
        """The constants, and then the weights of the sums."""
        return np.array([*self._constants, *self._weights], dtype=float)

    def form(self, outputs: list[int]) -> bytes:
        """The same for two recordings without calls that differ in their `numbers` at most."""
        lists = self._nodes, self._terms, outputs
        digest = hashlib.sha256(array("q", map(len, lists)))
        for part in lists:
            digest.update(array("q", part))
        return digest.digest()

    def replay(self, variables: ca.SX, outputs: list[Any], numbers: ca.SX | None = None) -> ca.SX:
        """The column of `outputs`, given a column of the variables in the order of recording.

        numbers: a column of expressions to stand for the recording's own.
        """
        outputs = self.nodes_of(outputs)
        if not outputs:
            return ca.SX(0, 1)
        depth, code, left, right = np.array(self._nodes).reshape(-1, _FIELDS).T
        terms, own = np.array(self._terms, dtype=int), self.numbers()
        order = np.lexsort((code, depth))
        place = np.empty_like(order)
        place[order] = np.arange(order.size)
        values = ca.SX.zeros(order.size)

        def known(nodes: Any) -> ca.SX:
            return values.get_nz(False, place[nodes // _FIELDS].tolist())

        def chosen(places: Any) -> ca.SX:
            if numbers is None:
                return ca.SX(ca.DM(ca.Sparsity.dense(places.size), own[places]))
            return ca.vec(numbers.get_nz(False, places.tolist()))

        changes = np.flatnonzero(np.diff(depth[order]) | np.diff(code[order])) + 1
        for start, end in pairwise([0, *changes.tolist(), order.size]):
            batch = order[start:end]
            kind, first, second = int(code[batch[0]]), left[batch], right[batch]
            if kind == _VARIABLE:
                found = variables
            elif kind == _CONSTANT:
                found = chosen(np.arange(len(self._constants)))
            elif kind == _SUM:
                counts = second - first
                used = np.repeat(second - np.cumsum(counts), counts) + np.arange(counts.sum())
                found = ca.mtimes(
                    _summing(counts, chosen(len(self._constants) + used)), known(terms[used])
                )
            elif kind == _CALL:
                calls = map(self._calls.__getitem__, first)
                found = ca.vcat([function(ca.vec(known(np.array(on)))) for function, on in calls])
            elif second[0] == _NO_OPERAND:
                found = ca.SX.unary(kind, known(first))
            else:
                found = ca.SX.binary(kind, known(first), known(second))
            values.set_nz(found, False, ca.Slice(start, end))
        return ca.vec(known(np.array(outputs)))  # Entries of a 1x1 matrix come as a row.


def _summing(counts: Any, weights: ca.SX) -> ca.SX:
    """The matrix whose row i has the next counts[i] weights."""
    rows = np.repeat(np.arange(counts.size), counts).tolist()
    layout = ca.Sparsity(counts.size, len(rows), list(range(len(rows) + 1)), rows)
    return ca.SX(layout, weights)
