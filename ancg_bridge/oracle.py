"""A method's view of a problem: counted evaluations that end the solve when they go wrong."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from . import differences
from .curvature.quasi_newton import QuasiNewton
from .jit.compiling import compile_clock
from .linalg.kernels import EPS, any_bound, dot, norm, product, projected_norm, push_inside
from .linalg.matrices import Hessian, Vector
from .problem import Problem
from .result import Status
from .validation import as_vector

CHECK_ADVICE = "Run ancg_bridge.check_derivatives(problem) to test the derivatives."
NOISY = "the noise in f hides its slope from finite differences"
# Multiply-adds between two looks at the clock (and at Ctrl-C) in a compiled loop.
_WORK_PER_CALL = 5_000_000
_ASYMMETRY = 0.1
_NAMED = 3
# x has diverged, and then a problem seems unbounded, at these multiples of the size at the start.
DIVERGED, UNBOUNDED = 1e6, 1e20
# With f at this weight, the Lagrangian is that of the constraints alone.
WITHOUT_OBJECTIVE = 2.0**-70
# A start is kept off a bound by this share of the bound's size, or of the box's width.
PUSH = 0.01


class Stop(Exception):
    """Ends an attempt from any depth. `point` is where the trouble is, if that matters.

    Unless it is `final`, a method with another step to try may catch "no_progress", and another
    attempt may follow.
    """

    def __init__(self, status: Status, detail: str = "", point: Point | None = None) -> None:
        self.status = status
        self.detail = detail
        self.point = point
        self.final = False
        # Whether rounding is the cause, so that another method can hardly do better.
        self.at_rounding = False
        # What the message should name, by number.
        self.variables: Sequence[int] = ()
        self.rows: Sequence[int] = ()

    def blame(self, variables: Vector, rows: Vector, above: float = 0.0) -> None:
        """Name the few variables and constraints whose amounts are largest."""
        self.variables, self.rows = (
            [int(i) for i in np.argsort(-v, kind="stable")[:_NAMED] if v[i] > above]
            for v in (variables, rows)
        )


class Point:
    """An iterate x with its value f, gradient g, and the norm that `gtol` bounds."""

    __slots__ = ("f", "g", "gnorm", "x")
    violation = 0.0
    complementarity = 0.0

    def __init__(self, x: Vector, f: float, g: Vector, gnorm: float) -> None:
        self.x = x
        self.f = f
        self.g = g
        self.gnorm = gnorm

    def improves_on(self, other: Any, ctol: float = 0.0) -> bool:
        """Lower, or level up to rounding and flatter."""
        if abs(self.f - other.f) <= 1e4 * EPS * abs(self.f):
            return bool(self.gnorm <= other.gnorm)
        return bool(self.f < other.f)

    def nearly_holds(self, share: float) -> bool:
        """Whether each constraint holds to within this share of its terms."""
        return True

    def unpriced(self) -> Point:
        """The point with no multipliers, whose Lagrangian is f."""
        return self

    def duals(self, m: int) -> tuple[Vector, Vector, Vector]:
        """The multipliers, the constraint values and the gradient of the Lagrangian."""
        return np.zeros(m), np.full(m, math.nan) if m else np.zeros(0), self.g


class Reserve:
    """What a `Solver` keeps from one solve for the next. Only one solve has it at a time.

    spare: the interior method's memory, while it is free. lent: the same, while it is in use.
    """

    solves = 0
    analysis: Any = None
    spare: Any = None
    lent: Any = None

    def take(self) -> Any:
        """An attempt that has paused may still need what was lent to it."""
        spare, self.spare, self.lent = self.spare, None, None
        return spare

    def collect(self) -> None:
        """After a solve."""
        self.solves += 1
        if self.lent is not None:
            self.spare, self.lent = self.lent, None
            self.spare.release()


class Oracle:
    """Counts evaluations and watches the clock. Methods add to `nsub` and `nfact` themselves."""

    reserve: Reserve | None = None

    def __init__(
        self,
        problem: Problem,
        gtol: float,
        deadline: float,
        ctol: float = 0.0,
        started: float = 0.0,
    ) -> None:
        self.problem = problem
        self.lower, self.upper = problem.lower, problem.upper
        self.bounded = any_bound(problem.lower, problem.upper)
        self.gtol, self.ctol = gtol, ctol
        self.started, self.deadline = started, deadline
        self._compiling = compile_clock.seconds
        self.nfev = self.njev = self.nhev = self.nhvp = self.nsub = self.nfact = 0
        self.exact_gradient = "gradient" in problem.given
        self.exact_lagrangian = problem.has_first_derivatives
        self.quasi_newton = QuasiNewton(problem) if problem.curvature == "quasi-newton" else None
        self._last_gradient: tuple[bytes, Any] = (b"", None)
        self.symmetry_checked = problem.trusted
        # The start, if it has been evaluated before the method gets there.
        self.known: Any = None
        # An x and its `Curvature`, which the test has evaluated and the method may want next.
        self.kept: tuple[Any, Any] = (None, None)
        # Set once the Hessian has proved not finite on a bound, as that of x^1.5 is at 0.
        self.singular_bounds = False
        self._measured: tuple[Vector, differences.Partials] | None = None

    def count_from(self, other: Oracle) -> None:
        self.nfev, self.njev, self.nhev = other.nfev, other.njev, other.nhev
        self.nhvp, self.nsub, self.nfact = other.nhvp, other.nsub, other.nfact

    def noise(self, point: Point) -> float:
        """About the error in f. Finite differences measure it."""
        return EPS * abs(point.f) if self.exact_gradient else float(self.measured(point.x).noise)

    def blind(self, point: Point) -> bool:
        """Whether the noise in f could hide a slope above `gtol` from the finite differences."""
        _, steps, noise, lost = self.measured(point.x)
        return bool((lost & (steps > 0) & (noise > self.gtol * steps)).any())

    def passes(self, point: Point) -> bool:
        """Whether the residuals are within gtol and ctol. A method then pauses for a verdict."""
        ctol = self.ctol
        return (
            point.gnorm <= self.gtol and point.violation <= ctol and point.complementarity <= ctol
        )

    def check_time(self) -> None:
        """Time that Numba spent compiling does not count, or a first solve could never start."""
        if perf_counter() > self.deadline:
            self.deadline += compile_clock.seconds - self._compiling
            self._compiling = compile_clock.seconds
            if perf_counter() > self.deadline:
                raise Stop("max_time")

    def objective(self, x: Vector) -> float:
        self.nfev += 1
        return self.problem.objective(x)

    # What a method minimises. The constrained layer overrides it.
    merit = objective

    def value(self, x: Vector) -> float:
        """f at a trial point, or inf where f is not defined, so that the step gets shorter."""
        if perf_counter() > self.deadline:
            self.check_time()
        try:
            f = self.merit(x)
        except (ArithmeticError, ValueError):
            return math.inf
        return f if math.isfinite(f) else math.inf

    def gradient(self, x: Vector) -> Vector:
        if self.quasi_newton is None:
            return self._gradient(x)
        # The update needs the gradient that the method has just evaluated.
        if (key := x.tobytes()) != self._last_gradient[0]:
            self._last_gradient = key, self._gradient(x)
        return self._last_gradient[1].copy()

    def _gradient(self, x: Vector) -> Vector:
        self.njev += 1
        if self.exact_gradient:
            return self.problem.gradient(x)
        return self.measured(x).values.copy()

    def measured(self, x: Vector) -> differences.Partials:
        """The gradient by finite differences, with its steps and noise. The last one is kept."""
        if self._measured is None or not np.array_equal(x, self._measured[0]):
            found = differences.measure(self.objective, x, self.lower, self.upper)
            self._measured = x.copy(), found
        return self._measured[1]

    def gradient_norm(self, x: Vector, g: Vector) -> float:
        return projected_norm(x, g, self.lower, self.upper) if self.bounded else norm(g)

    def point(self, x: Vector, f: float) -> Point:
        """Complete x, whose value is known, with its gradient."""
        g = self.gradient(x)
        gnorm = self.gradient_norm(x, g)
        if not gnorm < math.inf:
            raise not_finite("The gradient", g)
        return Point(x, f, g, gnorm)

    def write_gradient(self, x: Vector, out: Vector) -> float:
        """The first half of `point`, for compiled code that works in buffers."""
        out[...] = self.gradient(x)
        return 0.0

    def found(self, x: Vector, f: float, g: Vector, gnorm: float) -> Point:
        """The second half: the point in those buffers."""
        return Point(x.copy(), f, g.copy(), gnorm)

    def start(self, x: Vector) -> Point:
        """The first point. An exception here is the user's to see, so none is caught."""
        if self.known is not None and x is self.known.x:
            return self.known
        if not norm(x) < math.inf:
            raise not_finite("x0", x)
        f = self.merit(x)
        try:
            if not math.isfinite(f):
                raise Stop("not_finite", f"The objective is {'NaN' if f != f else f} at x0.")
            return self.point(x, f)
        except Stop as stop:
            stop.point = Point(x, f, x * math.nan, math.nan)
            raise

    def touches_bound(self, x: Vector) -> bool:
        return bool((((x <= self.lower) | (x >= self.upper)) & (self.lower < self.upper)).any())

    def inside(self, x: Vector, share: float = PUSH) -> Vector:
        """x, kept off the bounds."""
        push_inside(x := x.copy(), self.lower, self.upper, share)
        return x

    def standing(self, x: Vector) -> tuple[Any, float]:
        """Each row's violation and f, or inf for both where the model is not defined."""
        self.check_time()
        rows: Any = self.problem.constraints
        try:
            f, c = self.objective(x), rows and rows.values(x)
        except (ArithmeticError, ValueError, RuntimeError):
            return math.inf, math.inf
        outside = np.maximum(np.maximum(rows.lower - c, c - rows.upper), 0.0) if rows else 0.0
        return outside, f if math.isfinite(f) else math.inf

    def hessian_point(self, x: Vector) -> Vector:
        return self.inside(x, 1e-10) if self.singular_bounds else x

    def bound_multipliers(self, x: Vector, g: Vector) -> Vector:
        """The part of -g that the bounds hold back."""
        if not self.bounded:
            return np.zeros(x.size)
        return np.minimum(np.maximum(g, x - self.upper), x - self.lower) - g

    def count_hessian(self) -> None:
        self.nhev += 1
        self.njev += self.problem.gradients_per_hessian

    def step_curvature(self, point: Point) -> Curvature:
        """What a step is chosen by. Unlike `curvature`, it may be a quasi-Newton matrix."""
        if self.quasi_newton is None or self.problem.m:
            return self.curvature(point)
        self._last_gradient = point.x.tobytes(), point.g
        return Curvature(self, self.quasi_newton(self.gradient, point.x, np.empty(0)), check=False)

    def curvature(self, point: Point) -> Curvature:
        """The second derivative at `point`: assembled once if the problem can, else as products."""
        problem, x = self.problem, self.hessian_point(point.x)
        (kept_at, kept), self.kept = self.kept, (None, None)
        if kept_at is x:
            return kept
        if problem.hessian is not None:
            self.count_hessian()
            return Curvature(self, problem.hessian(x))
        if "hvp" in problem.given:
            return Curvature(self, lambda v: problem.hvp(x, v))
        if self.exact_gradient:
            return self.differenced(self.gradient, point.x, point.g)
        at, box = self.measured(point.x), (self.lower, self.upper)
        times = differences.second_differences(self.objective, point.x, at, *box)
        return Curvature(self, times, check=False)

    def first_trial(
        self, point: Point, d: Vector, first: float, slope: float, curvature: float
    ) -> tuple[float, float]:
        """The step to try along d and the curvature there, for an oracle that knows better."""
        return first, curvature

    def differenced(self, gradient: Callable[[Vector], Vector], x: Vector, g: Vector) -> Curvature:
        box, exact = (self.lower, self.upper), self.exact_gradient
        return Curvature(
            self, lambda v: differences.directional(gradient, x, g, v, *box, exact), check=False
        )


