"""Solves that stay in compiled code give the very numbers of those that go through Python."""

import math
import signal
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import ancg_casadi
from ancg_bridge import Solver, multistart, resolving, solve
from ancg_bridge.direct import Direct
from ancg_bridge.jit.native import Native
from ancg_bridge.linalg.threads import allowed
from ancg_bridge.methods.interior import evaluation
from ancg_bridge.methods.plus import stepper
from ancg_casadi.derivatives.tape import Tape, threaded
from ancg_casadi.solving import seats


def pendulum(horizon=8, kind=ca.SX):
    """The first rows are the dynamics, and the others limit the power."""
    stages, measured = kind.sym("stages", 3, horizon), kind.sym("measured", 2)
    torque, angle, rate = ca.vertsplit(stages)
    before = ca.horzcat(measured, stages[1:, :-1])
    slope = ca.vertcat(before[1, :], 9.81 * ca.sin(before[0, :]) + torque)
    rows = ca.vertcat(ca.vec(stages[1:, :] - before - 0.05 * slope), (torque * rate).T)
    cost = 10 * ca.sumsqr(angle) + 0.1 * ca.sumsqr(rate) + 0.01 * ca.sumsqr(torque)
    limits, power = (
        np.tile([6.0, np.inf, 1.0], horizon),
        np.repeat([0.0, 3.0], [2 * horizon, horizon]),
    )
    nlp = {"x": ca.vec(stages), "p": measured, "f": cost, "g": rows}
    return nlp, {"lbx": -limits, "ubx": limits, "lbg": -power, "ubg": power}


def swing(horizon=8, kind=ca.SX, **keywords):
    nlp, limits = pendulum(horizon, kind)
    return ancg_casadi.problem(**nlp, **limits, x0=0.1, p0=[0.5, 0.0], **keywords)


def story(result):
    """All but the times."""
    vectors = result.x, result.jac, result.multipliers, result.bound_multipliers
    counts = result.nit, result.nfev, result.njev, result.nhev, result.nsub, result.nfact
    return (
        [v.tolist() for v in (*vectors, result.constraint_values)], counts, result.fun,
        result.message, result.attempts, result.route, result.barrier_history,
        [row._replace(time=0) for row in result.history[1:]],
        result.history[0]._replace(time=0, gamma=0, gnorm=f"{result.history[0].gnorm:.9e}"),
    )  # fmt: skip


def python_calls(function):
    calls = []
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code.co_name))
    try:
        return function(), calls
    finally:
        sys.setprofile(None)


def valley(**limits):
    x = ca.SX.sym("x", 30)
    f = 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x[:-1])
    return ancg_casadi.problem(x, f, np.resize([-1.2, 1], 30), **limits)


def infeasible():
    x = ca.SX.sym("x", 2)
    return ancg_casadi.problem(
        x, x[0], [3, 1], g=[ca.sumsqr(x), x[0] + x[1]], lbg=[0, 3], ubg=[1, 9]
    )


def square():
    x = ca.SX.sym("x", 2)
    return ancg_casadi.problem(
        x, 0, [3, 1], g=[ca.sumsqr(x) - 4, ca.log(x[0]) - x[1]], lbg=0, ubg=0
    )


@pytest.mark.parametrize("make", [swing, lambda: swing(kind=ca.MX), infeasible, square])
def test_hooks_by_pointer_change_no_step(make, monkeypatch):
    problem = make()
    solve(problem)
    compiled, calls = python_calls(lambda: solve(problem))
    assert "derivatives" not in calls
    monkeypatch.setattr("ancg_bridge.methods.interior.workspace.native_functions", lambda *_: None)
    interpreted, calls = python_calls(lambda: solve(problem))
    assert "derivatives" in calls and story(compiled) == story(interpreted)


def test_a_function_that_the_user_has_replaced_is_called():
    problem, seen = swing(), []
    gradient = problem.gradient
    problem.gradient = lambda x: seen.append(1) or gradient(x)
    assert isinstance(gradient, Native) and solve(problem).njev == len(seen)


@pytest.mark.parametrize("limits", [{}, {"lbx": -2, "ubx": 0.8}])
def test_hooks_by_pointer_change_no_step_without_constraints(limits, monkeypatch):
    problem = valley(**limits)
    solve(problem)
    compiled, calls = python_calls(lambda: solve(problem))
    monkeypatch.setattr(stepper, "native_functions", lambda *_: None)
    interpreted, more = python_calls(lambda: solve(problem))
    assert calls.count("_next_hessian") == 0 < more.count("_next_hessian")
    assert story(compiled) == story(interpreted) and (limits or compiled.nit > 40)


