"""The paper's Algorithm 1: adaptive Newton-CG for a known Hölder exponent nu."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.kernels import dot, norm
from ...oracle import Oracle, Point
from ..base import Method, Step, require
from .capped_cg import capped_cg
from .line_search import curvature_search, newton_search, scale_by_curvature


@dataclass(frozen=True)
class HolderOptions:
    """The Hessian's Hölder exponent, and the constants that Algorithm 2 also has."""

    nu: float = 1.0
    gamma0: float = 10.0
    theta: float = 0.5
    eta: float = 0.01

    def __post_init__(self) -> None:
        require("nu", self.nu, "(]", 0, 1)
        require("gamma0", self.gamma0, "[)", 1)
        require("theta", self.theta, "()", 0, 1)
        require("eta", self.eta, "()", 0, 1)


class AncgHolder(Method):
    """`damping` is the paper's epsilon_k, and `estimates` holds the candidates for sigma_k."""

    Options = HolderOptions

    def __init__(self, oracle: Oracle, options: HolderOptions) -> None:
        super().__init__(oracle, options)
        self.gamma = float(options.gamma0)

    def step(self, point: Point) -> Step:
        oracle, nu, theta, eta = self.oracle, self.options.nu, self.options.theta, self.options.eta
        damping = (self.gamma * point.gnorm**nu) ** (1 / (1 + nu))
        accuracy = min(0.5, point.gnorm ** (nu / (1 + nu)))
        direction = capped_cg(oracle.curvature(point), point.g, damping, accuracy)

        if direction.negative:
            d, hd = scale_by_curvature(direction, point.g)
            step_size, x, values = curvature_search(oracle, point, d, theta, eta)
        else:
            d, hd = direction.d, direction.product
            step_size, x, values = newton_search(oracle, point, d, theta, eta * damping)
        new = oracle.point(x, values[-1])
        length = np.float64(norm(d))

        def from_values(j: int) -> float:
            """The estimator H_0 at the trial point x + theta^j d."""
            t = theta**j
            residual = values[j] - point.f - t * dot(point.g, d) - t * t * dot(d, hd) / 2
            return float(2 * abs(residual) / (t * length) ** (2 + nu))

        j = len(values) - 1
        if direction.negative:
            estimates = [from_values(j - 1)] if j else []
        elif j:
            estimates = [from_values(0), from_values(j - 1)]
        else:
            estimates = [float(norm(new.g - point.g - hd) / length ** (1 + nu))]  # H_1

        # A trial point outside the domain of f says nothing about the Hölder constant.
        self.gamma = max([self.gamma, *filter(math.isfinite, estimates)])
        return Step(new, "curvature" if direction.negative else "newton", step_size, self.gamma)
