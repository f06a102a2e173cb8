"""The tape's values and derivatives, against those of CasADi's own expressions."""

import os

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ancg_casadi
from ancg_bridge import Matrix
from ancg_casadi.derivatives.model import Model
from ancg_casadi.derivatives.symbols import symbols
from ancg_casadi.derivatives.tape import Tape, evaluation, reading
from ancg_casadi.derivatives.tape.operations import Op
from ancg_casadi.solving.simple_bounds import SimpleRows

UNARY = "NEG TWICE SQ SQRT INV EXP EXPM1 LOG LOG1P ERF SIN COS TAN ASIN ACOS ATAN SINH COSH TANH"
UNARY = f"{UNARY} ASINH ACOSH ATANH FABS NOT FLOOR CEIL SIGN".split()
X, P = ca.SX.sym("x", 4), ca.SX.sym("p", 2)


def check(f, g, x, p):
    """Every callable of the tape agrees with CasADi at this point."""
    tape, rows = Tape.of(X, P, f, g), np.arange(g.numel())
    y = np.cos(1.0 + rows)
    lagrangian = f + ca.dot(y, g)
    wanted = [f, g, ca.gradient(f, X), ca.gradient(lagrangian, P), ca.jacobian(g, X)]
    wanted = ca.Function("wanted", [X, P], [*wanted, ca.hessian(lagrangian, X)[0]])(x, p)
    (j_pattern, jacobian), (h_pattern, hessian) = tape.jacobian(rows), tape.hessian(rows)
    tape.parameters[:] = p
    found = [
        tape.objective(x),
        tape.constraints(rows)(x),
        tape.gradient(rows[:0])(x),
        tape.gradient(rows, by_parameters=True)(x, y),
        Matrix(j_pattern, jacobian(x)).toarray(),
        Matrix(h_pattern, hessian(x, y)).toarray(),
    ]
    for ours, theirs in zip(found, wanted, strict=True):
        assert np.isfinite(ours).all()
        assert_allclose(np.ravel(ours), theirs.full().ravel(), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("op", Op, ids=lambda op: op.name)
def test_each_operation(op):
    code, a, b = getattr(ca, f"OP_{op.name}"), X[0] * X[1] + P[0], X[2] * P[1] + X[0]
    if op == Op.CONSTPOW:
        result = ca.SX.binary(code, a, ca.SX(2.5))
    else:
        result = ca.SX.unary(code, a) if op.name in UNARY else ca.SX.binary(code, a, b)
    for x in ([0.5, 0.6, 0.2, 3], [0.3, 0.9, -0.1, 2]):
        check(result * X[3], ca.vertcat(result, result**2), x, [0.1 + (op == Op.ACOSH), 0.7])


SAFE = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + b**2),
    lambda a, b: ca.sin(a) * 3,
    lambda a, b: ca.atan2(a, 1 + b * b),
    lambda a, b: ca.hypot(ca.exp(ca.cos(a)), ca.exp(ca.cos(a))),
    lambda a, b: ca.if_else(a > 0.1234, ca.tanh(b), -a),
]
CHOICES = st.tuples(st.sampled_from(SAFE), st.integers(0, 99), st.integers(0, 99))


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(CHOICES, max_size=25), st.lists(st.integers(0, 99), min_size=2, max_size=6))
def test_any_graph(operations, outputs):
    nodes = [*ca.vertsplit(X), *ca.vertsplit(P), ca.SX(0.75)]
    for operation, i, j in operations:
        nodes.append(operation(nodes[-1 - i % len(nodes)], nodes[-1 - j % len(nodes)]))
    f, *g = (nodes[-1 - k % len(nodes)] for k in outputs)
    check(f, ca.vertcat(*g), [0.3, -0.8, 0.55, 0.9], [-0.4, 0.65])


@pytest.mark.parametrize("op", [Op.MUL, Op.DIV, Op.POW, Op.HYPOT, Op.ADD])
def test_an_operation_on_one_operand_twice(op):
    a = X[0] * X[1]
    result = ca.SX.binary(getattr(ca, f"OP_{op.name}"), a, a)
    check(ca.sin(result) * a, result, [0.5, 0.6, 0, 0], [0, 0])


