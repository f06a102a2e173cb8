"""Flight paths with a free final time. N is the number of intervals."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .building import GRAVITY, Builder, Nlp, line
from .transcription import dynamics, hermite_simpson, shooting, trapezoid


def sounding_rocket(N: int) -> Nlp:
    """Goddard's problem in SI units: the highest ascent through air, which has a singular arc."""
    full, empty, exhaust, earth = 215.0, 68.0, 2060.0, 6.371e6
    model = Builder(ca.MX)
    duration = model.variable(guess=100, lower=1)
    height = model.variable(1, N + 1, line([0], [1e5], N + 1), lower=0)
    speed = model.variable(1, N + 1, 500, lower=0)
    mass = model.variable(1, N + 1, line([full], [empty], N + 1), empty, full)
    thrust = model.variable(1, N + 1, 3000, 0, 9500)
    drag = 0.02 * speed**2 * ca.exp(-height / 8500)
    climb = (thrust - drag) / mass - GRAVITY * (earth / (earth + height)) ** 2
    x = ca.vertcat(height, speed, mass)
    trapezoid(model, x, ca.vertcat(speed, climb, -thrust / exhaust), duration / N)
    model.equal(x[:, 0], [0, 0, full])
    return model.minimise(-height[-1])


def shuttle_reentry(N: int) -> Nlp:
    """The glide that ends farthest north, in feet, slugs and radians. The objective is degrees."""
    mass, area, earth, mu = 203_000 / 32.174, 2690.0, 20_902_900.0, 0.14076539e17

    def rates(h: Any, north: Any, v: Any, path: Any, heading: Any, attack: Any, bank: Any) -> Any:
        r, degrees = earth + h, attack * 180 / np.pi
        force = 0.5 * 0.002378 * ca.exp(-h / 23_800) * v**2 * area
        lift = force * (-0.20704 + 0.029244 * degrees)
        drag = force * (0.07854 - 0.61592e-2 * degrees + 0.621408e-3 * degrees**2)
        ground = v / r * ca.cos(path)
        return [
            v * ca.sin(path),
            ground * ca.cos(heading),
            -drag / mass - mu / r**2 * ca.sin(path),
            lift * ca.cos(bank) / (mass * v) + ca.cos(path) * (v / r - mu / r**2 / v),
            lift * ca.sin(bank) / (mass * v * ca.cos(path))
            + ground * ca.sin(heading) * ca.tan(north),
        ]

    steep = np.radians(89)
    first = [260_000, 0, 25_600, np.radians(-1), np.pi / 2]
    last = [80_000, 0.4, 2500, np.radians(-5), 0.5]
    model = Builder()
    duration = model.variable(guess=1800, lower=500, upper=4000)
    lower, upper = [0, -steep, 1, -steep, -np.inf], [np.inf, steep, np.inf, steep, np.inf]
    x = model.variable(5, N + 1, line(first, last, N + 1), lower, upper)
    u = model.variable(2, N + 1, [0.3, -0.7], [-np.pi / 2, -steep], [np.pi / 2, np.radians(1)])
    hermite_simpson(model, dynamics(5, 2, rates), x, u, duration / N)
    model.equal(x[:, 0], first)
    model.equal(x[[0, 2, 3], -1], [last[0], last[2], last[3]])
    return model.minimise(-x[1, -1] * 180 / np.pi)


def thermal_glider(N: int) -> Nlp:
    """The longest flight of a hang glider that loses 100 m and crosses a thermal, in metres."""
    model = Builder(ca.MX)
    duration = model.variable(guess=100, lower=10, upper=300)
    velocity = [13.2275675, -1.28750052]
    x = model.variable(4, N + 1, line([0, 1000, *velocity], [1250, 900, *velocity], N + 1))
    lift = model.variable(1, N + 1, 1.0)
    distance, _, vx, vy = ca.vertsplit(x)
    radius = (distance / 100 - 2.5) ** 2
    rise = vy - 2.5 * (1 - radius) * ca.exp(-radius)
    force = 0.5 * 1.13 * 14 * ca.sqrt(vx**2 + rise**2) / 100
    drag = 0.034 + 0.069662 * lift**2
    ax, ay = -force * (lift * rise + drag * vx), force * (lift * vx - drag * rise) - 9.80665
    trapezoid(model, x, ca.vertcat(vx, vy, ax, ay), duration / N)
    model.within(lift, 0, 1.4)
    model.within(vx, lower=0)
    model.equal(x[:, 0], [0, 1000, *velocity])
    model.equal(x[1:, -1], [900, *velocity])
    return model.minimise(-distance[-1])


