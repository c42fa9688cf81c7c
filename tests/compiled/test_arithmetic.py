import numba
import numpy as np
import pytest
from scipy import special

from streamhmm.compiled import arithmetic, simd


@numba.njit
def apply(function, values):
    return [function(value) for value in values]


def test_exp_matches_numpy():
    values = np.linspace(-199, 30, 10_001)
    np.testing.assert_allclose(apply(arithmetic.exp, values), np.exp(values), rtol=2e-11)
    assert apply(arithmetic.exp, np.array([0.0, -201.0, -1e300])) == [1.0, 0.0, 0.0]


def test_log_matches_numpy():
    values = np.exp(np.linspace(-700, 700, 10_001))
    np.testing.assert_allclose(apply(arithmetic.log, values), np.log(values), atol=2e-12, rtol=0)


def test_digamma_matches_scipy():
    values = np.exp(np.linspace(-10, 30, 1001))
    np.testing.assert_allclose(
        apply(arithmetic.digamma, values), special.digamma(values), 1e-13, 1e-13
    )


@numba.njit
def in_lanes(rows):
    values = simd.load(rows, 0, 1)
    simd.store(rows, 1, 1, arithmetic.exp(values))
    simd.store(rows, 2, 1, arithmetic.larger(2 - values / 4, 3 * values))
    return simd.lane_sum(values), simd.lane(values, 5), simd.any_above(values, 2.0)


def test_vectors_match_numpy():
    values, rows = np.linspace(-3, 2, simd.WIDE), np.zeros((3, simd.WIDE + 2))
    rows[0, 1:-1] = values
    assert in_lanes(rows) == (pytest.approx(values.sum()), values[5], False)
    expected = values, np.exp(values), np.maximum(2 - values / 4, 3 * values)
    np.testing.assert_allclose(rows, np.pad(expected, [(0, 0), (1, 1)]), rtol=2e-11)
    rows[0, -2] = 2.5
    assert in_lanes(rows)[2]


@pytest.mark.parametrize("count", [1, 2, 8, 9, 10, 100])
@pytest.mark.parametrize("n", [1, 4, 7])
def test_steps_are_summed_whatever_lies_past_their_end(n, count):
    before, links, after = rows = np.random.default_rng(0).random((3, n, count + simd.WIDE))
    rows[..., count:] = np.nan
    expected = 1 + (before[:, : count - 1] * links[0, 1:count]) @ after[:, 1:count].T
    out = np.ones((n, n))
    add_products(before, links, after, 1, count, out)
    np.testing.assert_allclose(out, expected)


@pytest.mark.parametrize("n", range(1, 11))
def test_symmetric_sums_are_complete_below_the_diagonal(n):
    rows, weights = np.random.default_rng(0).random((2, n, 30 + simd.WIDE))
    expected, out = (rows[:, :30] * weights[0, :30]) @ rows[:, :30].T, np.zeros((n, n))
    add_products(rows, weights, rows, 0, 30, out)
    np.testing.assert_allclose(np.tril(out), np.tril(expected))


@numba.njit
def add_products(*arguments):
    arithmetic.add_products(*arguments)
