"""Functions and derivatives as CasADi's own expressions, for what a tape cannot hold."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Pattern
from ancg_bridge.linalg.matrices import Vector

from . import graphs
from .buffers import Evaluator, OnFailure, evaluator, row_pattern, scalar_evaluator
from .colouring import Colouring, Indices, colour
from .symbols import Symbols

# A Hessian is first gathered from products. Its own expression is faster, but costs about as much
# to build as this many gatherings, so it is built once they have been spent. The two sizes are in
# colours times operations of the gradient: below one it is built at once, above the other never.
_GATHERINGS = 40
# A node of MX does more work than one of SX, so there a gathering is allowed per this many colours.
_COLOURS_PER_GATHERING = 8
_EXPRESSION_AT_ONCE = 300_000
_EXPRESSION_NEVER = 5_000_000
# Up to here even a dense Hessian is cheap, and needs no plan.
_FEW_VARIABLES = 10


class Symbolic:
    """Each part is built when it is first asked for, and reads `parameters` in place.

    The Lagrangian's derivatives take (x, y) with constraints and x alone without.
    """

    def __init__(
        self, symbols: Symbols, parameters: Vector, jit: Mapping[str, Any], on_failure: OnFailure
    ) -> None:
        self._x, self._p, self._f, self._g = symbols[:4]
        self._shared, self._jit, self._on_failure = [parameters], jit, on_failure
        self._kind = type(self._x)
        self._y = self._kind.sym("y", self._g.numel())
        self._point = [self._x, self._y] if self._g.numel() else [self._x]

    def _function(self, name: str, inputs: list[Any], output: Any, **options: Any) -> ca.Function:
        if options.get("jit"):  # CasADi 3.7 leaves its own temporary names in the working folder.
            options |= {"jit_name": f"jit_{os.urandom(8).hex()}", "jit_temp_suffix": False}
        return ca.Function(name, [*inputs, self._p], [output], options)

    def _evaluator(self, name: str, inputs: list[Any], output: Any) -> Evaluator:
        function = self._function(name, inputs, output, **self._jit)
        return evaluator(function, self._shared, self._on_failure)

    def objective(self) -> Callable[[Vector], float]:
        function = self._function("objective", [self._x], self._f, **self._jit)
        return scalar_evaluator(function, self._shared, self._on_failure)

    @cached_property
    def _objective_gradient(self) -> Any:
        return ca.densify(ca.gradient(self._f, self._x))

    def gradient(self) -> Evaluator:
        return self._evaluator("objective_gradient", [self._x], self._objective_gradient)

    def constraints(self) -> Evaluator:
        return self._evaluator("constraints", [self._x], self._g)

    @cached_property
    def _jacobian(self) -> tuple[Pattern, Evaluator]:
        transpose = ca.jacobian(self._g, self._x).T
        values = self._evaluator("constraint_jacobian", [self._x], transpose)
        return row_pattern(transpose.sparsity()), values

    def jacobian(self, rows: Indices) -> tuple[Pattern, Evaluator]:
        """That of these rows, in rising order. All rows are differentiated, once."""
        whole, values = self._jacobian
        if rows.size == whole.shape[0]:
            return whole, values
        lengths, chosen = np.diff(whole.indptr), np.zeros(whole.shape[0], dtype=bool)
        chosen[rows] = True
        kept = np.repeat(chosen, lengths).nonzero()[0]
        indptr = np.append(0, lengths[rows].cumsum())
        pattern = Pattern(indptr, whole.indices[kept], (rows.size, whole.shape[1]))
        return pattern, lambda x: values(x)[kept]

    def parameter_gradient(self) -> Evaluator:
        gradient = ca.densify(ca.gradient(self._f + ca.dot(self._y, self._g), self._p))
        function = self._function("parameter_gradient", [self._x, self._y], gradient)
        return evaluator(function, self._shared)

    @cached_property
    def _lagrangian_gradient(self) -> Any:
        if not self._g.numel():
            return self._objective_gradient
        return ca.densify(ca.gradient(self._f + ca.dot(self._y, self._g), self._x))

    def _product_evaluator(self, gradient: Any, point: list[Any]) -> Evaluator:
        v = self._kind.sym("v", self._x.numel())
        product = ca.densify(ca.jtimes(gradient, self._x, v))
        return self._evaluator("hessian_product", [*point, v], product)

    @cached_property
    def product(self) -> Evaluator:
        return self._product_evaluator(self._lagrangian_gradient, self._point)

    @cached_property
    def objective_product(self) -> Evaluator:
        return self._product_evaluator(self._objective_gradient, [self._x])

    @cached_property
    def gradient_function(self) -> ca.Function:
        return self._function("lagrangian_gradient", self._point, self._lagrangian_gradient)

    @cached_property
    def twice_differentiable(self) -> bool:
        """False if a callback or an external function supplies first derivatives only."""
        with suppress(RuntimeError):  # The quick test. A function may have a Jacobian instead.
            return all(f.forward(1) is not None for f in graphs.called_out(self.gradient_function))
        with suppress(RuntimeError):
            return self.product is not None
        return False

    def hessian(self, limit: float) -> tuple[Pattern, Evaluator] | None:
        """None if it would cost more than `limit` products."""
        if self._kind is ca.SX and self._x.numel() <= _FEW_VARIABLES:
            upper = ca.triu(ca.jacobian(self._lagrangian_gradient, self._x))
            whole = ca.triu2symm(upper)
            return row_pattern(whole.sparsity()), self._evaluator("hessian", self._point, whole)
        plan = colour(self.gradient_function, limit)
        if plan is None:
            return None
        size = plan.products * graphs.node_count(self.gradient_function)
        del self.gradient_function  # It now holds the Hessian's pattern, in CasADi's wide integers.
        left: float = _GATHERINGS if size <= _EXPRESSION_NEVER and not self._jit else math.inf
        if self._kind is ca.MX and left < math.inf:
            left = min(left, plan.products // _COLOURS_PER_GATHERING)
        if plan.products <= 2 or size <= _EXPRESSION_AT_ONCE:
            left = 0
        if not left and self._kind is ca.SX:
            return plan.pattern, self._expression(plan)
        current: Any = self._gathering(plan) if left else None
        pattern, unbuilt, building = plan.pattern, [plan], threading.Lock()

        def values(*point: Vector) -> Vector:
            nonlocal left, current
            with building:
                if left == 0 and unbuilt:
                    current = self._expression(unbuilt[0])
                    unbuilt.clear()  # The plan is several times the size of the Hessian.
                left -= 1
            return current(*point)

        return pattern, values

    def _expression(self, plan: Colouring) -> Evaluator:
        n = plan.colours.size
        seeds = ca.Sparsity.triplet(n, plan.products, list(range(n)), plan.colours.tolist())
        products = ca.jtimes(self._lagrangian_gradient, self._x, self._kind.ones(seeds))
        wanted = plan.source_colour * n + plan.source_row
        if self._kind is ca.MX:
            # A node that picks the entries would need several times NumPy's memory for that.
            by_column = row_pattern(products.sparsity())
            stored = np.append(by_column.entry_rows() * n + by_column.indices, -1)
            places = stored[:-1].searchsorted(wanted).astype(np.min_scalar_type(stored.size))
            if np.array_equal(stored[places], wanted):
                values = self._evaluator("hessian_products", self._point, products)
                return lambda *point: values(*point).take(places)
        return self._evaluator("hessian_values", self._point, ca.densify(products[wanted.tolist()]))

    def _gathering(self, plan: Colouring) -> Evaluator:
        order = np.argsort(plan.source_colour, kind="stable")
        targets = np.split(
            order, np.searchsorted(plan.source_colour[order], range(1, plan.products))
        )
        reads = [(target, plan.source_row[target]) for target in targets]

        def gather(*point: Vector) -> Vector:
            values = np.empty(order.size)
            for c, (target, rows) in enumerate(reads):
                values[target] = self.product(*point, plan.colours == c)[rows]
            return values

        return gather
