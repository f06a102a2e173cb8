"""Conflicts are checked against SciPy's linear programs, and against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from ancg_bridge import Constraints, Problem, solve
from ancg_bridge.diagnosis.case import Case
from ancg_bridge.diagnosis.elastic import Elastic

INF = np.inf


def linear(a, upper, lower_x=-INF):
    n = a.shape[1]
    rows = Constraints(lambda x: a @ x, -INF, upper, lambda x: a, hessian=lambda x, y: np.eye(n))
    return Problem(lambda x: x @ x / 2, np.ones(n), lambda x: x, lower=lower_x, constraints=rows)


def is_feasible(a, upper, rows, lower_x):
    bounds = [(lower_x.get(j), None) for j in range(a.shape[1])]
    return linprog(np.zeros(a.shape[1]), a[rows], upper[rows], bounds=bounds).status == 0


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), n=st.integers(2, 5), decades=st.sampled_from([0, 3]))
def test_a_linear_conflict_is_irreducible_and_each_relaxation_is_the_least(seed, n, decades):
    random = np.random.default_rng(seed)
    a, b = random.integers(-3, 4, (n + 2, n)) * 1.0, random.integers(1, 6, n + 2) * 1.0
    weights = random.integers(0, 3, n + 2) + np.eye(n + 2)[0]
    a, b = np.vstack([a, random.integers(0, 2, n) - weights @ a]), np.append(b, -weights @ b - 1)
    units = 10 ** random.uniform(-decades, decades, n + 3)
    diagnosis = solve(linear(a * units[:, None], b * units, 0.0)).diagnosis

    (finding,), rows = diagnosis.findings, diagnosis.constraints
    bounds = dict.fromkeys(diagnosis.bounds, 0.0)
    assert finding.irreducible and not diagnosis.undecided
    assert not is_feasible(a, b, rows, bounds)
    assert len(finding.relaxations) == len(rows) + len(bounds)
    for change in finding.relaxations:
        for share, holds in ((1.001, True), (0.999, False)):
            step, moved = share * (change.needed - change.limit), b.copy()
            if change.of == "constraint":
                moved[change.number] += step / units[change.number]
            lower = bounds | ({change.number: step} if change.of == "bound" else {})
            assert is_feasible(a, moved, rows, lower) == holds


@pytest.mark.parametrize("derivatives", [True, False])
def test_a_disc_and_a_line_are_named_among_rows_that_hold(derivatives):
    def jacobian(x):
        return [[-1, 0, 1], [1, 1, 0], [2 * x[0], 2 * x[1], 0]]

    rows = Constraints(
        lambda x: [x[2] - x[0], x[0] + x[1], x[:2] @ x[:2]], [0, 3, -INF], [0, INF, 1],
        jacobian if derivatives else None, names=["link", "line", "disc"],
    )  # fmt: skip
    problem = Problem(lambda x: x @ x, [1, 2, 3], lambda x: 2 * x, upper=10, constraints=rows)
    diagnosis = solve(problem).diagnosis
    assert (diagnosis.constraints, diagnosis.bounds) == ([1, 2], [])
    needed = [change.needed for change in diagnosis.findings[0].relaxations]
    assert needed == pytest.approx([np.sqrt(2), 4.5], rel=1e-5)
    assert "line: reduce its lower limit by 1.586" in str(diagnosis)


def test_no_conflict_is_named_without_the_time_to_check_it():
    result = solve(linear(np.array([[1.0, 1.0], [-1.0, -1.0]]), np.array([1.0, -2.0])))
    hurried = result.diagnose(max_time=0)
    assert not hurried.constraints
    assert "Not decided: whether the constraints conflict; time ran out" in str(hurried)
    assert result.diagnose(max_time=60).constraints == [0, 1]
    with pytest.raises(ValueError, match="max_time must be a number of seconds"):
        result.diagnose(max_time=-1)


def test_a_solve_that_was_cut_short_gets_a_feasible_point_and_no_conflict():
    rows = Constraints(lambda x: [x @ x], 4, 4, lambda x: [2 * x])
    result = solve(Problem(np.sum, [9.0, 7.0], np.ones_like, constraints=rows), max_iter=0)
    finding = result.diagnose(max_time=60).findings[0]
    assert finding.kind == "feasible"
    assert np.linalg.norm(finding.point) == pytest.approx(2)


@pytest.mark.parametrize(("slope", "holds"), [(0.0, False), (1e-4, None)])
def test_the_pull_of_the_proximal_term_is_no_proof_of_a_conflict(slope, holds):
    """With any slope the two rows hold, but only far away."""
    problem = linear(np.array([[1.0, 0.0], [-1.0, slope]]), np.array([0.5, -1.5]))
    case = Case(problem, solve(problem, max_iter=0), problem.x0, solve)
    elastic = Elastic(case)
    first = elastic._attempt(elastic.with_bounds([0, 1]), case.x, INF, 1e-3)
    assert first.holds is None
    assert elastic._attempt(first.members, first.x, INF, 1e-4).holds is holds
