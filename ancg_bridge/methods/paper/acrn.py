"""The paper's second baseline: Grapiglia and Nesterov's adaptive cubic method, reconstructed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ...linalg.kernels import EPS, norm
from ...oracle import Oracle, Point, Stop
from ...validation import unknown
from ..base import Method, Step, require
from .cubic_descent import descent_solver
from .cubic_lanczos import lanczos_solver

_SUBSOLVERS = ("gradient", "lanczos")
_DECREASE = 1 / 12
# Halving must not reach 0, which no doubling would leave.
_LEAST_WEIGHT = 1e-100


@dataclass(frozen=True)
class AcrnOptions:
    """`gamma0` is the first cubic weight H_0, and `seed` fixes gradient descent's random starts.

    A subproblem ends after `max_inner` steps, or when the model's gradient is at most
    `accuracy` min(1, sqrt|g|) |g|.
    """

    gamma0: float = 10.0
    subsolver: str = "gradient"
    accuracy: float = 0.01
    max_inner: int = 10_000
    seed: int = 0

    def __post_init__(self) -> None:
        require("gamma0", self.gamma0, "()", 0)
        require("accuracy", self.accuracy, "()", 0, 1)
        for name, least in (("max_inner", 1), ("seed", 0)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < least:
                raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
        if self.subsolver not in _SUBSOLVERS:
            raise unknown("subsolver", self.subsolver, _SUBSOLVERS)


class Acrn(Method):
    """Minimise g.s + s.Hs / 2 + `weight` |s|^3 / 6, doubling the weight M until f falls enough."""

    Options = AcrnOptions

    def __init__(self, oracle: Oracle, options: AcrnOptions) -> None:
        super().__init__(oracle, options)
        self.weight = float(options.gamma0)
        self.random = np.random.default_rng(options.seed)

    def step(self, point: Point) -> Step:
        oracle, options = self.oracle, self.options
        tolerance = options.accuracy * min(1.0, math.sqrt(point.gnorm)) * point.gnorm
        model = (oracle.curvature(point), point.g, tolerance, options.max_inner)
        if options.subsolver == "lanczos":
            minimiser = lanczos_solver(*model)
        else:
            minimiser = descent_solver(*model, self.random)

        trial = None
        while self.weight < math.inf:
            oracle.check_time()
            oracle.nsub += 1
            x = point.x + minimiser(self.weight)
            if np.array_equal(x, point.x):
                break
            # While the weight is negligible beside H, doubling it gives the same point.
            if trial is None or not np.array_equal(x, trial):
                trial, f = x, oracle.value(x) if norm(x) < math.inf else math.inf
                new = oracle.point(x, f) if f <= point.f else None
            if new and point.f - f >= _DECREASE * new.gnorm * math.sqrt(new.gnorm / self.weight):
                self.weight = max(self.weight / 2, _LEAST_WEIGHT)
                return Step(new, "cubic", 1.0, self.weight)
            if point.gnorm * norm(x - point.x) <= EPS * abs(point.f):
                break
            self.weight *= 2
        raise Stop("no_progress", "no cubic weight gives a step that lowers f")
