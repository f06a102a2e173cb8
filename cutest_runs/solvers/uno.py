"""Uno from CasADi's wheel, stopped by the runner as IPOPT is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca

from ancg_bridge import Problem

from ..settings import Settings
from .nlpsol import Plugin
from .watch import Run

_STATUS = {
    "SOLVER_RET_SUCCESS": "converged",
    "SOLVER_RET_INFEASIBLE": "infeasible",
    "SOLVER_RET_NAN": "not_finite",
}
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
# Up to this many variables, Uno's SQP preset solves more constrained problems than its interior one
# and is faster. From about 1,000 its dense active-set solver runs out of time.
_SQP_VARIABLES = 200


def prepare(name: str, problem: Problem, settings: Settings, options: dict[str, Any]) -> Run:
    plugin = Plugin(problem)
    # SQP needs products with the Hessian, which CasADi has only for a symbolic model.
    small = plugin.symbolic and problem.m and problem.n <= _SQP_VARIABLES
    preset = "filtersqp" if small else "ipopt"
    chosen: dict[str, Any] = {"preset": preset, "logger": "SILENT", "max_iterations": 2**31 - 1}
    if not settings.own_tolerances:
        # Its residuals are scaled, so only a tolerance that it cannot meet is safe. It relaxes each
        # bound by the primal tolerance times the bound's size.
        chosen |= {"dual_tolerance": 1e-14, "loose_dual_tolerance": 1e-14}
        chosen["primal_tolerance"] = 1e-12
    if "ipopt.hessian_approximation" in plugin.given or "ipopt" in plugin.given:
        chosen["hessian_model"] = "LBFGS"
    keywords = {
        "uno": chosen | options,
        "no_nlp_grad": False,
        "cache": _derivatives(plugin, problem),
        # Its iterates come with its inner sign of the multipliers, and its result with CasADi's.
        "iteration_callback": plugin.observer(sign=-1.0),
    }
    return plugin.prepare("uno", keywords, _status, "max_iterations")


def _status(stats: Mapping[str, Any]) -> str:
    if "unbounded" in stats["return_status"]:
        return "unbounded"
    return _STATUS.get(stats["unified_return_status"], "no_progress")


def _derivatives(plugin: Plugin, problem: Problem) -> dict[str, ca.Function]:
    """The derivatives that IPOPT is given. The plugin takes them only from its function cache."""
    given, nlp = plugin.given, plugin.nlp
    x, p = ca.MX.sym("x", problem.n), ca.MX.sym("p", 0)
    weight, y = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", problem.m)
    # After the solve, CasADi takes f and g from this. Its gradients are not wanted.
    model = ca.Function("model", [nlp["x"]], [nlp["f"], nlp.get("g", ca.DM(0, 1))])
    outputs = [*model(x), ca.MX(problem.n, 1), ca.MX(0, 1)]
    cache = {"nlp_grad": ca.Function("nlp_grad", [x, p, weight, y], outputs)}
    for option, name in _DERIVATIVES.items():
        inputs = [x, p, weight, y] if option == "hess_lag" else [x, p]
        if option in given:
            value = given[option].call(inputs)[-1]
        elif option == "jac_g" and not problem.m:
            value = ca.MX(0, problem.n)
        elif option == "hess_lag" and "ipopt" in given:
            value = ca.MX(problem.n, problem.n)
        else:
            continue
        cache[name] = ca.Function(
            name, inputs, [ca.densify(value) if option == "grad_f" else value]
        )
    if not plugin.symbolic:
        # The plugin differentiates this for Hessian products, which only other presets ask for.
        slope = weight * cache["nlp_grad_f"](x, p) + cache["nlp_jac_g"](x, p).T @ y
        differences = {"enable_fd": True, "enable_forward": False, "enable_jacobian": False}
        cache["nlp_grad_l"] = ca.Function("nlp_grad_l", [x, p, weight, y], [slope], differences)
    return cache
