"""From `ancg-ampl`'s options, which are our own and IPOPT's, to the settings of a solve."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca

from ancg_bridge.ipopt_style import options as ipopt_options
from ancg_bridge.validation import unknown
from ancg_casadi.hooks import casadi_nlpsol
from ancg_casadi.solving.options import Settings, own_options, read_options

# These belong to CasADi's interface, and mean nothing for a file.
_NOT_HERE = re.compile("iteration_callback|jit|compiler|expand|discrete|calc_|error_|print_")
_OF_THE_EXECUTABLE = ("method", "wantsol", "halt_on_ampl_error")
_SIGNED = ("obj_scaling_factor", "nlp_lower_bound_inf")
_SCALINGS = ("none", "user-scaling", "gradient-based", "equilibration-based")
_SWITCHES = {"yes": True, "true": True, "no": False, "false": False, "none": None}
# Which of these options an IPOPT has depends on how it was built.
_LINEAR_SOLVERS = re.compile(r"(ma\d\d|pardiso|pardisomkl|spral|wsmp)_")


class Options(NamedTuple):
    """wantsol: AMPL's sum of 1 to write a .sol file, 2 to print x, 4 the duals and 8 no message.

    scaled: whether to use the suffix `scaling_factor`. ignored: IPOPT's options that do nothing.
    """

    settings: Settings
    wantsol: int
    scaled: bool
    ignored: list[str]


def names(method: str = "ancg-plus") -> list[str]:
    """The options that have an effect."""
    own = [name for name in own_options(method) if not _NOT_HERE.match(name)]
    return sorted({*own, *_OF_THE_EXECUTABLE[:2], *ipopt_options.HONOURED, "nlp_scaling_method"})


def _is_ipopts(name: str) -> bool:
    """Ask the IPOPT in CasADi's wheel, with a value that fits no option so that it stops there."""
    if _LINEAR_SOLVERS.match(name):
        return True
    x = ca.SX.sym("x")
    try:
        casadi_nlpsol("probe", "ipopt", {"x": x, "f": x}, {"ipopt": {name: [0.5, 0.5]}})
    except RuntimeError as error:
        return "No such IPOPT option" not in str(error)
    return True


def read(given: Mapping[str, str]) -> Options:
    """As in IPOPT, the file of options wins, and a name that nobody knows is an error."""
    text = dict(given)
    file = text.pop("option_file_name", None)
    if file and not Path(file).is_file():
        raise ValueError(f"option_file_name is {file!r}, but there is no such file")
    text |= ipopt_options.read_file("ipopt.opt" if file is None else file)
    values: dict[str, Any] = ipopt_options.typed(text)
    method, wantsol = str(values.get("method", "ancg-plus")), values.get("wantsol", 0)
    if type(wantsol) is not int or not 0 <= wantsol < 16:
        raise ValueError(f"wantsol must be a whole number from 0 to 15, not {wantsol!r}")
    if (scaling := values.get("nlp_scaling_method", "none")) not in _SCALINGS:
        raise unknown("value of nlp_scaling_method", scaling, _SCALINGS)
    known, scaled = names(method), scaling == "user-scaling"
    ignored = [name for name in values if name not in (*known, *_OF_THE_EXECUTABLE)]
    for name in ignored:
        if not _is_ipopts(name):
            raise unknown("option", name, known)
    ipopt = {name: text[name] for name in values if name in ipopt_options.HONOURED}
    own = {
        name: _SWITCHES.get(str(values[name]).lower(), values[name])
        for name in own_options(method)
        if name in values and name not in ipopt
    }
    for name in own.keys() & {"verbose", "detect_simple_bounds"}:
        if own[name] not in (True, False):
            raise ValueError(f"{name} must be yes or no, not {own[name]!r}")
    for name, value in ipopt_options.read(ipopt).items():
        if not (isinstance(value, str) or name in _SIGNED or value >= 0):
            raise ValueError(f"{name} must not be negative, but is {ipopt[name]}")
    ipopt = {"print_level": str(ipopt_options.LOG_LEVEL)} | ipopt
    return Options(read_options(method, {"ipopt": ipopt, method: own}), wantsol, scaled, ignored)
