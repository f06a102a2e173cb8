"""Present a problem that did not come from CasADi to `casadi.nlpsol`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector

from .triplets import Triplets


class Callback(ca.Callback):
    """A Python function of dense vectors that returns the nonzeros of each output."""

    def __init__(
        self, name: str, sizes: Sequence[int], outputs: Sequence[Any], function: Callable[..., Any]
    ) -> None:
        super().__init__()
        self._sizes, self._outputs, self._function = sizes, outputs, function
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return ca.Sparsity.dense(self._sizes[i], 1)

    def get_sparsity_out(self, i: int) -> Any:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        vectors = [
            np.frombuffer(buffer) if buffer else np.zeros(size)
            for buffer, size in zip(arguments, self._sizes, strict=True)
        ]
        for buffer, value in zip(results, self._function(*vectors), strict=True):
            if buffer:
                np.frombuffer(buffer)[:] = value() if callable(value) else value
        return 0


def nlpsol_arguments(problem: Problem, triplets: Triplets) -> tuple[dict[str, Any], dict[str, Any]]:
    """The model and options for `casadi.nlpsol`. The options must outlive the solver."""
    n, m, constraints = problem.n, problem.m, problem.constraints
    dense = ca.Sparsity.dense
    f = Callback("f", [n], [dense(1)], lambda x: [problem.objective(x)])
    x = ca.MX.sym("x", n)
    nlp = {"x": x, "f": f(x)}

    # An output given as a function is evaluated only when IPOPT asks for it.
    def gradient(x: Vector, p: Vector) -> list[Any]:
        return [lambda: problem.objective(x), problem.gradient(x)]

    grad_f = Callback("nlp_grad_f", [n, 0], [dense(1), dense(n)], gradient)
    grad_f.needs = [f]
    options: dict[str, Any] = {"grad_f": grad_f}
    if constraints is not None:
        g = Callback("g", [n], [dense(m)], lambda x: [constraints.values(x)])
        grad_f.needs.append(g)
        nlp["g"] = g(x)
        options["jac_g"] = _jacobian(problem, triplets)
    if triplets.hessian_entries is not None:
        options["hess_lag"] = _hessian(problem, triplets)
    else:
        options["ipopt"] = {"hessian_approximation": "limited-memory"}
    return nlp, options


def _jacobian(problem: Problem, triplets: Triplets) -> Callback:
    constraints, entries = problem.constraints, triplets.jacobian_entries
    assert constraints is not None and entries is not None
    by_column = np.lexsort((entries.rows, entries.columns))
    sparsity = ca.Sparsity.triplet(*entries.shape, entries.rows.tolist(), entries.columns.tolist())

    def evaluate(x: Vector, p: Vector) -> list[Any]:
        values = triplets.jacobian(x)
        return [lambda: constraints.values(x), triplets.watch.aside(values.take, by_column)]

    return Callback("nlp_jac_g", [problem.n, 0], [ca.Sparsity.dense(problem.m), sparsity], evaluate)


def _hessian(problem: Problem, triplets: Triplets) -> Callback:
    n, entries = problem.n, triplets.hessian_entries
    assert entries is not None
    # The rows of the lower triangle are the columns of the upper one, which CasADi wants.
    starts = np.searchsorted(entries.rows, np.arange(n + 1))
    sparsity = ca.Sparsity(n, n, starts.tolist(), entries.columns.tolist())

    def evaluate(x: Vector, p: Vector, lam_f: Vector, lam_g: Vector) -> list[Vector]:
        return [triplets.hessian(x, lam_g, lam_f[0])]

    return Callback("nlp_hess_l", [n, 0, 1, problem.m], [sparsity], evaluate)
