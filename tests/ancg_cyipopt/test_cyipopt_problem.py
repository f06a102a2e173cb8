"""cyipopt's `Problem`, against the IPOPT in CasADi's wheel."""

import re

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ancg_bridge import solve
from ancg_bridge.ipopt_style.options import HONOURED
from ancg_cyipopt import STATUS_MESSAGES, CyIpoptEvaluationError, Problem, structure

X = ca.SX.sym("x", 4)
F = X[0] * X[3] * (X[0] + X[1] + X[2]) + X[2]
G = ca.vertcat(X[0] * X[1] * X[2] * X[3], ca.sumsqr(X))
START, LIMITS = [1.0, 5, 5, 1], {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [2e19, 40]}


def numeric(*arguments):
    function = ca.Function("f", arguments[:-1], arguments[-1:])
    return lambda *values: function(*values).full()


class Hs71:
    """Like CVXPY's, its derivatives ignore x and use what the earlier calls have left."""

    def __init__(self, sign=1):
        f, y, weight = sign * F, ca.SX.sym("y", 2), ca.SX.sym("w")
        self._f, self._c = numeric(X, f), numeric(X, G)
        self._g, self._j = numeric(X, ca.gradient(f, X)), numeric(X, ca.jacobian(G, X))
        self._h = numeric(X, y, weight, ca.hessian(weight * f + ca.dot(y, G), X)[0])
        self.hessians = 0

    def objective(self, x):
        self.at_f = x
        return self._f(x).item()

    def constraints(self, x):
        self.at_c = x
        return self._c(x)

    def gradient(self, x):
        assert np.array_equal(x, self.at_f)
        self.at_g = x
        return self._g(self.at_f)

    def jacobian(self, x):
        assert np.array_equal(x, self.at_c)
        self.at_j = x
        return self._j(self.at_c)

    def hessian(self, x, lagrange, obj_factor):
        assert all(np.array_equal(x, at) for at in (self.at_f, self.at_c, self.at_g, self.at_j))
        self.hessians += 1
        return self._h(self.at_f, lagrange, obj_factor)[np.tril_indices(4)]


def posed(model=None, limits=LIMITS, **options):
    problem = Problem(4, 2, model or Hs71(), **limits)
    for name, value in ({"print_level": 0} | options).items():
        problem.add_option(name, value)
    return problem


@pytest.fixture(scope="module")
def reference():
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    ipopt = ca.nlpsol("S", "ipopt", {"x": X, "f": F, "g": G}, quiet)
    found = ipopt(x0=START, lbx=1, ubx=5, lbg=[25, 40], ubg=[ca.inf, 40])
    return {key: value.full().ravel() for key, value in found.items()}


def check(info, reference, sign=1):
    assert (info["status"], info["status_msg"]) == (0, STATUS_MESSAGES[0])
    z = reference["lam_x"]
    expected = {"x": reference["x"], "g": reference["g"], "obj_val": sign * reference["f"][0]}
    expected |= {"mult_g": sign * reference["lam_g"], "mult_x_L": sign * np.maximum(-z, 0)}
    for key, value in (expected | {"mult_x_U": sign * np.maximum(z, 0)}).items():
        assert_allclose(info[key], value, atol=1e-5, err_msg=key)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hessian_approximation": b"limited-memory"},
        {"curvature": "differences"},
        {"gtol": 1e-7},
    ],
)
def test_info_is_ipopts_and_the_calls_come_in_its_order(options, reference):
    model = Hs71()
    x, info = posed(model, **options).solve(START)
    check(info, reference)
    assert x is info["x"] and (model.hessians > 0) == (options.keys() <= {"gtol"})


def test_a_negative_scaling_maximises_but_only_if_the_option_says_so(reference):
    check(posed(Hs71(-1), obj_scaling_factor=-1.0).solve(START)[1], reference, -1)
    for sign, options in ((-1, {"nlp_scaling_method": "user-scaling"}), (1, {})):
        problem = posed(Hs71(sign), **options)
        problem.set_problem_scaling(-2, [1, 0.25, 0.25, 1], [1, 0.1])
        check(problem.solve(START)[1], reference, sign)


def test_x_scaling_gives_the_variables_their_sizes(monkeypatch):
    seen = []
    monkeypatch.setattr("ancg_bridge.solve", lambda p, **k: seen.append(p) or solve(p, **k))
    problem = posed(nlp_scaling_method="user-scaling")
    problem.set_problem_scaling(x_scaling=[1, 0.25, 0.5, 1])
    problem.solve(START)
    assert_allclose(seen[0].typical_x, [1, 4, 2, 1])


def test_a_subclass_sees_each_iterate_and_can_stop_or_start_warm(reference):
    class Watched(Hs71, Problem):
        def __init__(self):
            Hs71.__init__(self)
            Problem.__init__(self, 4, 2, **LIMITS)
            self.add_option("print_level", 0)
            self.seen, self.last = [], np.inf

        def intermediate(self, *figures):
            self.seen.append((figures, self.get_current_iterate(), self.get_current_violations()))
            return figures[1] < self.last

    problem = Watched()
    x, info = problem.solve(START)
    figures, iterate, violations = problem.seen[-1]
    assert [row[0][1] for row in problem.seen] == list(range(len(problem.seen)))
    assert len(figures) == 11 and figures[2] == pytest.approx(info["obj_val"]) and figures[5] > 0
    assert_allclose(iterate["mult_g"], reference["lam_g"], atol=1e-5)
    assert max(abs(v).max() for v in violations.values()) < 1e-6
    assert_allclose(problem.seen[0][2]["g_violation"], [0, 12], atol=1)
    with pytest.raises(RuntimeError, match="during a call to solve"):
        problem.get_current_iterate()

    problem.last, problem.seen = 2, []
    assert problem.solve(START)[1]["status"] == 5 and len(problem.seen) == 3
    problem.add_option("warm_start_init_point", "yes")
    problem.seen = []
    check(problem.solve(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])[1], reference)
    assert len(problem.seen) == 1


