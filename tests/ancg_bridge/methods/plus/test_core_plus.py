"""The ingredients of `ancg-plus`."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen_hess
from scipy.sparse.linalg import aslinearoperator, spsolve

import ancg_cutest
from ancg_bridge import Constraints, Hessian, Matrix, Problem, solve
from ancg_bridge.history import History
from ancg_bridge.jit.records import new_record
from ancg_bridge.linalg.factors import planning
from ancg_bridge.methods.plus import damping, step

both_paths = pytest.mark.parametrize("assembled", [True, False])
disc = Constraints(
    lambda x: [x @ x],
    -np.inf,
    1.5,
    lambda x: [2 * x],
    hessian=lambda x, y: rosen_hess(x) + 2 * y[0] * np.eye(x.size),
)


def chain(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def shuffled(a):
    order = np.random.default_rng(0).permutation(a.shape[0])
    return a[order][:, order]


def arrow(n):
    spoke = sp.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), shape=(n, n))
    return (chain(n) + 1e-5 * (spoke + spoke.T)).tocsr()


def tree(n):
    """No order gives it a narrow envelope, yet its sparse factor has no fill."""
    child = np.arange(1, n)
    edges = sp.csr_array((np.ones(n - 1), (child, (child - 1) // 2)), shape=(n, n))
    edges += edges.T
    return sp.csr_array(sp.diags_array(edges.sum(axis=1) + 1e-4) - edges)


@both_paths
def test_it_leaves_a_maximum(separable, assembled):
    problem = separable(np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x), [0, 0], assembled)
    assert solve(problem).fun == pytest.approx(-2)
    assert solve(problem, saddle_check=False).fun == 2


@both_paths
@pytest.mark.parametrize("n", [2, 500])
def test_it_leaves_a_saddle(separable, assembled, n):
    """x^2 - y^2 + y^4 from (1, 0), with n - 1 variables like x."""
    last = np.arange(n) == n - 1
    problem = separable(
        lambda x: np.where(last, x**4 - x**2, x**2),
        lambda x: np.where(last, 4 * x**3 - 2 * x, 2 * x),
        lambda x: np.where(last, 12 * x**2 - 2, 2),
        1.0 - last,
        assembled,
    )
    result = solve(problem)
    assert result.success and result.fun == pytest.approx(-0.25)
    assert np.array_equal(result.x, solve(problem).x)


def test_the_safeguard_rescues_a_useless_preconditioner(quartic):
    """It turns the gradient by almost a right angle, so only the paper's steps get anywhere."""
    problem = quartic(np.eye(2), np.zeros(2), [1.0, 1.0], weight=0, assembled=False)
    result = solve(problem, preconditioner=np.array([[1e-9, 1], [-1, 1e-9]]))
    assert result.success
    assert "safeguard" in {row.kind for row in result.history}


def test_without_patience_every_step_is_the_papers(rosenbrock):
    ours, paper = solve(rosenbrock(), patience=0), solve(rosenbrock(), "ancg")
    assert [row.fun for row in ours.history] == [row.fun for row in paper.history]
    assert {row.kind for row in ours.history[1:]} == {"safeguard"}


def steps(result):
    return [row._replace(time=0) for row in result.history[1:]]


@both_paths
@pytest.mark.parametrize("bounds", [{}, {"upper": 0.9}])
@pytest.mark.parametrize("n", [2, 7, 60])
def test_a_run_of_steps_gives_the_iterates_of_single_ones(rosenbrock, n, bounds, assembled):
    problem = rosenbrock(n, assembled, **bounds)
    fast, watched = solve(problem), solve(problem, callback=lambda _: None)
    assert fast.success and steps(fast) == steps(watched)


@pytest.mark.parametrize(
    "limits", [{}, {"upper": 0.9}, {"constraints": disc}], ids=["free", "bounds", "constraints"]
)
def test_one_compiled_call_takes_many_steps(rosenbrock, monkeypatch, limits):
    """A run of steps comes back to the loop once, and only then is the stopping test made."""
    looks, test = [], History.record
    monkeypatch.setattr(History, "record", lambda *given: looks.append(None) or test(*given))
    result = solve(rosenbrock(**limits), gtol=1e-6)
    assert result.success and len(looks) <= 4 and result.nit > 10


