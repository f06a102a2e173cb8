"""Hand a built-in problem to CasADi's own solvers."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from ancg_bridge.linalg.matrices import Pattern
from ancg_casadi.derivatives.buffers import evaluator

from . import hessians
from .derivatives import Sparse, Terms, assemble
from .functions import Functions
from .vectorised import gather, shaped, sparsity


class Source:
    """The `source` of a built-in problem."""

    def __init__(self, functions: Functions) -> None:
        self._functions = functions

    def expression(self) -> tuple[ca.SX, ca.SX]:
        """The variables and the objective, as plain SX."""
        x = ca.SX.sym("x", self._functions.outline.x0.size)
        return x, self._functions.objective(x)

    def nlpsol_arguments(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """`nlp` and `options` for `casadi.nlpsol` with IPOPT, with the problem's own derivatives.

        Keep the problem alive for as long as the solver.
        """
        functions, constraints = self._functions, self._functions.constraints
        x, p = ca.MX.sym("x", functions.outline.x0.size), ca.MX.sym("p", 0)
        nlp = {"x": x, "f": functions.objective(x)}
        # IPOPT never reads the values that come with the derivatives, so they are left empty.
        options = {
            "grad_f": ca.Function("grad_f", [x, p], [ca.MX(1, 1), functions.gradient(x)]),
            "hess_lag": self._lagrangian_hessian,
            "no_nlp_grad": True,
            "calc_lam_p": False,
        }
        if constraints:
            nlp["g"] = constraints.values(x)
            pattern = _ones(constraints.jacobian_pattern)
            jacobian = _matrix(Sparse(pattern, constraints.jacobian(x)))
            options["jac_g"] = ca.Function("jac_g", [x, p], [ca.MX(pattern.shape[0], 1), jacobian])
        return nlp, options

    @cached_property
    def _lagrangian_hessian(self) -> ca.Function:
        outline, constraints = self._functions.outline, self._functions.constraints
        n = outline.x0.size
        x, y = ca.MX.sym("x", n), ca.MX.sym("y", len(outline.constraint_names))
        factor = ca.MX.sym("factor")
        owner = constraints or self._functions
        layout, point = owner.hessian_layout, [x, y, factor] if constraints else [x]
        if layout.folded:
            self._callback = _FoldedHessian(owner.hessian, layout)
            upper = self._callback(*point)
        else:
            upper = _multiplied_out(owner.hessian(*point), layout)
        inputs = [x, ca.MX.sym("p", 0), factor, y]
        return ca.Function("hess_lag", inputs, [upper if constraints else factor * upper])


def _ones(pattern: Pattern) -> sp.csr_array:
    data = np.ones(pattern.indices.size)
    return sp.csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)


def _matrix(matrix: Sparse) -> Any:
    coo = matrix.pattern.tocoo()
    return shaped(sparsity(coo), gather(matrix.nonzeros, np.lexsort((coo.row, coo.col))))


def _multiplied_out(values: ca.MX, layout: hessians.Layout) -> Any:
    sparse, rows = _ones(layout.sparse).tocoo(), _ones(layout.rows)
    upper = np.flatnonzero(sparse.row <= sparse.col)
    terms = [Terms(sparse.row[upper], sparse.col[upper], values, upper)]
    if rows.nnz:
        first, second = sparse.nnz, sparse.nnz + rows.nnz
        terms.append(hessians.outer_products(Sparse(rows, values[first:second]), values[second:]))
    return _matrix(assemble(terms, sparse.shape))


class _FoldedHessian(ca.Callback):
    """The upper triangle of a folded Hessian. CasADi's own matrix product is many times slower."""

    def __init__(self, function: ca.Function, layout: hessians.Layout) -> None:
        ca.Callback.__init__(self)
        self._function, self._n = function, layout.sparse.shape[0]
        self._hessian = hessians.evaluate(evaluator(function), layout)
        self._triangle = np.flatnonzero(np.tri(self._n))
        self.construct("folded_hessian", {})

    def get_n_in(self) -> int:
        return self._function.n_in()

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._function.sparsity_in(i)

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.upper(self._n)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        dense = self._hessian(*map(np.frombuffer, arguments)).sparse.data
        np.frombuffer(results[0])[:] = dense[self._triangle]
        return 0
