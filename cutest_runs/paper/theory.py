"""Measure the order of local convergence where the Hessian is Hölder with a known exponent."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ancg_bridge
from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector

from ..report.render.figures import drawing, style
from ..report.render.tables import Table
from .solves import GTOL

HOLDER_EXPONENTS = (0.25, 0.5, 1.0)
# The minimiser and the minimum are 0, so rounding does not hide errors this small.
_FINAL_GRADIENT = 1e-30
# At error e the Hessian is within e^nu of its limit. Below this, rounding hides that difference.
_RESOLUTION = 1e-14
_FITTED_STEPS = 3


class Rate(NamedTuple):
    """`errors` holds the distance of each iterate from the minimiser."""

    nu: float
    method: str
    proved: float
    errors: Vector

    @property
    def order(self) -> float:
        """The slope of log e_{k+1} against log e_k over the last steps that rounding spares."""
        before, after = self.errors[:-1], self.errors[1:]
        steps = np.flatnonzero(before**self.nu > _RESOLUTION)[-_FITTED_STEPS:]
        return float(np.polyfit(np.log(before[steps]), np.log(after[steps]), 1)[0])


def holder_problem(nu: float, modulus: float = 1.0, n: int = 20) -> Problem:
    """x.Ax / 2 + modulus sum |x_i|^(2 + nu) / ((1 + nu)(2 + nu)), with A's eigenvalues in [1, 10].

    The Hessian is A + modulus diag |x_i|^nu. Its Hölder constant H_f is `modulus`, and its
    exponent at the minimiser 0 is exactly nu.
    """
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    a = rotation * np.linspace(1, 10, n) @ rotation.T
    return Problem(
        lambda x: x @ a @ x / 2 + modulus * np.sum(abs(x) ** (2 + nu)) / ((1 + nu) * (2 + nu)),
        np.ones(n),
        lambda x: a @ x + modulus * x * abs(x) ** nu / (1 + nu),
        hessian=lambda x: a + np.diag(modulus * abs(x) ** nu),
    )


def measure_rates() -> list[Rate]:
    return [
        Rate(nu, method, proved, _errors(holder_problem(nu), method, options))
        for nu in HOLDER_EXPONENTS
        for method, proved, options in (
            ("ancg-holder", (1 + 2 * nu) / (1 + nu), {"nu": nu}),
            ("ancg", min(1 + nu, 1.5), {}),
            # Its damping is tied to the target, which stays at that of the paper's experiments.
            ("hncg", 1.0, {"target": GTOL}),
        )
    ]


def _errors(problem: Problem, method: str, options: dict[str, Any]) -> Vector:
    iterates = [problem.x0]
    result = ancg_bridge.solve(
        problem, method, gtol=_FINAL_GRADIENT, callback=lambda at: iterates.append(at.x), **options
    )
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return np.linalg.norm(iterates, axis=1)


def rates_table(rates: list[Rate]) -> Table:
    rows = [
        [r.method, f"{r.nu:g}", f"{r.order:.3f}", f"{r.proved:.3f}", str(r.errors.size - 1)]
        for r in sorted(rates, key=lambda rate: rate.method)
    ]
    return Table(["method", "nu", "measured order", "theory", "iterations"], rows)


def plot_rates(rates: list[Rate], stem: Path) -> None:
    """On these axes a method of order q is a line of slope q - 1, and a linear rate is level."""
    with drawing(stem, 9.5, 3.3) as figure:
        panels = figure.subplots(1, len(HOLDER_EXPONENTS), sharex=True, sharey=True)
        for nu, axes in zip(HOLDER_EXPONENTS, panels, strict=True):
            for i, rate in enumerate(rate for rate in rates if rate.nu == nu):
                before, after = rate.errors[:-1], rate.errors[1:]
                label = f"{rate.method}: {rate.order:.2f} ({rate.proved:.2f})"
                axes.loglog(before, after / before, label=label, **style(i) | {"markersize": 4})
            axes.set(title=f"nu = {nu:g}", xlabel="error before the step")
            axes.grid(color="0.9", linewidth=0.6)
            axes.legend(title="order: measured (theory)", loc="lower left", fontsize=8)
        panels[0].set(ylabel="error after / error before", ylim=(1e-21, 10))
        panels[0].invert_xaxis()
        figure.subplots_adjust(wspace=0.08)
