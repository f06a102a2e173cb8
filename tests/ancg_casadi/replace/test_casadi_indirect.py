"""CasADi's functions that call IPOPT from C++, against closed forms and IPOPT itself."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ancg_casadi import replace_ipopt

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
BY_IPOPT = {"nlpsol": "ipopt", "nlpsol_options": QUIET}


def square_root(**options):
    x, a = ca.SX.sym("x"), ca.SX.sym("a")
    residual = ca.Function("residual", [x, a], [x**2 - a, a * x])
    with replace_ipopt():
        return ca.rootfinder("root", "nlpsol", residual, BY_IPOPT | options)


@pytest.mark.filterwarnings("error")
def test_a_rootfinder_has_its_other_outputs_and_its_derivative():
    root, a = square_root(), ca.MX.sym("a")
    assert_allclose(np.ravel(root(-1, 4)), [-2, -8])
    assert "message" in root.stats() and root.stats()["success"]
    slope = ca.Function("slope", [a], [ca.jacobian(root(1, a)[0], a)])
    assert float(slope(4)) == pytest.approx(0.25)


def test_a_rootfinder_keeps_signs_and_fails_as_casadis_does():
    assert float(square_root(constraints=[-1])(1, 9)[0]) == pytest.approx(-3)
    with pytest.raises(RuntimeError, match="failed"):
        square_root()(1, -1)
    lenient = square_root(error_on_fail=False)
    lenient(1, -1)
    assert not lenient.stats()["success"]


def test_qpsol_is_redirected_only_from_ipopt():
    x = ca.SX.sym("x", 2)
    qp = {"x": x, "f": ca.sumsqr(x), "g": x[0] + x[1]}
    with replace_ipopt():
        ours = ca.qpsol("S", "nlpsol", qp, BY_IPOPT)
        other = ca.qpsol("S", "qrqp", qp)
    for solver in (ours, other):
        found = solver(lbg=2)
        assert_allclose(ca.vertcat(found["x"], found["lam_g"]).T, [[1, 1, -2]], atol=1e-7)
        assert ("message" in solver.stats()) == (solver is ours)


def test_a_consistent_start_for_a_bead_on_a_parabola():
    state, rate, force = ca.SX.sym("state", 4), ca.SX.sym("rate", 4), ca.SX.sym("force")
    x, y, u, v = ca.vertsplit(state)
    motion = rate - ca.vertcat(u, v, -2 * x * force, force - 9.81)
    dae = {"x_impl": state, "dx_impl": rate, "z": force, "alg": ca.vertcat(motion, y - x**2)}
    reduced = ca.dae_reduce_index(dae)[0]
    held = {"x_impl": ca.DM([-1, 0, -1, 0])}
    theirs = ca.dae_init_gen(dae, reduced, "ipopt", held, QUIET)
    with replace_ipopt():
        ours = ca.dae_init_gen(dae, reduced, "ipopt", held, QUIET)
    found, expected = (generate(x_impl=[2, 0, 0.5, 0]) for generate in (ours, theirs))
    assert "message" in ours.stats() and found.keys() == expected.keys()
    for key, value in expected.items():
        assert_allclose(found[key], value, atol=1e-6)