@pytest.mark.parametrize(
    ("status", "limits", "options"),
    [
        (-1, {}, {"max_iter": 1}),
        (-4, {}, {"max_wall_time": 1e-9}),
        (2, {"cl": [25, 400], "cu": [2e19, 400]}, {}),
        (-11, {"lb": [1, 6, 1, 1]}, {}),
    ],
)
def test_each_failure_has_ipopts_code(status, limits, options):
    info = posed(limits=LIMITS | limits, **options).solve(START)[1]
    assert (info["status"], info["status_msg"]) == (status, STATUS_MESSAGES[status])


def test_the_messages_are_those_that_pynumero_looks_up():
    solver = pytest.importorskip("pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver")
    names = {code: solver._cyipopt_status_enum[text] for code, text in STATUS_MESSAGES.items()}
    assert names[0] == "Solve_Succeeded" and names[2] == "Infeasible_Problem_Detected"


def test_an_evaluation_error_shortens_the_step_and_any_other_reaches_the_caller(reference):
    def failing(error, at):
        model, calls = Hs71(), []
        objective = model.objective

        def sometimes(x):
            calls.append(value := objective(x))
            if len(calls) in at:
                raise error
            return value

        model.objective = sometimes
        return posed(model)

    check(failing(CyIpoptEvaluationError, [4]).solve(START)[1], reference)
    assert failing(CyIpoptEvaluationError, range(99)).solve(START)[1]["status"] == -13
    for at in (1, 4):
        with pytest.raises(ValueError, match="mine"):
            failing(ValueError("mine"), [at]).solve(START)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 6), st.integers(0, 20), st.integers(0, 1000))
def test_entries_may_come_in_any_order_and_are_summed_where_they_repeat(n, count, seed):
    rng = np.random.default_rng(seed)
    (columns, rows), values = np.sort(rng.integers(n, size=(2, count)), axis=0), rng.random(count)
    lower = np.zeros((n, n))
    np.add.at(lower, (rows, columns), values)
    jacobian = structure.jacobian_layout(lambda: (rows, columns), n, n).matrix(values)
    hessian = structure.hessian_layout(lambda: (rows, columns), n).matrix(values)
    assert_allclose(jacobian.tocsr().toarray(), lower)
    assert_allclose(hessian.tocsr().toarray(), lower + np.tril(lower, -1).T)


@pytest.mark.parametrize(
    ("name", "result", "status", "words"),
    [
        ("jacobian", np.ones(7), -13, "jacobian() returned 7 values, but 8"),
        ("hessian", np.ones(16), -13, "hessian() returned 16 values, but 10"),
        ("jacobianstructure", ([0, 2], [0, 0]), -100, "returned row 2, outside 0 to 1"),
        ("jacobianstructure", ([0, 1], [0]), -100, "2 rows but 1 columns"),
        ("jacobianstructure", None, -100, "must return two arrays"),
        ("hessianstructure", ([0], [1]), -12, "(0, 1), above the diagonal"),
        ("gradient", np.ones(3), None, "gradient() returned 3 values, but 4"),
        ("constraints", None, None, "constraints() must hold real numbers"),
        ("objective", [1.0, 2.0], None, "objective() must be a scalar"),
    ],
)
def test_a_malformed_result_is_named(name, result, status, words, caplog):
    model = Hs71()
    model.at_f = model.at_c = np.array(START)
    setattr(model, name, lambda *_: result)
    if status is None:
        with pytest.raises(ValueError) as raised:
            posed(model).solve(START)
        assert words in str(raised.value)
    else:
        info = posed(model).solve(START)[1]
        assert info["status"] == status and words in info["message"] and words in caplog.text


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("max_itr", 3, "Did you mean 'max_iter'"),
        ("colour", "red", "Unknown option 'colour'"),
        ("tol", "small", "option tol"),
        ("max_iter", -1, "max_iter must not be negative"),
        ("hessian_approximation", "bfgs", "option hessian_approximation"),
        ("curvature", "bfgs", "value of curvature"),
        ("mu_init", [0.1], "mu_init takes a string or a number"),
    ],
)
def test_a_bad_option_is_named(name, value, words):
    with pytest.raises(TypeError, match=words):
        posed().add_option(name, value)


def test_every_option_that_ipopt_documents_is_taken(capfd):
    listing = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
    ca.nlpsol("S", "ipopt", {"x": X, "f": F}, {"ipopt": listing | {"max_iter": 0}})()
    names = set(re.findall(r"(?m)^([a-z]\w+)(?: *\(| +[-\d])", capfd.readouterr().out))
    assert len(names) > 200 and "constraint_violation_norm_type" in names
    problem = posed()
    for name in names - HONOURED:
        problem.add_option(name, 1)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="n must be a whole number"):
        Problem(0, 0, Hs71())
    with pytest.raises(ValueError, match=r"lb has shape \(3,\)"):
        Problem(4, 0, Hs71(), lb=[0, 0, 0])
    with pytest.raises(ValueError, match="cl or cu"):
        Problem(4, 2, Hs71())
    with pytest.raises(ValueError, match="callback 'objective'"):
        Problem(4, 0)
    with pytest.raises(ValueError, match="lagrange has shape"):
        posed().solve(START, lagrange=[1.0])
