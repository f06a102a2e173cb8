"""Built-in problems against Fortran CUTEst's recorded values and S2MPJ's own evaluator."""

import runpy
import sys
import types

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ancg_cutest
from ancg_cutest import reference, s2mpj
from ancg_cutest.catalogue import parse_params

AWKWARD = {"DJTL", "TOINTPSP", "CHEBYQAD", "HELIX", "PENALTY1", "FMINSURF", "CURLY10", "MODBEALE"}
SAMPLE = [
    row
    for i, row in enumerate(reference.rows())
    if (i % 16 == 1 or row["note"] or row["problem"] in AWKWARD)
    and not row["problem"].startswith(("DIAMON", "DMN"))
]


def load_row(row):
    return ancg_cutest.load(row["problem"], parse_params(row["params"]))


def original(name, *arguments):
    """The problem as S2MPJ itself builds and evaluates it."""
    library = types.ModuleType("s2mpjlib")
    vars(library).update(runpy.run_path(str(s2mpj.folder() / "s2mpjlib.py")))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "s2mpjlib", library)
        return runpy.run_path(str(s2mpj.path(name)))[s2mpj.file_stem(name)](*arguments)


def assert_close(actual, expected):
    expected = np.asarray(expected.toarray() if hasattr(expected, "toarray") else expected, float)
    expected = expected.reshape(np.shape(actual))
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-9 * abs(expected).max() + 1e-13)


def nearby(problem, seed, spread):
    noise = np.random.default_rng(seed).uniform(-spread, spread, problem.n)
    return np.clip(
        problem.x0 + noise * np.maximum(abs(problem.x0), 1), problem.lower, problem.upper
    )


@pytest.mark.parametrize("row", SAMPLE, ids=lambda row: row["problem"] + row["params"])
def test_matches_fortran(row):
    assert reference.error(row, load_row(row)) <= reference.TOLERANCE


@pytest.mark.parametrize("column", ["n", "f_x0", "gnorm_x1", "hvnorm_x1"])
def test_reference_check_notices_a_wrong_value(column):
    row = next(row for row in reference.rows() if row["problem"] == "ROSENBR")
    wrong = row | {column: "3" if column == "n" else str(float(row[column]) * 1.001)}
    assert reference.error(wrong, load_row(row)) > reference.TOLERANCE


@pytest.mark.parametrize("name", ["DJTL", "TOINTPSP", "TOINTGOR"])
def test_every_side_of_a_branch(name):
    problem, truth = ancg_cutest.load(name), original(name)

    @settings(max_examples=6, deadline=None, derandomize=True, database=None)
    @given(st.integers(0, 2**32), st.sampled_from([0.1, 2.0, 30.0]))
    def check(seed, spread):
        x = nearby(problem, seed, spread)
        f, g, hessian = truth.fgHx(x)
        assert_close(problem.objective(x), f)
        assert_close(problem.gradient(x), g)
        assert_close(problem.hessian(x).toarray(), hessian)

    check()


@pytest.mark.parametrize(
    "name",
    # Plain, ranges, one variable twice in an element, erf, three-way branches,
    # nonlinear constraint groups, a quadratic term, and a linear programme.
    [
        "HS71",
        "HS118",
        "HS100",
        "HS68",
        "HS87",
        "CORE1",
        "LUKVLE4",
        "STNQP1",
        "SIMPLLPA",
    ],
)
def test_constraints_match_s2mpj(name):
    problem, truth = ancg_cutest.load(name), original(name)
    constraints, order = problem.constraints, np.argsort(truth.congrps)
    x, y = nearby(problem, 0, 0.01), np.cos(np.arange(problem.m))
    f, g, hessian = truth.fgHx(x)
    values, jacobian, hessians = truth.cJHx(x)
    assert_close(problem.objective(x), f)
    assert_close(problem.gradient(x), g)
    assert_close(problem.hessian(x).toarray(), hessian)
    assert_close(constraints.values(x), values[order])
    assert_close(constraints.jacobian(x).toarray(), jacobian.toarray()[order])
    lagrangian = hessian.toarray() + sum(y[i] * hessians[k].toarray() for i, k in enumerate(order))
    assert_close(constraints.hessian(x, y).toarray(), lagrangian)
    assert_close(constraints.hvp(x, y, x), lagrangian @ x)
    np.testing.assert_array_equal(constraints.lower, truth.clower.ravel()[order])
    np.testing.assert_array_equal(constraints.upper, truth.cupper.ravel()[order])


