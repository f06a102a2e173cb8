"""IPOPT from CasADi's wheel.

IPOPT's own test has another norm, a scaling and "acceptable" exits, so no tolerance matches the
runner's. For `ipopt` its tolerances are set out of reach instead, and an iteration callback, which
runs off the clock, stops it at the first iterate that passes. `ipopt-stock` is left as it comes.
"""

from __future__ import annotations

import math
from typing import Any

from ancg_bridge import Problem

from ..settings import Settings
from .nlpsol import Plugin
from .watch import Run

STATUS = {
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Invalid_Number_Detected": "not_finite",
    "Maximum_Iterations_Exceeded": "max_iter",
    "Maximum_CpuTime_Exceeded": "max_time",
    "Maximum_WallTime_Exceeded": "max_time",
    "Solve_Succeeded": "converged",
    "Solved_To_Acceptable_Level": "converged",
    "Feasible_Point_Found": "converged",
}
# With no name for the option file, an ipopt.opt in the working folder is not read.
QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}


def fair_options(problem: Problem, settings: Settings) -> dict[str, Any]:
    """No cap on iterations, and tolerances out of reach unless the solver is to stop by itself."""
    # The point is judged within the true bounds, not within relaxed ones.
    options: dict[str, Any] = {"max_iter": 2**31 - 1, "bound_relax_factor": 0.0}
    if settings.own_tolerances:
        return options
    gtol = settings.gtol
    return options | {
        "acceptable_iter": 0,
        # `tol` also steers the restoration phase, so it stays at the default where that suffices.
        "tol": min(1e-8, gtol),
        "dual_inf_tol": gtol / math.sqrt(problem.n) / 10,
        "constr_viol_tol": gtol / 10,
        # At a degenerate bound, the distance to it is the square root of the complementarity.
        "compl_inf_tol": gtol**2 / (problem.n + problem.m) / 10,
    }


def prepare(name: str, problem: Problem, settings: Settings, options: dict[str, Any]) -> Run:
    plugin, stock = Plugin(problem), name == "ipopt-stock"
    keywords = plugin.given | {"iteration_callback": plugin.observer(test=not stock)}
    chosen = QUIET | ({} if stock else fair_options(problem, settings))
    keywords["ipopt"] = keywords.get("ipopt", {}) | chosen | options
    return plugin.prepare(
        "ipopt",
        keywords,
        lambda stats: STATUS.get(stats["return_status"], "no_progress"),
        "max_iter",
    )
