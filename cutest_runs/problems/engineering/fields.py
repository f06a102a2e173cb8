"""Control and inversion of partial differential equations, on grids of N by N points."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .building import Builder, Nlp, steps

_STEFAN_BOLTZMANN = 5.67e-8


def _framed(inner: Any, edge: float) -> Any:
    """The field with its boundary values around it."""
    size = inner.size1()
    side, top = ca.DM.ones(size, 1) * edge, ca.DM.ones(1, size + 2) * edge
    return ca.vertcat(top, ca.horzcat(side, inner, side), top)


def _divergence(field: Any, conductivity: Any, h: float) -> Any:
    """div(k grad u) at the inner points, with the mean of k on each face."""
    centre, total = (slice(1, -1), slice(1, -1)), 0
    for shifted in (slice(2, None), slice(None, -2)):
        for neighbour in ((shifted, centre[1]), (centre[0], shifted)):
            face = (conductivity[neighbour] + conductivity[centre]) / 2
            total += face * (field[neighbour] - field[centre])
    return total / h**2


def radiating_plate(N: int) -> Nlp:
    """Heaters, in W/m2, that hold the middle of a radiating steel plate at 900 K."""
    h, ambient = 0.5 / (N + 1), 300.0
    model = Builder(ca.MX)
    kelvin = model.variable(N, N, 500, ambient, 920)
    heating = model.variable(N, N, 1e4, 0, 8e4)
    field = _framed(kelvin, ambient)
    conduction = 0.004 * _divergence(field, 54 - 0.03 * (field - ambient), h)
    model.equal(conduction + heating - 0.8 * _STEFAN_BOLTZMANN * (kelvin**4 - ambient**4))
    middle = slice(N // 4, N - N // 4)
    cost = ca.sumsqr(kelvin[middle, middle] - 900) + 1e-7 * ca.sumsqr(heating)
    return model.minimise(cost / N**2)


def burgers_control(N: int) -> Nlp:
    """A bounded force that holds a step in a viscous flow, by implicit Euler in time."""
    h, dt = 1 / (N + 1), 1 / N
    step = (np.arange(1, N + 1) * h <= 0.5).astype(float)
    model = Builder()
    velocity, force = model.variable(N, N), model.variable(N, N, 0, -3, 3)
    padded = ca.vertcat(ca.DM(1, N), velocity, ca.DM(1, N))
    above, below = padded[2:, :], padded[:-2, :]
    transport = (above**2 - below**2) / (4 * h) - 0.02 * (above - 2 * velocity + below) / h**2
    model.equal(steps(ca.horzcat(ca.DM(step), velocity)) / dt + transport - force)
    error = ca.sumsqr(velocity - np.tile(step[:, None], N))
    return model.minimise(h * dt / 2 * (error + 0.02 * ca.sumsqr(force)))


def aquifer_inversion(N: int) -> Nlp:
    """The log-transmissivity of a square kilometre of aquifer, from heads at a ninth of its points.

    The heads come from a closed form, so no grid fits them exactly.
    """
    h = 1000 / (N + 1)
    east, north = np.meshgrid(*[np.arange(1, N + 1) / (N + 1)] * 2)
    mound = (16 * east * (1 - east) * north * (1 - north)) ** 0.85
    measured = 50 + 4 * mound * (1 + 0.3 * np.sin(3 * east + 2 * north))
    model = Builder()
    head = model.variable(N, N, 50)
    logarithm = model.variable(N + 2, N + 2, np.log(1e-3), np.log(1e-6), np.log(1e-1))
    recharge = 1e-8
    model.equal(h**2 * (_divergence(_framed(head, 50), ca.exp(logarithm), h) + recharge))
    wells = (slice(1, None, 3), slice(1, None, 3))
    roughness = ca.sumsqr(steps(logarithm)) + ca.sumsqr(steps(logarithm.T))
    return model.minimise(ca.sumsqr((head[wells] - measured[wells]) / 0.05) + 10 * roughness)
