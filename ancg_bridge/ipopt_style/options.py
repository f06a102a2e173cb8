"""What IPOPT's options mean to this solver."""

from __future__ import annotations

import shlex
import warnings
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

# IPOPT prints its iterations from this level on, which is also its default.
LOG_LEVEL = 5


def _number(value: Any) -> float:
    """IPOPT also reads Fortran's 1d-6."""
    return float(value.lower().replace("d", "e") if isinstance(value, str) else value)


RESIDUALS = ("dual_inf_tol", "constr_viol_tol", "compl_inf_tol")
_HESSIANS = {"exact": "auto", "limited-memory": "limited-memory"}
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("tol", *RESIDUALS, *(f"acceptable_{key}" for key in RESIDUALS)), _number),
    **dict.fromkeys(("acceptable_tol", "max_cpu_time", "max_wall_time"), _number),
    **dict.fromkeys(("obj_scaling_factor", "nlp_lower_bound_inf", "nlp_upper_bound_inf"), _number),
    **dict.fromkeys(("max_iter", "acceptable_iter", "print_level"), lambda v: int(_number(v))),
    **dict.fromkeys(("output_file", "option_file_name", "sb"), str),
    "hessian_approximation": lambda v: _HESSIANS[str(v).lower()],
    "warm_start_init_point": lambda v: {"yes": True, "no": False}[str(v).lower()],
}
HONOURED = frozenset(_READERS)
_RENAMED = {
    "max_iter": "max_iter",
    "hessian_approximation": "hessian",
    "warm_start_init_point": "warm_start",
    "output_file": "log_file",
    "nlp_lower_bound_inf": "no_lower_bound",
    "nlp_upper_bound_inf": "no_upper_bound",
}

_warned = False


def read_file(path: str) -> dict[str, str]:
    """The options in a file such as ipopt.opt, which need not exist."""
    if not Path(path).is_file():
        return {}
    raw = Path(path).read_bytes()
    encoding = "utf-16" if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
    lexer = shlex.shlex(raw.decode(encoding, errors="replace"), posix=True)
    lexer.whitespace_split, lexer.escape, lexer.quotes = True, "", '"'
    words = list(lexer)
    if len(words) % 2:
        raise ValueError(f"{path} must hold pairs of an option and its value")
    # As in IPOPT, an option keeps its first value.
    return dict(reversed(list(zip(words[::2], words[1::2], strict=True))))


def _read(key: str, value: Any) -> Any:
    try:
        return _READERS[key](value)
    except (KeyError, OverflowError, TypeError, ValueError):
        raise ValueError(f"{value!r} is not a value of IPOPT's option {key}") from None


def read(ipopt: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are honoured, each as its own type."""
    return {key: _read(key, value) for key, value in ipopt.items() if key in HONOURED}


def translate(given: Mapping[str, Any]) -> dict[str, Any]:
    """Our own options and `Settings` fields, tolerances apart, from what `read` gave."""
    ours = {_RENAMED[key]: value for key, value in given.items() if key in _RENAMED}
    if limits := {given[key]: key for key in ("max_cpu_time", "max_wall_time") if key in given}:
        ours |= {"max_time": min(limits), "cpu_limit": limits[min(limits)] == "max_cpu_time"}
    if "print_level" in given:
        level = given["print_level"]
        ours |= {"verbose": level >= LOG_LEVEL, "print_message": 0 < level < LOG_LEVEL}
    if given.get("obj_scaling_factor", 1) < 0:
        ours["maximise"] = True
    return ours


def warn_once(ignored: Sequence[str]) -> None:
    """A script may build thousands of solvers, so only the first with such options warns."""
    global _warned
    if ignored and not _warned:
        _warned = True
        warnings.warn(
            f"ancg takes IPOPT's place, and ignores these options: {', '.join(ignored)}. "
            "This warning is given once.",
            stacklevel=2,
        )


def typed(ipopt: Mapping[str, Any]) -> dict[str, Any]:
    """Numbers as numbers, as CasADi's IPOPT needs them. The executable reads them from text."""
    options = dict(ipopt)
    for key, value in ipopt.items():
        if isinstance(value, str) and not key.endswith(("_file", "_name")):
            with suppress(ValueError):
                options[key] = float(value)
                options[key] = int(value)
    return options