@pytest.mark.parametrize(
    "option", ["factorise", "adaptive_accuracy", "gamma_falls", "extrapolate", "settle", "rescale"]
)
@both_paths
def test_each_ingredient_can_be_turned_off(rosenbrock, option, assembled):
    result = solve(rosenbrock(3, assembled), **{option: False})
    assert result.success and result.x == pytest.approx(np.ones(3), abs=1e-4)


@pytest.mark.parametrize(
    "option", ["factorise", "adaptive_accuracy", "gamma_falls", "extrapolate", "settle", "rescale"]
)
def test_each_switch_changes_the_steps(rosenbrock, option):
    def values(problem, **options):
        return [row.fun for row in solve(problem, gtol=1e-8, max_iter=200, **options).history]

    def stretched(s):
        """Rosenbrock's valley in the units s, from far away."""
        own = rosenbrock(s.size)
        return Problem(
            lambda x: own.objective(x / s),
            30 * own.x0 * s,
            lambda x: own.gradient(x / s) / s,
            hessian=lambda x: own.hessian(x / s).toarray() / np.outer(s, s),
        )

    problems = [rosenbrock(100, False), stretched(np.ones(2)), stretched(np.logspace(-2, 2, 8))]
    problems.append(ancg_cutest.load("MGH17LS"))
    assert any(values(problem, **{option: False}) != values(problem) for problem in problems)


def test_gamma_falls_unless_told_not_to(rosenbrock):
    def falls(**options):
        gammas = [row.gamma for row in solve(rosenbrock(), **options).history[1:]]
        return (np.diff(gammas) < 0).any()

    assert falls() and not falls(gamma_falls=False)


def test_preconditioners_save_products(quartic):
    scales = np.geomspace(1, 1e6, 400)
    problem = quartic(sp.diags_array(scales), np.ones(400), np.zeros(400), weight=0)
    inverse = sp.diags_array(1 / scales)
    plain = solve(problem, preconditioner=None, factorise=False)
    for choice in ("diagonal", inverse, aslinearoperator(inverse), lambda x, v: v / scales):
        result = solve(problem, preconditioner=choice, factorise=False)
        assert result.x == pytest.approx(1 / scales)
        assert result.nhvp < plain.nhvp / 20


@pytest.mark.parametrize(
    ("choice", "message"), [(np.eye(3), "shape"), (-np.eye(2), "positive definite"), (3, "matrix")]
)
def test_a_bad_preconditioner_is_refused(rosenbrock, choice, message):
    with pytest.raises(ValueError, match=message):
        solve(rosenbrock(), preconditioner=choice)


@pytest.mark.parametrize(
    "a", [chain(20), chain(3000), shuffled(chain(3000)), arrow(3000), shuffled(tree(3000))]
)
def test_a_cheap_factor_is_used_from_the_first_step(quartic, a):
    n = a.shape[0]
    b = np.sin(np.arange(n))
    result = solve(quartic(a, b, np.zeros(n), weight=0), gtol=1e-9)
    assert result.success and (result.history[1].kind, result.history[1].nhvp) == ("cholesky", 0)
    np.testing.assert_allclose(result.x, spsolve(a.tocsc(), b), atol=1e-6)


def test_a_closer_look_finds_the_factor_of_a_tree_of_blocks(quartic):
    a = sp.csr_array(sp.kron(tree(1000), np.eye(3) + 0.5))
    b = 1 + np.sin(np.arange(3000))
    result = solve(quartic(a, b, np.zeros(3000), weight=0), gtol=1e-6)
    assert result.success and result.nfact > 0 and result.nhvp < 100
    np.testing.assert_allclose(result.x, spsolve(a.tocsc(), b), rtol=1e-6)


