"""The ingredients of `ancg-plus`."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, spsolve

from ancg_bridge import Hessian, Matrix, Problem, solve
from ancg_bridge.methods.plus import cholesky, planning

both_paths = pytest.mark.parametrize("assembled", [True, False])


def chain(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def shuffled(a):
    order = np.random.default_rng(0).permutation(a.shape[0])
    return a[order][:, order]


def arrow(n):
    spoke = sp.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), shape=(n, n))
    return (chain(n) + 1e-5 * (spoke + spoke.T)).tocsr()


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


@pytest.mark.parametrize("bounds", [{}, {"upper": 0.9}])
@pytest.mark.parametrize("n", [2, 7, 60])
def test_compiled_bursts_take_the_same_steps(rosenbrock, n, bounds):
    problem = rosenbrock(n, **bounds)
    fast, watched = solve(problem), solve(problem, callback=lambda _: None)
    assert fast.success and fast.nit == watched.nit
    for ours, theirs in zip(fast.history, watched.history, strict=True):
        assert ours.fun == pytest.approx(theirs.fun, rel=1e-5, abs=1e-12)
        assert (ours.kind, ours.nfev, ours.njev) == (theirs.kind, theirs.nfev, theirs.njev)


@pytest.mark.parametrize(
    "option", ["factorise", "adaptive_accuracy", "gamma_falls", "extrapolate", "settle", "rescale"]
)
@both_paths
def test_each_ingredient_can_be_turned_off(rosenbrock, option, assembled):
    result = solve(rosenbrock(3, assembled), **{option: False})
    assert result.success and result.x == pytest.approx(np.ones(3), abs=1e-4)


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
    for given in ("diagonal", inverse, aslinearoperator(inverse), lambda x, v: v / scales):
        result = solve(problem, preconditioner=given, factorise=False)
        assert result.x == pytest.approx(1 / scales)
        assert result.nhvp < plain.nhvp / 20


@pytest.mark.parametrize(
    ("given", "message"), [(np.eye(3), "shape"), (-np.eye(2), "positive definite"), (3, "matrix")]
)
def test_a_bad_preconditioner_is_refused(rosenbrock, given, message):
    with pytest.raises(ValueError, match=message):
        solve(rosenbrock(), preconditioner=given)


@pytest.mark.parametrize(
    ("a", "layout"),
    [
        (chain(20), "dense"),
        (chain(3000), "band"),
        (shuffled(chain(3000)), "band"),
        (arrow(3000), "sparse"),
    ],
)
def test_each_factor_solves_an_ill_conditioned_system(quartic, a, layout):
    factor = planning.plan(Hessian(Matrix.of(a)))
    sparse = isinstance(factor, cholesky.SparseFactor)
    assert ("sparse" if sparse else "dense" if factor.dense else "band") == layout

    n = a.shape[0]
    b = np.sin(np.arange(n))
    result = solve(quartic(a, b, np.zeros(n), weight=0), gtol=1e-9)
    assert result.success and result.nfact > 0 and result.nhvp < n
    np.testing.assert_allclose(result.x, spsolve(a.tocsc(), b), atol=1e-6)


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
