"""Nothing that the runner does for itself may count against a peer."""

import time

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import ancg_cutest
import cutest_runs
from ancg_bridge import Constraints, Problem
from cutest_runs import Solver
from cutest_runs.execution.measure import measure, prime
from cutest_runs.settings import Settings
from cutest_runs.solvers import curvature, verdict, watch
from cutest_runs.solvers.registry import BUILTINS
from cutest_runs.solvers.verdict import judge


class Clock:
    """Stands still but for `slowed` calls, so that only the time under test passes."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        monkeypatch.setattr(watch, "perf_counter", self.read)

    def read(self):
        self.now += 1e-6
        return self.now

    def slowed(self, function):
        def call(*arguments):
            self.now += 100.0
            return function(*arguments)

        return call


def solve(problem, solver, allow=lambda *_: None, **settings):
    if not BUILTINS[solver].installed:
        pytest.skip(f"it needs {BUILTINS[solver].needs}")
    return measure(
        problem, Solver(solver, label=solver), Settings(repeat_time=0, **settings), allow
    )


@pytest.mark.parametrize("solver", ["ipopt", "pounce", "uno", "slsqp"])
def test_judging_is_off_the_clock(solver, monkeypatch):
    monkeypatch.setattr(watch, "judge", Clock(monkeypatch).slowed(judge))
    record = solve(ancg_cutest.load("HS71"), solver)
    assert record["solved"]
    assert record["time"] < 1


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-stock", "pounce", "uno", "galahad-tru"])
def test_converting_hessians_is_off_the_clock(solver, monkeypatch):
    slowed = Clock(monkeypatch).slowed(curvature.Entries.values)
    monkeypatch.setattr(curvature.Entries, "values", slowed)
    record = solve(Problem(rosen, np.full(4, 0.5), rosen_der, hessian=rosen_hess), solver)
    assert record["solved"]
    assert record["time"] < 1


@pytest.mark.parametrize(
    "solver", ["ipopt", "ipopt-stock", "pounce", "uno", "slsqp", "trust-constr", "l-bfgs-b", "bfgs"]
)
def test_a_replay_does_the_same_work_and_tests_no_point(solver, monkeypatch):
    if not BUILTINS[solver].installed:
        pytest.skip(f"it needs {BUILTINS[solver].needs}")
    problem = ancg_cutest.load("HS71" if "constrained" in BUILTINS[solver].kinds else "BEALE")
    run = Solver(solver).prepare(problem, Settings())
    first = watch.Watch(problem, Settings(), lambda _: None)
    counts = run(first).counts
    monkeypatch.setattr(watch, "judge", lambda *_: pytest.fail("it tested a point"))
    replay = watch.Replay(first)
    assert run(replay).counts == counts
    assert counts["nit"] > 2
    assert not replay.history


def test_the_time_of_short_steps_is_that_of_a_replay(monkeypatch):
    clock, after_a_test = Clock(monkeypatch), []

    def objective(x):
        clock.now += 1e-3 if after_a_test else 1e-5
        after_a_test.clear()
        return rosen(x)

    monkeypatch.setattr(watch, "judge", lambda *a: [judge(*a), after_a_test.append(True)][0])
    problem = Problem(objective, np.full(4, -1.0), rosen_der, hessian=rosen_hess)
    record = measure(problem, Solver("ipopt"), Settings(repeat_time=1e-3), lambda *_: None)
    assert record["solved"]
    assert record["time"] < 1e-4 * record["nit"]
    assert record["history"]["time"] == sorted(record["history"]["time"])


def test_the_supervisor_waits_for_a_multiplier_fit_on_a_large_problem(monkeypatch):
    allowed, fits, fit = [], [], verdict._least_squares_multipliers
    monkeypatch.setattr(
        verdict, "_least_squares_multipliers", lambda *a: fits.append(len(allowed)) or fit(*a)
    )
    problem = ancg_cutest.load("SVANBERG", {"N": 300})
    assert solve(problem, "ipopt", lambda _, s: allowed.append(s), setup_limit=777)["solved"]
    assert {allowed[told - 1] for told in fits} == {777}
    assert allowed[fits[0]] <= 10


def test_the_way_to_the_watch_does_not_shorten_the_limit(monkeypatch):
    clock = Clock(monkeypatch)
    problem = Problem(rosen, np.zeros(2), rosen_der)
    with watch.Watch(problem, Settings(time_limit=10), lambda _: None) as stopwatch:
        stopwatch.overhead = lambda: 2.0
        for _ in range(20):
            clock.now += 1
            stopwatch.iterate(problem.x0)
    assert stopwatch.status == "max_time"
    assert clock.now == pytest.approx(12, abs=0.01)


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-stock", "pounce"])
def test_an_option_file_is_not_read(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain = solve(ancg_cutest.load("HS71"), solver)
    for name in ("ipopt.opt", "pounce.opt"):
        (tmp_path / name).write_text("mu_init 1000\nhessian_approximation limited-memory\n")
    assert solve(ancg_cutest.load("HS71"), solver)["nit"] == plain["nit"]


def test_stock_ipopt_is_ipopt_as_it_comes():
    problem = ancg_cutest.load("HS71")
    nlp, options = problem.source.nlpsol_arguments()
    plain = ca.nlpsol("S", "ipopt", nlp, options | {"ipopt.print_level": 0})
    sides = {"lbg": problem.constraints.lower, "ubg": problem.constraints.upper}
    plain(x0=problem.x0, lbx=problem.lower, ubx=problem.upper, **sides)
    stock, stopped = solve(problem, "ipopt-stock", gtol=0.1), solve(problem, "ipopt", gtol=0.1)
    assert stopped["nit"] < stock["nit"] == plain.stats()["iter_count"]
    assert (stock["claimed"], stopped["claimed"]) == (True, None)


def test_stock_ipopt_keeps_to_the_time_limit():
    problem = Problem(lambda x: time.sleep(0.01) or rosen(x), np.full(10, -3.0), rosen_der)
    assert solve(problem, "ipopt-stock", time_limit=0.05)["status"] == "max_time"


@pytest.mark.parametrize(("x", "slack", "gap"), [(1 - 1e-6, 1e-3, 0), (1 + 1e-6, 0, 1e-3)])
def test_the_allowances_are_what_a_point_gains_or_loses(x, slack, gap):
    at_least_one = Constraints(lambda x: x, 1, np.inf, lambda x: [[1.0]])
    problem = Problem(lambda x: 1000 * x[0], [2.0], lambda x: [1000.0], constraints=at_least_one)
    found = judge(problem, np.array([x]), 1e-5, np.array([-1000.0]))
    assert (found.objective_slack, found.objective_gap) == pytest.approx((slack, gap))
    assert found.fun + found.objective_slack - found.objective_gap == pytest.approx(1000)


def test_a_low_rank_hessian_is_marked():
    assert prime(ancg_cutest.load("PENALTY1", {"N": 1000}))
    assert not prime(ancg_cutest.load("ARWHEAD", {"N": 1000}))


def test_a_problem_too_large_for_the_memory_limit_is_a_row_with_that_cause(project):
    (project / "huge.py").write_text("import time\nheld = b'x' * 700_000_000\ntime.sleep(60)")
    table = cutest_runs.run(problems="huge.py", solvers="bfgs", memory_limit=500, progress=False)
    assert list(table.status) == ["out_of_memory"]
    assert "while loading: used over 500 MiB" in table.message[0]
