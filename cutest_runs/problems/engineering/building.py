"""Collect variables and constraints into the arguments of `casadi.nlpsol`."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ancg_bridge.linalg.matrices import Vector

GRAVITY = 9.81


class Nlp(NamedTuple):
    """Solve it as `nlpsol(name, solver, nlp)(**data)`."""

    nlp: dict[str, Any]
    data: dict[str, Vector]


def _spread(values: ArrayLike, shape: tuple[int, int]) -> Vector:
    """By columns. A scalar holds for every entry, and a vector for every column."""
    array = np.asarray(values, dtype=np.float64)
    return np.broadcast_to(array[:, None] if array.ndim == 1 else array, shape).ravel(order="F")


class Builder:
    """kind: `casadi.SX` or `casadi.MX`."""

    def __init__(self, kind: Any = ca.SX) -> None:
        self._kind = kind
        self._x: list[Any] = []
        self._g: list[Any] = []
        self._data: dict[str, list[Vector]] = {k: [] for k in ("x0", "lbx", "ubx", "lbg", "ubg")}

    def variable(
        self,
        rows: int = 1,
        columns: int = 1,
        guess: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> Any:
        symbol = self._kind.sym(f"v{len(self._x)}", rows, columns)
        self._x.append(symbol)
        for key, values in (("x0", guess), ("lbx", lower), ("ubx", upper)):
            self._data[key].append(_spread(values, (rows, columns)))
        return symbol

    def within(
        self, expression: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        self._g.append(expression)
        for key, values in (("lbg", lower), ("ubg", upper)):
            self._data[key].append(_spread(values, expression.shape))

    def equal(self, expression: Any, value: ArrayLike = 0.0) -> None:
        self.within(expression, value, value)

    def minimise(self, objective: Any) -> Nlp:
        nlp = {"x": ca.veccat(*self._x), "f": self._kind(objective), "g": ca.veccat(*self._g)}
        return Nlp(nlp, {key: np.concatenate(parts) for key, parts in self._data.items()})


def line(first: ArrayLike, last: ArrayLike, points: int) -> Vector:
    """The usual rough guess at a trajectory: a straight line, with one column per point."""
    return np.linspace(np.asarray(first), np.asarray(last), points).T


def row(values: ArrayLike) -> ca.DM:
    return ca.DM(np.asarray(values, dtype=np.float64)).T


def steps(trajectory: Any) -> Any:
    """The change from each column to the next."""
    return trajectory[:, 1:] - trajectory[:, :-1]
