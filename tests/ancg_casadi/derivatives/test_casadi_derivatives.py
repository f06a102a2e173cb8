"""`problem`: values and derivatives against CasADi's plain calls, and the choice of Hessian."""

import gc
import shutil
import signal

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ancg_bridge
import ancg_casadi
from ancg_casadi.derivatives import buffers, graphs, symbolic
from ancg_casadi.derivatives.buffers import evaluator
from ancg_casadi.derivatives.colouring import colour
from ancg_casadi.derivatives.symbolic import Symbolic
from ancg_casadi.derivatives.tape import Tape

KINDS = [(ca.SX, None), (ca.MX, True), (ca.MX, False)]


def reference_hessian(x, f, at):
    return ca.Function("h", [x], [ca.hessian(f, x)[0]])(at).full()


def chained(x):
    return ca.sumsqr(10 * (x[1:] - x[:-1] ** 2)) + ca.sumsqr(1 - x)


@pytest.mark.parametrize(("kind", "expand"), KINDS)
def test_matrix_variables_parameters_and_unused_entries(kind, expand):
    x, p = kind.sym("x", 2, 3), kind.sym("p", 2, 2)
    f = p[0, 1] * x[1, 0] ** 3 + x[0, 2] * x[1, 0]
    problem = ancg_casadi.problem(
        x, f, [[1, 2, 3], [4, 5, 6]], p=p, p0=[[0, 2], [7, 0]], expand=expand
    )
    assert_allclose(problem.x0, [1, 4, 2, 5, 3, 6])
    assert problem.objective(problem.x0) == 140
    assert_allclose(problem.gradient(problem.x0), [0, 99, 0, 0, 4, 0])
    assert_allclose(problem.hvp(problem.x0, np.ones(6)), [0, 49, 0, 0, 1, 0])
    assert_allclose(problem.hessian(problem.x0).dot(np.ones(6)), [0, 49, 0, 0, 1, 0])


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_sparse_and_listed_variables(kind):
    triangle, scalar = kind.sym("t", ca.Sparsity.lower(2)), kind.sym("s")
    target = np.array([[1.0, 0], [2, 3]])
    problem = ancg_casadi.problem(triangle, ca.sumsqr(triangle - target), target + 1)
    assert_allclose(problem.x0, [2, 3, 4])
    problem = ancg_casadi.problem(
        [triangle, scalar], ca.sumsqr(triangle - target) + (scalar - 9) ** 2
    )
    assert_allclose(ancg_bridge.solve(problem).x, [1, 2, 3, 9], atol=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([1, 7, 40, 300]), st.integers(0, 3), st.sampled_from(KINDS), st.integers(0, 999)
)
def test_the_hessian_is_right_for_any_pattern(n, hubs, kind_and_expand, seed):
    kind, expand = kind_and_expand
    rng = np.random.default_rng(seed)
    x = kind.sym("x", n)
    i, j, k = rng.integers(n, size=(3, n)).tolist()
    f = ca.dot(ca.sin(x[i] * x[j]), x[k])
    for hub in rng.integers(n, size=hubs).tolist():
        f += ca.sum1(ca.cos(x[hub] * x[np.flatnonzero(rng.random(n) < 0.8).tolist() or [0]]))
    at = rng.standard_normal(n)
    hessian = ancg_casadi.problem(x, f, expand=expand).hessian(at).toarray()
    assert_allclose(hessian, reference_hessian(x, f, at), atol=1e-10)
    assert (hessian == hessian.T).all()


def test_a_costly_hessian_gets_its_expression_only_after_many_uses(monkeypatch):
    x = ca.SX.sym("x", 600)
    f = ca.sum1(ca.sin(sum(x[k : 580 + k] for k in range(20))))
    built, build = [], Symbolic._expression
    monkeypatch.setattr(Symbolic, "_expression", lambda *given: built.append(1) or build(*given))
    monkeypatch.setattr(Tape, "of", lambda *_, **__: None)
    problem, at = ancg_casadi.problem(x, f), np.linspace(0, 1, 600)
    first = problem.hessian(at)
    assert not built
    for _ in range(50):
        later = problem.hessian(at)
    assert built == [1]
    assert later.sparse.pattern is first.sparse.pattern
    sums = sum(np.eye(580, 600, k) for k in range(20))
    for hessian in (first, later):
        assert_allclose(hessian.toarray(), -(sums.T * np.sin(sums @ at)) @ sums, atol=1e-12)


def test_one_long_row_costs_one_more_product():
    x = ca.SX.sym("x", 3000)
    gradient = ca.gradient(ca.sumsqr(x[1:] ** 2 + x[0] ** 2), x)
    plan = colour(ca.Function("g", [x, ca.SX(0, 1)], [gradient]), limit=10)
    assert (plan.products, plan.pattern.indices.size) == (2, 3 * 3000 - 2)


