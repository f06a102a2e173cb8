"""Control problems with a free final time. The arm's and the rocket's data are from COPS."""

import contextlib

import casadi as ca
import numpy as np
import pytest

import ancg_casadi


def trapezoids(opti, states, rates, duration):
    step = duration / (states.size2() - 1)
    opti.subject_to(states[:, 1:] == states[:, :-1] + step / 2 * (rates[:, 1:] + rates[:, :-1]))


def robot_arm(opti, grid):
    """A duration of 0 is a local minimum of the violation, one Newton step from the start."""
    pose, speed, force = (opti.variable(3, grid.size) for _ in range(3))
    duration, reach, tilt = opti.variable(), pose[0, :], pose[2, :]
    inertia = ((5 - reach) ** 3 + reach**3) / 3
    masses = ca.vertcat(5 + 0 * reach, inertia * ca.sin(tilt) ** 2, inertia)
    trapezoids(opti, ca.vertcat(pose, speed), ca.vertcat(speed, force / masses), duration)
    first, turn = np.array([4.5, 0, np.pi / 4]), np.array([0, 2 * np.pi / 3, 0])
    opti.subject_to([pose[:, 0] == first, pose[:, -1] == first + turn, duration >= 0])
    opti.subject_to([speed[:, 0] == 0, speed[:, -1] == 0, opti.bounded(-1, ca.vec(force), 1)])
    opti.subject_to([opti.bounded(0, reach, 5), opti.bounded(0, tilt, np.pi)])
    opti.set_initial(pose, first[:, None] + np.outer(turn, grid**2))
    opti.set_initial(speed, np.outer(2 * turn, grid))
    opti.set_initial(duration, 1)
    opti.minimize(duration)


def rocket(opti, grid):
    """Under a weak penalty, the height grows without end."""
    states, thrust, duration = (
        opti.variable(3, grid.size),
        opti.variable(1, grid.size),
        opti.variable(),
    )
    height, speed, mass = ca.vertsplit(states)
    drag = 310 * speed**2 * ca.exp(500 * (1 - height))
    rates = ca.vertcat(speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust)
    trapezoids(opti, states, rates, duration)
    opti.subject_to([states[:, 0] == ca.DM([1, 0, 1]), mass[-1] == 0.6, duration >= 0])
    opti.subject_to([height >= 1, speed >= 0, opti.bounded(0.6, mass, 1)])
    opti.subject_to(opti.bounded(0, thrust, 3.5))
    opti.set_initial(states, np.array([1 + 0 * grid, grid * (1 - grid), 1 - 0.4 * grid]))
    opti.set_initial(thrust, 1.75)
    opti.set_initial(duration, 1)
    opti.minimize(-height[-1])


@pytest.mark.parametrize("model", [robot_arm, rocket])
@pytest.mark.parametrize("points", [31, 101])
def test_the_objective_is_ipopts(model, points):
    opti = ca.Opti()
    model(opti, np.linspace(0, 1, points))
    ours = ancg_casadi.solve_opti(opti).value(opti.f)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    assert ours == pytest.approx(opti.solve().value(opti.f), rel=1e-5)


@pytest.mark.parametrize("distance", [20, 100, 1000])
def test_a_duration_with_no_bound(distance):
    """Off the constraints f is unbounded. The trip speeds up at 1, and then brakes at 3."""
    opti, steps = ca.Opti(), 16
    duration, (place, speed, thrust) = opti.variable(), ca.vertsplit(opti.variable(3, steps + 1))
    opti.subject_to(steps * ca.diff(place, 1, 1) == duration * speed[1:])
    opti.subject_to(steps * ca.diff(speed, 1, 1) == duration * thrust[1:])
    opti.subject_to([place[0] == 0, speed[0] == 0, place[-1] == distance, speed[-1] == 0])
    opti.subject_to([speed[1:-1] >= 0, opti.bounded(-3, thrust, 1)])
    opti.set_initial(duration, 1)
    opti.minimize(duration)
    found = ancg_casadi.solve_opti(opti).value(duration)
    assert found == pytest.approx((8 * distance / 3) ** 0.5, rel=1e-5)


def test_a_long_search_for_a_feasible_point_keeps_the_users_units(capsys):
    """A glider starts too slowly to clear a slope, so the iterates stray for hundreds of steps."""
    opti, place = ca.Opti(), np.linspace(0, 800, 20)
    clock, height, speed, angle, lift = ca.vertsplit(opti.variable(5, place.size))
    pressure, fall, turn = speed**2 / 100, 9.81 * ca.sin(angle), 9.81 * ca.cos(angle)
    for state, rate in (
        (ca.DM(place).T, speed * ca.cos(angle)),
        (height, speed * ca.sin(angle)),
        (speed, -pressure * (0.1 + 0.4 * lift**2) - fall),
        (angle, (pressure * lift - turn) / speed),
    ):
        opti.subject_to(ca.diff(state, 1, 1) == ca.diff(clock, 1, 1) * (rate[1:] + rate[:-1]) / 2)
    opti.subject_to([clock[0] == 0, ca.diff(clock, 1, 1) >= 0, height[0] == 600, speed[0] == 10])
    opti.subject_to([speed >= 0, opti.bounded(-1, lift, 1)])
    opti.subject_to(height >= ca.DM(580 - 0.6 * place + 20 * np.sin(place / 60)).T)
    for state, guess in ((clock, place / 10), (height, 600), (speed, 10)):
        opti.set_initial(state, guess)
    opti.minimize(-clock[-1])
    with contextlib.suppress(RuntimeError):  # The limit is just past the first look at the units.
        options = {"max_iter": 210, "detect_simple_bounds": False, "verbose": True}
        ancg_casadi.solve_opti(opti, options)
    log = capsys.readouterr().out
    assert "interior" in log and "rescale" not in log
