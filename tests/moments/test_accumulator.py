"""The compiled sums against plain NumPy, and K and F against SciPy's integrals."""

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.chains import PAPER
from streamhmm import Categorical, Gaussian, Poisson, moments

MEANS, SPREADS = np.array([-4, 0, 2, 4]), np.array([2, 1, 6, 1])


def densities(x):
    return stats.norm.pdf(np.asarray(x)[..., None], MEANS, SPREADS)


def posteriors(x):
    joint = densities(x) * PAPER.stationary
    return joint / joint.sum(axis=-1, keepdims=True)


@pytest.mark.parametrize("features", [posteriors, densities])
def test_sums_match_numpy_across_calls_gaps_and_sequences(features):
    readings = PAPER.sample(3000, 0)
    readings[[5, 255, 256, 1700]] = np.nan
    sums = moments.Accumulator(PAPER.emissions, PAPER.stationary, densities=features is densities)
    for part in np.split(readings[:2000], [1, 600, 600, 1301]):
        sums.update(part)
    sums.end_sequence()
    sums.update(readings[2000:])
    products = features(readings[:-1])[:, :, None] * features(readings[1:])[:, None]
    np.testing.assert_allclose(sums.singles, np.nanmean(densities(readings), axis=0), rtol=1e-9)
    np.testing.assert_allclose(sums.pairs, np.nanmean(np.delete(products, 1999, 0), 0), rtol=1e-9)


def test_symbols_are_counted():
    sums = moments.Accumulator(Categorical([[0.5, 0.5, 0], [0, 0.5, 0.5]], "abc"))
    sums.update(["a", "b", None, "c"])
    sums.update(["c"])
    sums.end_sequence()
    sums.update(["a"])
    np.testing.assert_allclose(sums.singles * 5, [2, 1, 2])
    np.testing.assert_allclose(sums.pairs * 2, [[0, 1, 0], [0, 0, 0], [0, 0, 1]])


def exact(features):
    def integrand(x):
        return np.outer(densities(x), features(x))

    return integrate.quad_vec(integrand, -60, 60, points=MEANS, epsabs=1e-13)[0]


def test_exact_moments_give_the_truth_back():
    k, f = exact(densities), exact(posteriors)
    stationary = moments.estimate_stationary(
        PAPER.stationary @ k, moments.density_matrix(PAPER.emissions)
    )
    np.testing.assert_allclose(stationary, PAPER.stationary, atol=1e-6)
    ours = (
        moments.density_matrix(PAPER.emissions),
        moments.posterior_matrix(PAPER.emissions, stationary),
    )
    for matrix, observation in zip((k, f), ours, strict=True):
        pairs = matrix.T @ np.diag(PAPER.stationary) @ PAPER.transitions @ matrix
        transitions = moments.estimate_transitions(pairs, observation, stationary)
        np.testing.assert_allclose(transitions, PAPER.transitions, atol=1e-6)


def test_k_and_f_for_counts():
    masses = stats.poisson.pmf(np.arange(200)[:, None], [0.5, 9, 30])
    emissions = Poisson([0.5, 9, 30])
    np.testing.assert_allclose(moments.density_matrix(emissions), masses.T @ masses, atol=1e-12)
    expected = masses.T @ (masses / masses.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(
        moments.posterior_matrix(emissions, [1 / 3] * 3), expected, atol=1e-10
    )


def test_f_for_several_features_is_that_of_the_one_which_differs():
    flat = moments.posterior_matrix(Gaussian([0, 2], [1, 1]), [0.3, 0.7])
    turned = Gaussian([[0, 0, 0], [2 / 3, 4 / 3, 4 / 3]], [np.eye(3)] * 2)
    np.testing.assert_allclose(moments.posterior_matrix(turned, [0.3, 0.7]), flat, atol=1e-3)
