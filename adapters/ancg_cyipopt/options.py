"""Check the options of `add_option`, and read them for a solve."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from numbers import Integral, Real
from typing import Any, NamedTuple

from ancg_bridge.ipopt_style import options as ipopt_options
from ancg_bridge.ipopt_style import tolerances
from ancg_bridge.methods.plus.options import PlusOptions
from ancg_bridge.validation import unknown

from .reporting import INF

_OF_METHOD = {field.name: field.type for field in fields(PlusOptions)}
_OF_SOLVE: tuple[str, ...] = ("max_iter", "max_time", "verbose")
_OWN = (*tolerances.OWN, *_OF_METHOD)
# The first words of the names of IPOPT's options, which are many and differ from build to build.
_FAMILIES = frozenset(
    """accept acceptable adaptive alpha barrier bound check compl constant constr constraint
    corrector delta dependency derivative diverging dual eta evaluate expect fast file filter
    findiff first fixed gamma grad gradient hessian honor hsllib inexact inf jac jacobian kappa
    least limited line linear ma27 ma28 ma57 ma77 ma86 ma97 magic max mehrotra min mu mumps neg
    nlp nu num obj option output pardiso pardisolib pardisomkl perturb point print quality
    recalc replace required residual resto rho s sb sigma skip slack soc soft spral start
    suppress tau theta timing tiny tol warm watchdog wsmp""".split()  # noqa: SIM905
)
# A name that is this much like that of an option which has an effect is a slip of the pen.
_MISSPELT = 0.93
_NOT_NEGATIVE = ("max_iter", "max_cpu_time", "max_wall_time", "print_level", "acceptable_iter")


class Settings(NamedTuple):
    """solve: the keywords of `ancg_bridge.solve`. The rest is what IPOPT's options ask besides."""

    solve: dict[str, Any]
    maximise: bool = False
    warm_start: bool = False
    hessian: str = "auto"
    user_scaling: bool = False
    print_message: bool = False
    log_file: str = ""
    no_lower_bound: float = -INF
    no_upper_bound: float = INF


@cache
def _check_name(name: str) -> None:
    known = [*sorted(ipopt_options.HONOURED), *_OWN]
    if name in known:
        return
    family = name.removeprefix("resto.").partition("_")[0]
    if family not in _FAMILIES or difflib.get_close_matches(name, known, 1, _MISSPELT):
        raise unknown("option", name, known)


def checked(name: Any, value: Any) -> tuple[str, Any]:
    """As in cyipopt, every fault is a TypeError."""
    name, value = (v.decode() if isinstance(v, bytes) else v for v in (name, value))
    if not isinstance(name, str):
        raise TypeError(f"the name of an option must be a string, not {name!r}")
    if not isinstance(value, str | Real):
        raise TypeError(f"the option {name} takes a string or a number, not {value!r}")
    if not isinstance(value, str | bool):
        value = int(value) if isinstance(value, Integral) else float(value)
    try:
        _check_name(name)
        if name in _OF_METHOD:
            switch = _OF_METHOD[name] == "bool" and value in ("yes", "no")
            PlusOptions(**{name: (value := value == "yes" if switch else value)})
        elif name in tolerances.OWN and isinstance(value, str):
            raise ValueError(f"the option {name} takes a number, not {value!r}")
        elif name in tolerances.OWN or name in ipopt_options.HONOURED:
            number = ipopt_options.read({name: value}).get(name, value)
            if (name in _NOT_NEGATIVE or name.endswith("tol")) and not number >= 0:
                raise ValueError(f"the option {name} must not be negative, but is {value!r}")
    except ValueError as error:
        raise TypeError(str(error)) from None
    return name, value


def read(options: Mapping[str, Any]) -> Settings:
    """As in IPOPT, the file ipopt.opt wins over the program."""
    given = {**options, **ipopt_options.read_file(options.get("option_file_name", "ipopt.opt"))}
    honoured = ipopt_options.read(given)
    values: dict[str, Any] = {"verbose": True} | ipopt_options.translate(honoured)
    values.pop("cpu_limit", None)
    solve = {key: values.pop(key) for key in _OF_SOLVE if key in values}
    solve |= {key: value for key, value in options.items() if key in _OF_METHOD}
    own = {key: options.get(key) for key in tolerances.OWN}
    solve["tolerances"] = tolerances.read(own, honoured)
    return Settings(solve, user_scaling=given.get("nlp_scaling_method") == "user-scaling", **values)