def mars_transfer(N: int) -> Nlp:
    """The fastest low-thrust transfer from Earth's orbit to Mars's, in Gm, days and kg."""
    sun, earth, mars = 990.69, 149.6, 227.9

    def rates(r: Any, radial: Any, across: Any, mass: Any, outward: Any, forward: Any) -> Any:
        push = 28.2 / mass
        return [
            radial,
            across**2 / r - sun / r**2 + push * outward,
            -radial * across / r + push * forward,
            -5.85,
        ]

    first, last = [earth, 0, np.sqrt(sun / earth), 4536], [mars, 0, np.sqrt(sun / mars), 3500]
    model = Builder()
    days = model.variable(guess=250, lower=50, upper=600)
    x = model.variable(4, N + 1, line(first, last, N + 1), [earth / 2, -np.inf, 0, 500])
    direction = model.variable(2, N, [0.0, 1.0])
    shooting(model, dynamics(4, 2, rates), x, direction, days / N)
    model.within(ca.sum1(direction**2), upper=1)
    model.equal(x[:, 0], first)
    model.equal(x[:3, -1], last[:3])
    return model.minimise(days)


def powered_descent(N: int) -> Nlp:
    """A Mars landing on the least fuel, in kg. The engine cannot throttle below 4,970 N."""
    model = Builder(ca.MX)
    first = [2000, 500, 1500, 60, -20, -75, 1905]
    duration = model.variable(guess=70, lower=10, upper=200)
    x = model.variable(7, N + 1, line(first, [0] * 6 + [1505], N + 1))
    thrust = model.variable(3, N + 1, [0, 0, 8000])
    size = model.variable(1, N + 1, 8000)
    acceleration = thrust / ca.repmat(x[6, :], 3, 1) - ca.repmat(ca.DM([0, 0, 3.71]), 1, N + 1)
    trapezoid(model, x, ca.vertcat(x[3:6, :], acceleration, -size / 1966), duration / N)
    model.within(ca.sqrt(ca.sum1(thrust**2)) - size, upper=0)
    model.within(size, 4970, 13_260)
    model.within(thrust[2, :] - np.cos(np.radians(70)) * size, lower=0)
    model.within(x[2, :], lower=0)
    model.within(x[6, :], lower=1300)
    model.equal(x[:, 0], first)
    model.equal(x[:6, -1])
    return model.minimise(first[6] - x[6, -1])


def quadrotor_forest(N: int) -> Nlp:
    """A quadrotor flies 20 m between trees, from rest to rest, in little time and effort."""

    def rates(*all_: Any) -> Any:
        velocity, (roll, pitch, yaw), (thrust, p, q, r) = all_[3:6], all_[6:9], all_[9:]
        push, turn = thrust / 1.2, q * ca.sin(roll) + r * ca.cos(roll)
        tilt = ca.cos(roll) * ca.sin(pitch)
        return [
            *velocity,
            push * (tilt * ca.cos(yaw) + ca.sin(roll) * ca.sin(yaw)) - 0.2 * velocity[0],
            push * (tilt * ca.sin(yaw) - ca.sin(roll) * ca.cos(yaw)) - 0.2 * velocity[1],
            push * ca.cos(roll) * ca.cos(pitch) - GRAVITY - 0.2 * velocity[2],
            p + turn * ca.tan(pitch),
            q * ca.cos(roll) - r * ca.sin(roll),
            turn / ca.cos(pitch),
        ]

    first, last, hover = [0, 0, 1] + [0] * 6, [20, 2, 3] + [0] * 6, 1.2 * GRAVITY
    limit = np.array([np.inf] * 6 + [1.0, 1.0, np.pi])
    model = Builder()
    duration = model.variable(guess=8, lower=1, upper=30)
    x = model.variable(9, N + 1, line(first, last, N + 1), -limit, limit)
    u = model.variable(4, N, [hover, 0, 0, 0], [1, -4, -4, -1], [24, 4, 4, 1])
    shooting(model, dynamics(9, 4, rates), x, u, duration / N)
    for east, north, radius in [(4, 0.1, 1), (8, 1.6, 1.2), (12, 0.5, 1), (16, 2.2, 1.1)]:
        model.within((x[0, :] - east) ** 2 + (x[1, :] - north) ** 2, lower=radius**2)
    model.within(x[2, :], lower=0.5)
    model.equal(x[:, 0], first)
    model.equal(x[:, -1], last)
    effort = 0.002 * ca.sumsqr(u[0, :] - hover) + 0.02 * ca.sumsqr(u[1:, :])
    return model.minimise(duration * (1 + effort / N))
