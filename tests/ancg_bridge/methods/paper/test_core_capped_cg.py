"""The paper's lemma on capped CG, and each of its exits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge.methods.paper.capped_cg import capped_cg

SLACK = 1 + 1e-8


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 25),
    lowest=st.floats(-3, 0.5),
    damping=st.floats(1e-3, 3),
    accuracy=st.floats(1e-3, 0.5),
    assembled=st.booleans(),
)
def test_the_lemma_holds_on_random_matrices(
    curvature, seed, n, lowest, damping, accuracy, assembled
):
    rng = np.random.default_rng(seed)
    q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    h = q * np.r_[lowest, rng.uniform(lowest, 10, n - 1)] @ q.T
    g = rng.normal(size=n) * 10.0 ** rng.integers(-6, 6)
    d, product, negative, exit = capped_cg(curvature(h, assembled), g, damping, accuracy)

    length, damped = np.linalg.norm(d), h + 2 * damping * np.eye(n)
    assert exit != "guard"
    np.testing.assert_allclose(product, h @ d, atol=1e-9 * length)
    if negative:
        assert d @ g <= 0
        assert d @ h @ d * SLACK < -damping * length**2
    else:
        assert damping * length**2 <= d @ damped @ d * SLACK
        assert length <= 1.1 * np.linalg.norm(g) / damping
        assert d @ g == pytest.approx(-d @ damped @ d, rel=1e-6)
        assert np.linalg.norm(damped @ d + g) <= damping * accuracy * length / 2


def with_cg_coefficients(alphas, betas, damping):
    """The H on which CG, from the first unit vector, has these step sizes and ratios."""
    alphas, betas = np.array(alphas), np.array(betas)
    off = np.diag(np.sqrt(betas) / alphas[:-1], 1)
    return np.diag(1 / alphas + np.r_[0, betas / alphas[:-1]] - 2 * damping) + off + off.T


@pytest.mark.parametrize("assembled", [True, False])
@pytest.mark.parametrize(
    ("exit", "h"),
    [
        ("gradient", np.diag([-2.0, 1.0])),
        ("solution", with_cg_coefficients([0.2, 0.2], [0.5], 1)),
        ("curvature of p", with_cg_coefficients([0.2, 5.0], [0.5], 1)),
        ("curvature of y", with_cg_coefficients([0.9, 0.5, 0.1], [0.5, 0.5], 1)),
    ],
)
def test_each_quick_exit(curvature, exit, h, assembled):
    found = capped_cg(curvature(h, assembled), np.eye(len(h))[0], 1.0, 0.01)
    assert (found.exit, found.negative) == (exit, exit != "solution")
    assert (found.d @ h @ found.d < -found.d @ found.d) == found.negative


@pytest.mark.parametrize("assembled", [True, False])
def test_slow_decay_recovers_negative_curvature_from_earlier_iterates(curvature, assembled):
    n = 700
    h = with_cg_coefficients([0.3] + [0.039] * (n - 1), [1e-4] + [0.96] * (n - 2), 1)
    found = capped_cg(curvature(h, assembled), np.eye(n)[0], 1.0, 1e-12)
    assert (found.exit, found.negative) == ("slow decay", True)
    assert found.d @ h @ found.d < -found.d @ found.d
    np.testing.assert_allclose(found.product, h @ found.d, atol=1e-12)


def test_a_tolerance_below_rounding_still_ends(curvature):
    h = np.diag(np.geomspace(1e-12, 1e12, 60))
    found = capped_cg(curvature(h), np.ones(60), 1e-300, 1e-300)
    assert found.exit == "guard"
    assert found.d.sum() < 0


@pytest.mark.parametrize("distinct", [1, 3, 6])
def test_one_product_per_step(curvature, distinct):
    """CG takes a step per distinct eigenvalue, and the exit tests need Hp of the next one."""
    hessian = curvature(np.diag(np.resize(np.arange(1.0, distinct + 1), 30)), assembled=False)
    assert capped_cg(hessian, np.ones(30), 0.1, 1e-6).exit == "solution"
    assert hessian.oracle.nhvp == distinct + 1
