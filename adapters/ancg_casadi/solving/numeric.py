"""What `nlpsol` and Opti share: a solve on plain vectors, with CasADi's options and output."""

from __future__ import annotations

import dataclasses
import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ancg_bridge import Progress, log
from ancg_bridge.linalg.matrices import Vector

from ..derivatives.buffers import evaluator
from ..derivatives.symbols import Symbols
from . import watching
from .constant import ConstantProgram
from .nlp import Nlp
from .options import Settings
from .program import Callback, Program, Solution
from .seats import Seat, Seats, lasting_threads
from .stats import Stopwatch, Timings, print_timings, statistics, unfinished

# Each input in CasADi's order, with the part of the model that gives its shape, and its default.
INPUTS = {
    "x0": ("x", 0.0),
    "p": ("p", 0.0),
    "lbx": ("x", -np.inf),
    "ubx": ("x", np.inf),
    "lbg": ("g", -np.inf),
    "ubg": ("g", np.inf),
    "lam_x0": ("x", 0.0),
    "lam_g0": ("g", 0.0),
}
OUTPUTS = {"x": "x", "f": "f", "g": "g", "lam_x": "x", "lam_g": "g", "lam_p": "p"}
# Up to this many limits are compared with the last ones.
_FEW = 10_000


class InputError(ValueError, RuntimeError):
    """Bad numbers or a bad model. Scripts for CasADi's own solvers catch it as a RuntimeError."""


class Interrupted(KeyboardInterrupt, RuntimeError):
    """Ctrl-C. It ends a loop of solves, unless the script catches it as IPOPT's failure."""


class Outcome(NamedTuple):
    """cpu_limit, maximise: as in `Settings`."""

    solution: Solution
    timings: Timings
    cpu_limit: bool = False
    maximise: bool = False

    def stats(self) -> dict[str, Any]:
        stats = statistics(self.solution.result, self.solution.status, self.timings.figures())
        if minima := self.solution.minima:
            sign = -1.0 if self.maximise else 1.0
            stats["minima"] = [{"f": sign * found.fun, "x": found.x.tolist()} for found in minima]
        if self.cpu_limit and self.solution.status == "max_time":
            stats["return_status"] = "Maximum_CpuTime_Exceeded"
        if self.maximise:
            stats["iterations"]["obj"] = [-value for value in stats["iterations"]["obj"]]
        return stats

    def failure(self) -> str:
        """Why it is no success; empty if it is one."""
        if self.solution.status in ("converged", "acceptable"):
            return ""
        return f"{self.solution.result.message} return_status is '{self.stats()['return_status']}'."


class _Own(threading.local):
    """A thread's last outcome. It is inside a `with` block while it solves."""

    last: Outcome | None = None
    seat: Seat | None = None
    used = solving = seen = False

    def __enter__(self) -> None:
        if self.solving:
            raise RuntimeError(
                "A solver was called from its own callback, which would change the data of the "
                "solve in progress. Make a second solver for that."
            )
        self.last, self.used, self.solving = None, True, True

    def __exit__(self, *_: Any) -> None:
        self.solving = False