def test_cg_goes_first_where_a_reordered_factor_would_need_shifts(quartic):
    a = shuffled(chain(3000)) - 3 * sp.eye_array(3000)
    result = solve(quartic(a, np.ones(3000), np.zeros(3000)), gtol=1e-6)
    assert result.success and result.history[1].kind == "curvature"


@pytest.mark.parametrize("n", [5, 3000])
@pytest.mark.parametrize("kind", [np.int64, np.float32])
def test_a_hessian_may_hold_any_real_numbers_in_any_layout(quartic, n, kind):
    a, b = shuffled(chain(n)) + sp.eye_array(n), np.ones(n)
    problem, (pattern, values) = quartic(a, b, np.zeros(n), weight=0), Matrix.of(a)
    problem.hessian = lambda x: Hessian(Matrix(pattern, values.astype(kind).repeat(2)[::2]))
    result = solve(problem, gtol=1e-8)
    assert result.nit == 1 and result.x == pytest.approx(spsolve(a.tocsc(), b))


def test_a_costly_factor_takes_over_from_slow_cg(quartic):
    random = np.random.default_rng(0)
    q, _ = np.linalg.qr(random.normal(size=(400, 400)))
    a, b = q * np.geomspace(1e-6, 1, 400) @ q.T, random.normal(size=400)
    result = solve(quartic(a, b, np.zeros(400), weight=0), gtol=1e-7)
    assert result.success and 0 < result.nhvp < 400 and result.nfact > 0


@pytest.mark.parametrize("n", [5, 100, 5000])
def test_a_hessian_given_as_rows(n):
    """(|x|^2 - 4)^2 / 4 + |x - 1|^2 / 2 has its minimum at t (1, ..., 1), n t^3 - 3 t = 1."""
    problem = Problem(
        lambda x: (x @ x - 4) ** 2 / 4 + (x - 1) @ (x - 1) / 2,
        np.linspace(-1, 2, n),
        lambda x: (x @ x - 3) * x - 1,
        hessian=lambda x: Hessian(
            Matrix.of((x @ x - 3) * sp.eye_array(n)), Matrix.of(x), np.array([2.0])
        ),
    )
    assert solve(problem, gtol=1e-8).x == pytest.approx(np.roots([n, 0, -3, -1]).real.max())


def test_curvature_that_the_gradient_never_sees_is_found_on_the_way(separable):
    """At y = 0 no Newton step moves y, yet its curvature damps every step in x."""
    problem = separable(
        lambda x: np.array([x[0] ** 2 / 2, 1e4 * (x[1] ** 2 - 1) ** 2]),
        lambda x: np.array([x[0], 4e4 * x[1] * (x[1] ** 2 - 1)]),
        lambda x: np.array([1.0, 4e4 * (3 * x[1] ** 2 - 1)]),
        [1.0, 0.0],
    )
    result = solve(problem, extrapolate=False, max_iter=40)
    assert result.success and np.abs(result.x) == pytest.approx([0, 1], abs=1e-5)
    assert next(row for row in result.history if row.kind == "escape").gnorm > 0.1


def test_a_variable_that_meets_all_others_does_not_hide_a_cheap_factor():
    with_hub = planning.plan(Hessian(Matrix.of(shuffled(chain(3000) + arrow(3000)))))
    assert with_hub.cost < 30 * planning.plan(Hessian(Matrix.of(chain(3000)))).cost


def test_settling_saves_steps_in_a_curved_valley():
    problem = Problem(
        lambda x: (1 - x[0]) ** 2 + 1e6 * (x[1] - x[0] ** 2) ** 2,
        [-1.2, 1.0],
        lambda x: [2 * x[0] - 2 - 4e6 * x[0] * (x[1] - x[0] ** 2), 2e6 * (x[1] - x[0] ** 2)],
        hessian=lambda x: [[2 + 4e6 * (3 * x[0] ** 2 - x[1]), -4e6 * x[0]], [-4e6 * x[0], 2e6]],
    )
    on, off = solve(problem, rescale=False), solve(problem, rescale=False, settle=False)
    assert on.success and off.success and on.nit < off.nit