@pytest.mark.parametrize(
    ("make", "kind"), [(swing, evaluation.NativeHooks), (valley, stepper.NativeHooks)]
)
def test_a_compiled_loop_heeds_ctrl_c_and_the_clock(make, kind, monkeypatch):
    problem, look = make(), kind.allow
    whole = solve(problem)

    def halfway(act):
        acts, looks = [act], []

        def looking(self, oracle, time):
            looks.append(time)
            if len(looks) > whole.nfev // 2 and acts:
                acts.pop()(oracle)
            look(self, oracle, -math.inf)

        monkeypatch.setattr(kind, "allow", looking)
        return solve(problem)

    interrupted = halfway(lambda _: signal.raise_signal(signal.SIGINT))
    late = halfway(lambda oracle: setattr(oracle, "deadline", 0.0))
    assert (interrupted.status, late.status) == ("interrupted", "max_time")
    assert 0 < interrupted.nit < whole.nit and 0 < late.nit < whole.nit


@pytest.mark.parametrize("options", [{"absolute_tol": 1e-8}, {}, {"gtol": 1e-7}, {"max_iter": 4}])
@pytest.mark.parametrize(
    "warm", [(), ("multipliers",), ("bound_multipliers",), ("multipliers", "bound_multipliers")]
)
def test_the_direct_route_gives_the_drivers_result(options, warm, monkeypatch):
    taken, direct = [], Direct.solve
    monkeypatch.setattr(Direct, "solve", lambda *a: taken.append(direct(*a)) or taken[-1])
    monkeypatch.setattr(resolving, "_SHORT", math.inf)
    monkeypatch.setattr(resolving, "_LONGEST_PAUSE", 0)
    problem, random = swing(), np.random.default_rng(0)
    solver, last = Solver(problem, **options), solve(problem)
    for step in range(16):
        # The start of step 9 is its solution, and step 12 has none.
        if step != 9:
            problem.source.parameters[:] = random.normal([0.4, 0], 0.02) + 9 * (step == 12)
        guess = {name: getattr(last, name) for name in warm}
        problem.largest_solution = solver.largest_solution
        found, expected = (
            solver.solve(last.x, **guess),
            solve(problem, x0=last.x, **guess, **options),
        )
        assert story(found) == story(expected)
        last = found if found.success else last
    assert None in taken and ("max_iter" in options or any(taken))


def test_a_loose_acceptable_level_ends_later_solves_as_early_as_the_first(monkeypatch):
    monkeypatch.setattr(resolving, "_SHORT", math.inf)
    nlp, limits = pendulum()
    with pytest.warns(UserWarning, match="IPOPT"):
        solver = ancg_casadi.nlpsol(
            "S", "ancg-plus", nlp, {"ipopt": {"acceptable_tol": 0.1, "acceptable_iter": 1}}
        )
    endings = {solver(p=[0.5, 0], **limits) and solver.stats()["status"] for _ in range(8)}
    assert endings == {"acceptable"}


def test_a_repeated_solve_allocates_little_more_than_its_result():
    solver = Solver(problem := swing(1000), gtol=1e-6)
    peaks = []
    for _ in range(2):
        tracemalloc.start()
        assert solver.solve().success
        peaks.append(tracemalloc.get_traced_memory()[1] / (8 * (problem.n + problem.m)))
        tracemalloc.stop()
    assert peaks[1] < 25 and peaks[0] > 3 * peaks[1]


def test_threads_give_the_serial_results(monkeypatch):
    monkeypatch.setattr(seats, "cores", lambda: 3)
    (nlp, limits), states = pendulum(), np.random.default_rng(0).normal(0, 0.3, (2, 12))
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp)
    serial = np.hstack([solver(p=p, **limits)["x"].full() for p in states.T])
    assert np.array_equal(solver.map(12, "thread")(p=states, **limits)["x"].full(), serial)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda p: solver(p=p, **limits)["x"].full(), states.T))
        assert np.array_equal(np.hstack(found), serial)
        core, starts = Solver(swing()), np.linspace(-0.5, 0.5, 12)[:, None] * np.ones(24)
        assert list(map(story, pool.map(core.solve, starts))) == [
            story(core.solve(x)) for x in starts
        ]


