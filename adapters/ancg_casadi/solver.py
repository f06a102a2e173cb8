"""A stand-in for `casadi.nlpsol`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Progress
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import unknown

from .buffers import evaluator
from .options import Settings, read_options
from .program import Program, Solution
from .stats import Stopwatch, print_timings, statistics
from .symbols import Symbols, as_dm, numbers, symbols

# Each input in CasADi's order, with the part of the model that gives its shape, and its default.
_INPUTS = {
    "x0": ("x", 0.0),
    "p": ("p", 0.0),
    "lbx": ("x", -np.inf),
    "ubx": ("x", np.inf),
    "lbg": ("g", -np.inf),
    "ubg": ("g", np.inf),
    "lam_x0": ("x", 0.0),
    "lam_g0": ("g", 0.0),
}
_OUTPUTS = {"x": "x", "f": "f", "g": "g", "lam_x": "x", "lam_g": "g", "lam_p": "p"}


class Solver:
    """What `nlpsol` returns: call it as you would CasADi's solver, with numbers."""

    def __init__(self, name: str, model: Symbols, settings: Settings) -> None:
        self._program = Program(name, model, settings)
        self._layouts = model.layouts | {"f": ca.Sparsity.scalar()}
        self._last: tuple[Solution, dict[str, float]] | None = None

    def __call__(self, *positional: Any, **named: Any) -> Any:
        if positional and named:
            raise TypeError("give the inputs either all by position or all by name")
        return tuple(self.call(list(positional))) if positional else self.call(named)

    def call(self, inputs: Any) -> Any:
        """A dictionary of inputs gives a dictionary of DM, and a list of all eight gives a list."""
        if not isinstance(inputs, Mapping):
            if len(inputs) != len(_INPUTS):
                raise TypeError(f"expected the inputs {', '.join(_INPUTS)}; got {len(inputs)}")
            return list(self.call(dict(zip(_INPUTS, inputs, strict=True))).values())
        stopwatch = Stopwatch()
        for key in inputs:
            if key not in _INPUTS:
                raise unknown("input", key, _INPUTS)
        data = {
            key: numbers(inputs.get(key), self._layouts[part], key, default)
            for key, (part, default) in _INPUTS.items()
        }
        settings = self._program.settings
        callback = self._report if settings.iteration_callback is not None else None
        solution = self._program.solve(data, stopwatch, callback)
        lam_p = np.full(data["p"].size, np.nan)
        if lam_p.size and settings.calc_lam_p and self._sensitivity is not None:
            lam_p = stopwatch.timed("nlp_grad", self._sensitivity)(solution.x, solution.lam_g)
        outputs = self._as_outputs(solution._asdict() | {"lam_p": lam_p})
        self._last = (solution, stopwatch.read())
        if settings.print_time:
            print_timings(self.name(), self._last[1])
        if settings.error_on_fail and not self.stats()["success"]:
            raise RuntimeError(f"{self.name()} failed. {solution.result.message}")
        return outputs

    def stats(self) -> dict[str, Any]:
        """CasADi's keys for the last solve, and also our own "status" and "message"."""
        if self._last is None:
            raise RuntimeError(f"{self.name()} has no stats yet: call it first")
        solution, timings = self._last
        return statistics(solution.result, solution.status, timings)

    def name(self) -> str:
        return self._program.name

    def __repr__(self) -> str:
        model, method = self._program.model, self._program.settings.solve["method"]
        return f"Solver({self.name()!r}, {method!r}, n={model.n}, m={model.m})"

    def _as_outputs(self, values: Mapping[str, Any]) -> dict[str, ca.DM]:
        return {key: as_dm(values[key], self._layouts[part]) for key, part in _OUTPUTS.items()}

    @cached_property
    def _sensitivity(self) -> Callable[..., Vector] | None:
        model = self._program.model
        x, p, f, g = model.symbols[:4]
        y = type(x).sym("y", model.m)
        try:
            lam_p = ca.densify(-ca.gradient(f + ca.dot(y, g), p))
        except RuntimeError:  # The parameters go into a function that has no derivative.
            return None
        return evaluator(ca.Function("lam_p", [x, y, p], [lam_p]), [model.parameters])

    def _report(self, progress: Progress) -> None:
        settings, model = self._program.settings, self._program.model
        if progress.nit % settings.iteration_callback_step:
            return
        values = {key: np.full(self._layouts[part].nnz(), np.nan) for key, part in _OUTPUTS.items()}
        known = {"x": progress.x, "f": progress.fun, "g": model.constraints(progress.x)}
        function = settings.iteration_callback
        arguments = [
            value if function.nnz_in(i) else ca.DM()
            for i, value in enumerate(self._as_outputs(values | known).values())
        ]
        try:
            stop = int(function.call(arguments)[0])
        except RuntimeError as error:
            if str(error).endswith("KeyboardInterrupt"):
                raise KeyboardInterrupt from None
            warnings.warn(f"the iteration callback failed: {error}", stacklevel=1)
            stop = not settings.iteration_callback_ignore_errors
        if stop:
            raise StopIteration


def _expressions(nlp: Any) -> dict[str, Any]:
    if isinstance(nlp, ca.Function):
        if (nlp.n_in(), nlp.n_out()) != (2, 2):
            raise ValueError(f"an nlp function must map (x, p) to (f, g), but this is {nlp}")
        x, p = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
        f, g = nlp(x, p)
        return {"x": x, "p": p, "f": f, "g": g}
    if not isinstance(nlp, Mapping):
        raise TypeError(f"nlp must be a dictionary or a Function, not {type(nlp).__name__}")
    for key in nlp:
        if key not in ("x", "p", "f", "g"):
            raise unknown("nlp field", key, "xpfg")
    if "x" not in nlp:
        raise ValueError("nlp has no variables 'x'")
    return {"f": None, **nlp}


def nlpsol(name: str, method: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> Solver:
    """As `casadi.nlpsol`, with a method such as "ancg-plus" in the place of "ipopt".

    nlp: a dictionary with x and any of f, p and g, or a Function from (x, p) to (f, g).
    Derivatives are built during the first call and kept for later ones.
    """
    settings = read_options(method, opts)
    if notice := settings.notice():
        warnings.warn(notice, stacklevel=2)
    model = symbols(**_expressions(nlp), expand=settings.expand, jit=bool(settings.jit))
    return Solver(name, model, settings)
