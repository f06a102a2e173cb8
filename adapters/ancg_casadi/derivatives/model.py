"""A symbolic model and its derivatives, each built once and only when a solve first asks for it.

A derivative is the user's own if one is given. Otherwise it comes from the tape if the model is SX
and the tape can do it, and otherwise from CasADi's expressions.
"""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Constraints, Hessian, Matrix, Pattern, Problem
from ancg_bridge.curvature.colouring import fewest_products
from ancg_bridge.curvature.differenced import MOST_GRADIENTS, DifferencedHessian
from ancg_bridge.linalg.matrices import OnPattern, Vector
from ancg_bridge.validation import unknown

from . import graphs
from .buffers import Evaluator, evaluator, row_pattern
from .colouring import Colouring, Indices, colour
from .given import Given
from .symbolic import Symbolic
from .symbols import Symbols
from .tape import Tape

HESSIAN_MODES = ("auto", "assembled", "products", "limited-memory")

# The most products that one assembled Hessian may cost. Constraints make the subproblems so
# ill-conditioned that a factorisation is worth more.
_PRODUCTS_UNCONSTRAINED = 200
_PRODUCTS_CONSTRAINED = 1000
# CasADi differentiates fewer operations than this in a millisecond, which is less than it takes to
# load the tape's compiled code.
_FEWEST_TAPED = 40

_NOT_FINITE_HINT = (
    "A likely cause is norm_2(x)**2, or another sqrt, at 0, where CasADi's derivatives are NaN: "
    "write sumsqr(x), or start elsewhere (x0 is 0 by default)."
)
_NO_ROWS = np.empty(0, dtype=np.intp)


def jit_options(compiler: str = "shell", options: Mapping[str, Any] | None = None) -> dict:
    """The `casadi.Function` options that compile it to C."""
    folder = os.path.join(tempfile.gettempdir(), "")  # CasADi 3.7 adds no separator.
    defaults = {"flags": ["-O1"], "directory": folder} if compiler == "shell" else {}
    return {"jit": True, "compiler": compiler, "jit_options": defaults | dict(options or {})}


class _Failures:
    """Passes on why an evaluation failed, to the problem that is being solved."""

    problem: Problem | None = None

    def note(self, reason: str) -> None:
        if self.problem is not None:
            self.problem.last_failure = f"The last evaluation that failed: {reason}"


