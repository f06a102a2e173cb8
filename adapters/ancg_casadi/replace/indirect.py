"""Take IPOPT's place where CasADi's C++ code would call it for another job.

Each hook gets the method and the function that it replaces, then that function's arguments.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from ..embedding import column
from ..solving.options import nested
from ..solving.solver import in_ipopts_place


def _for_ipopt(plugin: str, options: dict[str, Any]) -> dict[str, Any] | None:
    """The options of the IPOPT inside a plugin, or None if there is none inside."""
    if plugin != "nlpsol" or options.get("nlpsol") != "ipopt":
        return None
    inner = options.get("nlpsol_options") or {}
    return {"error_on_fail": options.get("error_on_fail", True), **inner}


def qpsol(method: str, previous: Any, name: str, plugin: str, qp: Any, *rest: Any) -> ca.Function:
    """The Function of `qpsol` has the inputs and outputs of `nlpsol`'s."""
    options = _for_ipopt(plugin, nested(rest[0] or {}) if rest else {})
    native = previous(name, plugin, qp, *rest)
    if options is None:
        return native
    if isinstance(qp, dict):  # Unlike `nlpsol`, it takes a structural zero.
        qp = qp | {"f": ca.densify(qp.get("f", ca.DM(0)))}
    return in_ipopts_place(method, name, qp, options)


def rootfinder(method: str, previous: Any, name: str, plugin: str, *rest: Any) -> ca.Function:
    native = previous(name, plugin, *rest)
    given = nested(rest[1] or {}) if len(rest) > 1 else {}
    if (options := _for_ipopt(plugin, given)) is None:
        return native
    residual = native.oracle()
    unknown, equation = given.get("implicit_input", 0), given.get("implicit_output", 0)
    inputs = [ca.MX.sym(key, native.sparsity_in(key)) for key in native.name_in()]
    guess = inputs[unknown]
    p = ca.vcat([ca.MX(0, 1), *(column(other) for other in inputs if other is not guess)])
    nlp = {"x": guess, "p": p, "g": residual.call(inputs)[equation]}
    # A positive entry keeps its unknown nonnegative, and a negative one nonpositive.
    signs = np.ravel(given.get("constraints", 0))
    lower, upper = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
    solver = in_ipopts_place(method, name, nlp, options)
    root = solver(x0=guess, p=p, lbx=lower, ubx=upper, lbg=0, ubg=0)["x"]
    outputs = list(residual.call([root if value is guess else value for value in inputs]))
    outputs[equation] = root
    return _like(native, inputs, outputs)


def dae_init_gen(method: str, previous: Any, *arguments: Any) -> ca.Function:
    """CasADi's Function calls the solver once, and returns its `x` in parts."""
    native = previous(*arguments)
    if arguments[2] != "ipopt":
        return native
    nodes = map(native.instruction_MX, range(native.n_instructions()))
    call = next(n for n in nodes if n.is_call() and n.which_function().name() == "init_solver")
    solver = in_ipopts_place(method, native.name(), call.which_function().oracle(), *arguments[4:])
    x = solver.call([call.dep(i) for i in range(call.n_dep())])[0]
    ends = [0, *accumulate(map(native.numel_out, range(native.n_out())))]
    return _like(native, native.mx_in(), ca.vertsplit(x, ends))


def _like(native: ca.Function, inputs: Any, outputs: Any) -> ca.Function:
    return ca.Function(native.name(), inputs, outputs, native.name_in(), native.name_out())
