"""The paper's Algorithm 2: adaptive Newton-CG for an unknown Hölder exponent."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...linalg.matrices import Vector
from ...oracle import Curvature, Oracle, Point
from ..base import Method, Step, require
from .capped_cg import SWEEPS, capped_cg
from .line_search import curvature_search, full_step, newton_search, scale_by_curvature


@dataclass(frozen=True)
class AncgOptions:
    """The first regularisation constant, the backtracking factor and the decrease factor."""

    gamma0: float = 10.0
    theta: float = 0.5
    eta: float = 0.01

    def __post_init__(self) -> None:
        require("gamma0", self.gamma0, "[)", 1)
        require("theta", self.theta, "()", 0, 1)
        require("eta", self.eta, "(]", 0, 0.5)

    @property
    def c_sol(self) -> float:
        return self.eta * (1 - self.eta) * self.theta / 400


class Ancg(Method):
    """`damping` is the paper's epsilon_k, `accuracy` its zeta_k and `step_size` its alpha_k."""

    Options = AncgOptions

    def __init__(self, oracle: Oracle, options: AncgOptions, sweeps: int = SWEEPS) -> None:
        super().__init__(oracle, options)
        self.gamma, self.sweeps = float(options.gamma0), sweeps

    def sufficient_decrease(self, gnorm: float) -> float:
        """The decrease that the complexity proof counts on."""
        return float(self.options.c_sol * gnorm * math.sqrt(gnorm / self.gamma))

    def step(self, point: Point) -> Step:
        return self.step_with(point, self.oracle.curvature(point))

    def step_with(self, point: Point, hessian: Curvature) -> Step:
        oracle, theta, eta = self.oracle, self.options.theta, self.options.eta
        damping = math.sqrt(self.gamma * point.gnorm)
        accuracy = min(0.5, math.sqrt(point.gnorm))
        direction = capped_cg(hessian, point.g, damping, accuracy, self.sweeps)

        if direction.negative:
            d, _ = scale_by_curvature(direction, point.g)
            step_size, x, values = curvature_search(oracle, point, d, theta, eta)
            new = oracle.point(x, values[-1])
            too_little = step_size < theta / self.gamma
        else:
            new, step_size = self._newton_step(point, direction.d, damping)
            too_little = point.f - new.f < self.sufficient_decrease(point.gnorm)

        if new.gnorm > point.gnorm / 2 and too_little:
            self.gamma *= 2
        return Step(new, "curvature" if direction.negative else "newton", step_size, self.gamma)

    def _newton_step(self, point: Point, d: Vector, damping: float) -> tuple[Point, float]:
        oracle, theta, eta = self.oracle, self.options.theta, self.options.eta
        f, full = full_step(oracle, point, d)
        if full is not None and full.gnorm <= point.gnorm / 2:
            return full, 1.0
        # The paper prints sqrt(epsilon_k) in this test. Its proofs use epsilon_k, and with the
        # root no step need pass once epsilon_k is small.
        step_size, x, values = newton_search(oracle, point, d, theta, eta * damping, f)
        if full is not None and step_size == 1.0:
            return full, 1.0
        return oracle.point(x, values[-1]), step_size
