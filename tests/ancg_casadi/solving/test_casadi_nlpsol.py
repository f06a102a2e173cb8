"""`nlpsol` against `casadi.nlpsol` with IPOPT."""

import casadi as ca
import numpy as np
import pytest
from casadi.tools import entry, struct_symMX
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ancg_casadi import nlpsol

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.tol": 1e-11, "print_time": False}
HS71 = {"x0": [1, 5, 5, 1], "p": [1, 40], "lbx": 1, "ubx": 5, "lbg": [25, 0], "ubg": [np.inf, 0]}


def hs71(kind=ca.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    f = p[0] * x[0] * x[3] * ca.sum1(x[:3]) + x[2]
    return {"x": x, "p": p, "f": f, "g": ca.vertcat(x[0] * x[1] * x[2] * x[3], ca.sumsqr(x) - p[1])}


def rosenbrock():
    x = ca.SX.sym("x", 2)
    return {"x": x, "f": 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2}


def assert_as_ipopt(nlp, inputs, options=None):
    solver, ipopt = nlpsol("S", "ancg-plus", nlp, options), ca.nlpsol("S", "ipopt", nlp, QUIET)
    ours, theirs = solver(**inputs), ipopt(**inputs)
    assert solver.stats()["success"] and ipopt.stats()["success"]
    assert ours.keys() == theirs.keys()
    for key, value in theirs.items():
        assert isinstance(ours[key], ca.DM) and ours[key].shape == value.shape, key
        assert_allclose(ours[key].full(), value.full(), atol=2e-6, rtol=1e-6, err_msg=key)
    return solver, ipopt


@pytest.mark.parametrize(
    ("kind", "options"),
    [(ca.SX, {}), (ca.MX, {}), (ca.MX, {"expand": False}), (ca.SX, {"hessian": "products"})],
)
def test_outputs_and_stats_keys(kind, options):
    solver, ipopt = assert_as_ipopt(hs71(kind), HS71, options)
    ours, theirs = solver.stats(), ipopt.stats()
    assert ours.keys() >= theirs.keys()
    assert ours["iterations"].keys() == theirs["iterations"].keys()
    assert ours["return_status"] == "Solve_Succeeded"
    assert len(ours["iterations"]["obj"]) == ours["iter_count"] + 1
    assert ours["n_call_nlp_hess_l"] > 0 and 0 < ours["t_wall_nlp_f"] < ours["t_wall_total"]


def test_other_forms_of_nlp():
    nlp = hs71()
    assert_as_ipopt(ca.Function("nlp", nlp, ["x", "p"], ["f", "g"]), HS71)
    assert_as_ipopt(nlp | {"x": nlp["x"].T, "g": nlp["g"].T}, HS71)
    assert_as_ipopt(rosenbrock(), {})
    assert_as_ipopt(rosenbrock() | {"g": ca.vertcat(), "p": ca.SX(0, 1)}, {"lbg": [], "ubg": []})
    assert_as_ipopt(rosenbrock() | {"g": []}, {})
    x, p = ca.MX.sym("x", 2), ca.MX.sym("p", 2, 2)
    assert_as_ipopt({"x": x, "g": x**3 + x}, {"lbg": [2, 10], "ubg": [2, 10]})
    assert_as_ipopt(
        {"x": x, "p": p, "f": ca.sumsqr(p @ x - 1) + x[0] ** 2}, {"p": ca.DM([[1, 2], [3, 5]])}
    )


def test_structs():
    w = struct_symMX([entry("a", shape=2), entry("b")])
    lower = w(-np.inf)
    lower["b"] = 3
    assert_as_ipopt({"x": w, "f": ca.sumsqr(w["a"] - 1) + w["b"] ** 2}, {"x0": w(0), "lbx": lower})


def test_other_forms_of_input():
    solver = nlpsol("S", "ancg-plus", hs71())
    expected = solver(**HS71)["x"].full()
    for x0 in (ca.DM([1, 5, 5, 1]), np.array([[1, 5, 5, 1]]), [ca.DM(1), 5, np.array([5]), 1.0]):
        assert_allclose(solver(**HS71 | {"x0": x0, "lam_x0": [], "lbx": ca.DM(1)})["x"], expected)
    assert_allclose(solver(*HS71.values(), 0, 0)[0], expected)
    assert_allclose(solver.call(HS71)["x"], expected)


def test_solving_again_rebuilds_nothing_and_a_warm_start_helps(monkeypatch):
    nlp = hs71()
    solver = nlpsol("S", "ancg-plus", nlp)
    expected = ca.nlpsol("S", "ipopt", nlp, QUIET)(**HS71 | {"p": [1, 40.1]})["x"]
    first = solver(**HS71)
    cold = solver.stats()["iter_count"]
    monkeypatch.delattr(ca, "Function")
    second = solver(**HS71 | {"p": [1, 40.1], "x0": first["x"], "lam_g0": first["lam_g"]})
    assert_allclose(second["x"], expected, atol=1e-6)
    assert solver.stats()["iter_count"] < cold


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 9999), st.booleans())
def test_simple_rows_get_ipopts_multipliers(seed, detect):
    rng = np.random.default_rng(seed)
    x, p = ca.SX.sym("x", 4), ca.SX.sym("p", 6)
    g = ca.vertcat(p * x[rng.integers(4, size=6).tolist()] + 0.1, ca.sum1(x), x[0] ** 2)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - 3 * rng.standard_normal(4)), "g": g}
    slopes = rng.choice([-1, 1], 6) * rng.uniform(0.5, 2, 6)
    sides = {"lbg": -rng.uniform(0.5, 2, 8), "ubg": rng.uniform(0.5, 2, 8)}
    inputs = {"p": slopes, "lbx": -rng.uniform(0.5, 2, 4), **sides}
    assert_as_ipopt(nlp, inputs, {"detect_simple_bounds": detect})