def test_a_dense_hessian_is_left_as_products():
    x = ca.SX.sym("x", 20_000)
    problem = ancg_casadi.problem(x, ca.sumsqr(x - 1) + ca.sum1(x) ** 2)
    assert problem.hessian is None
    assert_allclose(ancg_bridge.solve(problem).x, 1 / 20_001, atol=1e-6)


def test_the_hessian_option_overrides_the_estimate():
    x = ca.SX.sym("x", 300)
    assert ancg_casadi.problem(x, chained(x), hessian="products").hessian is None
    dense = ancg_casadi.problem(x, ca.sum1(x) ** 2, hessian="assembled")
    assert_allclose(dense.hessian(dense.x0).toarray(), 2)


@pytest.mark.parametrize(("kind", "expand"), KINDS)
def test_constraint_derivatives(kind, expand):
    x = kind.sym("x", 3)
    g = ca.vertcat(x[0] * x[2], kind(1, 1), x[1] ** 3)
    problem = ancg_casadi.problem(x, x[0] ** 2, g=g, ubg=1, expand=expand)
    at, y, c = np.array([1.0, 2, 3]), np.array([5.0, 6, 7]), problem.constraints
    expected = np.array([[2, 0, 5], [0, 84, 0], [5, 0, 0]])
    assert_allclose(c.values(at), [3, 0, 8])
    assert_allclose(c.jacobian(at).toarray(), [[3, 0, 1], [0, 0, 0], [0, 12, 0]])
    assert_allclose(c.hessian(at, y).toarray(), expected)
    assert_allclose(c.hvp(at, y, at), expected @ at)
    assert_allclose(problem.hvp(at, at), [2, 0, 0])


@pytest.mark.parametrize(("kind", "expand"), KINDS)
def test_a_model_with_some_of_the_rows(kind, expand):
    x, p = kind.sym("x", 3), kind.sym("p")
    g = ca.vertcat(x[1], p * x[0] * x[2], x[0], x[1] ** 3)
    whole = ancg_casadi.problem(x, 0, p=p, p0=2, g=g, ubg=1, expand=expand).source
    part, at = whole.with_rows(np.array([1, 3])), np.array([1.0, 2, 3])
    assert_allclose(part.constraints(at), [6, 8])
    assert_allclose(part.jacobian(at).toarray(), [[6, 0, 2], [0, 12, 0]])
    assert_allclose(part.parameter_gradient(at, np.array([5.0, 7])), 15)


def test_only_graphs_of_small_nodes_are_expanded():
    x = ca.MX.sym("x", 300)
    matrix = ca.DM(np.random.default_rng(0).random((300, 300)))
    scalar_terms = sum(ca.sin(x[i]) * x[i + 1] for i in range(299))
    assert graphs.expansion_pays(ca.Function("f", [x], [scalar_terms]))
    assert not graphs.expansion_pays(ca.Function("f", [x], [ca.sumsqr(matrix @ x)]))


@pytest.mark.parametrize(("how", "pays"), [("serial", True), ("openmp", True), ("thread", False)])
def test_a_map_is_expanded_unless_it_has_threads(how, pays):
    x, u = ca.MX.sym("x", 1, 50), ca.SX.sym("u")
    mapped = ca.Function("stage", [u], [ca.sin(u)]).map(50, how)
    assert graphs.expansion_pays(ca.Function("f", [x], [mapped(x)])) == pays


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_spline(kind):
    grid = np.linspace(-3, 3, 25)
    spline = ca.interpolant("spline", "bspline", [grid], (grid - 0.7) ** 2)
    x = kind.sym("x")
    assert_allclose(ancg_bridge.solve(ancg_casadi.problem(x, spline(x), -2)).x, 0.7, atol=1e-5)


def decay():
    y, rate = ca.SX.sym("y"), ca.SX.sym("rate")
    dae = {"x": y, "p": rate, "ode": -rate * y}
    return ca.integrator("decay", "cvodes", dae, 0, 1, {"abstol": 1e-11, "reltol": 1e-11})


def test_an_integrator():
    x = ca.MX.sym("x")
    problem = ancg_casadi.problem(x, (decay()(x0=1, p=x)["xf"] - 0.5) ** 2)
    assert_allclose(ancg_bridge.solve(problem, gtol=1e-8).x, np.log(2), atol=1e-6)


class Scalar(ca.Callback):
    """A Python function of one number, with a first derivative at most."""

    def __init__(self, function, derivative=None, inputs=1, name="scalar", **options):
        super().__init__()
        self.function, self.derivative, self.inputs = function, derivative, inputs
        self.construct(name, options)

    def get_n_in(self):
        return self.inputs

    def eval(self, arguments):
        return [self.function(float(arguments[0]))]

    def has_jacobian(self):
        return self.derivative is not None

    def get_jacobian(self, name, inames, onames, options):
        x, out = ca.MX.sym("x"), ca.MX.sym("out")
        self.inner = Scalar(self.derivative)
        return ca.Function(name, [x, out], [self.inner(x)], inames, onames)


