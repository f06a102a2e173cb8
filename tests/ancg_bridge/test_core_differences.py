"""Finite differences take their steps from each variable, and from the noise in f."""

import math

import numpy as np
import pytest
import scipy.optimize as so
from scipy.signal import lfilter
from scipy.special import expit

from ancg_bridge import Problem, minimize

DATA = np.random.default_rng(0).normal(size=50).astype("f4")


def single_precision_inside(x):
    return np.mean((x.astype("f4") - DATA) ** 2, dtype=float)


@pytest.mark.parametrize(
    ("f", "x", "slope"),
    [
        (lambda x: math.log(x[0]), 1e-12, 1e12),
        (lambda x: np.tanh(1e9 * x), 0, 1e9),
        (lambda x: (x / 1e9 - 1) ** 2, 0, -2e-9),
        (lambda x: np.exp(x), 1e-20, 1),
        (lambda x: np.exp(-((x - 1e9) ** 2)), 1e9 + 0.5, -math.exp(-0.25)),
        (lambda x: 1e12 + x**2, 1, 2),
        (lambda x: np.float32(500) + x.astype("f4") ** 2, 0.1, 0.2),
        (single_precision_inside, 0.1, 2 * (0.1 - DATA.mean())),
    ],
)
def test_a_slope_at_any_scale(f, x, slope):
    assert Problem(f, [x]).gradient([x]) == pytest.approx([slope], rel=1e-3, abs=0)


def test_each_row_of_a_jacobian_sees_a_variable_that_is_nearly_zero():
    rows = {"type": "eq", "fun": lambda x: [x[0] - x[2], x[0] + x[1] - 1]}
    result = minimize(lambda x: x @ x, [1e-20, 1, 1e-20], constraints=rows)
    assert result.x == pytest.approx([1 / 3, 2 / 3, 1 / 3])


@pytest.mark.parametrize("tol", [None, 1e-2])
@pytest.mark.parametrize("scale", [1e-2, 1e-4])
def test_garch_on_small_returns(scale, tol):
    rng, variance, returns = np.random.default_rng(1), 1.0, np.empty(600)
    for t in range(returns.size):
        returns[t] = math.sqrt(variance) * rng.normal()
        variance = 0.05 + 0.15 * returns[t] ** 2 + 0.8 * variance

    def deviance(p, r):
        h = lfilter([1], [1, -p[2]], p[0] + p[1] * r[:-1] ** 2, zi=[p[2] * r.var()])[0]
        return np.sum(np.log(h) + r[1:] ** 2 / h)

    box, units = [(1e-14, None), (0, 1), (0, 1)], np.array([scale**2, 1, 1])
    natural = so.minimize(deviance, [0.1, 0.1, 0.8], (returns,), bounds=box, tol=1e-14)
    result = minimize(deviance, units * [0.1, 0.1, 0.8], (scale * returns,), bounds=box, tol=tol)
    assert result.x / units == pytest.approx(natural.x, rel=1e-3)
    assert result.success or tol


@pytest.mark.parametrize("unit", [1e5, 1e9])
def test_a_logit_with_a_large_regressor(unit):
    rng = np.random.default_rng(2)
    design = np.column_stack([np.ones(300), rng.lognormal(size=300), rng.normal(size=300)])
    outcome = rng.random(300) < expit(design @ [-1, 0.7, 1])

    def loss(b, a):
        return np.sum(np.logaddexp(0, a @ b) - outcome * (a @ b))

    natural = so.minimize(loss, np.zeros(3), (design,))
    result = minimize(loss, np.zeros(3), (design * [1, unit, 1],))
    assert result.success and result.x * [1, unit, 1] == pytest.approx(natural.x, rel=1e-4)


@pytest.mark.parametrize("tol", [None, 1e-5])
def test_a_difference_that_rounds_to_zero_is_no_minimum(tol):
    result = minimize(lambda x: np.float32(900 + np.sum((x - 3) ** 2)), [1, 1], tol=tol)
    assert result.x == pytest.approx([3, 3], abs=0.02)
    result = minimize(lambda x: 1e11 + so.rosen(x), [-1.2, 1], tol=tol)
    assert result.x == pytest.approx([1, 1], abs=0.05)


@pytest.mark.parametrize(
    ("constant", "tol"), [(1e15, None), (1e17, None), (1e30, None), (1e20, 1e-5)]
)
def test_noise_that_hides_the_slope_is_no_success(constant, tol):
    result = minimize(lambda x: constant + so.rosen(x), [-1.2, 1], tol=tol)
    assert not result.success and "noise" in result.message
