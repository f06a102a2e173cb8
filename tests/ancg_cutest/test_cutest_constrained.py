"""Constrained problems against Fortran CUTEst's values, and the repairs of S2MPJ."""

import numpy as np
import pytest

import ancg_bridge
import ancg_cutest
from ancg_cutest import reference, reference_constrained, repairs, sif
from ancg_cutest.catalogue import parse_params

ROWS = reference_constrained.rows()
# The last size of each, since LUKVLE2's fault does not show at its default.
REPAIRED = {row["problem"]: row for row in ROWS if row["problem"] in repairs.REPAIRS}


def error(row):
    problem = ancg_cutest.load(row["problem"], parse_params(row["params"]))
    return reference_constrained.error(row, problem)


def label(row):
    return row["problem"] + row["params"]


@pytest.mark.parametrize("row", [*ROWS[5::60], *REPAIRED.values()], ids=label)
def test_matches_fortran(row):
    assert error(row) <= reference.TOLERANCE


@pytest.mark.parametrize("name", ["HS101", "HAIFAS", "FERRISDC", "PDE1", "MATRIX2", "TARGUS"])
def test_the_check_fails_without_the_repair(name, monkeypatch):
    monkeypatch.delitem(repairs.REPAIRS, name)
    assert error(REPAIRED[name]) > reference.TOLERANCE


def test_3pk_is_a_sum_of_squares():
    problem = ancg_cutest.load("3PK")
    assert problem.objective(problem.x0) == pytest.approx(20236.54, rel=1e-6)


@pytest.mark.parametrize("n", [2, 3])
def test_hs88_to_hs91_have_their_published_sizes_and_optimum(n):
    problem = ancg_cutest.load(f"HS{86 + n}")
    assert problem.n == n
    assert ancg_bridge.solve(problem, gtol=1e-9).fun == pytest.approx(1.36265681, rel=1e-4)


def test_every_constrained_suite_has_values():
    checked = {(row["problem"], *parse_params(row["params"]).values()) for row in ROWS}
    entries = ancg_cutest.suite("constrained") + ancg_cutest.suite("constrained-large")
    unchecked = {e.name for e in entries if (e.name, *e.params.values()) not in checked}
    # S2MPJ has no SIF files for these.
    assert unchecked == {f"HS{number}" for number in (68, 69, 85, 88, 89, 90, 91, 92)}


@pytest.mark.parametrize("value", [7, 0.1, -1.234567890123e-100, 1e22, np.pi, 3.0])
def test_a_parameter_is_set_in_its_columns(value):
    kind = "I" if isinstance(value, int) else "R"
    lines = [
        f"*{kind}E A                   2              $-PARAMETER",
        " IE B                   3              $-PARAMETER",
        f" {kind}E A                   4              $-PARAMETER",
    ]
    changed = sif.with_values("\n".join(lines), {"A": value})
    assert sif.defaults(changed) == pytest.approx({"A": value, "B": 3}, rel=1e-4, abs=0)