def test_nan_in_an_untaken_branch_stays_there():
    root = ca.sqrt(X[0])
    f = ca.if_else(root > 0, root * ca.log(X[0]) * X[1], X[1] ** 2)
    problem = ancg_casadi.problem(X, f)
    for first in (-1.0, 0.0):
        at = np.array([first, 3, 0, 0])
        assert_allclose(problem.gradient(at), [0, 6, 0, 0])
        assert_allclose(problem.hessian(at).toarray(), np.diag([0, 2, 0, 0]))
        assert problem.objective(at) == 9
    assert_allclose(problem.gradient(np.array([1.0, 3, 0, 0])), [3, 0, 0, 0])


def test_new_parameters_count_at_the_same_point():
    model, at = Model(symbols(X, P[0] * ca.sumsqr(X), P)), np.ones(4)
    for weight in (1.0, 5.0):
        model.parameters[:] = weight
        assert model.objective(at) == 4 * weight
        assert_allclose(model.gradient(at), 2 * weight)


def test_simple_rows_are_those_that_casadi_finds():
    g = ca.vertcat(X[0], X[1] * X[1], (2 * X[2] - 1) / P[0], X[0] + X[1], P[1], 1 / X[3], -X[3])
    model = Model(symbols(X, 0, P, g))
    model.tape = Tape.of(X, P, X[0], g)
    taped, model.tape = SimpleRows(model), None
    plain = SimpleRows(model)
    assert taped.rows.tolist() == plain.rows.tolist() == [0, 2, 6]
    at = np.ones(4), np.array([4.0, 1])
    assert_allclose(taped._line(*at), plain._line(*at))


def test_what_the_tape_cannot_hold_is_left_to_casadi(monkeypatch):
    assert Tape.of(X, P, ca.erfinv(X[0]), X[1]) is None
    problem = ancg_casadi.problem(X, ca.erfinv(X[0]))
    assert_allclose(problem.gradient(np.zeros(4))[0], np.sqrt(np.pi) / 2)
    monkeypatch.setattr(reading, "_from_memory", lambda _, count: [np.zeros((count, 4), np.int32)])
    assert Tape.of(X, P, ca.sumsqr(X), X[1]).objective(np.ones(4)) == 4
    monkeypatch.setattr(ca.Function, "serialize", lambda _: "another layout")
    assert Tape.of(X, P, ca.sumsqr(X), X[1]) is None


@pytest.mark.skipif(not os.access("/proc/self/mem", os.R_OK), reason="only Linux has that file")
def test_the_memory_holds_the_instructions_of_the_text():
    function = ca.Function("f", [X, P], [ca.sumsqr(ca.sin(X) - 0.3), P[0] * X])
    count = function.n_instructions()
    (text,) = reading._from_text(function, count)
    assert np.array_equal(next(reading._from_memory(function, count)), text)


def test_a_tiny_model_needs_no_tape_unless_it_branches():
    assert ancg_casadi.problem(X, ca.sumsqr(X)).source.tape is None
    problem = ancg_casadi.problem(X, ca.if_else(X[0] > 0, ca.sqrt(X[0]), -X[0]))
    assert problem.gradient(-np.ones(4)).tolist() == [-1, 0, 0, 0]


def test_a_plan_over_its_budget_is_left_to_casadi(monkeypatch):
    monkeypatch.setattr(evaluation, "_FEW_EDGES", 0)
    x = ca.SX.sym("x", 400)
    total = ca.sum1(x)
    problem = ancg_casadi.problem(x, total**2, g=total * x, ubg=1)
    tape, at, rows = problem.source.tape, np.ones(400), np.arange(400)
    assert tape.jacobian(rows) is tape.hessian(rows) is None
    assert_allclose(problem.constraints.jacobian(at).toarray(), 1 + 400 * np.eye(400))
    assert_allclose(problem.constraints.hessian(at, at).toarray(), 4)


def test_many_long_rows_are_refused_and_one_is_not():
    x, no_rows = ca.SX.sym("x", 50), np.arange(0)
    dense, arrow = (
        Tape.of(x, ca.SX(0, 1), f, ca.SX(0, 1)) for f in (ca.sum1(x) ** 2, x[-1] * ca.sumsqr(x))
    )
    assert dense.hessian(no_rows, long=10) is None
    assert arrow.hessian(no_rows, long=10)[0].indices.size == 3 * 50 - 2


def test_many_rows_that_repeat_one_expression():
    tape, rows = Tape.of(X, P, X[0], ca.repmat(X[0] * P[0], 20_000)), np.arange(20_000)
    assert tape.gradient(rows, by_parameters=True)(np.ones(4), np.ones(20_000))[0] == 20_000