def test_simple_rows_that_cannot_be_bounds():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = nlpsol("S", "ancg-plus", {"x": x, "p": p, "f": x**2, "g": ca.vertcat(x, p * x)})
    assert_allclose(solver(p=0, lbg=[1, -1])["x"], 1, atol=1e-7)
    solver(p=1, lbg=[2, -np.inf], ubg=[np.inf, 1])
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    assert "g[0]" in solver.stats()["message"]
    stepped = nlpsol("S", "ancg-plus", {"x": x, "f": (x - 5) ** 2, "g": x + ca.floor(x)})
    assert_allclose(stepped(x0=1.2, ubg=2.5, lbx=1, ubx=1.9)["x"], 1.5, atol=1e-6)


def test_a_start_on_a_bound_where_the_model_is_undefined():
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": ca.dot(x, ca.log(x) + ca.DM([0, 1, 2])), "g": ca.sum1(x)}
    assert_as_ipopt(nlp, {"lbx": 0, "lbg": 1, "ubg": 1})


def test_rounding_gives_the_acceptable_level_unless_gtol_is_set():
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": 1e10 * (x**2 - 2) ** 2}
    solver = nlpsol("S", "ancg-plus", nlp)
    assert_allclose(solver(x0=1)["x"], 2**0.5, rtol=1e-12)
    assert solver.stats()["return_status"] == "Solved_To_Acceptable_Level"
    strict = nlpsol("S", "ancg-plus", nlp, {"gtol": 1e-8})
    strict(x0=1)
    assert not strict.stats()["success"]


@pytest.mark.parametrize("dotted", [False, True])
def test_ipopt_options_warn_once_and_are_honoured(dotted, capsys):
    def solve(**block):
        block["mu_strategy"] = "adaptive"
        options = {f"ipopt.{key}": v for key, v in block.items()} if dotted else {"ipopt": block}
        with pytest.warns(UserWarning, match="Ignored: mu_strategy") as caught:
            solver = nlpsol("S", "ancg-plus", rosenbrock(), options)
            solver(x0=[-1.2, 1])
        assert len(caught) == 1
        return solver.stats()

    limited = solve(max_iter=3, print_level=0)
    assert (limited["iter_count"], limited["success"]) == (3, False)
    assert limited["return_status"] == "Maximum_Iterations_Exceeded"
    assert solve(tol=0.1)["iter_count"] < solve()["iter_count"]
    assert not capsys.readouterr().out
    solve(print_level=5)
    assert "objective" in capsys.readouterr().out


def test_print_time_and_error_on_fail(capsys):
    options = {"print_time": True, "error_on_fail": True, "max_iter": 1, "record_time": True}
    solver = nlpsol("S", "ancg", rosenbrock(), options)
    with pytest.raises(RuntimeError, match="iteration limit"):
        solver()
    assert solver.stats()["iter_count"] == 1
    assert "nlp_grad_f" in capsys.readouterr().out


class Recorder(ca.Callback):
    def __init__(self, sizes, stop_at):
        super().__init__()
        self.sizes, self.stop_at, self.seen = sizes, stop_at, []
        self.construct("recorder", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, i):
        size = self.sizes.get(ca.nlpsol_out(i))
        return ca.Sparsity.dense(size) if size else ca.Sparsity(0, 0)

    def eval(self, arguments):
        self.seen.append(dict(zip(ca.nlpsol_out(), arguments, strict=True)))
        return [len(self.seen) == self.stop_at]


def test_iteration_callback():
    nlp, recorder = hs71(), Recorder({"x": 4, "f": 1, "g": 2, "lam_x": 4, "lam_g": 2}, stop_at=2)
    options = {"iteration_callback": recorder, "iteration_callback_step": 2}
    solver = nlpsol("S", "ancg-plus", nlp, options)
    solver(**HS71)
    assert solver.stats()["return_status"] == "User_Requested_Stop"
    assert solver.stats()["iter_count"] == 2  # The first call is at the start, as in IPOPT.
    last = recorder.seen[-1]
    expected = ca.Function("nlp", nlp, ["x", "p"], ["f", "g"])(last["x"], HS71["p"])
    assert_allclose(ca.vertcat(last["f"], last["g"]), ca.vertcat(*expected))


@pytest.mark.parametrize(
    ("method", "options", "inputs", "message"),
    [
        ("ipopt", {}, {}, "Unknown method 'ipopt'.*ancg-plus"),
        ("ancg-plus", {"max_iters": 1}, {}, "Did you mean 'max_iter'"),
        ("ancg-plus", {"discrete": [True, False]}, {}, "integer variables"),
        ("ancg-plus", {"ipopt": 3}, {}, "must be a dictionary"),
        ("ancg-plus", {}, {"lb": 0}, "Unknown input 'lb'"),
        ("ancg-plus", {}, {"ubx": [1, 2, 3]}, "ubx has shape"),
        ("ancg-plus", {}, {"lbx": 2, "ubx": 1}, "crossed bounds"),
        ("ancg", {}, {"lbx": 0}, "ancg-plus"),
    ],
)
def test_bad_input_is_named(method, options, inputs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nlpsol("S", method, rosenbrock(), options)(**inputs)
