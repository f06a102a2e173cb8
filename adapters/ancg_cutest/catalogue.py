"""Which problems there are, at which sizes, and in which suites."""

from __future__ import annotations

import csv
import fnmatch
import importlib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from ancg_bridge.problem import Problem
from ancg_bridge.validation import unknown

from . import s2mpj, sif

SUITES = {
    "quick": "30 unconstrained problems, evenly spaced through `small` and `large`",
    "small": "the unconstrained problems at their default sizes",
    "large": "unconstrained problems scaled up, most to about 1,000 variables",
    "resized": "the problems of `large` with the size parameter tripled or halved",
    "bounded": "the problems with bounds only, at their default sizes",
    "constrained": "problems with constraints and an objective, with the Hock-Schittkowski set",
    "constrained-large": "problems with constraints, most with 1,000 to 10,000 variables",
    "standard": "every problem, at the size that CUTEst distributes",
    "least-squares": "systems of equations, as sums of squares",
}
_KINDS = ("unconstrained", "bounded", "constrained")
_BACKENDS = {"builtin": ".builtin", "pycutest": ".fortran"}


@dataclass(frozen=True)
class Entry:
    """A problem at one size. `kind` is "unconstrained", "bounded" or "constrained".

    classification: CUTEst's string, such as "OOR2-AY-4-2".
    """

    name: str
    params: dict[str, int | float]
    n: int
    m: int
    kind: str
    least_squares: bool = False
    classification: str = field(default="", compare=False)

    @property
    def label(self) -> str:
        """Text that tells entries apart, such as `ARWHEAD[N=1000]` or `BOXBOD[least-squares]`."""
        return _label(self.name, self.params, self.least_squares)

    def load(self, backend: str = "builtin") -> Problem:
        return load(self.name, self.params, backend, self.least_squares)

    def __hash__(self) -> int:
        return hash(self.label)


def load(
    name: str | Path,
    params: Mapping[str, Any] | None = None,
    backend: str = "builtin",
    least_squares: bool = False,
) -> Problem:
    """Load a CUTEst problem. Names are case-insensitive.

    name: or the path of a SIF file, which always goes through pycutest.
    params: values for the parameters of the SIF file, such as {"N": 1000}.
    backend: "builtin", or "pycutest" for the Fortran library.
    least_squares: for a system of equations c(x) = 0, minimise the sum of c_i(x)^2 instead.
    """
    module = _backend("pycutest" if sif.is_path(name) else backend)
    name, params = module.resolve(str(name), params or {})
    label = _label(Path(name).stem if sif.is_path(name) else name, params, least_squares)
    return module.load(name, params, least_squares, label)


def entry(name: str, params: Mapping[str, Any] | None = None) -> Entry:
    """Describe a problem. One at a size that no suite has is loaded to count its variables."""
    name, params = resolve(name, params or {})
    for listed, _ in _table():
        if listed.name == name and listed.params == params and not listed.least_squares:
            return _copy(listed)
    problem = load(name, params)
    kind = "constrained" if problem.m else "bounded" if problem.has_bounds else "unconstrained"
    return Entry(name, params, problem.n, problem.m, kind, False, sizes(name)[0].classification)


def suite(name: str) -> list[Entry]:
    """The problems of one of the `SUITES`."""
    if (key := str(name).lower()) not in SUITES:
        raise unknown("suite", name, SUITES)
    return [_copy(listed) for listed, suites in _table() if key in suites]


def select(
    pattern: str | None = None,
    kind: str | None = None,
    min_n: int | None = None,
    max_n: int | None = None,
) -> list[Entry]:
    """The problems, at their default sizes and those of `large`, that pass every filter.

    pattern: a name with shell wildcards, such as "hs1?" or "DIXMAAN*".
    """
    if kind is not None and kind.lower() not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    return [
        _copy(listed)
        for listed, suites in _table()
        if not listed.least_squares
        and (not listed.params or "large" in suites)
        and (pattern is None or fnmatch.fnmatchcase(listed.name, pattern.upper()))
        and (kind is None or listed.kind == kind.lower())
        and (min_n is None or listed.n >= min_n)
        and (max_n is None or listed.n <= max_n)
    ]


def sizes(name: str) -> list[Entry]:
    """Every entry that the catalogue has for the problem with this CUTEst name."""
    return [_copy(listed) for listed, _ in _table() if listed.name == name]


def backend_status() -> dict[str, tuple[bool, str]]:
    """For each back end, whether it can be used, and what it is or what to install."""
    return {name: _backend(name).status() for name in _BACKENDS}


def resolve(name: str, params: Mapping[str, Any]) -> tuple[str, dict[str, int | float]]:
    """The CUTEst name of a built-in problem, and its parameters as the SIF file spells them."""
    names = _names()
    if (found := names.get(str(name).strip().upper())) is None:
        raise unknown("CUTEst problem", name, names.values())
    return found, checked_params(found, params, s2mpj.parameters(found) if params else {})


def checked_params(
    name: str, params: Mapping[str, Any], defaults: s2mpj.Params
) -> dict[str, int | float]:
    """`params` with the spelling, order and number types of `defaults`."""
    if not isinstance(params, Mapping):
        raise TypeError(f"params must be a dict such as {{'N': 100}}, not {params!r}")
    spelling = {key.upper(): key for key in defaults}
    checked: dict[str, int | float] = {}
    for given, value in params.items():
        if (key := spelling.get(str(given).upper())) is None:
            raise unknown(f"{name} parameter", given, defaults)
        if key in checked:
            raise ValueError(f"{name} parameter {key} is given twice")
        whole = isinstance(defaults[key], int)
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not real or not math.isfinite(value) or (whole and value != int(value)):
            expected = "an integer" if whole else "a finite number"
            raise ValueError(f"{name} parameter {key} must be {expected}, not {value!r}")
        checked[key] = int(value) if whole else float(value)
    return {key: checked[key] for key in defaults if key in checked}


def parse_params(text: str) -> dict[str, int | float]:
    """Read the `params` column of a table, such as "N=1000"."""
    pairs = (item.split("=") for item in text.split(";") if item)
    return {
        key: int(value) if value.lstrip("-").isdigit() else float(value) for key, value in pairs
    }


def _backend(name: str) -> Any:
    """A module with `status`, `resolve` and `load`."""
    if name not in _BACKENDS:
        raise unknown("CUTEst back end", name, _BACKENDS)
    return importlib.import_module(_BACKENDS[name], __package__)


def _label(name: str, params: s2mpj.Params, least_squares: bool) -> str:
    details = [f"{key}={value}" for key, value in params.items()]
    details += ["least-squares"] * least_squares
    return f"{name}[{','.join(details)}]" if details else name


def _copy(listed: Entry) -> Entry:
    return replace(listed, params=dict(listed.params))


@cache
def _names() -> dict[str, str]:
    return s2mpj.spellings({listed.name for listed, _ in _table()})


@cache
def _table() -> list[tuple[Entry, list[str]]]:
    with Path(__file__).with_name("catalogue.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [
        (
            Entry(
                row["problem"],
                parse_params(row["params"]),
                int(row["n"]),
                int(row["m"]),
                row["kind"],
                row["suites"] == "least-squares",
                row["classification"],
            ),
            row["suites"].split(),
        )
        for row in rows
    ]
