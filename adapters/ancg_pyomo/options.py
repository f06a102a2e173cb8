"""Read Pyomo's flat options, which may be text and may have been written for IPOPT."""

from __future__ import annotations

import os
import re
import shlex
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ancg_bridge.ipopt_style import options as ipopt_options
from ancg_casadi.solving.options import Settings, own_options, read_options

_NLPSOL_ONLY = re.compile("iteration_callback.*|error_on_fail|print_time|calc_lam_p|discrete")
# Only the executable has these: other names for two options, and switches of its AMPL interface.
_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
_NO_EFFECT = ("halt_on_ampl_error", "wantsol", "solver")
_SWITCHES = {"true": True, "yes": True, "false": False, "no": False, "none": None}


def read(
    options: Mapping[str, Any], time_limit: float | None, log: bool, replacing: str | None
) -> Settings:
    """Whatever is not our own option is taken to be IPOPT's.

    replacing: the method that stands in for IPOPT, if the script asked for IPOPT.
    """
    if replacing:
        words = shlex.split(os.environ.get("ipopt_options", "").replace("=", " "))  # noqa: SIM112
        options = {**dict(zip(words[::2], words[1::2], strict=False)), **options}
    # Pyomo puts an option with this prefix in a file rather than on the command line.
    given = {key.removeprefix("OF_"): value for key, value in options.items() if value is not None}
    given = {_ALIASES.get(k, k): value for k, value in given.items() if k not in _NO_EFFECT}
    given = ipopt_options.typed(given)
    method = given.pop("method", replacing or "ancg-plus")
    names = {name for name in own_options(method) if not _NLPSOL_ONLY.fullmatch(name)}
    names -= ipopt_options.HONOURED if replacing else frozenset()
    own = {key: _switch(value) for key, value in given.items() if key in names}
    ipopt = {key: value for key, value in given.items() if key not in names}
    if time_limit is not None:
        own["max_time"] = time_limit
    verbose = own.get("verbose", log and ipopt.get("print_level") != 0)
    # Pyomo's IPOPT has none of these options, so the method's block says that all are meant for us.
    blocks = {"ipopt": ipopt, method: own}
    settings = read_options(method, own | blocks, bool(replacing), file_wins=True)

    # The suffix `scaling_factor` is always used, which is all that this value asks for.
    used = "nlp_scaling_method" if ipopt.get("nlp_scaling_method") == "user-scaling" else None
    ignored = [key for key in settings.ignored if key != used]
    if replacing:
        ipopt_options.warn_once(ignored)
    elif ignored:
        warnings.warn(
            f"ancg ignores these options, which it does not know: {', '.join(ignored)}",
            stacklevel=3,
        )
    return replace(settings, solve=settings.solve | {"verbose": verbose})


def _switch(value: Any) -> Any:
    return _SWITCHES.get(value.lower(), value) if isinstance(value, str) else value