def not_finite(what: str, values: Vector) -> Stop:
    i = int(np.isfinite(values).argmin())
    return Stop("not_finite", f"{what} is {'NaN' if np.isnan(values[i]) else 'inf'} in entry {i}.")


class Curvature:
    """The Hessian at one point. Calling it gives a counted product.

    `matrix` and `arrays` are None on the matrix-free path.
    """

    __slots__ = ("_check", "_first", "arrays", "matrix", "operator", "oracle")

    def __init__(self, oracle: Oracle, source: Any, check: bool = True) -> None:
        self.oracle = oracle
        self._check = check and not oracle.symmetry_checked
        self.matrix: Any = None
        self.arrays: Any = None
        if isinstance(source, Hessian):
            self.matrix, self.arrays = source, source.arrays()
            if self._check:
                self._check_matrix()
        elif hasattr(source, "matvec") and oracle.problem.trusted:
            self.operator = source.matvec
        elif hasattr(source, "matvec"):
            self.operator = lambda v: as_vector(source.matvec(v.copy()), "a product", v.size)
        else:
            self.operator = source
        self._first: tuple[Vector, Vector] | None = None

    def __call__(self, v: Vector) -> Vector:
        self.oracle.check_time()
        self.oracle.nhvp += 1
        if self.arrays is None:
            out: Vector = self.operator(v)
        else:
            out = np.empty_like(v)
            product(self.arrays, v, out)
        if not norm(out) < math.inf:
            raise not_finite("The Hessian product", out)
        if self._check:
            self._check_pair(v, out)
        return out

    def call(self, kernel: Any, *arguments: Any) -> tuple[Any, int]:
        """Run `kernel(operator, *arguments)`, which returns a result and its count of products."""
        if self.arrays is None:
            result, made = kernel.py_func(self, *arguments)
        else:
            result, made = kernel(self.arrays, *arguments)
            self.oracle.nhvp += made
        return result, made

    def run(self, loop: Any, steps: int, *state: Any, interpret: bool = False) -> tuple[int, int]:
        """Advance a resumable Krylov `loop` by at most `steps` products.

        `loop(operator, steps, *state)` returns its exit code (0 to go on, -1 for NaN) and the
        products that it made, and so does this.
        """
        if self.arrays is None or interpret:
            code, made = loop.py_func(self, steps, *state)
        else:
            work = self.arrays[0].size + self.arrays[2].size + 2 * self.arrays[5].size
            code = made = 0
            while code == 0 and made < steps:
                if made:
                    self.oracle.check_time()
                batch = min(steps - made, 1 + _WORK_PER_CALL // work)
                code, more = self.call(loop, batch, *state)
                made += more
        if code < 0:
            raise Stop("not_finite", "The Hessian product is NaN or inf.")
        return code, made

    def _check_matrix(self) -> None:
        sparse = self.matrix.sparse
        h = sparse.toarray() if sparse.pattern.full else sparse.tocsr()
        self._judge(abs(h - h.T).max(), abs(h).max())

    def _check_pair(self, v: Vector, hv: Vector) -> None:
        """Compare u.Hv with v.Hu for the first two products, which costs no further one."""
        if self._first is None:
            self._first = (v.copy(), hv.copy())
        else:
            (u, hu), self._first = self._first, None
            self._judge(abs(dot(u, hv) - dot(v, hu)), norm(u) * norm(hv) + norm(v) * norm(hu))

    def _judge(self, asymmetry: float, size: float) -> None:
        self._check, self.oracle.symmetry_checked = False, True
        if asymmetry > _ASYMMETRY * size:
            stop = Stop("no_progress", "the Hessian is not symmetric (give both triangles)")
            stop.final = True
            raise stop
