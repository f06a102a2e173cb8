"""Square systems with no objective, in SI units, started from a flowsheet's default values."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .building import Builder, Nlp
from .processes import GAS_CONSTANT

# Pentane, hexane and heptane: the normal boiling point in K, and the heat of vaporisation in J/mol.
BOILING, LATENT = np.array([309.2, 341.9, 371.6]), np.array([25.8e3, 28.9e3, 31.8e3])
ATMOSPHERE = 101325.0


def _vapour_pressures(kelvin: Any) -> Any:
    """By Clausius and Clapeyron."""
    return ATMOSPHERE * ca.exp(ca.DM(LATENT / GAS_CONSTANT) * (ca.DM(1 / BOILING) - 1 / kelvin))


def flash_train(N: int) -> Nlp:
    """A hot liquid is let down through N adiabatic drums, each of which vents its vapour."""
    model, flow, shares, hot = Builder(), 100.0, ca.DM([0.3, 0.3, 0.4]), 420.0
    for pascal in np.geomspace(6e5, ATMOSPHERE, N):
        liquid, vapour = (model.variable(guess=1, lower=0) for _ in range(2))
        x, y = (model.variable(3, 1, 1 / 3, 0, 1) for _ in range(2))
        kelvin, saturated = model.variable(1, 1, 298.15, 273.15, 500), model.variable(3, 1, 1e5, 0)
        model.equal(flow * shares - liquid * x - vapour * y)
        model.equal(saturated - _vapour_pressures(kelvin))
        model.equal(pascal * y - saturated * x)
        model.equal(ca.vertcat(ca.sum1(x), ca.sum1(y)), 1)
        model.equal(220 * flow * (hot - kelvin) - vapour * ca.dot(y, LATENT))
        flow, shares, hot = liquid, x, kelvin
    return model.minimise(0)


def recycle_loop(N: int) -> Nlp:
    """A + B -> C in N adiabatic tanks. A separator sends most of what is left back to the first."""
    model, solvent_heat = Builder(), 4.2e6
    recycled = model.variable(3, 1, 1e-8, 0)
    moles, hot, flow = ca.DM([2.0, 2.2, 0]) + recycled, 305.0, 2e-3
    for _ in range(N):
        c, kelvin = model.variable(3, 1, 100, 0), model.variable(1, 1, 298.15, 280, 400)
        constant, rate = model.variable(guess=1), model.variable()
        made = 0.3 / N * rate
        model.equal(constant - 400 * ca.exp(-45e3 / (GAS_CONSTANT * kelvin)))
        model.equal(rate - constant * c[0] * c[1])
        model.equal(moles + ca.DM([-1, -1, 1]) * made - flow * c)
        model.equal(solvent_heat * flow * (hot - kelvin) + 6e4 * made)
        moles, hot = flow * c, kelvin
    model.equal(recycled - ca.DM([0.9, 0.8, 0.02]) * moles)
    return model.minimise(0)


def steady_column(N: int) -> Nlp:
    """Three components on N stages at their bubble points, with constant molar overflow."""
    model, feed, reflux, distillate = Builder(), 10.0, 9.0, 3.0
    x, y = (model.variable(3, N, 1 / 3, 0, 1) for _ in range(2))
    kelvin, boilup = model.variable(1, N, 298.15, 273.15, 450), reflux + distillate
    down = np.where(np.arange(N) < N // 2, reflux, reflux + feed)
    down[-1] = feed - distillate
    for k in range(N):
        entering = down[k - 1] * x[:, k - 1] if k else reflux * y[:, 0]
        entering += boilup * y[:, k + 1] if k < N - 1 else 0
        entering += feed * ca.DM([0.35, 0.3, 0.35]) * (k == N // 2)
        model.equal(entering - down[k] * x[:, k] - boilup * y[:, k])
        model.equal(ATMOSPHERE * y[:, k] - _vapour_pressures(kelvin[k]) * x[:, k])
        model.equal(ca.sum1(y[:, k]), 1)
    return model.minimise(0)