def test_rescaling_saves_steps_when_variables_have_different_units(rosenbrock):
    plain, units = rosenbrock(30), np.geomspace(1e-3, 1e3, 30)
    problem = Problem(
        lambda x: plain.objective(units * x),
        np.resize([100.0, 1.0], 30) / units,
        lambda x: units * plain.gradient(units * x),
        hessian=lambda x: np.outer(units, units) * plain.hessian(units * x).toarray(),
    )
    on, off = (solve(problem, gtol=1e-5, max_iter=500, rescale=flag) for flag in (True, False))
    assert on.success and on.nit < 0.8 * off.nit


@pytest.mark.parametrize("limit", [1.0, -1.0])
def test_gamma_only_rises_with_constraints_if_told_to(limit):
    """The objective runs away from a weak penalty, and a limit of -1 also forces new attempts."""
    problem = Problem(
        lambda x: -np.sum(x**6),
        [0.9, 0.3],
        lambda x: -6 * x**5,
        constraints=Constraints(lambda x: [x @ x], limit, limit, lambda x: [2 * x]),
    )
    # A solve that may change its units would begin a new gamma in them.
    result = solve(problem, constrained="lagrangian", gamma_falls=False, max_iter=300, gtol=1e-5)
    gammas = np.array([row.gamma for row in result.history[1:]])
    assert gammas[0] >= 1 and (gammas[1:] >= gammas[:-1] * (1 - 1e-12)).all()


def test_a_switch_sends_constraints_to_the_method_that_has_it(rosenbrock):
    problem = rosenbrock(constraints=disc)
    assert solve(problem).route == ("interior",)
    result = solve(problem, gamma_falls=False)
    gammas = [row.gamma for row in result.history[1:]]
    assert result.success and result.route == ("lagrangian",)
    assert gammas[0] >= 1 and gammas == sorted(gammas)


@both_paths
@pytest.mark.parametrize("constant", [0, 1e7, 1e10, 1e13])
@pytest.mark.parametrize("start", [0.68, 0.7])
def test_no_step_raises_f_beyond_its_rounding(separable, constant, start, assembled):
    """Newton's step from near the inflection lands on the plateau."""
    problem = separable(
        lambda x: constant - np.exp(-x * x),
        lambda x: 2 * x * np.exp(-x * x),
        lambda x: (2 - 4 * x * x) * np.exp(-x * x),
        [start],
        assembled,
    )
    result = solve(problem, gtol=1e-5)
    assert result.success and abs(result.x[0]) < 1e-3
    assert np.diff([row.fun for row in result.history]).max() <= 8 * np.spacing(constant)


@both_paths
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("width", [0.05, 0.25])
def test_a_hessian_that_is_not_finite_shortens_the_step(separable, assembled, bad, width):
    """Newton's step on x^4 from 1 ends at 2/3. No shorter step can cross the wider region."""
    problem = separable(
        lambda x: x**4,
        lambda x: 4 * x**3,
        lambda x: np.where(abs(x - 0.65) < width, bad, 12 * x**2),
        [1.0],
        assembled,
    )
    result = solve(problem, extrapolate=False, gtol=1e-5)
    assert result.success and abs(result.x[0]) < 0.02
    assert (np.diff([row.fun for row in result.history]) <= 0).all()


@pytest.mark.parametrize("route", ["auto", "lagrangian"])
def test_a_hessian_that_is_not_finite_is_got_round_with_constraints(route):
    def hessian(x, y):
        return np.diag(np.where(abs(x - 0.65) < 0.15, np.nan, 12 * x**2))

    line = Constraints(lambda x: [x[0] - x[1]], 0, 0, lambda x: [[1, -1]], hessian=hessian)
    problem = Problem(lambda x: np.sum(x**4), [1.0, 1.0], lambda x: 4 * x**3, constraints=line)
    result = solve(problem, constrained=route, extrapolate=False, gtol=1e-5)
    assert result.success and np.abs(result.x).max() < 0.02


