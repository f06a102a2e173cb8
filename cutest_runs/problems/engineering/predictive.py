"""One step of a model predictive controller. N is the horizon."""

from __future__ import annotations

import itertools
from typing import Any

import casadi as ca
import numpy as np

from .building import GRAVITY, Builder, Nlp, row, steps
from .processes import exothermic_tank
from .transcription import collocated, dynamics, shooting


def robust_reactor(N: int) -> Nlp:
    """A tree of nine scenarios for a tank's catalyst and cooling. All share the first move."""

    def rates(a: Any, kelvin: Any, coolant: Any, activity: Any, offset: Any) -> Any:
        return exothermic_tank(a, kelvin, coolant + offset, activity)

    model, rhs, now, cost = Builder(), dynamics(2, 3, rates), [0.8, 330], 0
    first_move = model.variable(guess=300, lower=270, upper=330)
    for scenario in itertools.product([0.85, 1, 1.15], [-2, 0, 2]):
        coolant = ca.horzcat(first_move, model.variable(1, N - 1, 300, 270, 330))
        inputs = ca.vertcat(coolant, ca.repmat(ca.DM(scenario), 1, N))
        x = collocated(model, rhs, now, inputs, 0.1, guess=now, lower=[0, 280], upper=[1, 400])
        excess = model.variable(1, N, lower=0)
        model.within(x[1, 1:] - excess, upper=352)
        cost += 100 * ca.sumsqr(x[0, :] - 0.45) + 10 * ca.sum2(excess)
        cost += 0.01 * ca.sumsqr(steps(ca.horzcat(300, coolant)))
    return model.minimise(cost / 9)


def four_tanks(N: int) -> Nlp:
    """Levels in cm of four coupled tanks, under three leaks. The outflows are square roots."""

    def rates(h1: Any, h2: Any, h3: Any, h4: Any, left: Any, right: Any, leak: Any) -> Any:
        out = [0.065 * leak * ca.sqrt(200 * GRAVITY * h) for h in (h1, h2, h3, h4)]
        return [
            (1.35 * left + out[2] - out[0]) / 28,
            (1.12 * right + out[3] - out[1]) / 32,
            (2.17 * right - out[2]) / 28,
            (1.79 * left - out[3]) / 32,
        ]

    model, rhs, now, cost = Builder(ca.MX), dynamics(4, 3, rates), [6, 16, 1, 8], 0
    volts = model.variable(2, N, 3, 0, 10)
    for leak in (0.9, 1.0, 1.1):
        levels = model.variable(4, N + 1, now, 0.2, 20)
        shooting(model, rhs, levels, ca.vertcat(volts, leak * ca.DM.ones(1, N)), 5)
        model.equal(levels[:, 0], now)
        cost += ca.sumsqr(levels[:2, :] - 13)
    return model.minimise(cost / 3 + ca.sumsqr(steps(volts)))


def office_cooling(N: int) -> Nlp:
    """The cheapest air flows and supply temperatures for twelve rooms over a day, in W and J/K."""
    rooms, dt, hours = 12, 86_400 / N, np.arange(N) * 24 / N
    outside = 28 + 6 * np.sin(2 * np.pi * (hours - 9) / 24)
    occupied = (hours >= 8) & (hours < 18)
    gains = np.outer(np.linspace(900, 2200, rooms), 0.15 + occupied)
    model = Builder()
    air, walls = model.variable(rooms, N + 1, 24), model.variable(rooms, N + 1, 24)
    flow, supply = model.variable(rooms, N, 0.2, 0.02, 0.6), model.variable(1, N, 15, 12, 22)
    discomfort = model.variable(rooms, N, lower=0)
    now = air[:, 1:]
    neighbours = ca.vertcat(now[1:, :], now[0, :]) + ca.vertcat(now[-1, :], now[:-1, :]) - 2 * now
    cooling = 1005 * flow * (now - ca.repmat(supply, rooms, 1))
    stored = 400 * (now - walls[:, 1:])
    model.equal(4e5 * steps(air) / dt + cooling + stored - 60 * neighbours - gains)
    model.equal(
        9e6 * steps(walls) / dt - stored - 45 * (np.tile(outside, (rooms, 1)) - walls[:, 1:])
    )
    model.equal(ca.vertcat(air[:, 0] - air[:, -1], walls[:, 0] - walls[:, -1]))
    model.within(now - discomfort, upper=np.where(occupied, 24.0, 28.0)[None])
    model.within(now, lower=20)
    total = ca.sum1(flow)
    coil = 1005 * (0.7 * ca.sum1(flow * now) + total * (0.3 * row(outside) - supply))
    model.within(coil, 0, 32e3)
    watts = coil / (3.2 + 0.1 * (supply - 12)) + 60 * total**3
    tariff = row(np.where((hours >= 12) & (hours < 19), 0.32, 0.11))
    return model.minimise(
        dt / 3.6e6 * ca.dot(tariff, watts) + dt / 3600 * ca.sum1(ca.vec(discomfort))
    )
