"""Power, gas and water systems, on seeded random networks."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .building import GRAVITY, Builder, Nlp, row, steps


def _mesh(nodes: int, random: np.random.Generator) -> tuple[list[int], list[int]]:
    """The two ends of each branch of a connected planar network, with about 1.45 a node."""
    width = int(np.ceil(np.sqrt(nodes)))
    along = [(i - 1, i) for i in range(nodes) if i % width]
    across = [
        (i - width, i) for i in range(width, nodes) if not i % width or random.random() < 0.45
    ]
    starts, ends = zip(*along, *across, strict=True)
    return list(starts), list(ends)


def _summing(places: list[int], nodes: int) -> ca.DM:
    """The matrix that adds each item to its node."""
    return ca.DM(ca.Sparsity.triplet(nodes, len(places), places, list(range(len(places)))), 1.0)


def power_flow(N: int) -> Nlp:
    """AC optimal power flow on N buses, in polar form and per unit, from a flat start. In $/h."""
    random = np.random.default_rng(N)
    starts, ends = _mesh(N, random)
    reactance = random.uniform(0.02, 0.08, len(starts))
    admittance = 1 / (reactance * (random.uniform(0.1, 0.3, len(starts)) + 1j))
    g, b = ca.DM(admittance.real), ca.DM(admittance.imag)
    plants, load = list(range(0, N, 5)), random.uniform(0.1, 0.5, N)
    model = Builder()
    volts, angle = model.variable(N, 1, 1.0, 0.94, 1.06), model.variable(N)
    active = model.variable(len(plants), 1, 1.0, 0.2, random.uniform(2, 4, len(plants)))
    reactive = model.variable(len(plants), 1, 0.0, -1.5, 1.5)
    p, q = _summing(plants, N) @ active - load, _summing(plants, N) @ reactive - 0.3 * load
    for here, there in ((starts, ends), (ends, starts)):
        both, phase = volts[here] * volts[there], angle[here] - angle[there]
        flow_p = g * volts[here] ** 2 - both * (g * ca.cos(phase) + b * ca.sin(phase))
        flow_q = -(b + 0.01) * volts[here] ** 2 - both * (g * ca.sin(phase) - b * ca.cos(phase))
        model.within(flow_p**2 + flow_q**2, upper=1.2**2)
        p, q = p - _summing(here, N) @ flow_p, q - _summing(here, N) @ flow_q
    model.equal(ca.vertcat(p, q, angle[0]))
    price, rise = random.uniform(15, 45, len(plants)), random.uniform(0.005, 0.04, len(plants))
    return model.minimise(ca.dot(price, 100 * active) + ca.dot(rise, (100 * active) ** 2))


def feeder_storage(N: int) -> Nlp:
    """A day's dispatch of batteries on a radial 11 kV feeder of N buses, in kW, kV and ohms.

    The flows follow the exact branch-flow equations, hour by hour.
    """
    random, hours = np.random.default_rng(N), np.arange(24)
    parents = [int(random.integers(max(0, i - 3), i + 1)) for i in range(N)]
    ohms = ca.diag(ca.DM(random.uniform(4, 12, N) / N))
    demand = np.outer(random.uniform(1500, 4500, N) / N, 1 - 0.35 * np.cos((hours - 6) / 3.82))
    sites = list(range(3, N, 4))
    model = Builder(ca.MX)
    p, q, current = (model.variable(N, 24) for _ in range(3))
    squared = model.variable(N, 24, 11.0**2, (0.9 * 11) ** 2, (1.06 * 11) ** 2)
    charge = model.variable(len(sites), 24, 0, -4000 / N, 4000 / N)
    stored = model.variable(len(sites), 25, 8000 / N, 0, 16_000 / N)
    upstream = ca.vertcat(11.5**2 * ca.DM.ones(1, 24), squared)[parents, :]
    children, loss = _summing(parents, N + 1), ohms @ current / 1000
    model.equal(p - loss - demand - _summing(sites, N) @ charge - children[1:, :] @ p)
    model.equal(q - 0.8 * loss - 0.3 * demand - children[1:, :] @ q)
    model.equal(squared - upstream + ohms @ (2 * (p + 0.8 * q) - 1.64 * loss) / 1000)
    model.equal(current * upstream - p**2 - q**2)
    model.within(steps(stored) - charge + 2e-5 * N * charge**2, upper=0)
    model.equal(stored[:, 0] - stored[:, -1])
    return model.minimise(ca.dot(row(0.12 - 0.05 * np.cos((hours - 7) / 3.82)), children[0, :] @ p))


def gas_network(N: int) -> Nlp:
    """The least compressor power, in kW, for a looped network of N nodes, in bar and kg/s."""
    random = np.random.default_rng(N)
    starts, ends = _mesh(N, random)
    sources = list(range(0, N, 23))
    model = Builder()
    bar = model.variable(N, 1, 55, 45, 80)
    flow = model.variable(len(starts), 1, 1.0)
    supply = model.variable(len(sources), 1, 20, 0, 120)
    friction = random.uniform(0.1, 0.5, len(starts))
    model.equal(bar[starts] ** 2 - bar[ends] ** 2 - friction * flow * ca.sqrt(flow**2 + 0.01))
    inflow = (_summing(ends, N) - _summing(starts, N)) @ flow + _summing(sources, N) @ supply
    model.equal(inflow, random.uniform(1, 5, N))
    suction = random.uniform(25, 40, len(sources))
    return model.minimise(650 * ca.dot(supply, (bar[sources] / suction) ** 0.23 - 1))


def hydro_cascade(N: int) -> Nlp:
    """The revenue of four reservoirs in a row over N hours, in m3 and euros."""
    capacity = np.array([4e7, 8e6, 1.5e7, 5e6])
    hours = np.arange(N)
    price = 60 + 25 * np.sin(2 * np.pi * (hours - 9) / 24) + 10 * np.sin(2 * np.pi * hours / 168)
    model = Builder(ca.MX)
    volume = model.variable(4, N + 1, 0.6 * capacity, 0.2 * capacity, capacity)
    turbine, spill = model.variable(4, N, 50, 0, [120, 140, 160, 180]), model.variable(4, N, 0, 0)
    released = turbine + spill
    arriving = ca.vertcat(ca.DM(1, N), released[:3, :]) + np.tile([[55], [8], [12], [5]], N)
    model.equal(steps(volume) - 3600 * (arriving - released))
    model.equal(volume[:, [0, N]], 0.6 * capacity)
    level: Any = ca.sqrt(ca.diag(ca.DM(1 / capacity)) @ volume[:, 1:])
    head = ca.diag(ca.DM([90, 45, 60, 30])) @ (0.6 + 0.4 * level) - 3e-4 * released**2
    megawatts = 0.9e-3 * GRAVITY * turbine * head
    model.within(megawatts, upper=[80, 50, 70, 35])
    return model.minimise(-ca.dot(row(price), ca.sum1(megawatts)))
