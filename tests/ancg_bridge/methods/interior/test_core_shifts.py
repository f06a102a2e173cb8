"""The parts of a step that judge the KKT matrix, on matrices that are written out here."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge.jit.records import new_record
from ancg_bridge.methods.interior.filter import Line
from ancg_bridge.methods.interior.nonlinearity import is_out_of_range
from ancg_bridge.methods.interior.regularisation import note_unmet
from ancg_bridge.methods.interior.shifts import share_out
from ancg_bridge.methods.interior.state import State


def system_of(hessian, long_row=None):
    """With no constraints, and perhaps a long row."""
    n, long_row = len(hessian), np.empty(0) if long_row is None else long_row
    size, (i, j) = n + bool(long_row.size), np.tril_indices(n)
    rows = np.concatenate([np.arange(size), i, np.full(long_row.size, n)])
    columns = np.concatenate([np.arange(size), j, np.arange(long_row.size)])
    values, end = np.concatenate([np.zeros(size), hessian[i, j], long_row]), size + i.size
    return SimpleNamespace(
        matrix=(rows, columns, values), jacobian_start=end, jacobian_end=end, static=np.zeros(size)
    )


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_capped_shifts_can_make_any_hessian_convex_and_spare_a_convex_variable(seed):
    random, state = np.random.default_rng(seed), new_record(State)
    hessian, long_row = random.normal(size=(5, 5)), np.append(random.normal(size=4), 0)
    hessian += hessian.T
    hessian[4], hessian[:, 4] = 0, [0, 0, 0, 0, 1]
    state.shifts.primal, state.shifts.least, state.shifts.convexified = 1e3, 1e-2, True
    at, shifts = SimpleNamespace(x=np.ones(5), entries=np.ones(6)), np.empty(6)
    share_out(at, system_of(hessian, long_row), state, shifts)
    shifted = hessian - np.outer(long_row, long_row) + np.diag(shifts[:5])
    assert np.linalg.eigvalsh(shifted).min() > 0 and shifts[4] == 1e-2


@pytest.mark.parametrize(("violation", "conflict"), [(1e-2, True), (1e-7, False)])
def test_only_a_clear_violation_counts_as_a_conflict_and_freezes_y(violation, conflict):
    state = new_record(State)
    state.problem.ctol, state.shifts.dual = 1e-8, 1e-12
    state.errors.violation = state.errors.primal = violation
    step = np.array([0.0, violation / state.shifts.dual])
    note_unmet(state, step, np.zeros(2), 1, 1)
    assert state.shifts.inconsistent == conflict


@pytest.mark.parametrize("on_trust", [False, True])
def test_a_rise_that_the_series_foretells_passes_unless_the_step_is_taken_on_trust(on_trust):
    state, dx = new_record(State), np.array([10.0])
    state.search.unchecked, line = on_trust, Line(0.0, 0.0, 0.0, 2.0)
    square = system_of(np.array([[2.0]]))
    assert is_out_of_range(line, 1.0, 0.0, 100.0, np.zeros(1), dx, square, state) == on_trust
    assert is_out_of_range(line, 1.0, 0.0, 1e4, np.zeros(1), dx, square, state)
