"""Pyomo's external functions, from an AMPL library or from Python, as CasADi callbacks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np


def derivatives_of(function: Any) -> int:
    """How many it has. A library, like Python's `fgh`, must give two."""
    if getattr(function, "_fgh", True) is not None:
        return 2
    return 0 if function._grad is None else 1 if function._hess is None else 2


class External(ca.Callback):
    """A derivative of this `order` by the column of the free arguments.

    arguments: the function's constant ones, which may be text, and None for each free one.
    As CasADi asks of a Jacobian, each order also takes the inputs and outputs of the one below.
    """

    def __init__(self, function: Any, arguments: Sequence[Any], order: int = 0) -> None:
        super().__init__()
        self._function, self._arguments, self._order = function, arguments, order
        self._free = np.flatnonzero([argument is None for argument in arguments])
        self._next: External | None = None
        n, dense = self._free.size, ca.Sparsity.dense
        self._inputs = [dense(n), ca.Sparsity(1, 1), ca.Sparsity(1, n)][: order + 1]
        self._outputs = [[dense(1)], [dense(1, n)], [dense(n, n), ca.Sparsity(n, 1)]][order]

    def built(self, name: str, options: dict[str, Any]) -> External:
        self.construct(name, options)
        return self

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Sequence[Any], results: Sequence[Any]) -> int:
        free, arguments = self._free, list(self._arguments)
        values = np.frombuffer(inputs[0]) if inputs[0] else np.zeros(free.size)
        for place, value in zip(free.tolist(), values.tolist(), strict=True):
            arguments[place] = value
        fixed = [argument is not None for argument in self._arguments]
        found = self._function.evaluate_fgh(arguments, fixed, self._order)[self._order]
        if self._order == 1:
            found = np.take(found, free)
        elif self._order == 2:  # The upper triangle, packed by columns.
            row, column = np.minimum.outer(free, free), np.maximum.outer(free, free)
            found = np.take(found, row + column * (column + 1) // 2).ravel()
        if results[0]:
            np.frombuffer(results[0])[:] = found
        return 0

    def has_jacobian(self) -> bool:
        return self._order < derivatives_of(self._function)

    def get_jacobian(self, name: str, _in: Any, _out: Any, options: dict[str, Any]) -> External:
        if self._next is None:
            self._next = External(self._function, self._arguments, self._order + 1)
            self._next.built(name, options)
        return self._next
