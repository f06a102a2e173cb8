"""The `engineering` models, against IPOPT, closed forms and known optima."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cutest_runs.problems import engineering
from cutest_runs.problems.engineering.estimation import PREDATION, ROBERTSON

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
# Twelve, unless the model needs a finer grid or is slow at that size.
SIZES = {
    "binary_column": 5, "office_cooling": 6, "robust_reactor": 5, "feeder_storage": 5,
    "fastest_slide": 40, "thermal_glider": 100, "racing_line": 40, "robertson_fit": 60,
    "predator_prey_fit": 60, "epidemic_fit": 60, "stepped_beam": 200, "shuttle_reentry": 25,
    "tank_transition": 25,
}  # fmt: skip


@cache
def solved(name):
    nlp, data = engineering.entry(name, {"N": SIZES.get(name, 12)}).build()
    solver = ca.nlpsol("S", "ipopt", nlp, QUIET | {"ipopt.max_iter": 500})
    answer = solver(**data)
    return solver.stats()["return_status"], float(answer["f"]), answer["x"].full().ravel()


@pytest.mark.parametrize("name", engineering.MODELS)
def test_ipopt_solves_a_small_size(name):
    assert solved(name)[0] == "Solve_Succeeded"


def test_the_listed_sizes_are_true():
    for entry in engineering.suite():
        data = entry.build().data
        assert (data["x0"].size, data["lbg"].size) == (entry.n, entry.m), entry.label


@pytest.mark.parametrize(
    ("name", "optimum", "tolerance"),
    [
        ("fastest_slide", np.pi / np.sqrt(9.81), 1e-4),
        ("shuttle_reentry", -34.1412, 1e-3),
        ("thermal_glider", -1248.0, 1e-2),
        ("mars_transfer", 193.0, 1e-2),
    ],
)
def test_known_optima(name, optimum, tolerance):
    assert solved(name)[1] == pytest.approx(optimum, rel=tolerance)


def test_fits_find_the_parameters_behind_their_data():
    assert_allclose(solved("robertson_fit")[2][:3], ROBERTSON, rtol=0.1)
    assert_allclose(solved("predator_prey_fit")[2][:4], PREDATION, rtol=0.1)


def test_the_root_of_the_beam_is_within_its_stress_and_as_tall_as_allowed():
    width, height = solved("stepped_beam")[2].reshape(2, -1)[:, 0]
    assert height == pytest.approx(20 * width)
    assert 6 * 50_000 * 500 / (width * height**2) <= 14_000.01


def test_the_reformer_obeys_the_law_of_mass_action():
    _, water, monoxide, dioxide, hydrogen = solved("reformer_equilibrium")[2].reshape(-1, 5).T
    kelvin = np.linspace(600, 1300, 12)
    shift = np.exp((35.5e3 - 32.4 * kelvin) / (8.314 * kelvin))
    assert_allclose(dioxide * hydrogen / (monoxide * water), shift, rtol=1e-3)


def test_an_entry_loads_as_a_problem():
    entry = engineering.entry("power_flow", {"N": 10})
    problem = entry.load("builtin")
    assert (problem.name, problem.n, entry.n) == ("power_flow[N=10]", 24, None)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("powerflow", {}, "Did you mean 'power_flow'"),
        ("power_flow", {"M": 9}, "only the parameter N"),
        ("power_flow", {"N": 2.5}, "whole number"),
    ],
)
def test_bad_labels_are_explained(name, params, message):
    with pytest.raises(ValueError, match=message):
        engineering.entry(name, params)
