"""Solve a Pyomo model. Each of Pyomo's solver interfaces presents the one `Answer`."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ancg_bridge import Diagnosis, Result, log
from ancg_casadi.solving import watching
from ancg_casadi.solving.constant import ConstantProgram
from ancg_casadi.solving.options import Settings
from ancg_casadi.solving.program import Program, Solution
from ancg_casadi.solving.stats import Stopwatch

from . import reuse
from .model import Translation, translate

# A failed solve's point counts as feasible within IPOPT's default `constr_viol_tol`.
_FEASIBLE = 1e-4
VARIABLE_SUFFIXES = ("rc", "ipopt_zL_out", "ipopt_zU_out")


@dataclass(frozen=True)
class Answer:
    """A solve in the model's own units.

    A multiplier is the rate at which the optimal objective rises with its bound.
    """

    model: Any
    translation: Translation
    solution: Solution
    translation_time: float
    solve_time: float

    @property
    def optimal(self) -> bool:
        return self.solution.status in ("converged", "acceptable")

    @property
    def feasible(self) -> bool:
        near = self.solution.result.violation <= _FEASIBLE
        return self.optimal or (near and self.solution.status not in ("infeasible", "not_finite"))

    @property
    def objective(self) -> float:
        return self.solution.f / self.translation.f_scale

    @property
    def minima(self) -> list[tuple[float, dict[str, float]]]:
        """Those of a multistart: the objective, and the values by the variables' names."""
        parts, found = self.translation, []
        for result in self.solution.minima:
            values = np.clip(result.x / parts.x_scale, *parts.bounds).tolist()
            names = (variable.name for variable in parts.variables)
            found.append((result.fun / parts.f_scale, dict(zip(names, values, strict=True))))
        return found

    @cached_property
    def values(self) -> list[float]:
        """Unscaling may round a value past its bound."""
        return np.clip(
            self.solution.x / self.translation.x_scale, *self.translation.bounds
        ).tolist()

    @cached_property
    def duals(self) -> dict[Any, float]:
        parts = self.translation
        rates = -self.solution.lam_g * parts.g_scale / parts.f_scale
        duals = dict(zip(parts.constraints, rates.tolist(), strict=True))
        return duals | dict.fromkeys(parts.satisfied, 0.0)

    def of_variables(self, suffix: str) -> dict[int, float]:
        """The entries of "rc", "ipopt_zL_out" or "ipopt_zU_out", by the variables' positions."""
        parts, multipliers = self.translation, self.solution.lam_x
        lower, upper = np.isfinite(parts.bounds)
        has, multipliers = {
            "rc": (np.ones_like(lower), multipliers),
            "ipopt_zL_out": (lower, np.minimum(multipliers, 0.0)),
            "ipopt_zU_out": (upper, np.maximum(multipliers, 0.0)),
        }[suffix]
        rates = -multipliers * parts.x_scale / parts.f_scale
        return dict(zip(np.flatnonzero(has).tolist(), rates[has].tolist(), strict=True))


class Diagnosed:
    """For what a solve hands back."""

    __slots__ = ()
    _answered: Any

    @property
    def diagnosis(self) -> Diagnosis | None:
        """As `ancg_bridge.Result.diagnosis`."""
        return self._answered[0].diagnosis

    def diagnose(self, max_time: float | None = None) -> Diagnosis:
        """As `ancg_bridge.Result.diagnose`."""
        return self._answered[0].diagnose(max_time)

    def components_at_fault(self) -> tuple[list[Any], list[Any]]:
        """The constraints and the variables that `diagnosis` indexes."""
        (_, rows, columns), found = self._answered, self.diagnose()
        return [rows[i] for i in found.constraints], [columns[j] for j in found.bounds]

    def _remember(self, answer: Answer) -> None:
        parts = answer.translation
        self._answered = answer.solution.result, parts.constraints, parts.variables


class _Tee(io.TextIOBase):
    def __init__(self, streams: Sequence[Any]) -> None:
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return len(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()


def _name(components: Sequence[Any], i: int) -> str:
    return components[i].name


def solve(model: Any, settings: Settings, streams: Sequence[Any]) -> Answer:
    """streams: where the iteration log goes, if not only to the screen."""
    started = perf_counter()
    parts = translate(model, settings)
    program = parts.built.program = parts.built.program or (
        Program if parts.variables else ConstantProgram
    )(
        model.name or "unknown",
        parts.symbols,
        settings,
        partial(_name, parts.constraints),
        partial(_name, parts.variables),
    )
    program.settings = settings
    program.wording.update(x_unit=1 / parts.x_scale, row_unit=1 / parts.g_scale)
    setup = perf_counter() - started
    elsewhere = any(stream is not sys.stdout for stream in streams)
    with redirect_stdout(_Tee(streams)) if elsewhere else nullcontext():
        solution = watching.solve(
            program, parts.data, Stopwatch(), setup=setup, maximise=parts.f_scale < 0
        )
    reuse.put_back(model, parts.built)
    if settings.log_file:
        Path(settings.log_file).write_text(_output_file(solution.result), encoding="utf-8")
    return Answer(model, parts, solution, setup, perf_counter() - started - setup)


def _output_file(result: Result) -> str:
    """The log, and the line by which parmest finds its end and the number of iterations."""
    rows = log.table(result).removesuffix(f"{result.message}\n")
    return f"{rows}\nNumber of Iterations....: {result.nit}\n\n{result.message}\n"
