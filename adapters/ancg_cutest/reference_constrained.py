"""Values from Fortran CUTEst for problems with constraints. `reference` runs the comparison.

A row of reference_constrained.csv has the 2-norms of w * a, for w_i = 2 + cos(i) and these vectors
a: the start, the finite bounds, and at each of `reference`'s two points f, its gradient g, the
constraints c, and the Lagrangian's gradient gl and Hessian product hv, for y_i = v_i = cos(i).
`finite` is a checksum of which bounds exist. An empty cell is explained by the row's `note`.
The values come from SIFDecode and CUTEst, on S2MPJ's SIF files.
"""

from __future__ import annotations

import csv
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.problem import Problem

_BOUNDS = ("lower", "upper", "c_lower", "c_upper")
# Errors in smaller norms count relative to this. S2MPJ keeps about ten digits of each constant.
_FLOOR = 1e-4


def rows() -> list[dict[str, str]]:
    with Path(__file__).with_suffix(".csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def summary(vectors: Mapping[str, Vector]) -> dict[str, float]:
    """The numbers of a row."""
    exist = np.isfinite(np.concatenate([vectors[name] for name in _BOUNDS]))
    numbers: dict[str, float] = {"finite": zlib.crc32(exist.tobytes())}
    for name, vector in vectors.items():
        entries = np.where(np.isinf(vector), 0.0, vector) if name in _BOUNDS else vector
        numbers[name] = float(np.linalg.norm((2 + np.cos(np.arange(vector.size) + 1)) * entries))
    return numbers


def error(row: Mapping[str, str], problem: Problem) -> float:
    """The largest relative difference from the row."""
    numbers = summary(_vectors(problem))
    exact = (problem.n, problem.m, numbers.pop("finite"))
    if exact != (int(row["n"]), int(row["m"]), int(row["finite"])):
        return np.inf
    pairs = np.array([(value, float(row[name])) for name, value in numbers.items() if row[name]])
    errors = abs(pairs[:, 0] - pairs[:, 1]) / np.maximum(pairs[:, 1], _FLOOR)
    return float(np.nan_to_num(errors.max(), nan=np.inf))


def _vectors(problem: Problem) -> dict[str, Vector]:
    constraints = problem.constraints
    assert constraints is not None and constraints.hvp is not None
    i = np.arange(1, problem.n + 1)
    v, y = np.cos(i), np.cos(np.arange(1, problem.m + 1))
    sides = (problem.lower, problem.upper, constraints.lower, constraints.upper)
    vectors = {"start": problem.x0, **dict(zip(_BOUNDS, sides, strict=True))}
    x1 = problem.x0 + 0.01 * np.sin(i) * np.maximum(abs(problem.x0), 1e-3)
    for point, x in (("x0", problem.x0), ("x1", x1)):
        gradient = problem.gradient(x)
        vectors |= {
            f"f_{point}": np.array([problem.objective(x)]),
            f"g_{point}": gradient,
            f"c_{point}": constraints.values(x),
            f"gl_{point}": gradient + y @ constraints.jacobian(x).tocsr(),
            f"hv_{point}": constraints.hvp(x, y, v),
        }
    return vectors
