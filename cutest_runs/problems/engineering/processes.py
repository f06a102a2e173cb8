"""Reactors and separations. Unless a model says otherwise, N is the number of time elements."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .building import Builder, Nlp, steps
from .transcription import collocated, dynamics

GAS_CONSTANT = 8.314


def exothermic_tank(a: Any, kelvin: Any, coolant: Any, activity: Any = 1.0) -> list[Any]:
    """The rates per minute of mol/L and K in a cooled tank, which is unstable at 350 K."""
    reaction = activity * 7.2e10 * ca.exp(-8750 / kelvin) * a
    return [1 - a - reaction, 350 - kelvin + 209.2 * reaction + 2.092 * (coolant - kelvin)]


def tank_transition(N: int) -> Nlp:
    """Take a stirred tank from its cold steady state to the unstable one, without a runaway."""
    model, cold = Builder(), [0.877, 324.5]
    coolant = model.variable(1, N, 300, 250, 350)
    x = collocated(
        model, dynamics(2, 1, exothermic_tank), cold, coolant, 5 / N,
        guess=cold, lower=[0, 280], upper=[1, 370],
    )  # fmt: skip
    error = 100 * ca.sumsqr(x[0, :] - 0.5) + 0.01 * ca.sumsqr(x[1, :] - 350)
    return model.minimise(5 / N * (error + 0.001 * ca.sumsqr(coolant - 300)))


def stiff_batch(N: int) -> Nlp:
    """The temperatures that yield most C from A = B -> C -> D, where A = B is 1e4 times faster."""

    def rates(a: Any, b: Any, c: Any, kelvin: Any) -> Any:
        def constant(at_350: float, energy: float) -> Any:
            return at_350 * ca.exp(-energy / GAS_CONSTANT * (1 / kelvin - 1 / 350))

        exchange = constant(20, 30e3) * a - constant(10, 45e3) * b
        formation = constant(1.2e-6, 50e3) * b**2
        return [-exchange, exchange - formation, formation - constant(1.5e-4, 90e3) * c]

    model = Builder()
    kelvin = model.variable(1, N, 340, 300, 400)
    lengths = ca.DM(np.diff(3600 * np.linspace(0, 1, N + 1) ** 3)).T
    x = collocated(
        model, dynamics(3, 1, rates), [2000, 0, 0], kelvin, lengths, guess=[1000, 500, 500]
    )
    model.within(steps(kelvin) / lengths[:, 1:], -0.05, 0.05)
    return model.minimise(-x[2, -1])


def fed_batch(N: int) -> Nlp:
    """The feed that makes most penicillin in a free time, in g, L and h. Sugar inhibits growth."""

    def rates(cells: Any, product: Any, sugar: Any, volume: Any, feed: Any) -> Any:
        growth = 0.11 * sugar / (0.006 * cells + sugar)
        making = 0.0055 * sugar / (1e-4 + sugar * (1 + 10 * sugar))
        dilution = feed / (500 * volume)
        eaten = cells * (growth / 0.47 + making / 1.2 + 0.029 * sugar / (1e-4 + sugar))
        return [
            (growth - dilution) * cells,
            making * cells - (0.01 + dilution) * product,
            dilution * (500 - sugar) - eaten,
            feed / 500,
        ]

    model = Builder()
    hours = model.variable(guess=120, lower=72, upper=200)
    feed = model.variable(1, N, 10, 0, 50)
    x = collocated(
        model, dynamics(4, 1, rates), [1.5, 0, 0.01, 7], feed, hours / N,
        guess=[15, 2, 0.5, 8], lower=0, upper=[40, np.inf, 100, 10],
    )  # fmt: skip
    return model.minimise(-x[1, -1] * x[3, -1] + 0.01 * ca.sumsqr(steps(feed)))


def binary_column(N: int) -> Nlp:
    """Reflux and boil-up that purify both products of a 32-stage column, from a flat profile."""
    stages, feed_stage, feed = 32, 16, 0.4

    def rates(*all_: Any) -> Any:
        x, (reflux, boilup) = all_[:stages], all_[stages:]
        y = [1.6 * xi / (1 + 0.6 * xi) for xi in x]
        liquid = [reflux + feed * (i >= feed_stage) for i in range(stages)]
        trays = [
            liquid[i - 1] * x[i - 1] - liquid[i] * x[i] + boilup * (y[i + 1] - y[i])
            + 0.5 * feed * (i == feed_stage)
            for i in range(1, stages - 1)
        ]  # fmt: skip
        bottom = liquid[-1] * (x[-2] - x[-1]) + boilup * (x[-1] - y[-1])
        return [boilup * (y[1] - x[0]) / 0.5, *(tray / 0.25 for tray in trays), bottom]

    model = Builder()
    flows = model.variable(2, N, [0.6, 0.8], 0.1, 2)
    x = collocated(
        model, dynamics(stages, 2, rates), 0.5, flows, 120 / N, guess=0.5, lower=0, upper=1
    )
    model.within(flows[1, :] - flows[0, :], 0.05, feed - 0.05)
    error = ca.sumsqr(x[0, :] - 0.95) + ca.sumsqr(x[-1, :] - 0.05)
    return model.minimise((1000 * error + ca.sumsqr(flows) + 10 * ca.sumsqr(steps(flows))) / N)


def tank_cascade(N: int) -> Nlp:
    """The least volume, in m3, of N tanks in series that convert 90% in a reversible reaction."""
    flow, fed = 2e-3, 4000.0
    model = Builder()
    volume = model.variable(N, guess=1, lower=0)
    kelvin = model.variable(N, guess=320, lower=290, upper=380)
    left = model.variable(N, guess=fed / 2, lower=0, upper=fed)
    forward = 5e5 * ca.exp(-48e3 / (GAS_CONSTANT * kelvin))
    backward = 3e16 * ca.exp(-123e3 / (GAS_CONSTANT * kelvin))
    inflow = ca.vertcat(fed, left)[:N]
    model.equal(flow * (inflow - left) - volume * (forward * left - backward * (fed - left)))
    model.within(left[-1], upper=0.1 * fed)
    return model.minimise(ca.sum1(volume))


def reformer_equilibrium(N: int) -> Nlp:
    """The Gibbs energy in kJ of CH4, H2O, CO, CO2 and H2 at N temperatures, from 600 to 1,300 K.

    The logarithms are undefined on the bounds, and the balance of mass repeats those of the atoms.
    """
    kelvin = np.linspace(600, 1300, N)
    enthalpy = np.array([-89e3, -247e3, -112e3, -394.5e3, 0])
    entropy = np.array([-108.5, -54.5, 88.3, 1.4, 0])
    atoms = np.array([[1, 0, 1, 1, 0], [4, 2, 0, 0, 2], [0, 1, 1, 2, 0]], dtype=float)
    balances = np.vstack([atoms, [12.0, 1.0, 16.0] @ atoms])
    model = Builder(ca.MX)
    moles = model.variable(5, N, 1.0, lower=0)
    model.equal(ca.DM(balances) @ moles, balances @ [1, 3, 0, 0, 0])
    bar = 20 * moles / ca.repmat(ca.sum1(moles), 5, 1)
    thermal = ca.DM(np.tile(GAS_CONSTANT * kelvin, (5, 1)))
    potential = ca.DM(enthalpy[:, None] - np.outer(entropy, kelvin)) + thermal * ca.log(bar)
    return model.minimise(ca.dot(moles, potential) / (1000 * N))
