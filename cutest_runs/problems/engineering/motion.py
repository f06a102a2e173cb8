"""Vehicles and mechanisms. N is the number of intervals."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .building import GRAVITY, Builder, Nlp, line, row, steps
from .transcription import dynamics, hermite_simpson, runge_kutta, shooting, trapezoid


def fastest_slide(N: int) -> Nlp:
    """The brachistochrone, pi metres across and 2 m down. A cycloid takes pi / sqrt(g) seconds."""
    model = Builder(ca.MX)
    duration = model.variable(guess=2, lower=0.01)
    x = model.variable(3, N + 1, line([0, 0, 0], [np.pi, 2, 5], N + 1))
    angle = model.variable(1, N + 1, 1.0, 0, np.pi)
    speed = x[2, :]
    rates = ca.vertcat(speed * ca.sin(angle), speed * ca.cos(angle), GRAVITY * ca.cos(angle))
    trapezoid(model, x, rates, duration / N)
    model.equal(x[:, 0])
    model.equal(x[:2, -1], [np.pi, 2])
    return model.minimise(duration)


def car_obstacles(N: int) -> Nlp:
    """The fastest drive round elliptic obstacles. One MX call per interval, and bounds as rows."""

    def rates(_x: Any, _y: Any, heading: Any, speed: Any, steer: Any, push: Any, turn: Any) -> Any:
        yaw = speed * ca.tan(steer) / 2.7
        return [speed * ca.cos(heading), speed * ca.sin(heading), yaw, push, turn]

    first, last = [0, 0, 0, 0, 0], [60, 4, 0, 0, 0]
    model, step = Builder(ca.MX), runge_kutta(dynamics(5, 2, rates))
    duration = model.variable(guess=15)
    x = model.variable(5, N + 1, line([0, 0, 0, 3, 0], [60, 4, 0, 3, 0], N + 1))
    u = model.variable(2, N)
    for k in range(N):
        model.equal(x[:, k + 1] - step(x[:, k], u[:, k], duration / N))
    for east, north in [(15, 0), (31, 3.5), (46, 2)]:
        model.within(((x[0, :] - east) / 4) ** 2 + ((x[1, :] - north) / 2.2) ** 2, lower=1)
    model.within(x[3, :] ** 2 * ca.tan(x[4, :]) / 2.7, -4, 4)
    model.within(x[3:, :], [0, -0.6], [14, 0.6])
    model.within(u, [-5, -0.7], [3, 0.7])
    model.within(duration, lower=1)
    model.equal(x[:, 0], first)
    model.equal(x[:, -1], last)
    return model.minimise(duration + 0.1 * ca.sumsqr(u) / N)


def racing_line(N: int) -> Nlp:
    """The fastest flying lap of a 2 km track, by distance, with limits on grip and on power."""
    length, mass = 2000.0, 750.0
    phase = np.linspace(0, 2 * np.pi, N + 1)
    bend = row(2 * np.pi / length + 0.014 * np.sin(3 * phase) + 0.009 * np.cos(7 * phase + 1))
    model = Builder()
    x = model.variable(3, N + 1, [0, 0, 20], [-5, -0.8, 5], [5, 0.8, 100])
    force = model.variable(2, N + 1)
    (offset, heading, speed), (along, across) = ca.vertsplit(x), ca.vertsplit(force)
    pace = (1 - offset * bend) / (speed * ca.cos(heading))
    rates = ca.vertcat(
        pace * speed * ca.sin(heading),
        pace * across / (mass * speed) - bend,
        pace * (along - 0.8 * speed**2) / mass,
    )
    trapezoid(model, x, rates, length / N)
    model.within(ca.sum1(force**2) / (1.3 * (mass * GRAVITY + 1.5 * speed**2)) ** 2, upper=1)
    model.within(along * speed, upper=350e3)
    model.equal(x[:, 0] - x[:, -1])
    model.equal(force[:, 0] - force[:, -1])
    return model.minimise(length / N * ca.sum2(pace[:, 1:]) + 1e-9 * ca.sumsqr(steps(force)))


def two_link_arm(N: int) -> Nlp:
    """The fastest lift of a two-link arm against gravity, with bounded torques in N m."""

    def rates(shoulder: Any, elbow: Any, w1: Any, w2: Any, torque1: Any, torque2: Any) -> Any:
        coupling, swing = 0.9 * ca.cos(elbow), 0.9 * ca.sin(elbow)
        inertia = ca.blockcat(3.4 + 2 * coupling, 0.8 + coupling, 0.8 + coupling, 0.8)
        outer = 1.5 * GRAVITY * ca.cos(shoulder + elbow)
        net = ca.vertcat(
            torque1 + swing * w2 * (2 * w1 + w2) - 4.8 * GRAVITY * ca.cos(shoulder) - outer,
            torque2 - swing * w1**2 - outer,
        )
        return [w1, w2, ca.solve(inertia, net)]

    first, last = [-1.2, 0.3, 0, 0], [1.3, -0.5, 0, 0]
    model = Builder()
    duration = model.variable(guess=2, lower=0.1, upper=10)
    limit = np.array([np.pi, 2.6, 8, 8])
    x = model.variable(4, N + 1, line(first, last, N + 1), -limit, limit)
    torque = model.variable(2, N, 0, [-120, -40], [120, 40])
    shooting(model, dynamics(4, 2, rates), x, torque, duration / N)
    model.equal(x[:, 0], first)
    model.equal(x[:, -1], last)
    return model.minimise(duration)


def cart_pole(N: int) -> Nlp:
    """Swing a pole up in two seconds, with the least squared force on its cart."""
    cart, pole, length = 1.0, 0.3, 0.5

    def rates(_position: Any, angle: Any, speed: Any, spin: Any, force: Any) -> Any:
        sin, cos = ca.sin(angle), ca.cos(angle)
        push = (force + pole * sin * (length * spin**2 + GRAVITY * cos)) / (cart + pole * sin**2)
        return [speed, spin, push, -(push * cos + GRAVITY * sin) / length]

    model, last = Builder(ca.MX), [1, np.pi, 0, 0]
    limit = np.array([2, np.inf, np.inf, np.inf])
    x = model.variable(4, N + 1, line([0] * 4, last, N + 1), -limit, limit)
    force = model.variable(1, N + 1, 0, -20, 20)
    hermite_simpson(model, dynamics(4, 1, rates), x, force, 2 / N)
    model.equal(x[:, 0])
    model.equal(x[:, -1], last)
    return model.minimise((ca.sumsqr(force[:, 1:]) + ca.sumsqr(force[:, :-1])) / N)
