"""Python functions as nodes of CasADi's graphs."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Vector

# One direction of a derivative: from the inputs, outputs and seeds to the sensitivities. All are
# columns of nonzeros, and a sensitivity that is None is zero.
Rule = Callable[[list[ca.MX], list[ca.MX], list[ca.MX]], Sequence[Any]]

_kept: list[tuple[ca.WeakRef, Any]] = []


def column(matrix: ca.MX) -> ca.MX:
    return ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz()))


def anchored(owner: Any, expression: ca.MX) -> ca.MX:
    """The same value. `owner` lives for as long as any graph or Function contains it.

    CasADi does not keep a Python callback alive, and a script may well drop the solver once it has
    built a Function from it. Owners whose graphs are gone are let go at the next call.
    """
    _kept[:] = [entry for entry in _kept if entry[0].alive()]
    value = ca.MX.sym("value", expression.sparsity())
    anchor = ca.Function("ancg_anchor", [value], [value], {"never_inline": True})
    _kept.append((ca.WeakRef(anchor), owner))
    return anchor(expression)


class PythonFunction(ca.Callback):
    """`evaluate` maps the nonzeros of the inputs to those of the outputs.

    Without the rules `forward` and `reverse`, it is piecewise constant.
    passive: the inputs with respect to which the derivatives are zero.
    """

    def __init__(
        self,
        name: str,
        inputs: Mapping[str, ca.Sparsity],
        outputs: Mapping[str, ca.Sparsity],
        evaluate: Callable[..., Sequence[Vector]],
        forward: Rule | None = None,
        reverse: Rule | None = None,
        passive: Collection[str] = (),
    ) -> None:
        super().__init__()
        self._inputs, self._outputs = list(inputs.items()), list(outputs.items())
        self._evaluate, self._forward, self._reverse = evaluate, forward, reverse
        self._active = [forward is not None and key not in passive for key in inputs]
        self.construct(name, {"is_diff_in": self._active})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, i: int) -> str:
        return self._inputs[i][0]

    def get_name_out(self, i: int) -> str:
        return self._outputs[i][0]

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._inputs[i][1]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i][1]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        """CasADi passes no buffer for an input that is zero, or an output that it does not need."""
        vectors = [
            np.frombuffer(buffer).copy() if buffer else np.zeros(layout.nnz())
            for buffer, (_, layout) in zip(arguments, self._inputs, strict=True)
        ]
        for buffer, values in zip(results, self._evaluate(*vectors), strict=True):
            if buffer:
                np.frombuffer(buffer)[:] = values
        return 0

    def has_forward(self, directions: int) -> bool:
        return True

    def has_reverse(self, directions: int) -> bool:
        return True

    def get_forward(self, directions: int, *naming: Any) -> ca.Function:
        layouts = [layout for _, layout in self._outputs]
        return self._derivative(self._forward, self._inputs, layouts, directions, *naming)

    def get_reverse(self, directions: int, *naming: Any) -> ca.Function:
        layouts = [layout for _, layout in self._inputs]
        return self._derivative(self._reverse, self._outputs, layouts, directions, *naming)

    def _derivative(
        self,
        rule: Rule | None,
        seeded: list[tuple[str, ca.Sparsity]],
        layouts: list[ca.Sparsity],
        directions: int,
        name: str,
        names_in: list[str],
        names_out: list[str],
        options: dict[str, Any],
    ) -> ca.Function:
        groups = [[ca.MX.sym(*port) for port in ports] for ports in (self._inputs, self._outputs)]
        nominal, seeds = [*groups[0], *groups[1]], [ca.MX.sym(*port) for port in seeded]
        columns = [list(map(column, group)) for group in (*groups, seeds)]
        found = rule(*columns) if rule else [None] * len(layouts)
        results = [
            ca.MX(*layout.shape) if value is None else ca.sparsity_cast(ca.densify(value), layout)
            for value, layout in zip(found, layouts, strict=True)
        ]
        one = ca.Function(f"{name}_direction", [*nominal, *seeds], results)
        many = [ca.MX.sym(key, ca.repmat(layout, 1, directions)) for key, layout in seeded]
        results = one.map(directions).call([*nominal, *many])
        options = options | {"allow_duplicate_io_names": True}
        return ca.Function(name, [*nominal, *many], results, names_in, names_out, options)
