"""Which solvers there are, and how users name them."""

from __future__ import annotations

import importlib
import importlib.util
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

import ancg_bridge
from ancg_bridge import Problem
from ancg_bridge.validation import unknown

from .. import labels
from ..settings import KINDS, Settings
from ..user_code import import_object
from . import custom
from .watch import Run, Watch

ENTRY_POINTS = "ancg_bridge.solvers"
_FREE, _BOX = KINDS[:1], KINDS[:2]


class Builtin(NamedTuple):
    """`module` has the solver's `prepare`; `extra` names the extra and the import it provides.

    plugin: its name among CasADi's plugins, if not every version of CasADi has it.
    """

    module: str
    kinds: tuple[str, ...]
    extra: str | None = None
    plugin: str | None = None

    @property
    def installed(self) -> bool:
        if self.plugin is not None:
            import casadi

            return bool(casadi.has_nlpsol(self.plugin))
        return self.extra is None or importlib.util.find_spec(self.extra) is not None

    @property
    def needs(self) -> str:
        return f"the extra {self.extra!r}" if self.extra else "a newer CasADi"


BUILTINS = {
    **{
        name: Builtin("ancg", KINDS if method.handles_constraints else _FREE)
        for name, method in ancg_bridge.METHODS.items()
    },
    "ipopt": Builtin("ipopt", KINDS),
    "ipopt-stock": Builtin("ipopt", KINDS),
    "pounce": Builtin("pounce", KINDS, "pounce"),
    "uno": Builtin("uno", KINDS, plugin="uno"),
    "trust-ncg": Builtin("scipy_methods", _FREE),
    "trust-krylov": Builtin("scipy_methods", _FREE),
    "trust-exact": Builtin("scipy_methods", _FREE),
    "newton-cg": Builtin("scipy_methods", _FREE),
    "l-bfgs-b": Builtin("scipy_methods", _BOX),
    "bfgs": Builtin("scipy_methods", _FREE),
    "tnc": Builtin("scipy_methods", _BOX),
    "slsqp": Builtin("scipy_methods", KINDS),
    "trust-constr": Builtin("scipy_methods", KINDS),
    "galahad-tru": Builtin("galahad", _FREE, "galahad"),
    "galahad-arc": Builtin("galahad", _FREE, "galahad"),
}
DEFAULTS = {
    "unconstrained": ("ancg-plus", "ancg", "ipopt", "trust-ncg", "trust-krylov", "l-bfgs-b"),
    "bounded": ("ancg-plus", "ipopt", "l-bfgs-b", "tnc"),
    "constrained": ("ancg-plus", "ipopt", "slsqp", "trust-constr"),
}


@dataclass(frozen=True)
class Solver:
    """A solver with its options, under the label that its rows get.

    method: a built-in name, an entry point's name, "module:function", or a function of a `Problem`.
    """

    method: str | Callable[..., Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    label: str = ""
    folder: Path = field(default_factory=Path.cwd, repr=False)

    @property
    def builtin(self) -> Builtin | None:
        return BUILTINS.get(self.method) if isinstance(self.method, str) else None

    @property
    def name(self) -> str:
        if isinstance(self.method, str):
            return self.method
        named: Any = self.method if hasattr(self.method, "__qualname__") else type(self.method)
        return f"{named.__module__}:{named.__qualname__}"

    def function(self) -> Callable[..., Any]:
        return self.method if callable(self.method) else _imported(self.method, self.folder)

    def kinds(self) -> Collection[str]:
        """A function takes only unconstrained problems, unless its `kinds` attribute says more."""
        return self.builtin.kinds if self.builtin else getattr(self.function(), "kinds", _FREE)

    def prepare(self, problem: Problem, settings: Settings) -> Run:
        if self.builtin is None:
            return custom.prepare(self.function(), problem, settings, dict(self.options))
        module = importlib.import_module(f"{__package__}.{self.builtin.module}")
        return module.prepare(self.method, problem, settings, dict(self.options))


_imported = cache(import_object)


def registered() -> dict[str, str]:
    """The solvers that installed packages offer, as "module:function"."""
    return {
        point.name: f"{point.module}:{point.attr}" for point in entry_points(group=ENTRY_POINTS)
    }


def choose(wanted: Any, kinds: Collection[str], settings: Settings, folder: Path) -> list[Solver]:
    """The checked solvers for what the user gave, or the defaults for the hardest of `kinds`."""
    hardest = max(kinds, key=KINDS.index)
    if isinstance(wanted, Mapping):
        wanted = [replace(parse(item, folder), label=label) for label, item in wanted.items()]
    items: list[Any] = []
    for item in DEFAULTS[hardest] if wanted is None else labels.listed(wanted):
        able = (name for name, b in BUILTINS.items() if hardest in b.kinds and b.installed)
        items += able if getattr(item, "method", item) == "all" else [item]
    solvers: dict[str, Solver] = {}
    for item in items:
        solver = _checked(parse(item, folder), settings)
        if solvers.setdefault(solver.label, solver) != solver:
            raise ValueError(f"two different solvers have the label {solver.label!r}")
    if not solvers:
        raise ValueError("the list of solvers is empty")
    return list(solvers.values())


def parse(item: Any, folder: Path) -> Solver:
    """Text reads `[label=]name[[option=value,...]]`."""
    if isinstance(item, Solver):
        return item
    if callable(item):
        return Solver(item)
    if not isinstance(item, str):
        raise ValueError(f"a solver is a name, a function or a Solver, not {item!r}")
    labelled = re.fullmatch(r"([^=\[]+)=(.*)", item)
    name, options = labels.parse(labelled[2] if labelled else item)
    return Solver(name, options, labelled[1].strip() if labelled else "", folder)


def _checked(solver: Solver, settings: Settings) -> Solver:
    """Settle the name and label, and fail now for what would otherwise fail on every problem."""
    method = solver.method
    if isinstance(method, str):
        short = method.strip().lower() if method.strip().lower() in BUILTINS else method.strip()
        method = short if short in BUILTINS or ":" in short else registered().get(short, "")
        if not method:
            raise unknown("solver", short, [*BUILTINS, *registered()])
    else:
        short = getattr(method, "__name__", type(method).__name__)
    options = ",".join(f"{key}={value}" for key, value in solver.options.items())
    label = solver.label or (f"{short}[{options}]" if options else short)
    solver = replace(solver, method=method, label=str(label))
    try:
        _try_out(solver, settings)
    except Exception as error:
        cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"solver {label!r}: {cause}") from error
    return solver


def _try_out(solver: Solver, settings: Settings) -> None:
    if solver.builtin is None:
        custom.keywords(solver.function(), settings, dict(solver.options))
        if isinstance(solver.kinds(), str) or not set(solver.kinds()) <= set(KINDS):
            raise ValueError(f"its `kinds` must be a list drawn from {KINDS}")
    elif not solver.builtin.installed:
        if not (extra := solver.builtin.extra):
            raise ValueError(f"it needs {solver.builtin.needs}")
        raise ValueError(f'not installed. In a clone of ancg-bridge: pip install ".[{extra}]"')
    elif solver.options:
        # Each solver checks its own options, on a problem that is solved from the start.
        bowl = Problem(lambda x: x @ x, [0.0], lambda x: 2 * x, hessian=lambda x: [[2.0]])
        solver.prepare(bowl, settings)(Watch(bowl, settings, lambda seconds: None))
