"""`opti.to_function`, with this solver inside."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from ..solving.numeric import InputError
from ..solving.solver import Solver
from .model import OptiModel
from .stack import chosen_settings


def _inputs(stack: ca.OptiAdvanced, arguments: Sequence[ca.MX]) -> list[ca.MX]:
    """The variables, parameters and multipliers: symbols if among `arguments`, else numbers."""
    free = set()
    for k, argument in enumerate(arguments):
        if not argument.is_valid_input():
            raise InputError(f"Argument {k} is not purely symbolic.")
        for symbol in argument.primitives():
            stack.get_meta(symbol)  # Refuses a symbol from elsewhere.
            free.add(hash(symbol))
    columns = []
    for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G):
        pairs = zip(stack.active_symvar(kind), stack.active_values(kind), strict=True)
        parts = [symbol if hash(symbol) in free else ca.MX(value) for symbol, value in pairs]
        columns.append(ca.veccat(*(part.nz[:] for part in parts), ca.MX(0, 1)))
    return columns


def to_function(method: str, opti: ca.Opti, name: str, *rest: Any) -> ca.Function:
    """It takes the forms of `casadi.Function`: lists of expressions, or a dictionary and names."""
    if isinstance(rest[0], Mapping):
        arguments, results = ([rest[0].get(key, ca.MX()) for key in keys] for keys in rest[1:3])
        naming = rest[1:]
    else:
        arguments, results, naming = rest[0], rest[1], rest[2:]
    arguments, results = ([ca.MX(value) for value in values] for values in (arguments, results))
    settings, stack = chosen_settings(method, opti), opti.advanced
    if stack.problem_dirty():
        stack.bake()
    x0, p, lam_g0 = _inputs(stack, arguments)
    model = OptiModel(stack, settings)
    x_scale, x_offset, g_scale = map(ca.DM, (model.x_scale, model.x_offset, model.g_scale))
    lbg, ubg = ca.Function("sides", [stack.p], [stack.lbg, stack.ubg]).call([p])
    found = Solver("solver", model.numeric, settings)(
        x0=(x0 - x_offset) / x_scale,
        p=p,
        lbg=lbg / g_scale,
        ubg=ubg / g_scale,
        lam_g0=lam_g0 * g_scale / model.f_scale,
    )
    point = [found["x"] * x_scale + x_offset, p, found["lam_g"] / g_scale * model.f_scale]
    values = ca.Function("helper", [stack.x, stack.p, stack.lam_g], results).call(point)
    return ca.Function(name, arguments, values, *naming)
