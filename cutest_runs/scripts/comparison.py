"""`ancg python --compare`: solve each of a script's models with IPOPT too, and tabulate both."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from ancg_casadi.solving.watching import Solve

# Relative to the larger objective, or to 1. IPOPT relaxes bounds by 1e-8, which moves its own.
_SAME_OBJECTIVE = 1e-6
# Beyond this many, models of one name and size share their rows.
_MOST_MODELS = 20
_NOT_STARTED = ("Invalid_Option", "error")
_SILENT = {"print_time": False, "error_on_fail": False, "show_eval_warnings": False}
_SILENT_IPOPT = {"print_level": 0, "sb": "yes"}
# The script has seen the solve once already, and must not see it again.
_LEFT_OUT = ("iteration_callback", "output_file", "file_print_level")
# These name libraries, such as HSL's, that CasADi's wheel lacks unless the user has added them.
_LIBRARIES = ("linear_solver", "linear_system_scaling", "hsllib", "pardisolib")


class Attempt(NamedTuple):
    status: str
    success: bool
    objective: float
    iterations: int
    seconds: float


class Model(NamedTuple):
    name: str
    variables: int
    constraints: int
    maximise: bool


Pair = tuple[Attempt, Attempt]


def _ipopt(solve: Solve, left_out: Sequence[str]) -> Any:
    """IPOPT as the script would have set it up."""
    from ancg_casadi.hooks import casadi_nlpsol

    options = solve.program.settings.for_ipopt
    general, own = (
        {key: value for key, value in block.items() if key not in left_out and value is not None}
        for block in (options, options.get("ipopt", {}))
    )
    nlp = solve.nlp
    if nlp is None:
        from ancg_bridge.ipopt_style.options import typed

        nlp, own = dict(zip("xpfg", solve.program.model.symbols[:4], strict=True)), typed(own)
        own.pop("obj_scaling_factor", None)  # The program's objective has its sign already.
    options = general | _SILENT | {"ipopt": own | _SILENT_IPOPT}
    return casadi_nlpsol("ipopt", "ipopt", nlp, options)


def _verdict(pair: Pair, maximise: bool) -> str:
    ours, theirs = pair
    if theirs.status in _NOT_STARTED:
        return "not compared, as IPOPT did not start"
    if not (ours.success and theirs.success):
        return "only ancg solves" if ours.success else (
            "only IPOPT solves" if theirs.success else "neither solves"
        )  # fmt: skip
    tolerance = _SAME_OBJECTIVE
    if math.isclose(ours.objective, theirs.objective, rel_tol=tolerance, abs_tol=tolerance):
        return "same objective"
    ours_is_better = (ours.objective < theirs.objective) != maximise
    return f"{'ancg' if ours_is_better else 'IPOPT'} has the better objective"


def _cells(attempts: Sequence[Attempt]) -> list[str]:
    statuses = Counter(attempt.status for attempt in attempts)
    counted = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    return [
        counted if len(attempts) > 1 else attempts[0].status,
        f"{attempts[-1].objective:.9g}",
        str(sum(attempt.iterations for attempt in attempts)),
        f"{sum(attempt.seconds for attempt in attempts):.4f}",
    ]


def _aligned(rows: list[list[str]], right: Sequence[int]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if k in right else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


class Comparison:
    """A watcher. The script always goes on from our solution, so both solvers get the same data."""

    def __init__(self) -> None:
        self._models: list[tuple[Model, list[Pair]]] = []
        self._pairs: WeakKeyDictionary[Any, list[Pair]] = WeakKeyDictionary()
        self._solvers: WeakKeyDictionary[Any, tuple[Any, Any]] = WeakKeyDictionary()
        self._notes: set[str] = set()

    def __call__(self, solve: Solve) -> None:
        from ancg_casadi.solving.stats import statistics

        program, solution = solve.program, solve.solution
        if program not in self._pairs:
            self._pairs[program] = []
            model = Model(program.name, solution.x.size, solution.g.size, solve.maximise)
            self._models.append((model, self._pairs[program]))
        stats = statistics(solution.result, solution.status, {})
        objective = -solution.f if solve.maximise else solution.f
        ours = self._attempt(stats, objective, solve.seconds)
        self._pairs[program].append((ours, self._with_ipopt(solve)))

    @staticmethod
    def _attempt(stats: dict[str, Any], objective: float, seconds: float) -> Attempt:
        iterations = max(len(stats.get("iterations", {}).get("obj", ())) - 1, 0)
        return Attempt(stats["return_status"], stats["success"], objective, iterations, seconds)

    def _with_ipopt(self, solve: Solve) -> Attempt:
        attempt = self._run_ipopt(solve, _LEFT_OUT)
        asked = solve.program.settings.for_ipopt.get("ipopt", {}).get("linear_solver", "mumps")
        if attempt.status in _NOT_STARTED and asked != "mumps":
            self._solvers.pop(solve.program, None)
            attempt = self._run_ipopt(solve, _LEFT_OUT + _LIBRARIES)
            self._notes.add(f"IPOPT could not use the linear solver {asked!r}, and used MUMPS.")
        return attempt

    def _run_ipopt(self, solve: Solve, left_out: Sequence[str]) -> Attempt:
        import casadi as ca

        program, started = solve.program, perf_counter()
        try:
            settings, solver = self._solvers.get(program, (None, None))
            if settings is not program.settings:
                solver = _ipopt(solve, left_out)
                self._solvers[program] = program.settings, solver
            building = perf_counter() - started
            inputs = {
                key: ca.DM(solver.sparsity_in(key), v) for key, v in solve.data.items() if v.size
            }
            started = perf_counter() - building
            objective = float(solver.call(inputs)["f"])
        except (NotImplementedError, RuntimeError) as error:
            if str(error).endswith("KeyboardInterrupt"):
                raise KeyboardInterrupt from None
            reason = str(error).strip().splitlines()[-1]
            self._notes.add(f"IPOPT's error on {program.name}: {reason}")
            return Attempt("error", False, math.nan, 0, perf_counter() - started)
        seconds = perf_counter() - started
        negated = solve.maximise and solve.nlp is None
        return self._attempt(solver.stats(), -objective if negated else objective, seconds)

    def _groups(self) -> list[tuple[Model, list[Pair]]]:
        if len(self._models) <= _MOST_MODELS:
            return self._models
        merged: dict[Model, list[Pair]] = {}
        for model, pairs in self._models:
            merged.setdefault(model, []).extend(pairs)
        return list(merged.items())

    def summary(self) -> str:
        groups = [(model, pairs) for model, pairs in self._groups() if pairs]
        if not groups:
            return "Nothing to compare: the script solved no model with IPOPT in this process."
        heading = "model variables constraints solver status objective iterations seconds"
        rows = [heading.split()]
        for model, pairs in groups:
            ours, theirs = zip(*pairs, strict=True)
            name = "".join(c if c.isprintable() else "?" for c in model.name)
            rows.append([name, str(model.variables), str(model.constraints), "ancg", *_cells(ours)])
            rows.append(["", "", "", "IPOPT", *_cells(theirs)])
        every = [(pair, model.maximise) for model, pairs in groups for pair in pairs]
        verdicts = Counter(_verdict(*entry) for entry in every)
        seconds = [sum(pair[side].seconds for pair, _ in every) for side in (0, 1)]
        counts = "; ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
        lines = [
            *_aligned(rows, right=(1, 2, 5, 6, 7)),
            "",
            f"Solves: {counts}.",
            f"Seconds, with set-up: ancg {seconds[0]:.3f}, IPOPT {seconds[1]:.3f}.",
            "ancg's include its log, if any, and loading its compiled code, once in a process.",
        ]
        if len(every) > len(groups):
            lines.append("A row of several solves has their totals, and the last objective.")
        return "\n".join([*lines, *sorted(self._notes)])
