"""The contract of every family in FAMILIES, checked against SciPy and plain NumPy."""

import pickle

import numpy as np
import pytest
from scipy import stats

from benchmarks.chains import error, staying
from streamhmm import HMM, Categorical, Gaussian, Parameters, Poisson
from streamhmm.emissions import FAMILIES
from streamhmm.emissions.operations import pool_into
from streamhmm.input.encoder import encode_for

COVARIANCES = [
    [[1, 0.6, 0.2], [0.6, 2, -0.5], [0.2, -0.5, 1]],
    [[2, -0.8, 0], [-0.8, 1, 0.3], [0, 0.3, 0.5]],
]
EXAMPLES = {
    "gaussian": Gaussian([0, 4], [1, 2]),
    "gaussian, three features": Gaussian([[0, 0, 0], [3, -2, 1]], COVARIANCES),
    "poisson": Poisson([2, 11]),
    "poisson, two features": Poisson([[1, 700], [6, 640]]),
    "categorical": Categorical([[0.7, 0.2, 0.1], [0.05, 0.15, 0.8]]),
}


@pytest.fixture(params=EXAMPLES)
def truth(request):
    return Parameters(staying(2, 0.9), EXAMPLES[request.param])


def scipy_log_density(emissions, state, reading):
    seen = ~np.isnan(reading)
    if not seen.any():
        return 0.0
    if isinstance(emissions, Gaussian):
        covariance = emissions.covariances[state][np.ix_(seen, seen)]
        return stats.multivariate_normal.logpdf(
            reading[seen], emissions.means[state][seen], covariance
        )
    if isinstance(emissions, Poisson):
        return stats.poisson.logpmf(reading, emissions.rates[state])[seen].sum()
    return np.log(emissions.probabilities[state, int(reading[0])])


def test_every_family_has_an_example():
    assert {type(emissions) for emissions in EXAMPLES.values()} == set(FAMILIES.values())


def test_densities_match_scipy_with_missing_features_marginalised(truth):
    readings = truth.sample(300, seed=0).reshape(300, -1).astype(float)
    readings[np.random.default_rng(100).random(readings.shape) < 0.3] = np.nan
    expected = [[scipy_log_density(truth.emissions, j, row) for j in (0, 1)] for row in readings]
    ours = truth.emissions._log_densities(encode_for(truth.emissions, readings))
    np.testing.assert_allclose(ours, expected, atol=1e-9)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize(
    "options", [{"n_states": 2}, {}, {"n_states": 2, "refine": False}], ids=str
)
def test_the_family_is_learned(truth, options, missing):
    readings = truth.sample(30_000, seed=1).astype(float)
    readings[np.random.default_rng(101).random(readings.shape) < missing] = np.nan
    symbols = {"symbols": [0, 1, 2]} if isinstance(truth.emissions, Categorical) else {}
    model = HMM(emissions=type(truth.emissions)(**symbols), **options)
    model.learn_many(readings)
    fit = model.resolve()
    assert len(fit.stationary) == 2
    assert error(fit, truth) < 2e-3
    assert error(model.moment_parameters, truth) < 5e-3
    distances = truth.emissions._distances(truth.emissions._given, fit.emissions._given)
    assert distances.min(axis=1).max() < 2e-3


@pytest.mark.parametrize("refine", [True, False])
def test_given_emissions_are_kept(truth, refine):
    model = HMM(emissions=truth.emissions, refine=refine)
    model.learn_many(truth.sample(30_000, seed=2))
    fit = model.resolve()
    assert fit.emissions.to_dict() == truth.emissions.to_dict()
    np.testing.assert_allclose(fit.transitions, truth.transitions, atol=0.02)


def test_pooling_two_fits_gives_the_fit_of_both(truth):
    family, readings = truth.emissions, truth.sample(3000, seed=3)

    def fitted(part):
        if isinstance(family, Categorical):
            return np.bincount(part) / len(part)
        part = part.reshape(len(part), -1)
        spread = np.cov(part.T, bias=True).ravel() if isinstance(family, Gaussian) else []
        return np.concatenate([part.mean(axis=0), spread])

    row = fitted(readings[:1000])
    pool_into(family._calibration_for(family._given), row, fitted(readings[1000:]), 2 / 3)
    np.testing.assert_allclose(row, fitted(readings))


def test_values_are_immutable_and_survive_pickle_and_repr(truth):
    emissions = truth.emissions
    with pytest.raises(ValueError, match="read-only"):
        emissions._given[0, 0] = 1
    assert pickle.loads(pickle.dumps(emissions)) == emissions
    np.testing.assert_allclose(eval(repr(emissions))._given, emissions._given)
    assert len(emissions.describe()) == 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Gaussian([0, 1]), "both means and covariances"),
        (lambda: Gaussian([0, 1], [1]), "shape"),
        (lambda: Gaussian([0, 1], [1, 0]), "state 1"),
        (lambda: Gaussian([0, np.nan], [1, 1]), "means"),
        (lambda: Gaussian([[0, 0]], [[[1, 2], [2, 1]]]), "positive definite"),
        (lambda: Gaussian([0], [1], features=["a", "b"]), "2 features"),
        (lambda: Gaussian(range(33), [1] * 33), "limit of 32"),
        (lambda: Gaussian(features=range(65)), "limit of 64"),
        (lambda: Poisson([1, -1]), "rates"),
        (lambda: Categorical([[0.5, 0.4]]), "sum to 1"),
        (lambda: Categorical([[0.5, 0.5]], ["a", "a"]), "distinct"),
        (lambda: Categorical([[0.5, 0.5]], ["a"]), "1 symbols for 2"),
        (lambda: Categorical(symbols=range(1025)), "limit of 1,024"),
    ],
)
def test_bad_values_name_their_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
