"""Find and run the problem files of S2MPJ, which the `optiprofiler` package ships.

The files are run by path, because importing `optiprofiler` takes longer than a cached load.
"""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from . import repairs

Params = Mapping[str, int | float]

_PARAMETER = re.compile(r"if nargin<\d+:\s+v_\['(.+)'\] = (int|float)\((.+)\);")
_IMPORT = re.compile(
    r"^ *(from s2mpjlib import \*|import numpy as np|from scipy import special) *$", re.MULTILINE
)


@cache
def folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise ImportError("The built-in CUTEst problems need: pip install 'optiprofiler>=2,<3'")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj" / "src"


def file_stem(name: str) -> str:
    """S2MPJ's spelling of a CUTEst name, which has to be a Python identifier."""
    return ("n" if name[0].isdigit() else "") + name.replace("-", "m")


def cutest_name(stem: str) -> str:
    return stem.removeprefix("n").replace("m", "-")


def spellings(names: Collection[str]) -> dict[str, str]:
    """CUTEst names by their upper-case spellings, S2MPJ's included."""
    return {spell(name).upper(): name for spell in (file_stem, str) for name in names}


def path(name: str) -> Path:
    return folder() / "python_problems" / f"{file_stem(name)}.py"


@cache
def parameters(name: str) -> Params:
    """The SIF parameters and their defaults, in the order in which S2MPJ takes them."""
    found = _PARAMETER.findall(path(name).read_text(encoding="utf-8"))
    return {key: int(text) if kind == "int" else float(text) for key, kind, text in found}


def construct(name: str, params: Params) -> tuple[Any, dict[str, Any]]:
    """An instance of the problem's class, and the globals that its functions read."""
    namespace = dict(_library())
    namespace |= {
        "arrset": _set_entry,
        "loaset": _set_nested_entry,
        # `union1d` only collects the nonlinear constraints, which nothing here reads.
        "np": SimpleNamespace(**vars(np) | {"append": _append, "union1d": lambda kept, _: kept}),
    }
    # Local imports would hide the stand-ins above, and those of the tracer.
    source = _IMPORT.sub("", path(name).read_text(encoding="utf-8"))
    repair = repairs.REPAIRS.get(name, repairs.NONE)
    exec(compile(repair.edit(source), path(name), "exec"), namespace)
    try:
        instance = namespace[file_stem(name)](*{**parameters(name), **params}.values())
        if not instance.n:
            raise ValueError("it has no variables")
    except (LookupError, ArithmeticError, ValueError, NameError) as error:
        raise ValueError(
            f"{name} is not defined for {dict(params)} ({error!r}). "
            f"The comments in {path(name)} list values that work."
        ) from error
    repair.amend(instance)
    instance.getglobs()
    return instance, namespace


@cache
def _library() -> dict[str, Any]:
    namespace: dict[str, Any] = {"__name__": "s2mpjlib"}
    exec((folder() / "s2mpjlib.py").read_text(encoding="utf-8"), namespace)
    return namespace


# S2MPJ copies an array each time it adds an entry. These three do the same jobs in linear time.


def _set_entry(array: Any, index: Any, value: Any) -> Any:
    size = 1 + (index.max() if isinstance(index, np.ndarray) else index)
    if len(array) < size:
        spare = array.base
        if spare is None or spare.dtype != object or len(spare) < size:
            spare = np.full(2 * size, None)
            spare[: len(array)] = array.ravel()
        array = spare[:size]
    array[index] = value
    return array


def _set_nested_entry(rows: list[Any], i: int, j: int, value: Any) -> list[Any]:
    if len(rows) <= i:
        rows.extend([None] * (i + 1 - len(rows)))
    row = rows[i]
    if type(row) is not list:
        row = [] if row is None else list(row)
    if len(row) <= j:
        row.extend([None] * (j + 1 - len(row)))
    row[j] = value
    # Rows of names are searched with `==`, which needs an array.
    rows[i] = np.array(row, dtype=object) if type(value) is str else row
    return rows


def _append(items: Any, more: Any) -> list[Any]:
    items = items if type(items) is list else list(items)
    items.extend(more if type(more) is list else [more])
    return items
