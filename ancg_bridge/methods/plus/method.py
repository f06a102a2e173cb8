"""`ancg-plus` for problems with at most bounds: the tuned step, and what to do when it fails."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...linalg.kernels import Vector, dot, norm
from ...oracle import Oracle, Point, Stop
from ..base import Method, Step
from ..paper.ancg import Ancg
from . import damping, saddle
from .options import PlusOptions
from .progress import ASSESS, BEGIN, GIVE_UP, NEWTON, PROBE, RAISE, SAFEGUARD, forget
from .safeguard import FIRST_RATE, PAPER, safe_step
from .stepper import FirstTrial, Stepper

# When no step is found, the gradient judges changes in f up to these multiples of the usual noise.
_NOISIER, _NOISIEST = 1e3, 1e6
# The most halvings and steps that it may take to get round a point without a Hessian.
_DETOUR = 50


class AncgPlus(Method):
    """The damping is sqrt(gamma |g|) as in the paper, but gamma can fall as well as rise."""

    Options = PlusOptions
    handles_constraints = True
    # What the stepper's last point needs, if a run of steps has begun work there.
    _pending = BEGIN
    _previous_x: Vector | None = None
    # Whether the last step began at a point without a finite Hessian.
    _detoured = False

    def __init__(
        self, oracle: Oracle, options: PlusOptions, first_trial: FirstTrial | None = None
    ) -> None:
        super().__init__(oracle, options)
        self._stepper = Stepper(oracle, options, first_trial)
        self._stepper.state.progress.rate = FIRST_RATE

    @cached_property
    def _paper(self) -> Ancg:
        """Its CG has no preconditioner, and could spend long on a gradient of mere rounding."""
        return Ancg(self.oracle, PAPER, sweeps=1)

    @property
    def gamma(self) -> float:
        return self._stepper.damping.gamma

    def start(self, x: Vector) -> Point:
        """A start on a bound, where logarithms and roots are often singular, may move inside."""
        oracle = self.oracle
        self._expect_steps_like(x)
        try:
            return oracle.start(x)
        except (Stop, ArithmeticError, ValueError):
            if np.array_equal(inside := oracle.inside(x), x, equal_nan=True):
                raise
        return oracle.start(inside)

    def _expect_steps_like(self, x: Vector) -> None:
        self._stepper.damping.radius = max(norm(x), math.sqrt(x.size))

    def restart(self, gamma: float | None = None) -> None:
        """Go on with a changed objective. A new `gamma` is taken as far as `gamma_falls` allows."""
        forget(self._stepper.state.progress)
        damping.restart(self._stepper.damping, gamma)
        self._pending, self._previous_x = BEGIN, None

    def afresh(self, x: Vector) -> AncgPlus:
        """A method for a new attempt from x, which remembers only gamma."""
        method = AncgPlus(self.oracle, self.options, self._stepper.first_trial)
        method._expect_steps_like(x)
        method.restart(self.gamma)
        return method

    def step(self, point: Point) -> Step:
        return self.steps(point, 1)

    def steps(self, point: Point, budget: float) -> Step:
        try:
            step, self._detoured = self._advance(point, budget), False
        except Stop as stop:
            if stop.status != "not_finite":
                raise
            step = self._despite(stop, point)
        self._previous_x = self._stepper.work.previous_x if step.earlier else point.x
        return step

    def _advance(self, point: Point, budget: float) -> Step:
        stepper, action, self._pending = self._stepper, self._pending, BEGIN
        if action is BEGIN or point is not stepper.point:
            stepper.system.raised.clear()
            stepper.load(point)
            action = ASSESS
        if action is ASSESS:
            step, action = stepper.run(action, budget)
            if step is not None:
                self._pending = action
                return step
        if action is RAISE:
            raise stepper.system.failure()
        if action is GIVE_UP:
            raise Stop("no_progress", "neither f nor the gradient falls any more")
        step, noise = None, stepper.state.progress.noise * abs(point.f)
        if action is SAFEGUARD:
            step = safe_step(self._paper, stepper, point) or stepper.retry(NEWTON, noise)
        elif action is PROBE:
            step = self._curvature_step(point, loaded=True) or stepper.retry(NEWTON, noise)
        return step or self._recover(point, noise)

    def _recover(self, point: Point, noise: float) -> Step:
        """Nothing was gained, which mostly means that rounding hides the way down."""
        stepper, free = self._stepper, self._stepper.work.free
        hessian, x = stepper.system.hessian, point.x * free
        if hessian.arrays is not None:
            # The gradient can jump past gtol between neighbouring floats of the stiffest variable.
            # Held still, it lets the others make up for it.
            stiffest = np.abs(stepper.work.diagonal * x).argmax()
            was_free, free[stiffest] = free[stiffest], False
            if step := stepper.retry(NEWTON, _NOISIER * noise):
                return step
            free[stiffest] = was_free
        # f may be the small difference of large terms, and so noisier than its size suggests.
        cancellation = stepper.line.epsilon * dot(np.abs(point.x), np.abs(hessian(x)))
        step = stepper.retry(NEWTON, _NOISIER * noise)
        step = step or safe_step(self._paper, stepper, point)
        step = step or stepper.retry(NEWTON, _NOISIEST * noise + cancellation)
        if step is None:
            raise Stop("no_progress", "no step lowers f")
        return step

    def _despite(self, stop: Stop, point: Point) -> Step:
        """A step from a point at which a derivative was not finite, if the Hessian is to blame."""
        oracle = self.oracle
        if not oracle.singular_bounds and oracle.touches_bound(point.x):
            oracle.singular_bounds = True
            return self.steps(point, 1)
        if self._detoured and not self._has_hessian(point):
            # Shorter steps cannot cross a whole region of such points, but the gradient's
            # differences can.
            hessian = oracle.differenced(lambda x: oracle.point(x, math.nan).g, point.x, point.g)
            self._stepper.load(point, hessian)
            self._pending = ASSESS
            return self._advance(point, 1)
        if self._previous_x is None or self._has_hessian(point):
            raise stop
        self._detoured = True
        if step := self._detour(self._previous_x.copy(), point):
            return step
        raise stop

    def _detour(self, good: Vector, point: Point) -> Step | None:
        """Halve the step from `good` to `point` until it ends at a finite Hessian.

        Then go on from there until f is below its value at `point`, so that the iterates descend.
        """
        oracle, x = self.oracle, (good + point.x) / 2
        for _ in range(_DETOUR):
            f = oracle.value(x)
            if f < math.inf and self._has_hessian(current := oracle.point(x, f)):
                step = self._advance(current, 1)
                if step.point.f <= point.f or step.point.gnorm <= oracle.gtol:
                    return step
                good, x = x, step.point.x
            else:
                x = (good + x) / 2
        return None

    def _has_hessian(self, point: Point) -> bool:
        try:
            self.oracle.curvature(point)(point.g)
        except Stop as stop:
            if stop.status != "not_finite":
                raise
            return False
        return True

    def escape(self, point: Point) -> Step | None:
        step = self._curvature_step(point, loaded=False)
        if step is not None:
            self.restart()
            self._previous_x = point.x
        return step

    def _curvature_step(self, point: Point, loaded: bool) -> Step | None:
        if not self.options.saddle_check:
            return None
        system = self._stepper.system
        try:
            if not loaded:
                self._pending = BEGIN
                system.load(self.oracle.curvature(point), point.x, assemble=False)
            found = saddle.escape(system, point, self.options.seed)
        except Stop as stop:
            # A minimiser need not have a Hessian, as |x|^1.5 shows; the stopping test holds anyway.
            if stop.status != "not_finite":
                raise
            return None
        if found is None:
            return None
        lower, self._stepper.damping.radius = found
        return Step(lower, "escape", found[1], self.gamma)