def test_a_callback_is_kept_alive_and_needs_no_second_derivative():
    def build():
        x, callback = ca.MX.sym("x"), Scalar(lambda t: np.cosh(t - 1), lambda t: np.sinh(t - 1))
        return ancg_casadi.problem(x, callback(x))

    problem = build()
    gc.collect()
    assert problem.given == {"gradient"}
    assert_allclose(ancg_bridge.solve(problem).x, 1, atol=1e-5)


def test_a_failed_evaluation_shortens_the_step_or_is_reported():
    x = ca.MX.sym("x")
    f = x - ca.log(x.attachAssert(x > 0, "x left the table"))
    assert_allclose(ancg_bridge.solve(ancg_casadi.problem(x, f, 10)).x, 1, atol=1e-4)
    result = ancg_bridge.solve(ancg_casadi.problem(x, f, -1))
    assert result.status == "not_finite"
    assert "x left the table" in result.message


@pytest.mark.parametrize("large_above", [0, buffers._LARGE])
def test_a_singular_solve_gives_nan_and_not_the_previous_value(monkeypatch, large_above):
    monkeypatch.setattr(buffers, "_LARGE", large_above)
    x = ca.MX.sym("x")
    solve = evaluator(
        ca.Function("f", [x], [ca.solve(ca.blockcat(x, 1, 1, 1), ca.DM([1, 2]), "qr")])
    )
    assert_allclose(solve(2.0), [-1, 3])
    assert np.isnan(solve(1.0)).all()


def test_ctrl_c_inside_an_integrator_is_not_taken_for_a_failure():
    x, handler = ca.MX.sym("x"), signal.getsignal(signal.SIGINT)
    rate = Scalar(lambda t: signal.raise_signal(signal.SIGINT), enable_fd=True)
    integrator = ca.integrator("i", "cvodes", {"x": x, "ode": rate(x)}, 0, 1)
    with pytest.raises(KeyboardInterrupt):
        evaluator(ca.Function("f", [x], [integrator(x0=x)["xf"]]))(1.0)
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_squared_norm_at_zero_is_explained():
    x = ca.SX.sym("x", 2)
    result = ancg_bridge.solve(ancg_casadi.problem(x, ca.norm_2(x) ** 3 + x[0]))
    assert result.status == "not_finite"
    assert "gradient is NaN" in result.message
    assert "norm_2(x)**2" in result.message


@pytest.mark.parametrize(("kind", "expand"), KINDS)
def test_norm_2_is_not_blamed_in_a_model_without_roots(kind, expand):
    x = kind.sym("x", 2)
    result = ancg_bridge.solve(ancg_casadi.problem(x, ca.atan2(x[0], x[1]), expand=expand))
    assert result.status == "not_finite"
    assert "norm_2" not in result.message


def staircase(options):
    """The identity to twelve digits. By its operations, its derivative is 0."""
    v = ca.MX.sym("v")
    return ca.Function("q", [v], [ca.floor(v * 2**40) / 2**40], ["v"], ["r"], options)


SLOPE = ca.Function("jac_q", [ca.MX.sym("v"), ca.MX(1, 1)], [ca.MX(1)], ["v", "out_r"], ["jac_r_v"])
NO_AD = {"enable_forward": False, "enable_reverse": False}


@pytest.mark.parametrize("expand", [None, True])
@pytest.mark.parametrize(
    "options",
    [
        {"custom_jacobian": SLOPE, "jac_penalty": 0},
        {"cache": {"jac_q": SLOPE}, **NO_AD},
        {"enable_fd": True, **NO_AD},
    ],
)
def test_expansion_keeps_a_functions_own_derivative(options, expand):
    x = ca.MX.sym("x")
    outer = ca.Function("outer", [x], [staircase(options)(x)])
    problem = ancg_casadi.problem(x, (outer(x) - 3) ** 2, expand=expand)
    assert_allclose(problem.gradient(np.ones(1)), -4, rtol=1e-3)


def test_expansion_keeps_a_stopped_derivative():
    x = ca.MX.sym("x")
    assert_allclose(ancg_casadi.problem(x, x * ca.stop_diff(x, 1)).gradient(np.array([3.0])), 3)


def test_derivatives_that_casadi_has_cached_do_not_stop_expansion():
    x = ca.MX.sym("x")
    inner = ca.Function("inner", [x], [ca.sin(x)])
    kept = inner.jacobian()
    assert kept.name() in inner.cache()
    assert isinstance(ancg_casadi.problem(x, inner(x)).source.symbols.x, ca.SX)


