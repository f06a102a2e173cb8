"""Inputs on which CasADi and IPOPT have conventions that are easy to miss."""

import threading
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import ancg_casadi
from ancg_casadi import saved
from ancg_casadi.derivatives.symbols import symbols

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
X = ca.SX.sym("x", 2)
VALLEY = {"x": X, "f": 100 * (X[1] - X[0] ** 2) ** 2 + (1 - X[0]) ** 2}


def both(nlp, options=()):
    """Our solver in IPOPT's place, and IPOPT."""
    with ancg_casadi.replace_ipopt():
        ours = ca.nlpsol("S", "ipopt", nlp, QUIET | dict(options))
    return ours, ca.nlpsol("S", "ipopt", nlp, QUIET | dict(options))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize(
    "row", [lambda v: v + 5 * (v < 2), lambda v: ca.remainder(v, 2.5), lambda v: v - ca.floor(v)]
)
def test_a_row_with_a_step_is_no_bound(kind, row):
    x = kind.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - 3.25), "g": ca.vertcat(row(x[0]), 2 * x[1])}
    found = ancg_casadi.nlpsol("S", "ancg-plus", nlp)(x0=3.25, ubg=[float(row(3.25)) + 0.5, 2])
    assert found["x"].full().ravel() == pytest.approx([3.25, 1])


@pytest.mark.parametrize("limit", [2e19, -2e19])
def test_equal_limits_beyond_infinity_stay_an_equality(limit):
    ours, _ = both({"x": X, "f": ca.sumsqr(X - 1), "g": limit * ca.sum1(X)})
    assert ours(lbg=limit, ubg=limit)["x"].full().ravel() == pytest.approx([0.5, 0.5])


def test_a_missing_parameter_in_an_untaken_branch_reaches_no_derivative():
    data, known = ca.SX.sym("data", 2), ca.SX.sym("known", 2)
    misfit = ca.if_else(known, (data * X - 1) ** 2, 0)
    nlp = {"x": X, "p": ca.vertcat(data, known), "f": ca.sum1(misfit) + ca.sumsqr(X)}
    found = ancg_casadi.nlpsol("S", "ancg-plus", nlp)(p=[2, np.nan, 1, 0], x0=1)
    assert found["x"].full().ravel() == pytest.approx([0.4, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("text", "options"),
    [("max_iter 2\n", {"ipopt.max_iter": 5}), ("max_iter 3\nmax_iter 6\ntol 1d-6\n", {})],
)
def test_an_option_file_counts_as_it_does_for_ipopt(text, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text(text)
    counts = []
    for solver in both(VALLEY, options):
        solver(x0=[-1.2, 1])
        counts.append(solver.stats()["iter_count"])
    assert counts[0] == counts[1] < 6


def test_values_of_options_ignore_case():
    options = {"ipopt.hessian_approximation": "Limited-Memory", "ipopt.warm_start_init_point": "NO"}
    ours, _ = both(VALLEY, options)
    assert ours(x0=0)["x"].full().ravel() == pytest.approx([1, 1])
    assert ours.stats()["n_call_nlp_hess_l"] == 0


class Calling(ca.Callback):
    def __init__(self, action):
        super().__init__()
        self.action = action
        self.construct("calling", {})

    def get_n_in(self):
        return 6

    def get_sparsity_in(self, i):
        return ca.Sparsity(0, 0)

    def eval(self, arguments):
        self.action()
        return [0]


def test_a_solver_refuses_a_call_from_its_own_callback():
    refusals = []

    def call_again():
        with pytest.raises(RuntimeError, match="own callback") as refusal:
            solver(x0=5)
        refusals.append(refusal)

    callback = Calling(call_again)
    solver = ancg_casadi.nlpsol("S", "ancg-plus", VALLEY, {"iteration_callback": callback})
    assert solver(x0=0)["x"].full().ravel() == pytest.approx([1, 1]) and refusals


def test_a_thread_reads_its_own_stats_while_another_solves():
    inside, read = threading.Event(), threading.Event()
    main = threading.current_thread()

    def wait_if_other():
        if threading.current_thread() is not main:
            inside.set()
            read.wait(10)

    callback = Calling(wait_if_other)
    solver = ancg_casadi.nlpsol("S", "ancg-plus", VALLEY, {"iteration_callback": callback})
    solver(x0=1)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(lambda: solver(x0=0) and solver.stats()["iter_count"])
        assert inside.wait(10) and solver.stats()["success"]
        read.set()
        assert other.result() > 0 == solver.stats()["iter_count"]


def test_a_saved_model_loads_from_a_path_that_is_text(tmp_path):
    text = saved.serialise(symbols(X, VALLEY["f"], None, None, None, False))
    data = dict.fromkeys(saved.VECTORS, np.empty(0)) | {"x0": np.zeros(2)}
    data |= {"lbx": np.full(2, -1.0), "ubx": np.ones(2)}
    assert saved.load(str(saved.save(tmp_path, "valley", text, data))).objective(np.zeros(2)) == 1