def test_casadis_threads_do_not_bind_the_loop_again_for_each_solve(monkeypatch):
    monkeypatch.setattr(seats, "cores", lambda: 2)
    bound, bind = [], evaluation.NativeHooks.__init__
    monkeypatch.setattr(evaluation.NativeHooks, "__init__", lambda *a: bound.append(1) or bind(*a))
    nlp, limits = pendulum()
    mapped = ancg_casadi.nlpsol("S", "ancg-plus", nlp).map(60, "thread", 2)
    mapped(p=np.random.default_rng(0).normal(0, 0.3, (2, 60)), **limits)
    assert 0 < len(bound) < 60


def test_two_calls_of_one_solver_are_under_way_at_once(monkeypatch):
    monkeypatch.setattr(seats, "cores", lambda: 2)
    (nlp, limits), both, run = pendulum(), threading.Barrier(2, timeout=20), resolving.Resolver.run
    monkeypatch.setattr(resolving.Resolver, "run", lambda *a: [both.wait(), run(*a)][1])
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(solver, p=[0.3, 0], **limits)
        while not (both.n_waiting or first.done()):
            time.sleep(0.001)
        down, up = solver(p=[-0.3, 0], **limits)["x"], first.result()["x"]
    assert up.full() == pytest.approx(-down.full(), abs=1e-6) and float(up[0]) < -1


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_share_a_tape_and_change_no_digit(threads, monkeypatch):
    monkeypatch.setattr(threaded, "_WORTH_SHARING", 0)
    stretches, in_parallel = [], threaded.in_parallel
    monkeypatch.setattr(
        threaded, "in_parallel", lambda r: stretches.append(len(r)) or in_parallel(r)
    )
    problem = swing(20)
    alone = solve(problem)
    assert not stretches and story(solve(problem, threads=threads)) == story(alone)
    assert set(stretches) == {threads} and allowed.get() == 1


def test_linear_rows_and_a_constant_hessian_are_evaluated_once_for_each_p():
    x, p, rows = ca.SX.sym("x", 2), ca.SX.sym("p"), np.arange(2)
    tape = Tape.of(x, p, p * (x[0] - x[1] / 2) ** 2, ca.vertcat(ca.exp(p) * x[0], ca.fabs(x[1])))
    linear, kinked = tape.jacobian(rows[:1])[1], tape.jacobian(rows[1:])[1]
    hessian, y = tape.hessian(rows[:1])[1], np.ones(1)
    for value in (0.0, 1.0):
        tape.parameters[:] = value
        assert linear(np.ones(2)) == pytest.approx([math.exp(value)])
        assert hessian(np.ones(2), y).tolist() == [2 * value, -value, -value, value / 2]
    for function in (linear, hessian, kinked):
        function.buffers().result.fill(7.0)
    assert set(linear(np.zeros(2))) == set(hessian(np.zeros(2), y)) == {7.0}
    assert [kinked(np.full(2, sign)).item() for sign in (1, -1)] == [1, -1]


def test_multistart_on_a_compiled_model_and_as_an_option():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x**2 - 1) + 0.2 * x[0] + 0.1 * x[1], "g": ca.sumsqr(x)}
    data = {"x0": 0.9, "lbx": -2, "ubx": 2, "ubg": 3}
    problem = ancg_casadi.problem(**nlp, **data)
    serial, parallel = (multistart(problem, 16, workers=workers) for workers in (1, 2))
    assert len(serial) == 4 and list(map(story, serial)) == list(map(story, parallel))
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp, {"multistart": 16})
    assert solver(**data)["x"].full().ravel() == pytest.approx(serial[0].x, abs=1e-6)
    assert [found["f"] for found in solver.stats()["minima"]] == pytest.approx(
        [r.fun for r in serial]
    )
    with pytest.raises(ValueError, match="multistart must be a whole number"):
        ancg_casadi.nlpsol("S", "ancg-plus", nlp, {"multistart": True})


def test_an_empty_dm_is_the_default_and_not_zero():
    x = ca.SX.sym("x")
    solver = ancg_casadi.nlpsol("S", "ancg-plus", {"x": x, "f": (x + 1) ** 2})
    assert [float(solver(lbx=v)["x"]) for v in (ca.DM(0), ca.DM())] == pytest.approx([0, -1])
