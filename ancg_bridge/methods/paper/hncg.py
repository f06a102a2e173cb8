"""The paper's first baseline: the parameter-free Newton-CG of He, Huang and Lu, reconstructed."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...linalg.kernels import EPS, dot, norm
from ...linalg.matrices import Vector
from ...oracle import Oracle, Point, Stop
from ..base import Method, Step, require
from .ancg import AncgOptions
from .capped_cg import capped_cg
from .line_search import backtrack, full_step, scale_by_curvature


@dataclass(frozen=True)
class HncgOptions(AncgOptions):
    """`growth` is the factor r between trials. The damping is made for `target`, or `gtol`."""

    growth: float = 2.0
    target: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require("growth", self.growth, "()", 1)
        if self.target is not None:
            require("target", self.target, "()", 0)


class Hncg(Method):
    """The damping is sqrt(gamma target). Each rejected trial raises gamma and solves again."""

    Options = HncgOptions

    def __init__(self, oracle: Oracle, options: HncgOptions) -> None:
        super().__init__(oracle, options)
        self.gamma = float(options.gamma0)
        # With gtol = 0 there would be no damping at all.
        self.target = options.target or oracle.gtol or EPS

    def step(self, point: Point) -> Step:
        hessian = self.oracle.curvature(point)
        self.gamma = max(self.options.gamma0, self.gamma / self.options.growth)
        while (damping := math.sqrt(self.gamma * self.target)) < math.inf:
            direction = capped_cg(hessian, point.g, damping, 0.5)
            if direction.negative:
                step = self._curvature_step(point, scale_by_curvature(direction, point.g)[0])
            else:
                step = self._newton_step(point, direction.d, damping)
            if step is not None:
                return step
            if not direction.negative and -dot(point.g, direction.d) <= EPS * abs(point.f):
                break
            self.gamma *= self.options.growth
        raise Stop("no_progress", "no damping gives a step that lowers f")

    def _curvature_step(self, point: Point, d: Vector) -> Step | None:
        # gamma is at least 1, so the source's factors min(1, gamma) and max(1, 1 / gamma) are 1.
        length = norm(d)
        decrease = self.options.eta * length * length * length / 4
        found = self._search(point, d, decrease, self.options.theta / self.gamma)
        if found is None:
            return None
        step_size, x, f = found
        return Step(self.oracle.point(x, f), "curvature", step_size, self.gamma)

    def _newton_step(self, point: Point, d: Vector, damping: float) -> Step | None:
        oracle, theta, eta = self.oracle, self.options.theta, self.options.eta
        f, full = full_step(oracle, point, d)
        if full is not None and full.gnorm <= self.target:
            return Step(full, "newton", 1.0, self.gamma)
        length, scale = norm(d), math.sqrt(self.target / self.gamma)
        if 6 * length < scale:
            return None
        shortest = min(1.0, 2 * (1 - eta) * theta * math.sqrt(scale / length) / 3)
        found = self._search(point, d, eta * damping * length * length, shortest, f)
        if found is None:
            return None
        step_size, x, f = found
        new = full if full is not None and step_size == 1.0 else oracle.point(x, f)
        return Step(new, "newton", step_size, self.gamma)

    def _search(
        self, point: Point, d: Vector, decrease: float, shortest: float, first: float | None = None
    ) -> tuple[float, Vector, float] | None:
        """The longest step t >= `shortest` that lowers f by `decrease` t^2, if there is one."""
        theta = self.options.theta

        def required(t: float) -> float:
            """Ends the search at the last step that is allowed, whose value is judged below."""
            return decrease * t * t if t * theta >= shortest else -math.inf

        t, x, values = backtrack(self.oracle, point, d, theta, required, first)
        passed = t >= shortest and values[-1] < point.f - decrease * t * t
        return (t, x, values[-1]) if passed else None
