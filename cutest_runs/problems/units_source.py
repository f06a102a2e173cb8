"""A CasADi model in other units, so that CasADi's solvers keep their symbolic derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Vector


@dataclass(frozen=True)
class RescaledSource:
    """The `source` of a rescaled problem. `f`, `x` and `c` are the factors of `Units`."""

    source: Any
    f: float
    x: Vector
    c: Vector

    def nlpsol_arguments(self) -> tuple[dict[str, Any], dict[str, Any]]:
        nlp, options = self.source.nlpsol_arguments()
        f, d, c, kind = self.f, self.x, self.c, type(nlp["x"])
        model = ca.Function("model", [nlp["x"]], [nlp["f"], ca.vec(kind(nlp.get("g", kind(0, 1))))])
        z = kind.sym("x", d.size)
        objective, constraints = model.call([ca.reshape(ca.DM(d) * z, nlp["x"].shape)], True, False)
        scaled = {"x": z, "f": f * objective, "g": ca.DM(c) * constraints}

        z, p = ca.MX.sym("x", d.size), ca.MX.sym("p", 0)
        weight, y = ca.MX.sym("weight"), ca.MX.sym("y", c.size)
        x, options = ca.DM(d) * z, dict(options)
        if "grad_f" in options:
            value, gradient = options["grad_f"](x, p)
            outputs = [f * value, ca.DM(f * d) * ca.vec(gradient)]
            options["grad_f"] = ca.Function("grad_f", [z, p], outputs)
        if "jac_g" in options:
            values, jacobian = options["jac_g"](x, p)
            outputs = [ca.DM(c) * values, _scaled(jacobian, c, d)]
            options["jac_g"] = ca.Function("jac_g", [z, p], outputs)
        if "hess_lag" in options:
            hessian = _scaled(options["hess_lag"](x, p, f * weight, ca.DM(c) * y), d, d)
            options["hess_lag"] = ca.Function("hess_lag", [z, p, weight, y], [hessian])
        return scaled, options


def _scaled(matrix: ca.MX, left: Vector, right: Vector) -> ca.MX:
    """diag(left) matrix diag(right), on the same pattern."""
    rows, columns = (np.array(part, dtype=np.intp) for part in matrix.sparsity().get_triplet())
    return matrix * ca.DM(matrix.sparsity(), left[rows] * right[columns]) if rows.size else matrix