@both_paths
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), power=st.integers(0, 12), gtol=st.sampled_from([None, 1e-6]))
def test_a_constant_excuses_no_rise_on_a_bumpy_function(separable, assembled, seed, power, gtol):
    random = np.random.default_rng(seed)
    height, start = 10 ** random.uniform(-2, 1, 3), random.uniform(-3, 3, 3)
    problem = separable(
        lambda x: 10.0**power + height * (np.sin(3 * x) + x * x / 9),
        lambda x: height * (3 * np.cos(3 * x) + 2 * x / 9),
        lambda x: height * (2 / 9 - 9 * np.sin(3 * x)),
        start,
        assembled,
    )
    result = solve(problem, gtol=gtol)
    rises = np.diff([row.fun for row in result.history])
    assert result.success and rises.max() <= 16 * np.spacing(3 * 10.0**power + 30)


def test_a_diagonal_that_is_small_by_chance_does_not_steer_cg():
    """Sums of three variables, each in a bumpy bowl, so that the diagonal keeps changing sign."""
    n = 300
    columns = (np.arange(n)[:, None] * [1, 3, 7] + [0, 1, 4]) % n
    a = sp.csr_array((np.ones(3 * n), (np.arange(n).repeat(3), columns.ravel())))
    problem = Problem(
        lambda x: np.sum((a @ x) ** 2 + 4 * np.cos(a @ x)),
        np.arange(n),
        lambda x: a.T @ (2 * (a @ x) - 4 * np.sin(a @ x)),
        hessian=lambda x: a.T @ sp.diags_array(2 - 4 * np.cos(a @ x)) @ a,
    )
    scaled, plain = (
        solve(problem, gtol=1e-5, factorise=False, preconditioner=choice)
        for choice in ("diagonal", None)
    )
    assert scaled.success and scaled.nit < 1.6 * plain.nit


def test_a_chain_that_starts_on_its_bounds_leaves_them_in_one_step(quartic):
    n = 200
    chain = sp.diags_array(
        [-1, np.append(np.full(n - 1, 2.0), 1), -1], offsets=[-1, 0, 1], shape=(n, n)
    )
    result = solve(quartic(chain.tocsr(), np.eye(n)[0], np.zeros(n), weight=0.0, lower=0))
    assert result.success and result.nit <= 3 and result.x == pytest.approx(1)


def test_a_wildly_scaled_diagonal_is_the_first_metric():
    result = solve(ancg_cutest.load("SCOSINE"), gtol=1e-5)
    assert result.success and result.fun == pytest.approx(-9) and result.nit <= 20


def test_a_spread_that_the_sizes_of_x_do_not_explain_waits_for_its_turn():
    result = solve(ancg_cutest.load("SCURLY30", {"N": 1000}), gtol=1e-5)
    assert result.success and result.nit <= 120  # 253 with the diagonal first


def test_a_step_to_the_far_side_of_a_valley_is_shortened():
    """On sqrt(1 + x^2), Newton's step leads from x to -x^3."""
    hyperbola = Problem(
        lambda x: np.hypot(1, x[0]),
        [0.999],
        lambda x: x / np.hypot(1, x),
        hessian=lambda x: [np.hypot(1, x) ** -3],
    )
    result = solve(hyperbola, gtol=1e-8)
    assert result.success and result.nit <= 4  # 9 without


def test_the_safeguard_spends_little_on_a_gradient_that_is_only_rounding():
    result = solve(ancg_cutest.load("SCOSINE", {"N": 1000}), gtol=0)
    assert result.fun == pytest.approx(-999) and result.nhvp < 20_000


def test_the_damping_rises_when_steps_keep_gaining_little():
    state = new_record(step.State)
    state.damping.gamma, state.line.squared, state.trial.step_size = 1.0, 1.0, 1.0
    state.trial.ratio, gammas = 0.1, []
    for _ in range(5):
        damping.adapt(state.damping, state.line, state.trial, 1.0, 1.0)
        gammas.append(state.damping.gamma)
    assert gammas[0] == 1 and gammas[-1] > gammas[-2] > 1
