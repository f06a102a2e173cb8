"""Solve the model of an .nl file, with the signs, suffixes and codes of IPOPT's executable."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np

from ancg_bridge import Result, log
from ancg_bridge.linalg.matrices import Vector
from ancg_casadi.derivatives.symbols import Symbols
from ancg_casadi.solving.constant import ConstantProgram
from ancg_casadi.solving.program import Program, Solution
from ancg_casadi.solving.stats import Stopwatch

from .nl import CONSTRAINTS, OBJECTIVES, VARIABLES, NlModel
from .options import Options
from .sol import Answer

# AMPL's solve_result_num, whose hundreds give the kind of ending, and words that scripts look for.
_ENDINGS = {
    "converged": (0, "Optimal Solution Found"),
    "acceptable": (1, "Solved To Acceptable Level"),
    "infeasible": (200, "Converged to a locally infeasible point. Problem may be infeasible"),
    "unbounded": (300, "Iterates diverging; problem might be unbounded"),
    "max_iter": (400, "Maximum Number of Iterations Exceeded"),
    "max_time": (401, "Maximum Time Exceeded"),
    "stopped": (403, "Stopped by the user"),
    "interrupted": (403, "Stopped by the user"),
    "no_progress": (500, "Search Direction becomes Too Small"),
    "not_finite": (550, "Invalid number in NLP function or derivative detected"),
}


def labels(path: Path, generic: str) -> Callable[[int], str]:
    """Names from a .row or .col file, which is read only if one is needed, or else AMPL's own."""

    @cache
    def lines() -> list[str]:
        return path.read_text("utf-8-sig", "replace").splitlines() if path.is_file() else []

    return lambda i: lines()[i] if i < len(lines()) else f"{generic}[{i + 1}]"


class Solve:
    """The solver sees the variables, the constraints and the objective times their scales.

    That of the objective has the sign that makes it one to minimise.
    """

    def __init__(self, model: NlModel, options: Options, path: Path) -> None:
        self._model, self._options, self._name = model, options, path.stem
        self.labels = {
            VARIABLES: labels(path.with_suffix(".col"), "_svar"),
            CONSTRAINTS: labels(path.with_suffix(".row"), "_scon"),
            OBJECTIVES: lambda _: "the objective",
        }
        n, m, objectives = model.header[:3]
        self._x_scale, self._g_scale = self._scales(VARIABLES, n), self._scales(CONSTRAINTS, m)
        sign = -1.0 if model.maximise != options.settings.maximise else 1.0
        self._f_scale = sign * (float(self._scales(OBJECTIVES, objectives)[0]) if objectives else 1)

    def _scales(self, owner: int, size: int) -> Vector:
        factors = self._model.suffixes.get((owner, "scaling_factor"))
        if factors is None or not self._options.scaled:
            return np.ones(size)
        for i in np.flatnonzero(~np.isfinite(factors)):
            raise ValueError(f"the scaling_factor of {self.labels[owner](i)} is {factors[i]}")
        return np.where(factors == 0, 1.0, np.abs(factors))

    def run(self) -> tuple[Answer, Result | None]:
        """The result is that of the scaled minimisation. Crossed bounds leave nothing to solve."""
        model, settings = self._model, self._options.settings
        for owner, (lower, upper) in enumerate(model.bounds):
            settings.drop_absent(lower, upper)
            for i in np.flatnonzero(np.isnan(lower) | np.isnan(upper)):
                raise ValueError(f"a bound of {self.labels[owner](i)} is not a number")
            for i in np.flatnonzero(lower > upper):
                name, code = self.labels[owner](i), _ENDINGS["infeasible"][0]
                message = f"Infeasible: the bounds on {name} cross, {lower[i]:g} > {upper[i]:g}."
                return Answer(message, code, model.x0, model.duals, {}), None
        program = (Program if model.x0.size else ConstantProgram)(
            self._name, self._symbols(), settings, self.labels[CONSTRAINTS], self.labels[VARIABLES]
        )
        token = log.ipopt_columns.set(True)
        try:
            solution = program.solve(self._data(), Stopwatch())
            if settings.log_file:
                text = log.table(solution.result) + self.summary(solution.result)
                Path(settings.log_file).write_text(text, encoding="utf-8")
        finally:
            log.ipopt_columns.reset(token)
        return self._answer(solution), solution.result

    def _symbols(self) -> Symbols:
        x, p = ca.SX.sym("x", self._x_scale.size), ca.SX.sym("p", 0)
        if self._options.scaled:
            f, g = self._model.functions(x / ca.DM(self._x_scale) if x.numel() else x)
            g = g * ca.DM(self._g_scale) if g.numel() else g
        else:
            f, g = self._model.functions(x)
        layouts = {"x": x.sparsity(), "p": p.sparsity(), "g": g.sparsity()}
        return Symbols(x, p, self._f_scale * f, g, layouts, [])

    def _data(self) -> dict[str, Vector]:
        model, of_x, of_g = self._model, self._x_scale, self._g_scale
        data = {"x0": model.x0 * of_x, "p": np.empty(0)}
        data["lbx"], data["ubx"] = model.bounds[VARIABLES] * of_x
        data["lbg"], data["ubg"] = model.bounds[CONSTRAINTS] * of_g
        rates = sum(model.suffixes.get((VARIABLES, f"ipopt_z{side}_in"), 0.0) for side in "LU")
        weight = -self._f_scale * self._options.settings.warm_start
        data["lam_g0"], data["lam_x0"] = weight * model.duals / of_g, weight * rates / of_x
        return data

    def _answer(self, solution: Solution) -> Answer:
        code, ending = _ENDINGS[solution.status]
        message = f"{ending}." if code == 0 else f"{ending}.\n{solution.result.message}"
        # Unscaling may round a value past its bound.
        x = np.clip(solution.x / self._x_scale, *self._model.bounds[VARIABLES])
        to_rates = -self._x_scale / self._f_scale
        lower, upper = np.isfinite(self._model.bounds[VARIABLES])
        suffixes = {
            "ipopt_zL_out": np.where(lower, np.minimum(solution.lam_x, 0.0) * to_rates, np.nan),
            "ipopt_zU_out": np.where(upper, np.maximum(solution.lam_x, 0.0) * to_rates, np.nan),
        }
        return Answer(message, code, x, -solution.lam_g * self._g_scale / self._f_scale, suffixes)

    def summary(self, result: Result) -> str:
        """The lines that Pyomo and other tools read at the end of IPOPT's log."""
        ending = _ENDINGS["acceptable" if result.acceptable else result.status][1]
        return (
            f"\nNumber of Iterations....: {result.nit}\n\n"
            f"Objective...............: {result.fun / self._f_scale: .16e}\n"
            f"Dual infeasibility......: {result.gnorm: .16e}\n"
            f"Constraint violation....: {result.violation: .16e}\n\n"
            f"Total seconds in ancg = {result.time:.3f}\n\nEXIT: {ending}.\n"
        )
