"""Patterns and matrices from products alone. It needs neither JAX nor PyTorch."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ancg_arrays.assembly import Assembly
from ancg_arrays.sparsity import detect, products_to_detect

EPS = np.finfo(float).eps


def symmetric(n, entries, seed, long_row=False):
    random = np.random.default_rng(seed)
    half = np.zeros((n, n))
    half[*random.integers(n, size=(2, entries))] = random.choice([-1.0, 1.0, 1e-9], entries)
    half[0] += long_row
    return half + half.T


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 120), st.integers(0, 300), st.integers(0, 1000), st.booleans())
def test_any_symmetric_matrix_is_recovered(n, entries, seed, long_row):
    matrix, assembly = symmetric(n, entries, seed, long_row), Assembly(n, np.inf, EPS)
    assert assembly.learn(matrix.dot)
    assert_allclose(assembly(matrix.dot).tocsr().toarray(), matrix, rtol=1e-12)


def test_a_band_takes_far_fewer_products_than_columns():
    n, made = 10_000, []
    band = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    found = detect(lambda v: made.append(1) or band @ v, n)
    assert len(made) == products_to_detect(n) < n / 30
    assert band.multiply(found).nnz == band.nnz > 0.9 * found.nnz


def test_entries_that_appear_later_are_noticed():
    first, assembly = np.diag(np.arange(1.0, 51)), Assembly(50, 10, EPS)
    assembly.learn(first.dot)
    later = first.copy()
    later[3, 40] = later[40, 3] = 1e-6
    assert assembly(later.dot).tocsr()[3, 40] == pytest.approx(1e-6)
    assert assembly((first + 1).dot) is None


def test_a_stencil_is_guessed_from_a_few_products():
    side, made = 60, []
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    grid, assembly = sp.kronsum(line, line).tocsr(), Assembly(side**2, 30, EPS)
    assert assembly.guess(lambda v: made.append(1) or grid @ v)
    assert len(made) < products_to_detect(side**2) / 5
    assert abs(assembly(grid.dot).tocsr() - grid).max() < 1e-12


def test_a_guess_that_misses_an_entry_is_refused():
    matrix = sp.eye_array(5000, format="lil")
    assert Assembly(5000, 30, EPS).guess(matrix.tocsr().dot)
    matrix[7, 4000] = matrix[4000, 7] = 1e-6
    assert not Assembly(5000, 30, EPS).guess(matrix.tocsr().dot)
