"""`result.diagnosis` for models that are given as functions."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from ancg_bridge import Constraints, Problem, solve


def falling():
    return Problem(lambda x: x[0] ** 2 - x[1], [1.0, 1.0], lambda x: [2 * x[0], -1.0])


def test_it_is_none_on_a_clean_success_and_is_worked_out_once_when_asked_for():
    calls = []
    problem = Problem(
        lambda x: calls.append(x) or rosen(x), [-1.2, 1], rosen_der, hessian=rosen_hess
    )
    result = solve(problem)
    repr(result), dataclasses.asdict(result), pickle.dumps(result)
    assert len(calls) == result.nfev
    assert result.diagnosis is None
    assert (made := len(calls)) > result.nfev
    assert "No fault was found" in str(result.diagnose())
    assert len(calls) == made


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_a_pickle_keeps_the_answer_but_not_the_model(protocol):
    result = solve(falling())
    early = pickle.loads(pickle.dumps(result, protocol))
    assert "before pickling" in str(early.diagnosis)
    assert copy.deepcopy(result).diagnosis.bounds == result.diagnosis.bounds == [1]
    assert pickle.loads(pickle.dumps(result, protocol)).diagnosis == result.diagnosis


def test_the_log_of_a_failure_ends_with_it(capsys):
    solve(falling(), verbose=True)
    assert "no bound stops them: variable 1 = " in capsys.readouterr().out.splitlines()[-1]
    solve(falling(), verbose=True, log_diagnosis=False)
    solve(falling(), verbose=True, max_time=0)
    solve(Problem(rosen, [-1.2, 1], rosen_der), verbose=True)
    assert "Diagnosis" not in capsys.readouterr().out


def test_a_model_that_has_changed_or_raises_is_not_judged():
    data = {"shift": 0.0}
    problem = Problem(lambda x: x @ x + data["shift"], [1.0, 2.0], lambda x: 2 * x)
    first, second = solve(problem, max_iter=0), solve(problem, max_iter=0)
    data["shift"] = 1.0
    assert "no longer gives the values" in str(first.diagnosis)
    data.clear()
    assert "KeyError('shift')" in str(second.diagnosis)


def test_a_nan_is_traced_to_its_row_and_variable():
    rows = Constraints(lambda x: [x[0], np.log(x[1] - 3)], 0, [1, 1])
    diagnosis = solve(Problem(np.sum, [0.5, 2.0, 1.0], constraints=rows)).diagnosis
    assert (diagnosis.constraints, diagnosis.bounds) == ([1], [1])
    assert "Not decided: which operation" in str(diagnosis)
    assert solve(Problem(np.sum, [0.5, np.nan])).diagnosis.bounds == [1]


@pytest.mark.parametrize(
    ("wrong", "rows", "variables"),
    [("gradient", [], [17]), ("Jacobian", [1], [4]), ("Hessian", [], [9]), (None, [], [])],
)
def test_the_wrong_entry_of_a_derivative_is_found(wrong, rows, variables):
    sizes = np.logspace(-2, 2, 30)

    def spoilt(name, values, where):
        values[where] *= 1.1 if name == wrong else 1.0
        return values

    def hessian(x, y):
        return np.diag(spoilt("Hessian", (np.exp(x / sizes) + 2 * y[1]) / sizes**2, 9))

    constraints = Constraints(
        lambda x: [x[0], np.sum((x / sizes) ** 2)], -np.inf, [1e3, 1e3],
        lambda x: spoilt("Jacobian", np.array([np.eye(30)[0], 2 * x / sizes**2]), (1, 4)),
        hessian=hessian,
    )  # fmt: skip
    problem = Problem(
        lambda x: np.exp(x / sizes).sum(), sizes,
        lambda x: spoilt("gradient", np.exp(x / sizes) / sizes, 17), constraints=constraints,
    )  # fmt: skip
    diagnosis = solve(problem, max_iter=0).diagnosis
    assert (diagnosis.constraints, diagnosis.bounds) == (rows, variables)
    assert (f"Wrong derivative: the {wrong}" in str(diagnosis)) == bool(wrong)


def test_a_kink_is_told_from_a_wrong_derivative():
    problem = Problem(
        lambda x: abs(x[1] - 1) + x[0] ** 2,
        [0.0, 1 + 1e-9],
        lambda x: [2 * x[0], np.sign(x[1] - 1)],
    )
    diagnosis = solve(problem, max_iter=0).diagnosis
    assert [(f.kind, f.bounds) for f in diagnosis.findings] == [("kink", (1,))]


def test_the_worst_scaled_rows_and_variables_are_named():
    a = np.diag([1.0, 1e-7, 1e9])
    rows = Constraints(lambda x: a @ x, 0, [np.inf] * 3, lambda x: a)
    problem = Problem(lambda x: x @ x, [1, 1e7, 1], lambda x: 2 * x, constraints=rows)
    diagnosis = solve(problem, max_iter=0).diagnosis
    assert (diagnosis.constraints, diagnosis.bounds) == ([2], [1])