class Model:
    """The functions of `symbols`. They read the parameters from `parameters`, in place.

    The Lagrangian's derivatives take (x, y) with constraints and x alone without.
    hessian: one of `HESSIAN_MODES`. "limited-memory" builds no second derivatives.
    given: the user's own "grad_f", "jac_g" and "hess_lag", as `casadi.nlpsol` takes them.
    part: for `with_rows`; the model that this one is part of, and the rows that it keeps.
    """

    def __init__(
        self,
        symbols: Symbols,
        hessian: str = "auto",
        jit: Mapping[str, Any] | None = None,
        given: Mapping[str, ca.Function] | None = None,
        *,
        part: tuple[Model, Indices] | None = None,
    ) -> None:
        if hessian not in HESSIAN_MODES:
            raise unknown("value of hessian", hessian, HESSIAN_MODES)
        self.symbols = symbols
        self.n, self.m = symbols.x.numel(), symbols.g.numel()
        self._mode, self._jit = hessian, dict(jit or {})
        self._whole: Model | None = part[0] if part else None
        self._rows: Indices = part[1] if part else np.arange(self.m)
        self.tape: Tape | None = None
        self.parameters = np.zeros(symbols.p.numel())
        if self._whole is not None:
            self.tape, self.parameters = self._whole.tape, self._whole.parameters
        elif self.n and isinstance(symbols.x, ca.SX) and not jit:
            self.tape = Tape.of(*symbols[:4], fewest=_FEWEST_TAPED)
            self.parameters = self.tape.parameters if self.tape else self.parameters
        self._failures: _Failures = self._whole._failures if self._whole else _Failures()
        self._given = Given(given, self.n, self.m, self.parameters, self._failures.note)
        self._constant_objective = bool(symbols.f.is_constant())
        self._analyses: dict[str, Any] = {}

    def with_rows(self, rows: Indices) -> Model:
        """The model with only these constraints, in rising order. The others must be linear.

        The two models share their parameters, and what has been built.
        """
        assert self._whole is None
        kept, g = rows.tolist(), self.symbols.g
        symbols = self.symbols._replace(g=g[kept] if kept else type(g)(0, 1))
        return Model(symbols, self._mode, self._jit, self._given.for_rows(kept), part=(self, rows))

    @cached_property
    def _symbolic(self) -> Symbolic:
        return Symbolic(self.symbols, self.parameters, self._jit, self._failures.note)

    @cached_property
    def objective(self) -> Callable[[Vector], float]:
        return self.tape.objective if self.tape else self._symbolic.objective()

    @cached_property
    def constraints(self) -> Callable[[Vector], Vector]:
        return self.tape.constraints(self._rows) if self.tape else self._symbolic.constraints()

    @cached_property
    def gradient(self) -> Callable[[Vector], Vector]:
        if "grad_f" in self._given.functions:
            return self._given.gradient()
        return self.tape.gradient(_NO_ROWS) if self.tape else self._symbolic.gradient()

    @cached_property
    def jacobian(self) -> Callable[[Vector], Matrix]:
        if "jac_g" in self._given.functions:
            pattern, values = self._given.jacobian()
        else:
            taped = self.tape.jacobian(self._rows) if self.tape else None
            pattern, values = taped or (self._whole or self)._symbolic.jacobian(self._rows)
        return OnPattern(Matrix, pattern, values)

    def jacobian_pattern(self) -> Pattern:
        """Where g depends on x, by its expressions."""
        if "jac_g" in self._given.functions:
            return row_pattern(ca.jacobian_sparsity(self.symbols.g, self.symbols.x).T)
        return self._symbolic.jacobian(self._rows)[0]

    @cached_property
    def parameter_gradient(self) -> Callable[[Vector, Vector], Vector]:
        """The Lagrangian's gradient by p, at (x, y). RuntimeError if CasADi has none."""
        if self.tape:
            return self.tape.gradient(self._rows, by_parameters=True)
        return self._symbolic.parameter_gradient()

    @cached_property
    def _twice_differentiable(self) -> bool:
        if self._mode == "limited-memory":
            return False
        return bool(self.tape or self._given_hessian or self._symbolic.twice_differentiable)

    @property
    def _given_hessian(self) -> bool:
        return "hess_lag" in self._given.functions

    @cached_property
    def _assembled(self) -> tuple[Pattern, Callable[..., Vector]] | None:
        if not self._twice_differentiable or (self._mode == "products" and not self._given_hessian):
            return None
        limit: float = _PRODUCTS_CONSTRAINED if self.m else _PRODUCTS_UNCONSTRAINED
        if self._mode == "assembled":
            limit = math.inf
        if self._given_hessian:
            return self._given.hessian()
        if self.tape and (found := self.tape.hessian(self._rows, limit)):
            too_dense = self.n > limit and fewest_products(np.diff(found[0].indptr)) > limit
            return None if too_dense else found
        return self._symbolic.hessian(limit)

    @cached_property
    def _hessian(self) -> Callable[..., Hessian] | None:
        if self._assembled is None:
            return None
        return OnPattern(Hessian.on, *self._assembled)

    @cached_property
    def _differencing(self) -> tuple[Colouring, Evaluator] | None:
        """The plan and the gradient for a `DifferencedHessian`, unless it would cost too much."""
        if self._given.functions.keys() & {"grad_f", "jac_g"}:
            x, p, *outputs = self.symbols[:4]
            parts = (ca.Function("part", [x, p], [output]) for output in outputs)
            function = self._given.lagrangian_gradient(*parts)
        else:
            function = self._symbolic.gradient_function
        if (plan := colour(function, MOST_GRADIENTS)) is None:
            return None
        return plan, evaluator(function, [self.parameters], self._failures.note)

    def _product(self, *vectors: Vector) -> Vector:
        if self._given_hessian and self._hessian is not None:
            return self._hessian(*vectors[:-1]).dot(vectors[-1])
        return self._symbolic.product(*vectors)

    def _objective_product(self, x: Vector, v: Vector) -> Vector:
        if self._given_hessian:
            return self._product(x, np.zeros(self.m), v)
        return self._symbolic.objective_product(x, v)

    @cached_property
    def _not_finite_hint(self) -> str:
        roots = self.tape.has_roots if self.tape else graphs.has_roots(*self.symbols[:4])
        return _NOT_FINITE_HINT if roots else ""

    def problem(
        self,
        x0: Vector,
        lbx: Vector,
        ubx: Vector,
        lbg: Vector,
        ubg: Vector,
        name: str,
        names: Sequence[str] | None = None,
        seconds_left: Callable[[], float] = lambda: math.inf,
    ) -> Problem:
        """The problem with these data. `names` label the constraints.

        It has no second derivatives if the first ones have used up the time.
        """
        gradient, jacobian = self.gradient, self.jacobian if self.m else None
        hessian = product = constraints = pattern = None
        if seconds_left() > 0 and self._twice_differentiable:
            hessian, product = self._hessian, self._product
            pattern = self._assembled[0] if self._assembled else None
        elif self.m and seconds_left() > 0 and self._differencing:
            hessian = DifferencedHessian(*self._differencing, lbx, ubx)
        if self.m:
            constraints = Constraints(
                self.constraints, lbg, ubg, jacobian, hessian=hessian, hvp=product, names=names
            )
            constraints.hessian_pattern, hessian = pattern, None
        self._failures.problem = problem = Problem(
            self.objective, x0, gradient,
            self._objective_product if product and self.m else product, hessian=hessian,
            lower=lbx, upper=ubx, constraints=constraints, name=name, source=self, trusted=True,
        )  # fmt: skip
        problem.not_finite_hint, problem.analyses = self._not_finite_hint, self._analyses
        problem.constant_objective, problem.hessian_sparsity = self._constant_objective, pattern
        if constraints and isinstance(differenced := constraints.hessian, DifferencedHessian):
            problem.curvature, problem.gradients_per_hessian = "differences", differenced.gradients
        return problem

    def nlpsol_arguments(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The `nlp` and options with which `casadi.nlpsol` solves the same problem."""
        x, p, f, g = self.symbols[:4]
        if self.parameters.size:
            f, g = ca.substitute([f, g], [p], [type(x)(ca.DM(self.parameters))])
        options: dict[str, Any] = {}
        if not self._twice_differentiable:
            options["ipopt.hessian_approximation"] = "limited-memory"
        return {"x": x, "f": f, "g": g}, options
