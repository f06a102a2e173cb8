"""Models whose constraints leave no interior, as modelling frameworks write them."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .building import Builder, Nlp, row, steps

# What some frameworks write for a limit that is absent.
_NO_LIMIT = 1e10


def canal_priorities(N: int) -> Nlp:
    """Least pumping over N hours, without losing the first priority: no level outside its band."""
    model = Builder()
    level, outside = model.variable(2, N + 1, 1.0, 0, 3), model.variable(2, N, 0.5, 0, 1)
    gate, pump = model.variable(1, N, 0, 0, 6), model.variable(1, N, 0, 0, 8)
    rain = row(3 + 2.5 * np.sin(np.arange(N) / 4))
    model.equal(level[:, 0], [1.2, 0.8])
    model.equal(5e4 * steps(level) - 3600 * ca.vertcat(rain - gate, gate - pump))
    model.within(gate**2 - 90 * (level[0, 1:] - level[1, 1:]), upper=0)
    model.within(level[:, 1:] - outside, upper=[1.4, 1.0])
    model.within(level[:, 1:] + outside, lower=[1.0, 0.6])
    model.within(ca.sum1(ca.sum2(outside)), upper=0)
    return model.minimise(ca.sum2(pump * (2.5 - level[1, 1:])) + 0.01 * ca.sumsqr(steps(pump)))


def arm_tracking(N: int) -> Nlp:
    """Four links draw a circle through N points. Each equality is written as two inequalities."""
    model, turn = Builder(), np.linspace(0, 2 * np.pi, N)
    joints, speeds = model.variable(4, N, 0.4), model.variable(4, N - 1)
    angles, lengths = ca.cumsum(joints, 0), row([0.5, 0.4, 0.3, 0.2])
    hand = ca.vertcat(lengths @ ca.cos(angles), lengths @ ca.sin(angles))
    circle = np.array([0.6 + 0.25 * np.cos(turn), 0.5 + 0.25 * np.sin(turn)])
    for residual in (hand - circle, steps(joints) - 4 / N * speeds):
        model.within(residual, 0, _NO_LIMIT)
        model.within(-residual, 0, _NO_LIMIT)
    model.within(ca.vertcat(2 - joints, joints + 2), 0, _NO_LIMIT)
    return model.minimise(4 / N * ca.sumsqr(speeds))


def overflowing_tank(N: int) -> Nlp:
    """Meet a demand over N steps from a tank that spills only when it is full: complementarity."""
    model, t = Builder(), np.linspace(0, 1, N)
    level, spill = model.variable(1, N + 1, 1, 0.1, 2), model.variable(1, N, 0, 0)
    valve, inflow = model.variable(1, N, 0.5, 0, 1), row(3 * np.exp(-30 * (t - 0.3) ** 2))
    released = valve * ca.sqrt(level[:, 1:])
    model.equal(level[0], 1)
    model.equal(steps(level) - 10 / N * (inflow - released - spill))
    model.equal(spill * (2 - level[:, 1:]))
    return model.minimise(10 / N * (ca.sumsqr(released - 0.4) + 0.1 * ca.sum2(level)))