def test_a_parameter_that_is_used_as_an_index():
    problem, truth = ancg_cutest.load("HS85"), original("HS85")
    assert_close(problem.constraints.values(problem.x0), truth.cx(problem.x0))


def test_fractional_power_of_an_absolute_value_at_zero():
    problem = ancg_cutest.load("DALLASS")
    x = np.clip(problem.x0, problem.lower, problem.upper)
    _, g, hessian = original("DALLASS").fgHx(x)
    assert (x == 0).any()
    assert_close(problem.gradient(x), g)
    assert_close(problem.hessian(x).toarray()[x == 0], hessian.toarray()[x == 0])
    # Other variables start next to the pole of a square root, where rounding costs ten digits.
    np.testing.assert_allclose(
        problem.hessian(x).toarray(), hessian.toarray(), rtol=reference.TOLERANCE, atol=1e-12
    )


def test_slope_is_right_where_an_absolute_value_is_zero():
    problem, x = ancg_cutest.load("HS68"), np.array([1.0, 0.0, 1.0, 1.0])
    # The constraint is x3 - 2 Phi(-x2), with the normal distribution Phi.
    assert problem.constraints.jacobian(x).toarray()[0, 1] == pytest.approx(np.sqrt(2 / np.pi))


@pytest.mark.parametrize("name", ["PENALTY1", "POWER", "VARDIM"])
def test_a_dense_hessian_takes_linear_memory(name):
    problem = ancg_cutest.load(name, {"N": 3000})
    hessian = problem.hessian(problem.x0)
    assert hessian.sparse.data.size + hessian.rows.data.size <= 3 * problem.n


@pytest.mark.parametrize(
    ("name", "size"),
    [("POWER", 60), ("MSQRTALS", 7), ("ARGTRIGLS", 25), ("ARGLINA", 20), ("CURLY20", 90)],
)
def test_each_form_of_hessian_entry_by_entry(name, size):
    problem = ancg_cutest.load(name, {next(iter(s2mpj.parameters(name))): size})
    x = nearby(problem, 1, 0.1)
    assert_close(problem.hessian(x).toarray(), original(name, size).fgHx(x)[2])


def test_products_follow_a_point_that_changes_in_place():
    problem, x, v = ancg_cutest.load("ROSENBR"), np.zeros(2), np.array([1.0, 0.0])
    assert problem.hvp(x, v) == pytest.approx([2, 0])
    x += 1
    assert problem.hvp(x, v) == pytest.approx([802, -400])


@pytest.mark.parametrize("name", ["BOXBOD", "MGH09"])
def test_least_squares_is_the_twin_that_cutest_ships(name):
    problem, twin = ancg_cutest.load(name, least_squares=True), ancg_cutest.load(name + "LS")
    x = nearby(twin, 2, 0.1)
    assert problem.m == 0
    assert_close(problem.objective(x), twin.objective(x))
    assert_close(problem.gradient(x), twin.gradient(x))
    assert_close(problem.hessian(x).toarray(), twin.hessian(x).toarray())


@pytest.mark.parametrize("name", ["HS25NE", "ARGTRIG", "SSBRYBNDNE"])
def test_least_squares_sums_the_squared_equations(name):
    problem, equations = ancg_cutest.load(name, least_squares=True), ancg_cutest.load(name)
    x = nearby(problem, 3, 0.1)
    residuals = equations.constraints.values(x)
    assert_close(problem.objective(x), residuals @ residuals)
    assert_close(problem.gradient(x), 2 * residuals @ equations.constraints.jacobian(x).toarray())
    np.testing.assert_array_equal(problem.lower, equations.lower)


@pytest.mark.parametrize(
    ("name", "cause"), [("ROSENBR", "equations"), ("HS71", "equations"), ("HS6", "objective")]
)
def test_least_squares_refuses_to_drop_part_of_a_problem(name, cause):
    with pytest.raises(ValueError, match=cause):
        ancg_cutest.load(name, least_squares=True)


def test_a_loop_that_depends_on_values_is_refused():
    with pytest.raises(NotImplementedError, match=r"HS67 cannot be traced.*loop"):
        ancg_cutest.load("HS67")
