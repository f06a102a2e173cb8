"""Turn the names of suites, problems and models into things that a worker can load."""

from __future__ import annotations

import copy
import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import ancg_cutest
from ancg_bridge import Problem
from ancg_bridge.validation import unknown
from ancg_cutest import repairs, sif
from ancg_cutest.catalogue import resolve, sizes

from .. import labels
from ..settings import Settings
from . import engineering, models

PAPER_SUITES = {
    "repu": "the paper's RePU networks",
    "infeasibility": "the paper's infeasibility detection problems",
}
SUITES = {
    **ancg_cutest.SUITES,
    "engineering": "scalable models in natural units, with rough starts",
    **PAPER_SUITES,
}
SUFFIXES = (*models.SUFFIXES, ".sif")
_PARAMETERS = re.compile(r"(?<=\.sif)\[(.*)\]$", re.IGNORECASE)


@dataclass(frozen=True)
class Case:
    """A problem that is not loaded yet. What only loading would tell is None.

    digest identifies the contents of a model file, or the repair of a CUTEst problem.
    from_library: whether it was given by a CUTEst name.
    """

    label: str
    load: Callable[[str], Problem]
    n: int | None = None
    m: int | None = None
    kind: str | None = None
    suite: str = ""
    digest: str = ""
    classification: str = ""
    from_library: bool = False

    @property
    def repaired(self) -> bool:
        return self.digest == _REPAIRED

    def problem(self, settings: Settings) -> Problem:
        """Load it, with the start that every solver gets."""
        problem = self.load(settings.backend)
        if not settings.perturb:
            return problem
        key = int.from_bytes(hashlib.sha256(self.label.encode()).digest())
        noise = np.random.default_rng([settings.seed, key]).uniform(-1, 1, problem.n)
        x0 = problem.x0 + settings.perturb * noise * np.maximum(1.0, np.abs(problem.x0))
        problem = copy.copy(problem)
        problem.x0 = np.clip(x0, problem.lower, problem.upper)
        return problem


def kind_of(problem: Problem) -> str:
    return "constrained" if problem.m else "bounded" if problem.has_bounds else "unconstrained"


def gather(suites: Any, problems: Any, backend: str, folder: Path) -> list[Case]:
    """Each problem once, in the order given. Paths are relative to `folder`."""
    found = [case for name in labels.listed(suites) for case in suite(name, folder, backend)]
    if isinstance(problems, Mapping):
        found += [
            replace(named(item, backend, folder), label=str(label))
            for label, item in problems.items()
        ]
    else:
        found += [named(item, backend, folder) for item in labels.listed(problems)]
    cases: dict[str, Case] = {}
    for case in found:
        first = cases.setdefault(case.label, case)
        if first is not case and (first.digest != case.digest or case.digest == _UNNAMED):
            raise ValueError(f"two different problems have the label {case.label!r}")
    if not cases:
        raise ValueError("there are no problems to run")
    return list(cases.values())


# The digest of a model that was given as an object, whose contents cannot be compared.
_UNNAMED = "object"
_REPAIRED = f"repair {repairs.REVISION}"


def is_file(text: str | Path) -> bool:
    """Whether this names a model file. A SIF file may have parameters, as in `A.SIF[N=10]`."""
    return _PARAMETERS.sub("", str(text)).lower().endswith(SUFFIXES)


def suite(name: str | Path, folder: Path, backend: str = "builtin") -> list[Case]:
    """The problems of a named suite, of a folder of models, or of one model file."""
    key = str(name).lower()
    if key in ancg_cutest.SUITES:
        return [_from_cutest(entry, backend, key) for entry in ancg_cutest.suite(key)]
    if key == "engineering":
        return [_from_entry(entry, key) for entry in engineering.suite()]
    if key in PAPER_SUITES:
        from ..paper import families

        return [_from_entry(entry, key) for entry in families.suite(key)]
    if not (path := (folder / name).resolve()).is_dir():
        if is_file(name):
            return [named(name, backend, folder)]
        error = unknown("suite", str(name), SUITES)
        raise ValueError(
            f"{error} Model files and folders will do too; names go after --problems, as A,B."
        )
    files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in SUFFIXES]
    cases = [_from_file(file) for file in files if not file.name.startswith(("_", "."))]
    if not cases:
        raise ValueError(f"{path} holds no model: no file ends in {', '.join(SUFFIXES)}")
    return [replace(case, suite=path.name) for case in cases]


