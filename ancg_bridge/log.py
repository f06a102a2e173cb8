"""The iteration log. With constraints, its columns are those that users of IPOPT know."""

from __future__ import annotations

import math
from contextvars import ContextVar

from .result import Barrier, Iteration, Result

# Set for readers that parse the log as IPOPT's, whether or not the model has constraints.
ipopt_columns = ContextVar("ipopt_columns", default=False)

_ROWS_PER_HEADING = 25
_UNCONSTRAINED = (
    f"{'iter':>5} {'objective':>15} {'gradient':>9} {'step':>8} {'gamma':>8} "
    f"{'nfev':>6} {'nhvp':>7} {'seconds':>8}  kind"
)
_CONSTRAINED = (
    f"{'iter':>4} {'objective':>14} {'inf_pr':>8} {'inf_du':>8} {'lg(mu)':>6} {'||d||':>8} "
    f"{'lg(rg)':>6} {'alpha_du':>8} {'alpha_pr':>8} {'ls':>3} {'seconds':>8}  kind"
)


def _logarithm(value: float) -> str:
    return f"{math.log10(value):6.1f}" if value > 0 else f"{'-':>6}"


def _number(value: float) -> str:
    return f"{'-':>8}" if math.isnan(value) else f"{value:8.2e}"


def _unconstrained(row: Iteration) -> str:
    step = f"{row.step_size:8.1e} {row.gamma:8.1e}" if row.nit else f"{'-':>8} {'-':>8}"
    return (
        f"{row.nit:5d} {row.fun:15.8e} {row.gnorm:9.2e} {step} "
        f"{row.nfev:6d} {row.nhvp:7d} {row.time:8.3f}  {row.kind}"
    )


def _constrained(row: Iteration, barrier: Barrier | None) -> str:
    """Only the interior method has a barrier, and only there is gamma a shift of the Hessian."""
    mu, step_norm, dual_step_size, trials = barrier or (math.nan,) * 4
    ls = f"{trials:.0f}" if barrier else "-"
    shift = row.gamma if barrier else math.nan
    return (
        f"{row.nit:4d} {row.fun:14.7e} {row.violation:8.2e} {row.gnorm:8.2e} {_logarithm(mu)} "
        f"{_number(step_norm)} {_logarithm(shift)} {_number(dual_step_size)} "
        f"{_number(row.step_size if row.nit else math.nan)} {ls:>3} {row.time:8.3f}  {row.kind}"
    )


def _lines(row: Iteration, constrained: bool, barrier: Barrier | None) -> str:
    constrained = constrained or ipopt_columns.get()
    line = _constrained(row, barrier) if constrained else _unconstrained(row)
    if row.nit % _ROWS_PER_HEADING:
        return line
    return f"{_CONSTRAINED if constrained else _UNCONSTRAINED}\n{line}"


def print_iteration(row: Iteration, constrained: bool, barrier: Barrier | None = None) -> None:
    print(_lines(row, constrained, barrier), flush=True)


def table(result: Result) -> str:
    """The log of a solve that has ended, as `verbose=True` prints it."""
    constrained, barriers = bool(result.multipliers.size), result.barrier_history
    rows = [_lines(row, constrained, barriers.get(row.nit)) for row in result.history]
    return "\n".join([*rows, result.message, ""])
