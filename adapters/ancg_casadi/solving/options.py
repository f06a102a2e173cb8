"""Read an `nlpsol` options dictionary, which may have been written for IPOPT."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ancg_bridge import METHODS
from ancg_bridge.ipopt_style import options as ipopt_options
from ancg_bridge.ipopt_style import tolerances
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import unknown, whole_number

from ..derivatives.model import jit_options

# Options that `casadi.nlpsol` has too.
_SHARED: dict[str, Any] = {
    "expand": None,
    "detect_simple_bounds": True,
    "jit": False,
    "compiler": "shell",
    "jit_options": None,
    "discrete": (),
    "error_on_fail": False,
    "print_time": False,
    "calc_lam_p": True,
    "iteration_callback": None,
    "iteration_callback_step": 1,
    "iteration_callback_ignore_errors": False,
}
_DEFAULTS = _SHARED | {"hessian": "auto", "typical_x": None, "multistart": 0, "workers": None}
_LIMITS = ("max_iter", "max_time", "threads", "verbose")
# The options that hold a user's derivatives, and the names under which CasADi keeps them.
DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
_OF_FUNCTIONS = (*DERIVATIVES, "cache", "common_options", "specific_options")
# Options of `casadi.nlpsol` that ask for what is done anyway, or give hints that are not needed.
_NO_EFFECT = (
    "bound_consistency", "calc_f", "calc_g", "calc_lam_x", "calc_multipliers", "equality",
    "ignore_check_vec", "inputs_check", "no_nlp_grad", "postpone_expand", "record_time",
    "show_eval_warnings", "verbose_init", "warn_initial_bounds",
)  # fmt: skip
_IGNORED = (
    "ad_weight", "ad_weight_sp", "always_inline", "clip_inactive_lam", "con_integer_md",
    "con_numeric_md", "con_string_md", "convexify_margin", "convexify_strategy", "der_options",
    "dump", "dump_dir", "dump_format", "dump_in", "dump_out", "enable_fd", "enable_forward",
    "enable_jacobian", "enable_reverse", "eval_errors_fatal", "fd_method", "fd_options",
    "forward_options", "gather_stats", "inactive_lam_strategy", "inactive_lam_value", "is_diff_in",
    "is_diff_out", "jac_penalty", "jacobian_options", "jit_cleanup", "jit_name", "jit_serialize",
    "jit_temp_suffix", "max_io", "max_iter_eig", "max_num_dir", "min_lam", "monitor",
    "never_inline", "nonlinear_variables", "oracle_options", "pass_nonlinear_variables", "print_in",
    "print_out", "regularity_check", "reverse_options", "sens_linsol", "sens_linsol_options",
    "var_integer_md", "var_numeric_md", "var_string_md",
)  # fmt: skip

# IPOPT's default.
_INFINITY = 1e19


@dataclass(frozen=True)
class Settings:
    """solve: the keywords of `ancg_bridge.solve`. honoured, ignored: leftover IPOPT options.

    multistart, workers: the starts of `ancg_bridge.multistart`, if not 0, and its threads.
    given: the user's derivatives, by the names of their options.
    for_ipopt: the options with which `casadi.nlpsol` does the same job with IPOPT.
    in_ipopts_place: the script believes that it calls IPOPT.
    cpu_limit: the time limit came from max_cpu_time, which has a status of its own.
    The fields from `maximise` on come from IPOPT's options, and `Program` does not act on them.
    """

    solve: dict[str, Any]
    hessian: str
    expand: bool | None
    detect_simple_bounds: bool
    jit: dict[str, Any] | None
    typical_x: Any
    error_on_fail: bool
    print_time: bool
    calc_lam_p: bool
    iteration_callback: Any
    iteration_callback_step: int
    iteration_callback_ignore_errors: bool
    honoured: list[str]
    ignored: list[str]
    multistart: int = 0
    workers: int | None = None
    given: dict[str, Any] = field(default_factory=dict)
    for_ipopt: dict[str, Any] = field(default_factory=dict)
    in_ipopts_place: bool = False
    maximise: bool = False
    warm_start: bool = True
    cpu_limit: bool = False
    print_message: bool = False
    log_file: str = ""
    no_lower_bound: float = -_INFINITY
    no_upper_bound: float = _INFINITY

    def drop_absent(self, lower: Vector, upper: Vector) -> None:
        """Make infinite the limits that stand for none. As in IPOPT, equal ones always count."""
        differ = lower != upper
        lower[(lower <= self.no_lower_bound) & differ] = -np.inf
        upper[(upper >= self.no_upper_bound) & differ] = np.inf

    def alike(self, other: Settings) -> bool:
        """Whether a solver that was made for one is sure to suit the other."""
        arrays = any(s.typical_x is not None or "preconditioner" in s.solve for s in (self, other))
        return not arrays and self.solve == other.solve

    def notice(self) -> str:
        """What became of the options that were meant for IPOPT; empty if there were none."""
        parts = [("Honoured", self.honoured), ("Ignored", self.ignored)]
        lists = "".join(f" {label}: {', '.join(names)}." for label, names in parts if names)
        return lists and f"{self.solve['method']} was given options meant for IPOPT.{lists}"


def _method_options(method: str) -> list[str]:
    if str(method).lower() not in METHODS:
        raise unknown("method", method, METHODS)
    return list(METHODS[method.lower()].Options.__dataclass_fields__)


def own_options(method: str) -> list[str]:
    return [*tolerances.OWN, *_LIMITS, *_DEFAULTS, *_method_options(method)]


def nested(options: Mapping[str, Any]) -> dict[str, Any]:
    """CasADi reads {"a.b": 1} as {"a": {"b": 1}}, and skips an option that is None."""
    blocks = {key: value for key, value in options.items() if "." not in key}
    for key, value in options.items():
        prefix, dot, rest = key.partition(".")
        if dot and value is not None:
            blocks[prefix] = {**_block(blocks, prefix), rest: value}
    return blocks


def _block(options: Mapping[str, Any], key: str) -> dict[str, Any]:
    block = {} if options.get(key) is None else options[key]
    if not isinstance(block, Mapping):
        raise TypeError(f"the option {key!r} must be a dictionary")
    return dict(block)


def read_options(
    method: str,
    options: Mapping[str, Any] | None,
    in_ipopts_place: bool = False,
    file_wins: bool = False,
) -> Settings:
    """Our own options win over those in an `ipopt` block or with an `ipopt.` prefix.

    in_ipopts_place: also print what IPOPT prints by default, and read its file ipopt.opt.
    file_wins: over the `ipopt` block, as with IPOPT's executable but not through CasADi.
    """
    known = own_options(method)
    options = nested(options or {})
    ipopt = {key: value for key, value in _block(options, "ipopt").items() if value is not None}
    not_ours = ("ipopt", method, *_OF_FUNCTIONS, *_NO_EFFECT, *_IGNORED)
    own = {key: value for key, value in options.items() if key not in not_ours}
    if in_ipopts_place:
        # False is CasADi's default, which AeroSandbox spells out, and no choice about our method.
        own.pop("detect_simple_bounds", None)
    own |= _block(options, method)
    for key in own:
        if key not in known:
            raise unknown("option", key, [*known, *_OF_FUNCTIONS, "ipopt"])
    for_ipopt = {key: value for key, value in options.items() if key in _SHARED or key not in own}
    for_ipopt.pop(method, None)
    for_ipopt["ipopt"] = ipopt

    values: dict[str, Any] = dict(_DEFAULTS)
    if in_ipopts_place:
        values |= {"verbose": True, "print_time": True}
        if not own.get("verbose"):  # To CasADi, False only means no debugging output.
            own.pop("verbose", None)
    if file := ipopt.get("option_file_name", "ipopt.opt" if in_ipopts_place else ""):
        in_file = ipopt_options.read_file(file)
        ipopt = ipopt | in_file if file_wins else in_file | ipopt
    of_ipopt = ipopt_options.read(ipopt)
    values |= ipopt_options.translate(of_ipopt) | own
    levels = tolerances.read({key: values.pop(key, None) for key in tolerances.OWN}, of_ipopt)
    if np.any(values.pop("discrete")):
        raise ValueError(f"the model has integer variables, which {method} does not support")
    if values["iteration_callback_step"] < 1:
        raise ValueError("iteration_callback_step must be at least 1")
    for name, least in (("multistart", 0), ("workers", 1), ("threads", 1)):
        if (value := values.get(name)) is not None:  # CasADi and Pyomo may give 4.0 for 4.
            whole = isinstance(value, float) and value.is_integer()
            values[name] = whole_number(name, int(value) if whole else value, least)
    if hasattr(values["typical_x"], "full"):  # NumPy cannot tell the size of CasADi 3.7's DM.
        values["typical_x"] = values["typical_x"].full()
    compiler = values.pop("compiler"), values.pop("jit_options")
    values["jit"] = jit_options(*compiler) if values["jit"] else None
    solve = {key: values.pop(key) for key in known if key in values and key not in _DEFAULTS}
    cache = _block(options, "cache")
    given = {key: options.get(key, cache.get(name)) for key, name in DERIVATIVES.items()}
    return Settings(
        solve=solve | {"method": method, "tolerances": levels},
        honoured=[key for key in ipopt if key in ipopt_options.HONOURED],
        ignored=[key for key in ipopt if key not in ipopt_options.HONOURED]
        + [key for key in options if key in _IGNORED],
        given={key: function for key, function in given.items() if function is not None},
        for_ipopt=for_ipopt,
        in_ipopts_place=in_ipopts_place,
        **values,
    )
