"""Each peer, in this process, against known solutions."""

import os
import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod

import ancg_cutest
from ancg_bridge import Constraints, Hessian, Matrix, Problem
from cutest_runs import Solver
from cutest_runs.execution.measure import measure
from cutest_runs.settings import Settings
from cutest_runs.solvers.curvature import Entries, products
from cutest_runs.solvers.registry import BUILTINS
from cutest_runs.solvers.watch import Watch

pytestmark = pytest.mark.filterwarnings("ignore")

# ipopt-stock stops by its own test, and has tests of its own.
PEERS = [name for name, b in BUILTINS.items() if b.module != "ancg" and name != "ipopt-stock"]
CONSTRAINED = ["ipopt", "pounce", "uno", "slsqp", "trust-constr"]
BOUNDED = [*CONSTRAINED, "l-bfgs-b", "tnc"]
GALAHAD = ["galahad-tru", "galahad-arc"]


def solve(problem, solver, **settings):
    if solver in BUILTINS and not BUILTINS[solver].installed:
        pytest.skip(f"it needs {BUILTINS[solver].needs}")
    settings = Settings(**{"repeat_time": 0, "time_limit": 60} | settings)
    return measure(problem, Solver(solver, label=str(solver)), settings, lambda *_: None)


def valley(n=4, **keywords):
    keywords = keywords or {"hessian": rosen_hess}
    return Problem(rosen, np.full(n, 0.5), rosen_der, **keywords)


def circle(second_derivatives):
    """The nearest point to (2, 1) in the unit disc with x = y."""
    constraints = Constraints(
        lambda x: [x @ x, x[0] - x[1], x[0]],
        [-np.inf, 0, -5],
        [1, 0, 5],
        lambda x: sp.csr_array([2 * x, [1, -1], [1, 0]]),
        **second_derivatives,
    )
    centre = np.array([2.0, 1.0])
    return Problem(
        lambda x: (x - centre) @ (x - centre),
        [0.0, 0.0],
        lambda x: 2 * (x - centre),
        constraints=constraints,
    )


@pytest.mark.parametrize("solver", [*PEERS, "ancg-plus"])
@pytest.mark.parametrize("second", [{"hessian": rosen_hess}, {"hvp": rosen_hess_prod}])
def test_each_solver_reaches_the_minimum(solver, second):
    record = solve(valley(**second), solver)
    assert record["solved"], record
    assert record["fun"] < 1e-9
    assert record["nit"] > 0
    history = record["history"]
    assert history["time"] == sorted(history["time"])
    assert len(history["time"]) == len(history["fun"]) == len(history["gnorm"]) > 2
    assert history["fun"][-1] == record["fun"]


@pytest.mark.parametrize("solver", PEERS)
def test_no_peer_works_on_past_the_test(solver):
    record = solve(valley(), solver, gtol=1e-2)
    # The last point is recorded twice, as an iterate and as the result.
    assert record["solved"]
    assert min(record["history"]["gnorm"][:-2]) > 1e-2


@pytest.mark.parametrize("solver", BOUNDED)
def test_bounds_with_a_fixed_and_a_degenerate_variable(solver):
    centre = np.array([-1.0, 0.0, 3.0, 0.5])
    problem = Problem(
        lambda x: (x - centre) @ (x - centre),
        [0.5, 0.5, 1.0, 9.0],
        lambda x: 2 * (x - centre),
        hessian=lambda x: 2 * np.eye(4),
        lower=[0, 0, 1, -np.inf],
        upper=[1, 1, 1, 2],
    )
    record = solve(problem, solver)
    assert record["solved"], record
    assert record["fun"] == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize("solver", CONSTRAINED)
@pytest.mark.parametrize(
    "second",
    [
        {"hessian": lambda x, y: 2 * (1 + y[0]) * np.eye(2)},
        {"hvp": lambda x, y, v: 2 * (1 + y[0]) * v},
        {},
    ],
)
def test_constraints_given_as_functions(solver, second):
    record = solve(circle(second), solver)
    assert record["solved"], record
    assert record["fun"] == pytest.approx(6 - 3 * np.sqrt(2), abs=1e-4)


@pytest.mark.parametrize("solver", CONSTRAINED)
def test_the_published_optimum_of_hs71(solver):
    record = solve(ancg_cutest.load("HS71"), solver)
    assert record["solved"]
    assert record["fun"] == pytest.approx(17.0140173, abs=1e-4)


def test_ipopt_takes_the_same_steps_through_callbacks():
    native = ancg_cutest.load("HS71")
    direct = solve(native, "ipopt")
    native.source = None
    through_callbacks = solve(native, "ipopt")
    assert through_callbacks["history"]["fun"] == pytest.approx(direct["history"]["fun"], rel=1e-9)


