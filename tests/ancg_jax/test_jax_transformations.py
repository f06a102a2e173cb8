"""Derivatives of a solution, jit and vmap, and the sharing of compiled code."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

jax = pytest.importorskip("jax", reason="jax is not installed: run `make test-jax`")
import ancg_jax  # noqa: E402
from ancg_jax.minres import minres  # noqa: E402

jax.config.update("jax_enable_x64", True)
jnp = jax.numpy


def project(point, radius=1.0):
    return ancg_jax.minimize(
        lambda x: jnp.sum((x - point) ** 2),
        np.zeros(2),
        constraints=(lambda x: x @ x, None, radius**2),
    )


def exactly(point, radius=1.0):
    return point * jnp.minimum(1, radius / jnp.linalg.norm(point))


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev, jax.hessian])
@pytest.mark.parametrize("point", [(2.0, 1.0), (0.3, -0.4)])
def test_a_projection_by_its_point_and_its_radius(derivative, point):
    inputs = jnp.array([*point, 1.5])
    ours = derivative(lambda v: project(v[:2], v[2]).x)(inputs)
    assert_allclose(ours, derivative(lambda v: exactly(v[:2], v[2]))(inputs), atol=1e-6)


def test_every_output_agrees_with_differences_of_solves():
    def outputs(p):
        found = ancg_jax.minimize(
            lambda x, a: jnp.sum(jnp.cosh(x["v"] - a)) + x["v"][0] * x["s"] + x["s"] ** 2,
            {"v": np.zeros(3), "s": 0.0}, (p[:3],), bounds=({"v": jnp.array([-9, p[3], -9])}, 9),
            constraints=(lambda x, a: x["v"] @ a + x["s"], p[4], p[4]), absolute_tol=1e-10,
        )  # fmt: skip
        found.success = None
        return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(found)])

    p, direction = np.array([0.5, -1, 2, 0.2, 1]), np.array([1, -2, 0.5, 1, 3])
    expected = (outputs(p + 1e-4 * direction) - outputs(p - 1e-4 * direction)) / 2e-4
    assert_allclose(jax.jvp(outputs, (p,), (direction,))[1], expected, atol=1e-5)


def test_under_jit_and_vmap():
    points = jnp.array([[2.0, 1.0], [0.3, -0.4], [-3.0, 0.1]])
    ours = jax.jit(jax.vmap(jax.value_and_grad(lambda p: project(p).x[0])))(points)
    expected = jax.vmap(jax.value_and_grad(lambda p: exactly(p)[0]))(points)
    for mine, theirs in zip(ours, expected, strict=True):
        assert_allclose(mine, theirs, atol=1e-6)
    found = jax.jit(project)(points[0])
    assert found.success
    with pytest.raises(AttributeError, match="keeps only its arrays"):
        _ = found.message
    fixed = np.array([2.0, 0.0])
    assert_allclose(jax.jit(lambda a: a * project(fixed).x)(3.0), [3, 0], atol=1e-6)


def test_a_large_system_is_solved_by_products():
    weights = np.linspace(1, 5, 400)

    def first(total):
        rows = (jnp.sum, total, total)
        return ancg_jax.minimize(lambda x: weights @ x**2, np.zeros(400), constraints=rows).x[0]

    assert jax.grad(first)(2.0) == pytest.approx(1 / np.sum(1 / weights))


def test_a_failed_solve_has_no_derivative():
    def solution(p):
        return ancg_jax.minimize(lambda x: jnp.cosh(x - p), 0.0, max_iter=1).x

    assert np.isnan(jax.grad(solution)(5.0))


solve = jax.jit(lambda matrix, right: minres(matrix.dot, right, 2e-16))


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000))
def test_minres_against_numpy(seed):
    half = np.random.default_rng(seed).standard_normal((21, 20))
    matrix, right = half[1:] + half[1:].T, half[0]
    found = solve(matrix, right)
    assert_allclose(found, np.linalg.solve(matrix, right), rtol=1e-7)


def test_code_is_shared_but_never_stale():
    state = {}

    def fun(x):
        return jnp.sum((x - state["array"] - state["number"]) ** 2)

    programs = []
    for array, number in ((1.0, 0.0), (2.0, 0.0), (2.0, 1e-9), (2.0, 5.0)):
        state.update(array=np.full(3, array), number=number)
        assert_allclose(ancg_jax.minimize(fun, np.zeros(3)).x, array + number, rtol=1e-12)
        programs.append(ancg_jax.problem(fun, np.zeros(3)).source._program)
    assert programs[0] is programs[1] is not programs[2]


def test_jaxs_default_of_single_precision():
    with jax.enable_x64(False):
        slope = jax.grad(lambda p: project(p).x[0])(jnp.array([2.0, 1.0]))
    assert slope.dtype == np.float32
    assert_allclose(slope, jax.grad(lambda p: exactly(p)[0])(jnp.array([2.0, 1.0])), rtol=1e-3)
