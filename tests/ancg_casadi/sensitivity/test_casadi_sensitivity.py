"""Derivatives of a solution, against closed forms and differences of IPOPT's solutions."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ancg_bridge.linalg.factors.pivoted import PivotedFactor
from ancg_casadi import nlpsol
from ancg_casadi.sensitivity.active_set import SensitivityWarning

pytestmark = pytest.mark.filterwarnings("error::ancg_casadi.active_set.SensitivityWarning")
EXACT = {"print_level": 0, "sb": "yes", "tol": 1e-13, "bound_relax_factor": 0}
MODES = {"forward": {"allow_reverse": False}, "reverse": {"allow_forward": False}}


def jacobian(output, symbol, at, mode="forward"):
    return ca.Function("J", [symbol], [ca.jacobian(output, symbol, MODES[mode])])(at).full()


def flat_outputs(solver, data):
    """All outputs, for p, lbx, ubx, lbg and ubg in one column. The last row of g is an equality."""
    p, lbx, ubx, lbg, ubg = ca.vertsplit(data, [0, 4, 8, 12, 15, 17])
    found = solver(p=p, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ca.vertcat(ubg, lbg[2]))
    return ca.vcat([found[key] for key in ca.nlpsol_out()])


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 9999), st.sampled_from([ca.SX, ca.MX]))
def test_every_output_by_every_input_in_both_modes(seed, kind):
    rng = np.random.default_rng(seed)
    x, p = kind.sym("x", 4), kind.sym("p", 4)
    f = ca.sumsqr(x - p) + ca.exp(0.1 * p[0] * x[1])
    g = ca.vertcat(ca.sumsqr(x) + 0.1 * p[1], (2 + 0.1 * p[2]) * x[2], ca.sum1(x))
    nlp = {"x": x, "p": p, "f": f, "g": g}
    box = rng.uniform(0.5, 1, 8)
    at = np.r_[2 * rng.standard_normal(4), -box[:4], box[4:], -9, -0.7, 0.1, 1.6, 0.8]

    ipopt = ca.nlpsol("S", "ipopt", nlp, {"ipopt": EXACT, "print_time": False})
    moved = [
        flat_outputs(ipopt, ca.DM(at + step)) - flat_outputs(ipopt, ca.DM(at - step))
        for step in 1e-5 * np.eye(17)
    ]
    data = ca.MX.sym("data", 17)
    outputs = flat_outputs(nlpsol("S", "ancg-plus", nlp, {"expand": False}), data)
    for mode in MODES:
        assert_allclose(jacobian(outputs, data, at, mode), ca.hcat(moved) / 2e-5, atol=1e-4)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_higher_derivatives_of_a_projection_onto_the_disc(mode, scale):
    x, p = ca.SX.sym("x", 2), ca.MX.sym("p", 2)
    q = ca.SX.sym("q", 2)
    nlp = {"x": x, "p": q, "f": scale * ca.sumsqr(x - q), "g": ca.sumsqr(x)}
    found, exact = nlpsol("S", "ancg-plus", nlp)(p=p, ubg=1, lbx=-3)["x"], p / ca.norm_2(p)
    for _ in range(3):
        expected = jacobian(exact, p, [2, 1])
        assert_allclose(jacobian(found, p, [2, 1], mode), expected, atol=1e-5)
        found, exact = ca.jacobian(found[0], p, MODES[mode]), ca.jacobian(exact[0], p)


def test_a_solver_inside_another_model():
    x, p = ca.MX.sym("x"), ca.MX.sym("p")
    inner = nlpsol("inner", "ancg-plus", {"x": x, "p": p, "f": ca.exp(x) - p * x})
    outer = nlpsol("outer", "ancg-plus", {"x": p, "f": (inner(p=p)["x"] - 1) ** 2})
    assert float(outer(x0=2, lbx=0.5)["x"]) == pytest.approx(np.e)


def test_all_directions_share_one_solve_and_one_factor(monkeypatch):
    x, p, q = ca.SX.sym("x", 150), ca.SX.sym("p", 150), ca.MX.sym("q", 150)
    solver = nlpsol("S", "ancg-plus", {"x": x, "p": p, "f": ca.sumsqr(x - p) + ca.sum1(x) ** 2})
    calls = []
    for owner, name in ((PivotedFactor, "factorise"), (solver._numeric.program, "solve")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=real, n=name: calls.append(n) or f(*a))
    assert_allclose(jacobian(solver(p=q)["x"], q, 1.0), np.eye(150) - 1 / 151, atol=1e-10)
    assert calls == ["solve", "factorise"]


def test_the_exact_hessian_is_used_whatever_the_solve_used():
    x, p, w, q = (ca.MX.sym(name) for name in "xpwq")
    rough = ca.Function("H", [x, p, w, ca.MX(0, 1)], [3 * w])
    solver = nlpsol("S", "ancg-plus", {"x": x, "p": p, "f": (x - p) ** 2}, {"hess_lag": rough})
    assert_allclose(jacobian(solver(p=q)["x"], q, 1), 1)


def slope(f, g, at, options=None, **bounds):
    x, p, q = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.MX.sym("q")
    solver = nlpsol("S", "ancg-plus", {"x": x, "p": p, "f": f(x, p), "g": g(x, p)}, options)
    return jacobian(solver(p=q, x0=0.3, **bounds)["x"], q, at).ravel()


def test_a_weakly_active_bound_warns():
    with pytest.warns(SensitivityWarning, match=r"one direction only: x\[0\]"):
        slope(lambda x, p: ca.sumsqr(x - p), lambda x, p: x[0] * x[1], 0, lbx=[0, -1], ubg=9)


def test_dependent_constraints_warn_and_still_give_the_move_of_x():
    def twice(x, p):
        return ca.vertcat(x[0] + x[1] - p, 2 * (x[0] + x[1] - p))

    with pytest.warns(SensitivityWarning, match="dependent"):
        assert_allclose(slope(lambda x, p: ca.sumsqr(x), twice, 1, lbg=0, ubg=0), 0.5, atol=1e-7)


def test_a_minimum_with_no_curvature_gives_nan():
    with pytest.warns(SensitivityWarning, match="strict minimum"):
        found = slope(lambda x, p: x[0] ** 2 + p * x[1], lambda x, p: [], 0)
    assert np.isnan(found).any()


def test_a_failed_solve_warns():
    with pytest.warns(SensitivityWarning, match="did not end at a solution"):
        slope(lambda x, p: ca.sumsqr(x - p), lambda x, p: [], 5, {"max_iter": 0})
