"""The scalar operations of an SX function, with their values at one point."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Vector


class Listing:
    """Of a function of dense columns (x, p) with one dense output. Nodes go by instruction number.

    codes, operands: of each node. outputs: the node of each entry of the output.
    """

    def __init__(self, function: ca.Function, x: Vector, p: Vector) -> None:
        self._function, self._at = function, (x, p)
        self.codes = [function.instruction_id(k) for k in range(function.n_instructions())]
        self.operands: list[list[int]] = []
        self.outputs: dict[int, int] = {}
        # The argument (0 for x, 1 for p) and the entry that each input node reads.
        self.inputs: dict[int, tuple[int, int]] = {}
        holds: dict[int, int] = {}
        for k, code in enumerate(self.codes):
            reads, writes = function.instruction_input(k), function.instruction_output(k)
            if code == ca.OP_INPUT:
                self.inputs[k], reads = (reads[0], reads[1]), ()
            self.operands.append([holds[slot] for slot in reads])
            if code == ca.OP_OUTPUT:
                self.outputs[writes[1]] = holds[reads[0]]
            else:
                holds.update(dict.fromkeys(writes, k))

    @cached_property
    def _nodes(self) -> ca.SX:
        return self._function.instructions_sx()

    def name_of_call(self, k: int) -> str:
        return self._nodes[k].which_function().name()

    def operand_expressions(self, nodes: list[int], which: int) -> ca.SX:
        """Through the nodes themselves, which know the output of a call that they read."""
        return ca.vertcat(ca.SX(0, 1), *(self._nodes[k].dep(which) for k in nodes))

    def evaluate(self, expressions: ca.SX) -> Any:
        return ca.Function("values", self._function.sx_in(), [expressions])(*self._at)

    def slopes(self, expressions: ca.SX) -> Any:
        """By x, as a SciPy matrix."""
        return self.evaluate(ca.jacobian(expressions, self._function.sx_in(0))).sparse()

    @cached_property
    def values(self) -> Vector:
        """Of each node. That of a call is NaN if any output that is used is not finite."""
        no_value = (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CALL)
        computed = [k for k, code in enumerate(self.codes) if code not in no_value]
        values = np.zeros(len(self.codes))
        if computed:
            values[computed] = self.evaluate(self._nodes[computed]).full().ravel()
        for k, (argument, entry) in self.inputs.items():
            values[k] = self._at[argument][entry]
        calls = {k for k, code in enumerate(self.codes) if code == ca.OP_CALL}
        for k in range(len(self.codes)) if calls else ():
            for which, call in enumerate(self.operands[k]):
                if call in calls and np.isfinite(values[call]):
                    values[call] = self._read_from_call(k, which)
        return values

    def _read_from_call(self, k: int, which: int) -> float:
        if self.codes[k] == ca.OP_OUTPUT:
            return float(self._function(*self._at)[self._function.instruction_output(k)[1]])
        node = self._nodes[k]
        return float(self.evaluate(node.dep(min(which, node.n_dep() - 1))))

    @cached_property
    def varies(self) -> list[bool]:
        """Whether each node depends on x."""
        found: list[bool] = []
        for k, operands in enumerate(self.operands):
            found.append(
                self.inputs[k][0] == 0 if k in self.inputs else any(found[a] for a in operands)
            )
        return found

    def below(self, nodes: Iterable[int], taken_only: bool = False) -> set[int]:
        """These nodes and all that they are made from, or only in the branches that are taken."""
        seen, stack = set(), list(nodes)
        while stack:
            if (k := stack.pop()) not in seen:
                seen.add(k)
                operands = self.operands[k]
                if taken_only and self.codes[k] == ca.OP_IF_ELSE_ZERO:
                    operands = operands[1:] if self.values[operands[0]] else []
                stack += operands
        return seen

    def entries(self, nodes: Iterable[int], argument: int = 0) -> list[int]:
        """Those of x, or of p, that these nodes depend on."""
        read = (self.inputs[k] for k in self.below(nodes) if k in self.inputs)
        return sorted({entry for of, entry in read if of == argument})

    def users(self, nodes: Iterable[int]) -> dict[int, list[int]]:
        """For each of these nodes, the entries of the output that depend on it."""
        nothing: frozenset[int] = frozenset()
        found: dict[int, list[int]] = {k: [] for k in nodes}
        reached: list[frozenset[int]] = []
        for k, operands in enumerate(self.operands):
            sets = [reached[a] for a in operands if reached[a]] + [frozenset([k])] * (k in found)
            reached.append(sets[0] if len(sets) == 1 else nothing.union(*sets))
        for entry, k in sorted(self.outputs.items()):
            for node in reached[k]:
                found[node].append(entry)
        return found
