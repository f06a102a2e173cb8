"""Run one of CasADi's `nlpsol` plugins under a watch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Problem

from .casadi_callbacks import Callback, nlpsol_arguments
from .triplets import Triplets
from .watch import Halt, Outcome, Replay, Run, Watch

_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "error_on_fail": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
_COUNTS = {
    "nit": "iter_count",
    "nfev": "n_call_nlp_f",
    "njev": "n_call_nlp_grad_f",
    "nhev": "n_call_nlp_hess_l",
    "nhvp": "n_call_fwd1_nlp_grad_l",
}
_CALIBRATION_CALLS = 20


class Plugin:
    """A problem on its way to `casadi.nlpsol`.

    nlp, given: the model, and the options that IPOPT takes with it, such as its derivatives.
    symbolic: whether CasADi can differentiate the model, which otherwise calls back to Python.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._triplets = None
        self.symbolic = hasattr(problem.source, "nlpsol_arguments")
        if self.symbolic:
            self.nlp, self.given = problem.source.nlpsol_arguments()
        else:
            self._triplets = Triplets(problem)
            self.nlp, self.given = nlpsol_arguments(problem, self._triplets)
        self._watch: Watch | None = None
        self._observer: Any = None
        self._calls = 0

    def observer(self, sign: float = 1.0, test: bool = True) -> Callback:
        """An `iteration_callback` that shows the watch each iterate, with `sign * lam_g`."""
        n, m = self._problem.n, self._problem.m

        def observe(x: Any, f: Any, g: Any, lam_x: Any, lam_g: Any, lam_p: Any) -> list[float]:
            self._calls += 1
            try:
                if self._watch is not None:
                    self._watch.iterate(x, sign * lam_g if m else None, test)
            except Halt:
                return [1.0]
            return [0.0]

        self._observer = Callback("observe", (n, 1, m, n, m, 0), [ca.Sparsity.dense(1)], observe)
        return self._observer

    def prepare(
        self,
        name: str,
        options: dict[str, Any],
        status: Callable[[Mapping[str, Any]], str],
        cap: str,
    ) -> Run:
        """`status` turns the plugin's statistics into one of the runner's statuses.

        cap: the plugin's option for the most iterations.
        """
        problem = self._problem
        solver = ca.nlpsol("S", name, self.nlp, _QUIET | options)
        vectors = {"x0": problem.x0, "lbx": problem.lower, "ubx": problem.upper}
        if problem.constraints is not None:
            vectors |= {"lbg": problem.constraints.lower, "ubg": problem.constraints.upper}
        arguments = {key: ca.DM(vector) for key, vector in vectors.items()}
        idle_call = self._idle_call()

        def overhead() -> float:
            """The way to the watch and back, which only some plugins time."""
            assert self._watch is not None
            timed = solver.stats().get("t_wall_callback_fun", 0.0)
            return timed - self._watch.judged if timed else self._calls * idle_call

        # CasADi does not keep Python callbacks alive. This does, by holding `options`.
        @cache
        def unobserved() -> ca.Function:
            """Takes the observed run's steps. Even an idle callback adds a fifth to a small one."""
            capped = options | {name: options[name] | {cap: solver.stats()["iter_count"]}}
            del capped["iteration_callback"]
            return ca.nlpsol("S", name, self.nlp, _QUIET | capped)

        def run(watch: Watch) -> Outcome:
            self._watch, self._calls, watch.overhead = watch, 0, overhead
            if self._triplets is not None:
                self._triplets.watch = watch
            timed = unobserved() if isinstance(watch, Replay) else solver
            try:
                with watch:
                    solution = timed.call(arguments)
            except RuntimeError as error:
                if "exception was raised in the solver" not in str(error):
                    raise
                # Uno ends so when its method breaks down. Its last iterate still stands.
                return Outcome(watch.x, "error", "an algorithmic error", {}, watch.multipliers)
            if timed is solver:
                watch.refund(overhead())
            stats = timed.stats()
            counts = {key: stats[source] for key, source in _COUNTS.items() if source in stats}
            if not counts.get("nfev"):
                # It refused the problem, and its iteration count was never set.
                counts["nit"] = 0
            if watch.status:
                return Outcome(watch.x, watch.status, "", counts, watch.multipliers)
            x, multipliers = (np.array(solution[key]).ravel() for key in ("x", "lam_g"))
            return Outcome(x, status(stats), stats["return_status"], counts, multipliers)

        return run

    def _idle_call(self) -> float:
        """What a call of the observer costs when there is no watch behind it."""
        if self._observer is None:
            return 0.0
        buffer, call = self._observer.buffer()
        vectors = [np.zeros(self._observer.nnz_in(i)) for i in range(self._observer.n_in())]
        for i, vector in enumerate(vectors):
            buffer.set_arg(i, vector.data)
        times = []
        for _ in range(_CALIBRATION_CALLS):
            started = perf_counter()
            call()
            times.append(perf_counter() - started)
        return float(np.median(times))
