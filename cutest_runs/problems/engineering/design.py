"""Structures, layouts and portfolios."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .building import GRAVITY, Builder, Nlp, line, steps


def truss_sizing(N: int) -> Nlp:
    """The lightest cross-braced bridge of N bays under two loads, in m, Pa and kg.

    The displacements are variables, and the stresses and the sag are bounded.
    """
    modulus, allowed, bay = 2.1e11, 1.6e8, 40 / N
    places = np.array([(i * bay, level) for i in range(N + 1) for level in (0.0, 4.0)])
    bars = [(2 * i, 2 * i + 1) for i in range(N + 1)]
    bars += [(2 * i + a, 2 * i + b) for i in range(N) for a in (0, 1) for b in (2, 3)]
    spans = np.array([places[b] - places[a] for a, b in bars])
    lengths = np.hypot(*spans.T)
    stretch = np.zeros((len(bars), *places.shape))
    for k, (a, b) in enumerate(bars):
        stretch[k, b], stretch[k, a] = spans[k] / lengths[k], -spans[k] / lengths[k]
    free = np.setdiff1d(np.arange(places.size), [0, 1, 4 * N + 1])
    elongation = ca.sparsify(ca.DM(stretch.reshape(len(bars), -1)[:, free]))
    model = Builder()
    area = model.variable(len(bars), 1, 5e-3, 1e-4, 0.1)
    for loaded, newtons in ((N, 8e5 / N), (N // 2, 1.2e6 / N)):
        load = np.zeros_like(places)
        load[2 : 2 * loaded + 1 : 2, 1] = -newtons
        displacement = model.variable(free.size, 1, 0, -0.08, 0.08)
        stress = modulus * (elongation @ displacement) / lengths
        model.equal(elongation.T @ (area * stress), load.ravel()[free])
        model.within(stress, -allowed, allowed)
    return model.minimise(7850 * ca.dot(lengths, area))


def stepped_beam(N: int) -> Nlp:
    """The smallest cantilever of N rectangular segments, 5 m long with 50 kN at its tip, in cm."""
    load, modulus, piece = 50_000.0, 2e7, 500 / N
    model = Builder(ca.MX)
    width, height = model.variable(N, 1, 5, 1, 100), model.variable(N, 1, 40, 5, 100)
    arm = 500 - piece * np.arange(N)
    model.within(6 * load * arm / (width * height**2), upper=14_000)
    model.within(height - 20 * width, upper=0)
    flexibility = load * (arm**3 - (arm - piece) ** 3) / (3 * modulus)
    model.within(ca.sum1(12 * flexibility / (width * height**3)), upper=2.5)
    return model.minimise(piece * ca.dot(width, height))


def mooring_line(N: int) -> Nlp:
    """The rest shape of 130 m of chain in N rigid links, part of it on a sloping seabed. In J."""
    anchor, buoy, link = [0, 0], [100, 50], 130 / N
    model = Builder()
    guess = line(anchor, buoy, N + 1)
    guess[1] -= 15 * np.sin(np.linspace(0, np.pi, N + 1))
    joints = model.variable(2, N + 1, guess)
    model.equal(ca.sum1(steps(joints) ** 2), link**2)
    model.equal(joints[:, [0, N]], np.transpose([anchor, buoy]))
    model.within(joints[1, 1:] - 0.05 * joints[0, 1:], lower=0)
    return model.minimise(60 * GRAVITY * link * ca.sum2(joints[1, 1:] + joints[1, :-1]) / 2)


def cable_bundle(N: int) -> Nlp:
    """The narrowest duct, in mm, around N cables of three sizes. It has many local minima."""
    radii = np.resize([4.0, 6.0, 9.0], N)
    turns = np.arange(N) * np.pi * (3 - np.sqrt(5))
    spiral = 12 * np.sqrt(np.arange(N) + 0.5) * np.array([np.cos(turns), np.sin(turns)])
    model = Builder()
    duct, centres = model.variable(guess=15 * np.sqrt(N), lower=9), model.variable(2, N, spiral)
    i, j = np.triu_indices(N, 1)
    gaps = centres[:, i.tolist()] - centres[:, j.tolist()]
    model.within(ca.sum1(gaps**2).T, lower=(radii[i] + radii[j]) ** 2)
    model.within(ca.sum1(centres**2).T - (duct - radii) ** 2, upper=0)
    return model.minimise(duct)


def fund_rebalancing(N: int) -> Nlp:
    """Trades in N assets, in euros, that gain most after market impact, under a limit on risk."""
    random, wealth, factors = np.random.default_rng(N), 1e8, 8
    exposure = random.normal(0, 0.06, (factors, N)) + 0.15 * (np.arange(factors) == 0)[:, None]
    model = Builder(ca.MX)
    bought, sold = model.variable(N, 1, 1e3, 0), model.variable(N, 1, 1e3, 0)
    risk = model.variable(factors)
    held = wealth / N + bought - sold
    costs = ca.sum1(5e-4 * (bought + sold) + random.uniform(2e-6, 2e-5, N) * (bought + sold) ** 1.5)
    model.within(held, 0, 5 * wealth / N)
    model.equal(risk - ca.DM(exposure) @ held)
    model.within(ca.sum1(bought - sold) + costs, upper=0)
    variance = ca.sumsqr(risk) + ca.sumsqr(random.uniform(0.1, 0.4, N) * held)
    model.within(variance / wealth**2, upper=0.12**2)
    return model.minimise(costs - ca.dot(random.normal(0.06, 0.03, N), held))
