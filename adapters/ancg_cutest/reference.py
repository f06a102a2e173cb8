"""Compare problems with values from Fortran CUTEst: `python -m ancg_cutest.reference`.

With i = 1..n, a row of reference.csv has f, |gradient| and |H v| for v_i = cos(i), at x0 and at
x0_i + 0.01 sin(i) max(|x0_i|, 0.001). They come from pycutest 1.8.2 on S2MPJ's SIF files.
"""

from __future__ import annotations

import argparse
import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ancg_bridge.problem import Problem

from . import reference_constrained
from .catalogue import load, parse_params

TOLERANCE = 1e-5


def rows() -> list[dict[str, str]]:
    with Path(__file__).with_name("reference.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def error(row: dict[str, str], problem: Problem) -> float:
    """The largest relative difference from the row.

    Fortran's Hessian is wrong or ambiguous on a row with a note, so differences of the gradient
    stand in for it.
    """
    if (problem.n, (problem.lower == problem.upper).sum()) != (int(row["n"]), int(row["fixed"])):
        return np.inf
    i = np.arange(1, problem.n + 1)
    v = np.cos(i)
    x1 = problem.x0 + 0.01 * np.sin(i) * np.maximum(abs(problem.x0), 1e-3)
    errors: list[Any] = []
    for point, x in (("x0", problem.x0), ("x1", x1)):
        product = problem.hvp(x, v)
        values: dict[str, Any] = {
            "f": problem.objective(x),
            "gnorm": np.linalg.norm(problem.gradient(x)),
        }
        if not row["note"]:
            values["hvnorm"] = np.linalg.norm(product)
        elif row["note"] != f"hessian-jumps-at-{point}":
            step = 1e-6
            change = problem.gradient(x + step * v) - problem.gradient(x - step * v)
            errors.append(np.linalg.norm(change / (2 * step) - product) / np.linalg.norm(product))
        for column, value in values.items():
            expected = float(row[f"{column}_{point}"])
            errors.append(abs(value - expected) / (abs(expected) or 1.0))
    return float(np.nan_to_num(np.max(errors), nan=np.inf))


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    errors = []
    checks: list[tuple[dict[str, str], Any]] = [(row, error) for row in rows()]
    checks += [(row, reference_constrained.error) for row in reference_constrained.rows()]
    for row, check in checks:
        problem = load(row["problem"], parse_params(row["params"]))
        errors.append(check(row, problem))
        if errors[-1] > 1e-8:
            verdict = "FAILS" if errors[-1] > TOLERANCE else "passes"
            print(f"{problem.name:24} {errors[-1]:.1e} {verdict}", flush=True)
    passed, close = (sum(e <= limit for e in errors) for limit in (TOLERANCE, 1e-8))
    print(f"{passed} of {len(errors)} rows agree to {TOLERANCE:g}, and {close} to 1e-08.")
    return int(passed < len(errors))


if __name__ == "__main__":
    sys.exit(main())