@pytest.mark.parametrize(
    "solver", sorted(set(BUILTINS) - {*CONSTRAINED, "ancg-plus", "ipopt-stock"})
)
def test_constraints_are_never_dropped(solver):
    record = solve(circle({}), solver)
    assert record["status"] == "unsupported"
    assert "time" not in record


@pytest.mark.parametrize("solver", [name for name in PEERS if name != "trust-constr"])
def test_a_trial_point_outside_the_domain_does_not_end_a_peer(solver):
    problem = Problem(
        lambda x: 100 * x[0] - np.log(x[0]),
        [0.5],
        lambda x: 100 - 1 / x,
        hessian=lambda x: [1 / x**2],
    )
    record = solve(problem, solver)
    assert record["fun"] == pytest.approx(1 + np.log(100))


@pytest.mark.parametrize("solver", [*PEERS, lambda p: minimize(p.objective, p.x0, jac=p.gradient)])
def test_a_row_keeps_its_point_at_the_time_limit(solver):
    def slow(x):
        time.sleep(0.01)
        return rosen(x)

    problem = Problem(slow, np.full(10, -3.0), rosen_der, hessian=rosen_hess)
    record = solve(problem, solver, time_limit=0.1)
    assert (record["status"], record["solved"]) == ("max_time", False)
    assert record["fun"] <= rosen(problem.x0)


def test_a_right_answer_after_the_limit_is_not_solved():
    def late(problem):
        time.sleep(0.02)
        return np.ones(4)

    record = solve(valley(), late, time_limit=0.01)
    assert (record["status"], record["solved"], record["gnorm"]) == ("max_time", False, 0)


def test_short_solves_are_repeated_and_counted_once():
    once = solve(valley(), "l-bfgs-b")
    repeated = solve(valley(), "l-bfgs-b", repeat_time=1.0)
    assert once["repeats"] == 1 < repeated["repeats"]
    assert once["nfev"] == repeated["nfev"]
    assert "nhvp" not in repeated


def test_counts_and_iterations_agree_with_scipys():
    options = {"gtol": 1e-5, "max_trust_radius": 1e20}
    plain = minimize(
        rosen,
        valley().x0,
        jac=rosen_der,
        hessp=rosen_hess_prod,
        method="trust-ncg",
        options=options,
    )
    record = solve(valley(hvp=rosen_hess_prod), "trust-ncg")
    assert [record[key] for key in ("nit", "nfev", "njev")] == [plain.nit, plain.nfev, plain.njev]


def test_compiling_is_not_solving():
    import numba

    kernel = numba.njit(lambda n: np.ones(n))
    compiled_before = []

    def solver(problem):
        compiled_before.append(bool(kernel.signatures))
        return kernel(problem.n)

    record = solve(valley(), solver)
    assert compiled_before[0] is False
    assert compiled_before[-1] is True
    assert record["warmup_time"] > 0


def test_the_hessian_is_assembled_once_per_point():
    watch = Watch(valley(), Settings(), None)
    hessp, x, v = products(watch), np.zeros(4), np.arange(4.0)
    for _ in range(2):
        x += 0.5
        watch.njev += 1
        for point in (x, x, x.copy()):
            assert hessp(point, v) == pytest.approx(rosen_hess_prod(x, v))
    assert (watch.nhev, watch.nhvp) == (2, 6)


@pytest.mark.parametrize("n", [6, 300])
def test_entries_cover_a_hessian_with_long_rows(n):
    rng = np.random.default_rng(0)
    rows = sp.random_array((2, n), density=0.3, rng=rng)
    hessian = Hessian(Matrix.of(sp.eye_array(n)), Matrix.of(rows), np.array([2.0, -1.0]))
    entries = Entries([hessian, hessian])
    rebuilt = np.zeros((n, n))
    rebuilt[entries.rows, entries.columns] = entries.values(hessian)
    np.testing.assert_allclose(rebuilt, np.tril(hessian.toarray()))


def test_entries_refuse_a_pattern_that_grows():
    entries = Entries([Matrix.of(sp.eye_array(3))])
    with pytest.raises(ValueError, match="fixed sparsity"):
        entries.values(Matrix.of(sp.eye_array(3, k=1)))


@pytest.mark.parametrize("solver", GALAHAD)
def test_galahad_does_not_stop_early_or_pin_the_process(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cores = getattr(os, "sched_getaffinity", lambda _: None)
    assert solve(ancg_cutest.load("CHWIRUT1LS"), solver)["solved"]
    assert cores(0) == cores(os.getppid())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("solver", GALAHAD)
def test_galahad_survives_bad_derivatives(solver):
    def raising(x):
        if x[0] != 0.5:
            raise KeyError("from the model")
        return rosen_der(x)

    with pytest.raises(KeyError, match="from the model"):
        solve(Problem(rosen, valley().x0, raising, hessian=rosen_hess), solver)
    nan = Problem(rosen, valley().x0, lambda x: rosen_der(x) * np.nan, hessian=rosen_hess)
    assert solve(nan, solver)["status"] == "not_finite"