class NumericSolver:
    """model: `nlp` flattened, if that is at hand. labels: `Program`'s for rows and variables."""

    def __init__(
        self,
        name: str,
        nlp: Nlp,
        settings: Settings,
        model: Symbols | None = None,
        labels: Sequence[Callable[[int], str]] = (),
    ) -> None:
        started = perf_counter()
        try:
            model, given = nlp.flattened() if model is None else (model, settings.given)
        except ValueError as error:
            raise InputError(*error.args) from None
        kind: Any = Program if model.x.numel() else ConstantProgram
        self.nlp = nlp
        self.program: Program = kind(name, model, settings, *labels, given=given)
        self.layouts = model.layouts | {"f": ca.Sparsity.scalar()}
        # The objective that is minimised is this times the user's, and so are its multipliers.
        self.sign = -1.0 if settings.maximise else 1.0
        self._latest: Outcome | None = None
        self._own = _Own()
        self._so_far: list[tuple[float, float, float]] = []
        self.use(settings)
        self._last_limits: tuple[Any, dict[str, Vector]] = (None, {})
        self._seats = Seats(self.program)
        self._lam_p: dict[Program, Any] = {}
        self._setup = perf_counter() - started

    @property
    def last(self) -> Outcome | None:
        """This thread's last outcome, or any thread's if it has made no solve itself."""
        return self._own.last if self._own.used else self._latest

    def use(self, settings: Settings) -> None:
        """Take other settings, which must agree with the first on how the model is built."""
        if self.nlp.by_name:  # Finding simple rows would need derivatives of its own.
            settings = dataclasses.replace(settings, detect_simple_bounds=False)
        if (function := settings.iteration_callback) is not None:
            self._check_callback(function)
        self.program.settings = settings

    def solve(
        self, data: dict[str, Vector], callback: Callback | None = None, lam_p: bool = True
    ) -> tuple[Outcome, list[Vector]]:
        """The outcome and the `OUTPUTS` of the minimisation. It may change `data`."""
        settings, stopwatch = self.program.settings, Stopwatch()
        data |= self._limits(data, settings)
        if settings.maximise or not settings.warm_start:
            for key in ("lam_x0", "lam_g0"):
                data[key] *= self.sign * settings.warm_start
        if callback is None and settings.iteration_callback is not None:
            callback = self._report
        # The user's callbacks do not expect threads.
        seat = self._seats.first if callback else self._seats.choose(self._own.seat)
        self._own.seat = seat
        with self._own, seat.lock:
            program = seat.program()
            setup, self._setup = self._setup, 0.0
            callback = callback and self._recording(callback, data)
            try:
                solution = watching.solve(
                    program, data, stopwatch, callback,
                    nlp=self.nlp.source, setup=setup, maximise=settings.maximise,
                )  # fmt: skip
            except ValueError as error:
                if type(error) is not ValueError:
                    raise
                message = f"Ill-posed problem: {error}" if "bound" in str(error) else str(error)
                raise InputError(message).with_traceback(error.__traceback__) from None
            x, f, g, lam_x, lam_g = solution[:5]
            wanted = lam_p and data["p"].size and settings.calc_lam_p
            if wanted and program not in self._lam_p:
                self._lam_p[program] = program.tally.timed("nlp_grad", self._lam_p_of(program))
            if wanted and (of_program := self._lam_p[program]):
                of_p = of_program(x, lam_g, data["p"])
            else:
                of_p = np.full(data["p"].size, np.nan)
            timings = stopwatch.read(program.tally)
            outcome = Outcome(solution, timings, settings.cpu_limit, settings.maximise)
            self._own.last = self._latest = outcome
        self._print(outcome)
        if settings.in_ipopts_place and solution.status == "interrupted":
            raise Interrupted(f"KeyboardInterrupt in {self.program.name}")
        return outcome, [x, np.array([f]), g, lam_x, lam_g, of_p]

    def _limits(self, data: dict[str, Vector], settings: Settings) -> dict[str, Vector]:
        """Without those that stand for none. A small model's are often the same as last time."""
        sides = data["lbx"], data["ubx"], data["lbg"], data["ubg"]
        small = sides[0].size + sides[2].size <= _FEW
        key = (settings.no_lower_bound, settings.no_upper_bound, b"".join(sides)) if small else None  # type: ignore[arg-type]
        last, limits = self._last_limits
        if key is None or key != last:
            settings.drop_absent(*sides[:2])
            settings.drop_absent(*sides[2:])
            limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), sides, strict=True))
            self._last_limits = (key, limits) if small else (None, {})
        return limits

    def _print(self, outcome: Outcome) -> None:
        name, settings, result = self.program.name, self.program.settings, outcome.solution.result
        if not settings.solve.get("verbose"):  # A log ends with the message.
            warns = settings.in_ipopts_place and settings.for_ipopt.get("show_eval_warnings", True)
            if settings.print_message:
                print(result.message)
            elif warns and result.status == "not_finite":
                print(f"{name}: {result.message}", file=sys.stderr)
        if settings.log_file:
            Path(settings.log_file).write_text(log.table(result), encoding="utf-8")
        if settings.print_time:
            print_timings(name, outcome.timings.figures())

    def evaluate(self, *inputs: Vector) -> list[Vector]:
        """From the `INPUTS` to the `OUTPUTS` of the minimisation."""
        outcome, outputs = self.solve(dict(zip(INPUTS, inputs, strict=True)))
        if self.program.settings.error_on_fail and (failure := outcome.failure()):
            raise RuntimeError(f"nlpsol process failed in {self.program.name}. {failure}")
        return outputs

    def evaluate_in_graph(self, *inputs: Vector) -> list[Vector]:
        """`evaluate`, for a call that may come from a thread of CasADi's own."""
        new, self._own.seen = not self._own.seen, True
        foreign = new and threading.get_ident() != threading.main_thread().ident
        if foreign and self._seats.are_several and self.program.settings.iteration_callback is None:
            return list(lasting_threads(os.getpid()).submit(self.evaluate, *inputs).result())
        return self.evaluate(*inputs)

    def stats(self) -> dict[str, Any]:
        """Those of the last solve, or for a callback those of the iterations so far."""
        if (last := self.last) is not None:
            return last.stats()
        if not self._so_far:
            raise RuntimeError(f"No stats available: call {self.program.name} on numbers first")
        return unfinished(self._so_far)

    def _recording(self, callback: Callback, data: dict[str, Vector]) -> Callback:
        self._so_far = []

        def record(at: Progress) -> None:
            g = at.constraint_values
            violation = np.maximum(data["lbg"] - g, g - data["ubg"]).max(initial=0.0)
            self._so_far.append((self.sign * at.fun, float(violation), at.gnorm))
            if at.nit % self.program.settings.iteration_callback_step == 0:
                callback(at)

        return record

    def signed(self, outputs: Sequence[Any]) -> Sequence[Any]:
        """The outputs for the user's objective, from those for the one that is minimised."""
        if self.sign > 0:
            return outputs
        return [v if key in ("x", "g") else -v for key, v in zip(OUTPUTS, outputs, strict=True)]

    def as_dm(self, outputs: Sequence[Any]) -> list[ca.DM]:
        """A Function cuts a vector into its outputs ten times faster than DM's constructor runs."""
        return list(self._shapes.nz_to_out(np.concatenate(self.signed(outputs)).data))

    @cached_property
    def _shapes(self) -> ca.Function:
        return ca.Function("shapes", [], [ca.MX.zeros(self.layouts[p]) for p in OUTPUTS.values()])

    def _lam_p_of(self, program: Program) -> Callable[..., Vector] | None:
        model = program.model
        x, p = model.symbols[:2]
        y = type(x).sym("y", model.m)
        try:
            if not self.nlp.by_name:
                gradient = model.parameter_gradient  # The solve has set the parameters.
                return lambda x, y, _: -gradient(x, y)
            lam_p = -self.nlp.function("nlp_grad")(x, p, self.sign, y)[3]
        except RuntimeError:  # The parameters go into a function that has no derivative.
            return None
        return evaluator(ca.Function("lam_p", [x, y, p], [ca.densify(lam_p)]))

    def _check_callback(self, function: Any) -> None:
        if not isinstance(function, ca.Function) or function.n_in() != len(OUTPUTS):
            raise InputError(f"iteration_callback must be a Function of {', '.join(OUTPUTS)}")
        for i, (key, part) in enumerate(OUTPUTS.items()):
            if function.numel_in(i) not in (0, self.layouts[part].numel()):
                raise InputError(
                    f"Callback function input size mismatch: it takes {key} with shape "
                    f"{function.size_in(i)}, and the model has {self.layouts[part].shape}"
                )

    def _report(self, at: Progress) -> None:
        settings = self.program.settings
        function, no_lam_p = settings.iteration_callback, np.full(self.layouts["p"].nnz(), np.nan)
        duals = at.bound_multipliers, at.multipliers, no_lam_p
        values = self.as_dm([at.x, np.array([at.fun]), at.constraint_values, *duals])
        arguments = [value if function.nnz_in(i) else ca.DM() for i, value in enumerate(values)]
        try:
            stop = int(function.call(arguments)[0])
        except RuntimeError as error:
            if str(error).endswith("KeyboardInterrupt"):
                raise KeyboardInterrupt from None
            stop = stops_on(error, settings)
        if stop:
            raise StopIteration


def stops_on(error: Exception, settings: Settings) -> bool:
    """Report a callback's error, which to IPOPT is a request to stop."""
    warnings.warn(f"the iteration callback failed: {error}", stacklevel=1)
    return not settings.iteration_callback_ignore_errors
