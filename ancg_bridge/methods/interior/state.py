"""The records of the interior method.

Each row of c gets a slack s, so that the problem is: minimise f(x) with c(x) - s = 0 and bounds on
w = (x, s). The slack of an equality does not move, nor does a fixed variable. Everything is scaled
unless it says "user's".
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ...linalg.factors.triplets import Triplets
from ...linalg.matrices import Vector

# How a part of an iteration ends, and so a run of iterations.
OK = 0
RAISED = 1  # in a hook
NOT_FINITE = 2  # a derivative, at the iterate
SINGULAR = 3  # the matrix, which is to be factorised again
NO_FACTOR = 4
NO_STEP = 5
RESTORED = 6
STATIONARY = 7  # the violation, in restoration
DIVERGING = 8
STALLED = 9
INDEFINITE = 11  # the matrix, which is to be loaded again without the Hessian
DISPLACED = 10  # the buffers hold another point than the iterate


class Hooks(NamedTuple):
    """What compiled code calls: the `id` of a Python function, or the hook of a routine."""

    values: int
    derivatives: int
    hessian: int
    factorise: int
    solve: int
    keep_error: int


class Evaluation(NamedTuple):
    """The user's x and y, and what the hooks last computed from them.

    `entries` has the derivatives, each at its place among the entries of the KKT matrix.
    """

    x: Vector
    y: Vector
    c: Vector
    g: Vector
    entries: Vector
    lagrangian_gradient: Vector


class Box(NamedTuple):
    """The user's limits on (x, c), and a factor for each row of the KKT matrix.

    That is 1 for a variable and the scale of a constraint, but 0 for a fixed variable or a
    constraint with no limits, which takes them out of the problem.
    """

    lower: Vector
    upper: Vector
    scale: Vector


class Bounds(NamedTuple):
    """The finite bounds: gap = sign (w[index] - limit) > 0, with the multiplier z.

    The gaps are kept beside w, so that one below the rounding error of its limit stays positive.
    `pull` is the slope that keeps the barrier from driving a one-sided variable to infinity.
    Restoration has its own, and goes back to `main_pull`.
    `target` is what the step aims at for gap z, which is mu unless a corrector has changed it,
    and `last_target` is what it was before.
    """

    index: Any
    sign: Vector
    limit: Vector
    pull: Vector
    main_pull: Vector
    z: Vector
    target: Vector
    last_target: Vector


class Primal(NamedTuple):
    """A point w, its gaps to the bounds, and the residual c(x) - s less what is `tolerated`."""

    w: Vector
    gap: Vector
    residual: Vector
    tolerated: Vector


class System(NamedTuple):
    """The KKT matrix and its buffers. Its rows are x, y and the long rows of a `Hessian`.

    Its entries are the diagonal, the Hessian, the Jacobian and those long rows, in that order.
    `stored` is the factor's storage, `vector` is what the hook `solve` overwrites, `sizes` is
    scratch space, and `static` keeps each row's pivot from zero.
    """

    matrix: Triplets
    slots: Any
    stored: Vector
    jacobian_start: int
    jacobian_end: int
    vector: Vector
    right_side: Vector
    solution: Vector
    sizes: Vector
    static: Vector


class Newton(NamedTuple):
    """Over w: 1 where it can move, the gradients of the Lagrangian and the barrier, S and the step.

    Over the rows: the multipliers, the residual that the step is to remove, and its rounding error.
    """

    movable: Vector
    gradient: Vector
    barrier_gradient: Vector
    diagonal: Vector
    dw: Vector
    y: Vector
    target: Vector
    noise: Vector


class Errors:
    """How good the iterate is. `barrier.measure` owns it."""

    f: float = 0.0  # the user's, as are the next three
    gnorm: float = 0.0
    violation: float = 0.0
    complementarity: float = 0.0
    infeasibility: float = 0.0  # the 1-norm of the residual
    primal: float = 0.0  # its largest entry
    dual: float = 0.0  # the largest entry of the Lagrangian's gradient, bounds included
    mean_primal: float = 0.0  # the mean squares of the entries of those two
    mean_dual: float = 0.0
    at_rounding: bool = False  # whether each residual is tolerable or lost in rounding
    largest_x: float = 0.0
    largest_y: float = 0.0
    level: bool = False  # whether f has no slope, so that zero multipliers are right


class Subproblem:
    """Minimise weight f - mu sum(log gap), with the residual zero or penalised.

    While `penalty` is positive the method is restoring feasibility: f is left out, and
    |residual|^2 / (2 penalty) takes its place.
    """

    weight: float = 1.0
    mu: float = 1.0
    last_mu: float = 1.0  # that of the step before
    tolerating: bool = False  # whether a residual within the tolerance is being left as it is
    penalty: float = 0.0
    restored_below: float = 0.0  # the infeasibility that ends restoration
    main_mu: float = 0.0  # the barrier parameter to go back to
    diverging_above: float = math.inf  # the size of x at which to look for an unbounded ray
    determined: bool = False  # whether the equalities leave x no freedom
    cautious: bool = False  # see `InteriorPoint`
    gtol: float = 0.0
    ctol: float = 0.0


class Regularisation:
    """What is added to the diagonal of the KKT matrix. `regularisation` owns it."""

    primal: float = 0.0
    least: float = 0.0  # the part of it that every variable gets
    dual: float = 0.0
    gamma: float = 0.0
    residual: float = 0.0
    last_needed: float = 0.0  # the last `primal` that the inertia asked for
    convexified: bool = False  # whether it did so in the latest step
    rose: bool = False  # and asked for more than the first shift
    convexified_steps: int = 0  # in a row, outside restoration
    held_back: int = 0  # full steps in a row that only the inertia kept short
    factors: int = 0  # made since the counters were last brought up to date
    inconsistent: bool = False  # whether the linearised rows conflict in the latest step
    degenerate: bool = False  # whether the multipliers have been seen to grow without bound


class Search:
    """The line search's memory, and its latest outcome. `search` owns it."""

    entries: int = 0  # how many pairs the filter has been given
    ceiling: float = math.inf  # on the infeasibility
    nearly_feasible: float = 0.0
    lowest: float = math.inf  # the least infeasibility at which `quality` has chosen mu
    squeezed: bool = False  # whether the rows have been seen to leave a bound no interior
    blocked: int = 0  # steps in a row that the filter, and not the iterate, cut short
    resets: int = 0
    creeping: float = 0.0  # very short steps in a row
    least: float = math.inf  # the infeasibility that this phase has got down to
    idle: int = 0  # and its steps since
    settled: int = 0  # and those in a row that have not grown either
    unchecked: bool = False  # whether to take the next step as it is
    step_norm: float = 0.0
    last_norm: float = 0.0  # that of the step before, in restoration
    gain: float = 0.0  # the fall in phi, over what its slope promised
    tangential: bool = False  # whether the step was more along the constraints than towards them
    tiny: bool = False  # whether the step is below the rounding of w
    longest: float = 0.0  # the step size that the bounds allowed
    step_size: float = 0.0
    dual_step_size: float = 0.0
    trials: int = 0


class Best:
    """The best iterate so far, in the order of `KktPoint.improves_on`, and the steps since."""

    excess: float = math.inf
    error: float = math.inf
    age: int = 0


class State:
    errors: Errors
    problem: Subproblem
    shifts: Regularisation
    search: Search
    best: Best


class Memory(NamedTuple):
    """`filter` has a row per (infeasibility, barrier function), and `best` is x and then y."""

    filter: Vector
    best: Vector