def named(item: Any, backend: str, folder: Path) -> Case:
    """One problem, from a label, a path, an `Entry`, a `Problem` or a function that builds one."""
    if isinstance(item, str | Path):
        if is_file(item):
            given = _PARAMETERS.search(str(item))
            params = labels.assignments(labels.split(given[1])) if given else {}
            return _from_file((folder / _PARAMETERS.sub("", str(item))).resolve(), params)
        return _from_label(str(item), backend)
    if isinstance(item, Problem):
        return Case(item.name, lambda _: item, item.n, item.m, kind_of(item), digest=_UNNAMED)
    if isinstance(item, ancg_cutest.Entry):
        return _from_cutest(item, backend)
    if hasattr(item, "label") and hasattr(item, "load"):
        return _from_entry(item, "")
    if callable(item):
        name = getattr(item, "__name__", "model")
        return Case(name, lambda _: models.as_problem(item, name), digest=_UNNAMED)
    raise ValueError(
        "a problem is a CUTEst name, a model file, a Problem or a function that builds a model, "
        f"not a {type(item).__name__}"
    )


def _from_entry(entry: Any, suite_name: str) -> Case:
    return Case(entry.label, entry.load, entry.n, entry.m, entry.kind, suite_name)


def _from_cutest(entry: ancg_cutest.Entry, backend: str, suite_name: str = "") -> Case:
    if backend == "builtin":
        digest = _REPAIRED if entry.name in repairs.REPAIRS else ""
    else:
        from ancg_cutest.fortran import file_of

        digest = _digest(file) if (file := file_of(entry.name)) else ""
    case = _from_entry(entry, suite_name)
    return replace(case, digest=digest, classification=entry.classification, from_library=True)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _from_file(path: Path, params: Mapping[str, Any] | None = None) -> Case:
    if not path.is_file():
        raise ValueError(f"there is no model file {path}")
    if not sif.is_path(path):
        return Case(path.stem, lambda _: models.load(path), digest=_digest(path))
    from ancg_cutest import fortran, fortran_build

    try:
        fortran_build.installation(path.parent)
    except ImportError as error:
        raise ValueError(f"{path.name} must be compiled by pycutest. {error}") from None
    _, checked = fortran.resolve(str(path), params or {})
    return Case(
        ancg_cutest.Entry(path.stem, checked, 0, 0, "").label,
        partial(ancg_cutest.load, path, checked),
        digest=_digest(path),
        classification=sif.classification(sif.read(path)),
    )


def _from_label(label: str, backend: str) -> Case:
    """Nothing is loaded here: a size that exhausts memory must cost a row, not the run."""
    plain = label.replace(",least-squares]", "]").replace("[least-squares]", "")
    squares = plain != label
    name, params = labels.parse(plain)
    if name.lower() in PAPER_SUITES:
        instances = {case.label: case for case in suite(name, Path())}
        if label not in instances:
            raise unknown("problem", label, instances)
        return instances[label]
    if name in engineering.MODELS and not squares:
        return _from_entry(engineering.entry(name, params), "")
    try:
        name, params = resolve(name, params)
    except ValueError:
        if backend == "builtin":
            raise
        # The Fortran library has problems and parameters that the built-in catalogue lacks.
        name = name.upper()
    entry = ancg_cutest.Entry(name, params, 0, 0, "", squares)
    listed = [other for other in sizes(name) if other.least_squares == squares]
    for other in listed:
        if other.label == entry.label:
            return _from_cutest(other, backend)
    case = replace(_from_cutest(entry, backend), n=None, m=None, kind=None)
    return (
        replace(case, kind=listed[0].kind, classification=listed[0].classification)
        if listed
        else case
    )
