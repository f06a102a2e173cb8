"""Packages that hard-code "ipopt" give IPOPT's results under `replace_ipopt`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ancg_casadi import replace_ipopt
from ancg_casadi.solving import watching

pytestmark = pytest.mark.filterwarnings(
    "ignore:ancg takes IPOPT's place", "ignore:The .* feature", "ignore::FutureWarning"
)


def do_mpc_loop():
    """Three steps of steering a pendulum with a weak motor."""
    do_mpc = pytest.importorskip("do_mpc")
    model = do_mpc.model.Model("continuous")
    angle, rate = (model.set_variable("_x", name) for name in ("angle", "rate"))
    torque = model.set_variable("_u", "torque")
    model.set_rhs("angle", rate)
    model.set_rhs("rate", torque - angle + angle**3 / 6)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = 6, 0.3
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=angle**2 + rate**2, lterm=angle**2)
    mpc.set_rterm(torque=0.1)
    mpc.bounds["lower", "_u", "torque"], mpc.bounds["upper", "_u", "torque"] = -0.4, 0.4
    mpc.setup()
    mpc.set_initial_guess()
    torques = [mpc.make_step(np.array([start, 0.0])).item() for start in (1.0, 0.2, -0.1)]
    assert mpc.data["success"].all()
    return torques


def rockit_time_optimal():
    """The shortest stop of a cart with drag, by `solve` and as a Function of the distance."""
    rockit = pytest.importorskip("rockit")
    ocp = rockit.Ocp(T=rockit.FreeTime(2.0))
    position, speed, push, distance = ocp.state(), ocp.state(), ocp.control(), ocp.parameter()
    ocp.set_der(position, speed)
    ocp.set_der(speed, push - 0.1 * speed**2)
    ocp.subject_to(-1 <= (push <= 1))  # noqa: SIM300
    for expression, end in ((position, distance), (speed, 0)):
        ocp.subject_to(ocp.at_t0(expression) == 0)
        ocp.subject_to(ocp.at_tf(expression) == end)
    ocp.add_objective(ocp.T + 0.01 * ocp.integral(push**2))
    ocp.set_value(distance, 1)
    ocp.method(rockit.MultipleShooting(N=8))
    ocp.solver("ipopt", {"print_time": False, "ipopt.print_level": 0})
    solution = ocp.solve()
    duration = ocp.to_function("duration", [ocp.value(distance)], [ocp.value(ocp.T)])
    return [*solution.sample(speed, grid="control")[1], float(duration(2))]


def aerosandbox_wing():
    """The wing with the least drag, for a sweep of weights."""
    asb = pytest.importorskip("aerosandbox")
    opti = asb.Opti()
    span, chord = (opti.variable(init_guess=guess, log_transform=True) for guess in (10, 1))
    lift_coefficient = opti.variable(init_guess=0.5, lower_bound=0, upper_bound=1.2)
    weight = opti.parameter(3000)
    force = 0.5 * asb.Atmosphere(altitude=1000).density() * 30**2 * span * chord
    opti.subject_to(force * lift_coefficient >= weight + 2 * span**2 / chord)
    opti.minimize(force * (0.02 + lift_coefficient**2 * chord / (np.pi * span)))
    solutions = opti.solve_sweep({weight: np.array([2000, 4000])}, verbose=False)
    last = opti.solve(max_iter=1, verbose=False, behavior_on_failure="return_last")
    assert last.stats()["return_status"] == "Maximum_Iterations_Exceeded"
    return [solution([span, chord, lift_coefficient]) for solution in solutions]


@pytest.mark.filterwarnings("ignore:Optimization failed")
@pytest.mark.parametrize(
    ("script", "solves"), [(do_mpc_loop, 3), (rockit_time_optimal, 2), (aerosandbox_wing, 3)]
)
def test_the_results_are_ipopts(script, solves, monkeypatch):
    seen = []
    monkeypatch.setattr(watching, "watchers", [seen.append])
    expected = script()
    assert not seen
    with replace_ipopt():
        assert_allclose(script(), expected, rtol=1e-5, atol=1e-5)
    assert len(seen) == solves
