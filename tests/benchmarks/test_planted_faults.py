"""Each form of planted fault is named, and IPOPT agrees with each conflict."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

from cutest_runs.problems import engineering

script = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/planted_faults.py"))
)
FORMS = [form for forms in script.FORMS.values() for form in forms]
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


@pytest.fixture(scope="module")
def sound():
    nlp, data = engineering.entry("fastest_slide", {"N": 8}).build()
    solution, stats = script.solve(nlp, data)
    assert stats["diagnosis"] is None
    return nlp, data, solution


def ipopt_can_meet(planter, rows, variables):
    data, kept = planter.data, np.isin(range(planter.solution.size), variables)
    nlp = {"x": planter.nlp["x"], "f": 0, "g": planter.nlp["g"][rows] if rows else ca.MX(0, 1)}
    solver = ca.nlpsol("S", "ipopt", nlp, QUIET)
    box = {"lbx": np.where(kept, data["lbx"], -np.inf), "ubx": np.where(kept, data["ubx"], np.inf)}
    solver(x0=planter.solution, lbg=data["lbg"][rows], ubg=data["ubg"][rows], **box)
    return solver.stats()["success"]


@pytest.mark.parametrize("seed", range(len(FORMS)))
def test_each_form_is_named(sound, seed):
    planter = script.Planter(*sound, np.random.default_rng(seed))
    fault = FORMS[seed](planter)
    diagnosis = script.solve(planter.nlp, planter.data)[1]["diagnosis"]
    assert script.is_named(fault, diagnosis, set())
    assert not script.is_named(fault._replace(rows=(10**6,)), diagnosis, set())
    if fault.kind == "conflict":
        rows, bounds = diagnosis.constraints, diagnosis.bounds
        assert not ipopt_can_meet(planter, rows, bounds)
        assert all(ipopt_can_meet(planter, [k for k in rows if k != i], bounds) for i in rows)
        assert all(ipopt_can_meet(planter, rows, [k for k in bounds if k != j]) for j in bounds)
