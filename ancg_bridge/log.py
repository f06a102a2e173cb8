"""The iteration log."""

from __future__ import annotations

from .result import Barrier, Iteration


def print_iteration(row: Iteration, constrained: bool, barrier: Barrier | None = None) -> None:
    if row.nit % 25 == 0:
        extra = f" {'violation':>9}" if constrained else ""
        print(
            f"{'iter':>5} {'objective':>15} {'gradient':>9}{extra} {'step':>8} {'gamma':>8} "
            f"{'nfev':>6} {'nhvp':>7} {'seconds':>8}  kind"
        )
    extra = f" {row.violation:9.2e}" if constrained else ""
    step = f"{row.step_size:8.1e} {row.gamma:8.1e}" if row.nit else f"{'-':>8} {'-':>8}"
    print(
        f"{row.nit:5d} {row.fun:15.8e} {row.gnorm:9.2e}{extra} {step} "
        f"{row.nfev:6d} {row.nhvp:7d} {row.time:8.3f}  {row.kind}",
        flush=True,
    )
