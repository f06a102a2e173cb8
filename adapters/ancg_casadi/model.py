"""A symbolic model and its derivatives, each built once and only when a solve first asks for it."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Constraints, Hessian, Matrix, Problem
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import unknown

from . import given as supplied
from . import graphs
from .buffers import evaluator, row_pattern, scalar_evaluator
from .colouring import Colouring, Indices, colour
from .symbols import Symbols

HESSIAN_MODES = ("auto", "assembled", "products", "limited-memory")

# The most products that one assembled Hessian may cost. Constraints make the subproblems so
# ill-conditioned that a factorisation is worth more.
_PRODUCTS_UNCONSTRAINED = 200
_PRODUCTS_CONSTRAINED = 1000

# A Hessian is first gathered from products. Its own expression is faster, but costs about as much
# to build as this many gatherings, so it is built once they have been spent. The two sizes are in
# colours times operations of the gradient: below one it is built at once, above the other never.
_GATHERINGS = 40
_EXPRESSION_AT_ONCE = 300_000
_EXPRESSION_NEVER = 5_000_000

_NOT_FINITE_HINT = (
    "A likely cause is norm_2(x)**2, or another sqrt, at 0, where CasADi's derivatives are NaN: "
    "write sumsqr(x), or start elsewhere (x0 is 0 by default)."
)


def jit_options(compiler: str = "shell", options: Mapping[str, Any] | None = None) -> dict:
    """The `casadi.Function` options that compile it to C."""
    defaults = {"flags": ["-O1"], "directory": tempfile.gettempdir()} if compiler == "shell" else {}
    return {"jit": True, "compiler": compiler, "jit_options": defaults | dict(options or {})}


class Model:
    """The functions of `symbols`. They read the parameters from `parameters`, in place.

    The Lagrangian's derivatives take (x, y) with constraints and x alone without.
    hessian: one of `HESSIAN_MODES`. "limited-memory" builds no second derivatives.
    given: the user's own "grad_f", "jac_g" and "hess_lag", as `casadi.nlpsol` takes them.
    """

    def __init__(
        self,
        symbols: Symbols,
        hessian: str = "auto",
        jit: Mapping[str, Any] | None = None,
        given: Mapping[str, ca.Function] | None = None,
    ) -> None:
        if hessian not in HESSIAN_MODES:
            raise unknown("value of hessian", hessian, HESSIAN_MODES)
        self.symbols = symbols
        self.n, self.m = symbols.x.numel(), symbols.g.numel()
        self.parameters = np.zeros(symbols.p.numel())
        self._mode = hessian
        self._jit = dict(jit or {})
        self._given = supplied.checked(given, self.n, self.parameters.size, self.m)
        self._kind = type(symbols.x)
        self._y = self._kind.sym("y", self.m)
        self._point = [symbols.x, self._y] if self.m else [symbols.x]
        self._gatherings = 0
        self._analyses: dict[str, Any] = {}
        self._current: Problem | None = None

    def with_rows(self, rows: Indices) -> Model:
        """The model with only these constraints. Those that it drops must be linear."""
        kept = rows.tolist()
        g = self.symbols.g[kept] if kept else self._kind(0, 1)
        given = supplied.for_rows(self._given, kept, self.n, self.parameters.size, self.m)
        return Model(self.symbols._replace(g=g), self._mode, self._jit, given)

    def _from_given(self, key: str, arrange: Callable[[Any], Any]) -> tuple[Any, ca.Sparsity]:
        """The evaluator and sparsity of a user's derivative, after `arrange`."""
        x, p = ca.MX.sym("x", self.n), ca.MX.sym("p", self.parameters.size)
        y = ca.MX.sym("y", self.m)
        second = key == "hess_lag"
        arguments = [x, p, ca.MX(1), y] if second else [x, p]
        output = arrange(supplied.derivative(self._given[key], *arguments))
        function = ca.Function(key, [x, y, p] if second and self.m else [x, p], [output])
        return evaluator(function, [self.parameters], self._note_failure), output.sparsity()

    def _function(self, name: str, inputs: list[Any], output: Any, **options: Any) -> ca.Function:
        return ca.Function(name, [*inputs, self.symbols.p], [output], options)

    def _evaluator(self, name: str, inputs: list[Any], output: Any) -> Callable[..., Vector]:
        function = self._function(name, inputs, output, **self._jit)
        return evaluator(function, [self.parameters], self._note_failure)

    def _note_failure(self, reason: str) -> None:
        if self._current is not None:
            self._current.not_finite_hint = f"The last evaluation that failed: {reason}"

    @cached_property
    def objective(self) -> Callable[[Vector], float]:
        function = self._function("objective", [self.symbols.x], self.symbols.f, **self._jit)
        return scalar_evaluator(function, [self.parameters], self._note_failure)

    @cached_property
    def _objective_gradient(self) -> Any:
        return ca.densify(ca.gradient(self.symbols.f, self.symbols.x))

    @cached_property
    def gradient(self) -> Callable[[Vector], Vector]:
        if "grad_f" in self._given:
            return self._from_given("grad_f", ca.densify)[0]
        return self._evaluator("objective_gradient", [self.symbols.x], self._objective_gradient)

    @cached_property
    def constraints(self) -> Callable[[Vector], Vector]:
        return self._evaluator("constraints", [self.symbols.x], self.symbols.g)

    @cached_property
    def jacobian(self) -> Callable[[Vector], Matrix]:
        if "jac_g" in self._given:
            values, sparsity = self._from_given("jac_g", ca.transpose)
        else:
            transpose = ca.jacobian(self.symbols.g, self.symbols.x).T
            values = self._evaluator("constraint_jacobian", [self.symbols.x], transpose)
            sparsity = transpose.sparsity()
        pattern = row_pattern(sparsity)
        return lambda x: Matrix(pattern, values(x))

    @cached_property
    def _lagrangian_gradient(self) -> Any:
        if not self.m:
            return self._objective_gradient
        x, _, f, g = self.symbols[:4]
        return ca.densify(ca.gradient(f + ca.dot(self._y, g), x))

    def _product_evaluator(self, gradient: Any, point: list[Any]) -> Callable[..., Vector]:
        v = self._kind.sym("v", self.n)
        product = ca.densify(ca.jtimes(gradient, self.symbols.x, v))
        return self._evaluator("hessian_product", [*point, v], product)

    @cached_property
    def _product(self) -> Callable[..., Vector]:
        return self._product_evaluator(self._lagrangian_gradient, self._point)

    @cached_property
    def _objective_product(self) -> Callable[..., Vector]:
        return self._product_evaluator(self._objective_gradient, [self.symbols.x])

    @cached_property
    def _gradient_function(self) -> ca.Function:
        return self._function("lagrangian_gradient", self._point, self._lagrangian_gradient)

    @cached_property
    def _twice_differentiable(self) -> bool:
        """False if a callback or an external function supplies first derivatives only."""
        if self._mode == "limited-memory":
            return False
        if not graphs.calls_out(self._gradient_function):
            return True
        try:
            return self._product is not None
        except RuntimeError:
            return False

    @cached_property
    def _colouring(self) -> Colouring | None:
        if self._mode == "products" or not self._twice_differentiable:
            return None
        limit = _PRODUCTS_CONSTRAINED if self.m else _PRODUCTS_UNCONSTRAINED
        return colour(self._gradient_function, math.inf if self._mode == "assembled" else limit)

    @cached_property
    def _gatherings_allowed(self) -> float:
        assert self._colouring is not None
        count = self._colouring.products
        size = count * graphs.node_count(self._gradient_function)
        if count <= 2 or size <= _EXPRESSION_AT_ONCE:
            return 0
        return _GATHERINGS if size <= _EXPRESSION_NEVER and not self._jit else math.inf

    @cached_property
    def _hessian_expression(self) -> Callable[..., Vector]:
        plan = self._colouring
        assert plan is not None
        seeds = ca.Sparsity.triplet(
            self.n, plan.products, list(range(self.n)), plan.colours.tolist()
        )
        products = ca.jtimes(self._lagrangian_gradient, self.symbols.x, self._kind.ones(seeds))
        values = products[(plan.source_colour * self.n + plan.source_row).tolist()]
        return self._evaluator("hessian_values", self._point, ca.densify(values))

    @cached_property
    def _hessian_gathering(self) -> Callable[..., Vector]:
        plan, product = self._colouring, self._product
        assert plan is not None
        order = np.argsort(plan.source_colour, kind="stable")
        targets = np.split(
            order, np.searchsorted(plan.source_colour[order], range(1, plan.products))
        )
        reads = [(target, plan.source_row[target]) for target in targets]

        def gather(*point: Vector) -> Vector:
            values = np.empty(order.size)
            for c, (target, rows) in enumerate(reads):
                values[target] = product(*point, plan.colours == c)[rows]
            return values

        return gather

    def _hessian(self, *point: Vector) -> Hessian:
        assert self._colouring is not None
        if self._gatherings < self._gatherings_allowed:
            self._gatherings += 1
            values = self._hessian_gathering(*point)
        else:
            values = self._hessian_expression(*point)
        return Hessian.on(self._colouring.pattern, values)

    @cached_property
    def _given_hessian(self) -> Callable[..., Hessian]:
        values, sparsity = self._from_given("hess_lag", supplied.whole_hessian)
        pattern = row_pattern(sparsity)
        return lambda *point: Hessian.on(pattern, values(*point))

    def _second_derivatives(self) -> tuple[Any, Any]:
        """The Lagrangian's Hessian and its product, each None if the model has none."""
        if "hess_lag" in self._given and self._mode != "limited-memory":
            hessian = self._given_hessian
            return hessian, lambda *vectors: hessian(*vectors[:-1]).dot(vectors[-1])
        return (
            self._hessian if self._colouring is not None else None,
            (lambda *vectors: self._product(*vectors)) if self._twice_differentiable else None,
        )

    def problem(
        self,
        x0: Vector,
        lbx: Vector,
        ubx: Vector,
        lbg: Vector,
        ubg: Vector,
        name: str,
        names: Sequence[str] | None = None,
    ) -> Problem:
        """The problem with these data. `names` label the constraints."""
        hessian, product = self._second_derivatives()
        constraints = None
        if self.m:
            constraints = Constraints(
                self.constraints, lbg, ubg, self.jacobian, hessian=hessian, hvp=product, names=names
            )
            hessian = None
            if product is not None and "hess_lag" in self._given:
                product = None
            elif product is not None:
                product = lambda x, v: self._objective_product(x, v)  # noqa: E731
        self._current = problem = Problem(
            self.objective, x0, self.gradient, product, hessian=hessian, lower=lbx, upper=ubx,
            constraints=constraints, name=name, source=self, trusted=True,
        )  # fmt: skip
        problem.not_finite_hint, problem.analyses = _NOT_FINITE_HINT, self._analyses
        return problem

    def nlpsol_arguments(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The `nlp` and options with which `casadi.nlpsol` solves the same problem."""
        x, p, f, g = self.symbols[:4]
        if self.parameters.size:
            f, g = ca.substitute([f, g], [p], [self._kind(ca.DM(self.parameters))])
        options: dict[str, Any] = {}
        if not self._twice_differentiable:
            options["ipopt.hessian_approximation"] = "limited-memory"
        return {"x": x, "f": f, "g": g}, options
