"""Profiles and means, against values worked out by hand and against their definitions."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cutest_runs.report import print_summary
from cutest_runs.report.compare import measures
from cutest_runs.report.compare.comparison import compare
from cutest_runs.report.render import tables

INF = math.inf


def results(*rows, columns=("time",)):
    return pd.DataFrame(rows, columns=["problem", "solver", "solved", *columns])


def ratios(table, metric="time"):
    return measures.ratios(compare(table).costs[metric].values).tolist()


@pytest.mark.parametrize("metric", ["time", "evaluations", "products", "iterations"])
def test_a_fast_failure_is_infinite_for_that_solver_only(metric):
    table = results(
        ("P", "a", False, 1, 1, 1, 1, 1),
        ("P", "b", True, 20, 20, 20, 20, 20),
        ("P", "c", True, 60, 60, 60, 60, 60),
        columns=("time", "nfev", "njev", "nhvp", "nit"),
    )
    assert ratios(table, metric) == [[INF, 1, 3]]


def test_a_problem_that_all_fail_stays_in_the_denominator():
    table = results(
        ("P", "a", True, 1), ("P", "b", True, 2), ("Q", "a", False, 1), ("Q", "b", False, 1)
    )
    steps, shares = measures.distribution(np.array(ratios(table))[:, 1])
    assert (steps.tolist(), shares.tolist()) == ([2], [0.5])


def test_a_tie_is_a_win_for_each():
    comparison = compare(results(("P", "a", True, 0.3), ("P", "b", True, 0.3), ("P", "c", True, 1)))
    assert [row[2] for row in tables.summary(comparison, comparison.main).rows] == ["1", "1", "0"]


def test_zero_is_raised_to_the_floor_and_nothing_else_moves():
    table = results(
        ("at x0", "a", True, 0, 0),
        ("at x0", "b", True, 2e-6, 4),
        ("tiny", "a", True, 1e-9, 2),
        ("tiny", "b", True, 4e-9, 6),
        ("both", "a", True, 0, 0),
        ("both", "b", True, 0, 0),
        ("below the floor", "a", True, 0, 1),
        ("below the floor", "b", True, 1e-9, 1),
        columns=("time", "nit"),
    )
    assert ratios(table) == [[1, 2], [1, 4], [1, 1], [1, 1]]
    assert ratios(table, "iterations") == [[1, 4], [1, 3], [1, 1], [1, 1]]


@pytest.mark.parametrize("absent", [None, 0])
def test_a_solver_without_products_is_left_out_with_a_note(absent):
    table = results(
        ("P", "lbfgs", True, 1, absent), ("P", "cg", True, 2, 9), columns=("time", "nhvp")
    )
    costs = compare(table).costs
    assert costs["products"].solvers == ["cg"]
    assert "lbfgs" in costs["products"].notes[0]
    assert costs["time"].solvers == ["lbfgs", "cg"]


def test_only_solves_that_pass_are_flagged_for_their_objective():
    table = results(
        ("P", "a", True, 1, 1000.0),
        ("P", "b", True, 1, 1000.9),
        ("P", "c", True, 1, 1001.1),
        ("Q", "a", True, 1, 5.0),
        ("Q", "b", False, 1, -9.0),
        ("Q", "c", False, 1, 70.0),
        columns=("time", "fun"),
    )
    assert compare(table).worse.tolist() == [[False, False, True], [False] * 3]


def test_a_missing_row_is_a_failure_and_is_announced(capsys):
    table = results(("P", "a", True, 1), ("P", "[bold]b", True, 2), ("Q", "a", True, 1))
    assert ratios(table) == [[1, 2], [1, INF]]
    print_summary(table)
    out = capsys.readouterr().out
    assert "[bold]b has no result for 1 of 2 problems" in out
    assert ["[bold]b", "1/2", "0", "2.83", "2"] in [line.split() for line in out.splitlines()]


def test_means_and_pairs_by_hand():
    table = results(
        ("P", "a", True, 0.03),
        ("P", "b", True, 0.24),
        ("Q", "a", True, 0.15),
        ("Q", "b", False, 0.495),
    )
    costs = compare(table).main
    assert measures.shifted_means(costs) == pytest.approx([0.08 - 0.01, 0.5 - 0.01])
    pairs, both = measures.head_to_head(costs.values)
    assert pairs == pytest.approx(np.array([[1, 1 / 8], [8, 1]]))
    assert both.tolist() == [[2, 1], [1, 1]]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(arrays(float, (7, 3), elements=st.sampled_from([1, 2, 3, 8, INF])), st.floats(1, 9))
def test_a_profile_matches_its_definition(costs, tau):
    for j in range(3):
        steps, shares = measures.distribution(measures.ratios(costs)[:, j])
        within = sum(row[j] < INF and row[j] / min(row) <= tau for row in costs)
        assert max(shares[steps <= tau], default=0) == within / 7


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (results(), "no results"),
        (results(("P", "a", True, 1)).drop(columns="solver"), "no column 'solver'"),
        (results(("P", "a", "False", 1)), "True or False"),
        (results(("P", "a", True, 1), ("P", "a", True, 2)), "more than one result"),
        (results(("P", "a", True, -1)), "negative"),
        (results(("P", "a", True, None)), "no solver has a cost"),
        (results(*[("P", k, True, 1) for k in range(101)]), "100 solvers"),
    ],
)
def test_an_unusable_table_is_refused(table, cause):
    with pytest.raises(ValueError, match=cause):
        compare(table)


def test_a_solver_that_factorises_is_not_praised_for_few_products():
    table = results(("P", "direct", True, 1, 9), ("P", "cg", True, 40, 9), columns=("nhvp", "nhev"))
    (note,) = compare(table).costs["products"].notes
    assert "flatters direct" in note