def test_no_second_derivative_is_built_once_the_time_is_up(monkeypatch):
    monkeypatch.setattr(Symbolic, "hessian", lambda *_: pytest.fail("a Hessian was built"))
    x = ca.MX.sym("x", 3)
    options = {"max_time": 1e-9, "expand": False}
    solver = ancg_casadi.nlpsol("S", "ancg-plus", {"x": x, "f": chained(x)}, options)
    solver()
    assert solver.stats()["status"] == "max_time"


def test_ipopt_can_take_the_source():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    source = ancg_casadi.problem(x, ca.sumsqr(x - p), p=p, p0=3).source
    nlp, options = source.nlpsol_arguments()
    solver = ca.nlpsol("S", "ipopt", nlp, options | {"ipopt.print_level": 0, "print_time": False})
    assert_allclose(solver()["x"], 3)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler")
def test_jit_gives_the_same_answer_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = ca.SX.sym("x", 3)
    assert_allclose(ancg_bridge.solve(ancg_casadi.problem(x, chained(x), jit=True)).x, 1, atol=1e-4)
    assert not list(tmp_path.iterdir())


X, P = ca.SX.sym("x", 2), ca.SX.sym("p")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"f": X}, r"f must be a scalar.*\(2, 1\)"),
        ({"f": X[0] * P}, r"\[p\] are free.*neither x nor p"),
        ({"x": 2 * X}, "x must consist of symbols"),
        ({"x": np.ones(2)}, "x must be CasADi"),
        ({"x": ca.SX(0, 1)}, "no variables"),
        ({"p": X[0], "p0": 1}, "occurs twice"),
        ({"f": ca.MX.sym("m")}, "f must be SX"),
        ({"x0": [1, 2, 3]}, r"x0 has shape \(3,\)"),
        ({"x0": "one"}, "x0 must hold real numbers"),
        ({"p": P}, "give their values as p0"),
        ({"p0": 1}, "no parameters"),
        ({"g": X[0]}, "without lbg or ubg"),
        ({"lbx": 1, "ubx": 0}, "crossed bounds"),
        ({"hessian": "product"}, "Did you mean 'products'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ancg_casadi.problem(**{"x": X, "f": ca.sumsqr(X)} | arguments)


def test_a_large_function_reads_any_vector_and_the_shared_parameters():
    n, shared = buffers._LARGE, np.ones(1)
    x, p = ca.MX.sym("x", n), ca.MX.sym("p")
    sines = ca.Function("sines", [x, p], [p * ca.sin(x) + x])
    assert sines.sz_w() > buffers._LARGE
    evaluate, at = evaluator(sines, [shared]), np.linspace(0, 1, 2 * n)[::2]
    first = evaluate(at)
    shared[0] = 3
    for vector in (at, 0.5, at > 0.5):
        assert_allclose(evaluate(vector), 3 * np.sin(1.0 * vector) + vector)
    assert_allclose(first, np.sin(at) + at)
    total = ca.Function("total", [x, p], [ca.sum1(sines(x, p))])
    assert_allclose(buffers.scalar_evaluator(total, [shared])(at), (3 * np.sin(at) + at).sum())


def test_an_mx_hessian_with_few_colours_is_never_gathered(monkeypatch):
    monkeypatch.setattr(symbolic, "_EXPRESSION_AT_ONCE", 0)
    monkeypatch.delattr(Symbolic, "_gathering")
    x, at = ca.MX.sym("x", 50), np.linspace(0, 1, 50)
    hessian = ancg_casadi.problem(x, chained(x), expand=False).hessian(at).toarray()
    assert_allclose(hessian, reference_hessian(x, chained(x), at), atol=1e-10)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_square_system_with_no_objective_is_solved_without_a_hessian(kind):
    x = kind.sym("x", 20)
    solver = ancg_casadi.nlpsol("S", "ancg-plus", {"x": x, "g": x**3 + ca.cumsum(x) - 3})
    found = solver(x0=1, lbg=0, ubg=0)["x"].full().ravel()
    assert_allclose(found**3 + found.cumsum(), 3, atol=1e-7)
    assert solver.stats()["iter_count"] > 2
    assert solver.stats()["n_call_nlp_hess_l"] == 0


def test_repeated_equations_do_not_hide_a_maximum_of_the_objective():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": -(x[0] ** 2), "g": ca.vertcat(x[1] ** 3 - 1, 2 * x[1] ** 3 - 2)}
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp)
    found = solver(x0=[0, 2], lbx=[-1, -ca.inf], ubx=[1, ca.inf], lbg=0, ubg=0)
    assert solver.stats()["success"]
    assert float(found["f"]) == pytest.approx(-1)
