"""Solve a `casadi.Opti` stack."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Progress
from ancg_bridge.linalg.matrices import Vector

from .buffers import evaluator
from .options import Settings, read_options
from .program import Program, Solution
from .stats import Stopwatch, print_timings, statistics
from .symbols import as_dm, symbols


class OptiSolution:
    """What `solve_opti` returns, with the methods of `casadi.OptiSol`. Later solves leave it be."""

    def __init__(self, opti: ca.Opti, solution: Solution, timings: dict[str, float]) -> None:
        self.opti = opti.copy()
        self._solution, self._timings = solution, timings

    def value(self, expression: Any, values: Sequence[ca.MX] = ()) -> Any:
        return self.opti.value(expression, list(values))

    def value_variables(self) -> list[ca.MX]:
        return self.opti.value_variables()

    def value_parameters(self) -> list[ca.MX]:
        return self.opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        return statistics(self._solution.result, self._solution.status, self._timings)

    def __repr__(self) -> str:
        return f"OptiSolution({self._solution.result.message!r})"


def _values(stack: ca.OptiAdvanced, kind: int) -> Vector:
    return np.array([v for matrix in stack.active_values(kind) for v in matrix.nonzeros()])


def _fingerprint(stack: ca.OptiAdvanced, settings: Settings) -> tuple[Any, ...]:
    """Equal for as long as what was built from the stack stays right."""
    scales = (stack.x_linear_scale, stack.x_linear_scale_offset, stack.g_linear_scale)
    return (
        [hash(expression) for expression in (stack.x, stack.p, stack.f, stack.g, stack.lbg)],
        hash(stack.ubg),
        [scale.nonzeros() for scale in scales],
        stack.f_linear_scale,
        (settings.expand, settings.hessian, settings.jit, settings.detect_simple_bounds),
    )


def _describe(stack: ca.OptiAdvanced, row: int) -> str:
    place = re.search(r"([^/\\\s]+:\d+) in ", stack.g_describe(row))
    return f"opti.g[{row}]" + (f" from {place[1]}" if place else "")


def _check(stack: ca.OptiAdvanced) -> None:
    for variable in stack.active_symvar(ca.OPTI_VAR):
        if stack.get_meta(variable).domain != ca.OPTI_DOMAIN_REAL:
            raise ValueError(f"integer variables are not supported: {stack.describe(variable)}")
    for constraint in stack.constraints():
        kind = stack.get_meta_con(constraint).type
        if kind == ca.OPTI_PSD:
            raise ValueError(
                "matrix inequalities are not supported; for one by elements, use casadi.vec on "
                f"both sides: {stack.describe(constraint)}"
            )
        if kind == ca.OPTI_UNKNOWN:
            raise ValueError(f"a constraint needs ==, <= or >=: {stack.describe(constraint)}")


class _Built:
    """The stack in its user's scaling (`set_linear_scale`), which is how Opti hands it over."""

    def __init__(self, stack: ca.OptiAdvanced, settings: Settings) -> None:
        _check(stack)
        self.fingerprint = _fingerprint(stack, settings)
        # The fingerprint holds their addresses, which must not be used again.
        self.expressions = x, p, f, g, lbg, ubg = [
            getattr(stack, part) for part in ("x", "p", "f", "g", "lbg", "ubg")
        ]
        self.x_scale, self.x_offset, self.g_scale = map(np.array, self.fingerprint[2])
        self.f_scale = stack.f_linear_scale
        if (self.x_scale != 1).any() or self.x_offset.any():
            unscaled, x = ca.Function("unscaled", [x, p], [f, g]), ca.MX.sym("x", x.numel())
            f, g = unscaled.call([x * self.x_scale + self.x_offset, p], True, False)
        if (self.g_scale != 1).any():
            g = g / self.g_scale
        model = symbols(x, f / self.f_scale, p, g, settings.expand, bool(settings.jit))
        self.program = Program("opti", model, settings, partial(_describe, stack.advanced))
        self._sides = evaluator(ca.Function("sides", [p], [ca.densify(ca.vertcat(lbg, ubg))]))

    def data(self, stack: ca.OptiAdvanced) -> dict[str, Vector]:
        p = _values(stack, ca.OPTI_PAR)
        if not np.isfinite(p).all():
            pairs = zip(
                stack.active_symvar(ca.OPTI_PAR), stack.active_values(ca.OPTI_PAR), strict=True
            )
            unset = next(symbol for symbol, value in pairs if not value.is_regular())
            raise ValueError(f"a parameter has no value; use set_value: {stack.describe(unset)}")
        lbg, ubg = self._sides(p).reshape(2, -1) / self.g_scale
        free = np.full(self.x_scale.size, np.inf)
        return {
            "x0": (_values(stack, ca.OPTI_VAR) - self.x_offset) / self.x_scale,
            "p": p,
            "lbx": -free,
            "ubx": free,
            "lbg": lbg,
            "ubg": ubg,
            "lam_g0": _values(stack, ca.OPTI_DUAL_G) * self.g_scale / self.f_scale,
        }


def solve_opti(
    opti: ca.Opti, opts: Mapping[str, Any] | None = None, *, method: str = "ancg-plus"
) -> OptiSolution:
    """Take the place of `opti.solve()`. opts are those of `nlpsol`.

    A failure raises RuntimeError, unless `error_on_fail` is False, and leaves its point in
    `opti.debug`. A stack in which only values have changed is solved again without rebuilding.
    CasADi offers no way to read the options of `opti.solver(...)`, so they have no effect.
    """
    if not isinstance(opti, ca.Opti):
        raise TypeError(f"solve_opti takes a casadi.Opti, not {type(opti).__name__}")
    stopwatch = Stopwatch()
    settings = read_options(method, {"error_on_fail": True, **(opts or {})})
    if notice := settings.notice():
        warnings.warn(notice, stacklevel=2)
    if settings.iteration_callback is not None:
        raise ValueError("iteration_callback is for nlpsol; use opti.callback(function)")

    stack = ca.OptiAdvanced(opti)  # The same stack, where `opti.advanced` is a copy.
    built = getattr(opti, "_ancg_built", None)
    if stack.problem_dirty():
        stack.bake()
        built = None
    if built is None or built.fingerprint != _fingerprint(stack, settings):
        opti._ancg_built = None
        opti._ancg_built = built = _Built(stack, settings)
    built.program.settings = settings

    def report(progress: Progress) -> None:
        stack.res({"x": as_dm(progress.x)})
        user_callback(progress.nit)

    # Where `opti.callback` keeps its argument.
    user_callback: Any = getattr(opti, "_fh", None)
    solution = built.program.solve(built.data(stack), stopwatch, user_callback and report)
    stack.res({"x": as_dm(solution.x), "lam_g": as_dm(solution.lam_g)})
    timings = stopwatch.read()
    if settings.print_time:
        print_timings("opti", timings)
    if settings.error_on_fail and solution.status not in ("converged", "acceptable"):
        raise RuntimeError(
            f"Solver failed with status {solution.status!r}. {solution.result.message} "
            "opti.debug.value shows the last point."
        )
    return OptiSolution(opti, solution, timings)
