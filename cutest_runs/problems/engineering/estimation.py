"""Fits to simulated measurements with seeded noise. N is the number of sampling intervals."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ancg_bridge.linalg.matrices import Vector

from .building import Builder, Nlp, steps
from .transcription import collocated, dynamics, runge_kutta, shooting

ROBERTSON = (0.04, 3e7, 1e4)
PREDATION = (0.55, 0.028, 0.84, 0.026)


def _simulated(rhs: ca.Function, first: ArrayLike, inputs: ArrayLike, times: Vector) -> Vector:
    x, u = rhs.sx_in()
    system, tolerances = {"x": x, "u": u, "ode": rhs(x, u)}, {"abstol": 1e-12, "reltol": 1e-9}
    integrator = ca.integrator("truth", "cvodes", system, times[0], times, tolerances)
    return integrator(x0=first, u=inputs)["xf"].full()


def _noise(*shape: int) -> Vector:
    return np.random.default_rng(0).standard_normal(shape)


def robertson_fit(N: int) -> Nlp:
    """Three rate constants, nine orders of magnitude apart, of Robertson's stiff reactions."""

    def rates(a: Any, b: Any, c: Any, k1: Any, k2: Any, k3: Any) -> Any:
        return [k3 * b * c - k1 * a, k1 * a - k2 * b**2 - k3 * b * c, k2 * b**2]

    rhs, times = dynamics(3, 3, rates), np.append(0, np.geomspace(1e-4, 1e3, N))
    deviation = np.array([[1e-2], [4e-7], [1e-2]])
    measured = _simulated(rhs, [1, 0, 0], ROBERTSON, times) + deviation * _noise(3, N + 1)
    model = Builder()
    constants = model.variable(3, guess=[0.1, 1e7, 3e3], lower=0)
    x = collocated(
        model, rhs, [1, 0, 0], ca.repmat(constants, 1, N), ca.DM(np.diff(times)).T,
        guess=[0.8, 2e-5, 0.2], lower=0,
    )  # fmt: skip
    return model.minimise(ca.sumsqr(ca.diag(ca.DM(1 / deviation)) @ (x - measured)) / (3 * N))


def predator_prey_fit(N: int) -> Nlp:
    """The four Lotka-Volterra rates from 20 years of counts, by shooting."""

    def rates(prey: Any, hunters: Any, birth: Any, loss: Any, death: Any, gain: Any) -> Any:
        return [prey * (birth - loss * hunters), hunters * (gain * prey - death)]

    rhs = dynamics(2, 4, rates)
    counts = _simulated(rhs, [30, 4], PREDATION, np.linspace(0, 20, N + 1))
    counts *= np.exp(0.1 * _noise(2, N + 1))
    model = Builder(ca.MX)
    constants = model.variable(4, guess=[1, 0.1, 1, 0.1], lower=0)
    x = model.variable(2, N + 1, counts, lower=0)
    shooting(model, rhs, x, ca.repmat(constants, 1, N), 20 / N, substeps=2)
    return model.minimise(ca.sumsqr(ca.log(x) - np.log(counts)))


def epidemic_fit(N: int) -> Nlp:
    """A contact rate that varies over 180 days, from new cases among five million people."""
    people, days = 5e6, np.linspace(0, 180, N + 1)

    def rates(susceptible: Any, exposed: Any, infectious: Any, contact: Any) -> Any:
        infections = contact * susceptible * infectious / people
        return [-infections, infections - exposed / 4, exposed / 4 - infectious / 6]

    rhs = dynamics(3, 1, rates)
    first, true_contact = [people, 200, 100], 0.27 + 0.13 * np.cos(days[None, :-1] / 22)
    course = runge_kutta(rhs, substeps=8).mapaccum(N)(first, true_contact, 180 / N).full()
    cases = np.append(first[1], course[1]) / 4 * np.exp(0.08 * _noise(1, N + 1))
    model = Builder()
    contact = model.variable(1, N, 0.3, 0, 2)
    x = model.variable(3, N + 1, [people, 1e4, 1e4], 0, people)
    shooting(model, rhs, x, contact, 180 / N)
    model.equal(ca.sum1(x[:, 0]), people)
    model.equal(x[1, 0] - 2 * x[2, 0])
    misfit = ca.sumsqr((x[1, :] / 4 - cases) / (0.08 * cases))
    return model.minimise(misfit + 50 * N * ca.sumsqr(steps(contact)))


def beacon_mapping(N: int) -> Nlp:
    """A robot's path and six beacons, from odometry and ranges with outliers, by a robust loss."""

    def rates(_x: Any, _y: Any, heading: Any, speed: Any, turn: Any) -> Any:
        return [speed * ca.cos(heading), speed * ca.sin(heading), turn]

    rhs, h, random = dynamics(3, 2, rates), 200 / N, np.random.default_rng(0)
    drive = runge_kutta(rhs).mapaccum(N)
    commands = np.vstack([np.ones(N), 0.05 + 0.06 * np.sin(np.linspace(0, 12, N))])
    deviation = np.array([[0.05], [0.01]])
    odometry = commands + deviation * random.standard_normal((2, N))
    path, reckoned = (drive([0, 0, 0], u, h).full() for u in (commands, odometry))
    model = Builder()
    x = model.variable(3, N + 1, np.hstack([np.zeros((3, 1)), reckoned]))
    u = model.variable(2, N, odometry)
    shooting(model, rhs, x, u, h)
    model.equal(x[:, 0])
    cost = ca.sumsqr(ca.diag(ca.DM(1 / deviation)) @ (u - odometry))
    for place in random.uniform(-40, 60, (6, 2)):
        errors = 0.3 * random.standard_normal(N) + 8 * (random.random(N) < 0.05)
        ranges = np.hypot(*(path[:2] - place[:, None])) + errors
        beacon = model.variable(2, guess=place + random.uniform(-3, 3, 2))
        distance = ca.sqrt((x[0, 1:] - beacon[0]) ** 2 + (x[1, 1:] - beacon[1]) ** 2)
        cost += 9 * ca.sum2(ca.log(1 + (distance - ranges[None]) ** 2 / 0.81))
    return model.minimise(cost)
