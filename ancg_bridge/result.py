"""What a solve returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from .findings import Allowance, Diagnosis, HasPending, Pending
from .linalg.matrices import Vector

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

Status = Literal[
    "converged",
    "max_iter",
    "max_time",
    "no_progress",
    "unbounded",
    "infeasible",
    "not_finite",
    "stopped",
    "interrupted",
]


class Iteration(NamedTuple):
    """One row of the history; row 0 is the start. Time and counters are running totals."""

    nit: int
    fun: float
    gnorm: float
    time: float
    nfev: int
    njev: int
    nhvp: int
    kind: str
    step_size: float
    gamma: float
    violation: float = 0.0


class Barrier(NamedTuple):
    """What an iteration of the interior method adds to its row of the history.

    mu is the barrier parameter, step_norm the largest entry of the Newton step, dual_step_size the
    share of the step that the bounds' multipliers took, and trials counts the line search's points.
    """

    mu: float
    step_norm: float
    dual_step_size: float
    trials: int


class Attempt(NamedTuple):
    """One method's work from one start, how that ended, and the reason for which it was tried.

    ending: "solved", "acceptable", or a status of `Result`; "budget" if its turn was over,
    "outgrown" if x outgrew its units, and "feasible" if a feasible point was all that it sought.
    """

    method: str
    nit: int
    ending: str
    reason: str


class _ProgressFields(NamedTuple):
    x: Vector
    fun: float
    jac: Vector
    gnorm: float
    nit: int


class Progress(_ProgressFields):
    """What a callback gets after each iteration. It may keep or change the arrays.

    It unpacks as (x, fun, jac, gnorm, nit). `iteration` and `barrier` are its rows of the
    histories, and the other attributes are those of a `Result`.
    """

    multipliers: Vector
    bound_multipliers: Vector
    constraint_values: Vector
    iteration: Iteration
    barrier: Barrier | None


@dataclass
class Result(HasPending):
    """The returned point, why the solve ended, and what it cost.

    gnorm is the norm that `gtol` bounds. nsub counts subproblems and nfact factorisations.
    Multipliers have CasADi's signs: `jac + J.T @ multipliers + bound_multipliers = 0`, so they are
    positive at an upper bound. violation is the largest violation of a constraint.
    route names the methods that the constraints went to, in order: "interior" or "lagrangian".
    barrier_history has the iterations of the interior method, by their number.
    acceptable: the solve is a success, but rounding kept it from the absolute tolerance.
    """

    x: Vector
    fun: float
    jac: Vector
    gnorm: float
    status: Status
    message: str
    method: str
    time: float
    nit: int
    nfev: int
    njev: int
    nhev: int
    nhvp: int
    nsub: int
    nfact: int
    multipliers: Vector
    bound_multipliers: Vector
    constraint_values: Vector
    violation: float = 0.0
    history: list[Iteration] = field(default_factory=list, repr=False)
    route: tuple[str, ...] = ()
    barrier_history: dict[int, Barrier] = field(default_factory=dict, repr=False)
    attempts: list[Attempt] = field(default_factory=list, repr=False)
    acceptable: bool = False

    @property
    def success(self) -> bool:
        return self.status == "converged"

    @property
    def diagnosis(self) -> Diagnosis | None:
        """What is wrong with the model, or None after a success with no fault to be found.

        It is worked out at the first call, for which a result keeps its problem alive.
        """
        found = self.diagnose()
        return None if self.success and not found.findings else found

    def diagnose(self, max_time: float | None = None) -> Diagnosis:
        """`diagnosis`, also when that is None. Given `max_time`, it is worked out again.

        max_time: the seconds that the search for a conflict may take.
        """
        if not (max_time is None or (isinstance(max_time, Real) and max_time >= 0)):
            raise ValueError(f"max_time must be a number of seconds, at least 0, not {max_time!r}")
        return getattr(self, "_pending", Pending(None)).get(self, Allowance(max_time))

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """A figure of the objective and the errors by iteration, saved to `path` if that is given.

        Without a path, `matplotlib.pyplot.show()` displays it.
        """
        from .plot import convergence

        rows = self.history
        errors: dict[str, Any] = {"gradient norm": [row.gnorm for row in rows]}
        if self.multipliers.size:
            barriers = [self.barrier_history.get(row.nit) for row in rows]
            errors["constraint violation"] = [row.violation for row in rows]
            errors["barrier parameter"] = [b.mu if b else math.nan for b in barriers]
        route = f" ({', '.join(dict.fromkeys(self.route))})" if self.route else ""
        title = (
            f"{self.method}{route}: {self.status} after {self.nit} iteration{'s' * (self.nit != 1)}"
        )
        return convergence(title, [row.fun for row in rows], errors, path)
