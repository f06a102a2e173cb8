"""The common ways to turn x' = rhs(x, u) into constraints. Time runs along the columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from .building import Builder, steps

_RADAU_DEGREE = 3


def dynamics(states: int, inputs: int, rates: Callable[..., Sequence[Any]]) -> ca.Function:
    """rhs(x, u), from a function of the scalar states and then the scalar inputs."""
    x, u = ca.SX.sym("x", states), ca.SX.sym("u", inputs)
    return ca.Function("rhs", [x, u], [ca.vertcat(*rates(*ca.vertsplit(x), *ca.vertsplit(u)))])


def trapezoid(model: Builder, x: Any, rates: Any, h: Any) -> None:
    model.equal(steps(x) - h / 2 * (rates[:, 1:] + rates[:, :-1]))


def hermite_simpson(model: Builder, rhs: ca.Function, x: Any, u: Any, h: Any) -> None:
    """The compressed form, with inputs at the grid points and linear between them."""
    rates = rhs.map(x.size2())(x, u)
    x_middle = (x[:, 1:] + x[:, :-1]) / 2 - h / 8 * steps(rates)
    middle = rhs.map(x.size2() - 1)(x_middle, (u[:, 1:] + u[:, :-1]) / 2)
    model.equal(steps(x) - h / 6 * (rates[:, 1:] + 4 * middle + rates[:, :-1]))


def runge_kutta(rhs: ca.Function, substeps: int = 1) -> ca.Function:
    """The state after a time h, as a function of (x, u, h), by the classical fourth-order rule."""
    (start, u), h = rhs.sx_in(), ca.SX.sym("h")
    x, dt = start, h / substeps
    for _ in range(substeps):
        k1 = rhs(x, u)
        k2 = rhs(x + dt / 2 * k1, u)
        k3 = rhs(x + dt / 2 * k2, u)
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rhs(x + dt * k3, u))
    return ca.Function("step", [start, u, h], [x])


def shooting(model: Builder, rhs: ca.Function, x: Any, u: Any, h: Any, substeps: int = 1) -> None:
    """Multiple shooting, with one input per interval."""
    model.equal(x[:, 1:] - runge_kutta(rhs, substeps).map(x.size2() - 1)(x[:, :-1], u, h))


def radau(model: Builder, rhs: ca.Function, start: Any, u: Any, h: Any, **states: Any) -> Any:
    """Collocation on one element per column of `u`, each beginning at that column of `start`.

    Returns the states at the elements' ends. h is a scalar or a row of lengths, and `states` are
    the guess and bounds of the collocation variables.
    """
    size, elements = start.shape
    weights = np.array(ca.collocation_coeff(ca.collocation_points(_RADAU_DEGREE, "radau"))[0])
    stages = [model.variable(size, elements, **states) for _ in range(_RADAU_DEGREE)]
    lengths = ca.repmat(h * ca.DM.ones(1, elements), size, 1)
    for stage, column in zip(stages, weights.T, strict=True):
        slope = sum(float(w) * point for w, point in zip(column, [start, *stages], strict=True))
        model.equal(lengths * rhs.map(elements)(stage, u) - slope)
    return stages[-1]


def collocated(model: Builder, rhs: ca.Function, first: Any, u: Any, h: Any, **states: Any) -> Any:
    """A trajectory from the state `first`, by Radau collocation: the states at the grid points."""
    x = model.variable(rhs.nnz_in(0), u.size2() + 1, **states)
    model.equal(x[:, 0] - first)
    model.equal(x[:, 1:] - radau(model, rhs, x[:, :-1], u, h, **states))
    return x
