"""Inference under a fixed model, against enumeration of all paths and against hmmlearn."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import CategoricalHMM, PoissonHMM
from scipy.special import logsumexp
from scipy.stats import norm

from benchmarks.chains import PAPER, staying
from benchmarks.rivals import as_hmmlearn
from streamhmm import Categorical, Gaussian, Parameters, Poisson


def all_paths(model, readings):
    paths = np.array(list(itertools.product(range(4), repeat=len(readings))))
    means, spreads = model.emissions.means.ravel(), np.sqrt(model.emissions.covariances.ravel())
    with np.errstate(divide="ignore"):
        logs = np.log(model.stationary[paths[:, 0]])
        logs += np.log(model.transitions[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    return paths, logs + np.nansum(norm.logpdf(readings, means[paths], spreads[paths]), axis=1)


def marginals(paths, logs):
    weights = np.exp(logs - logsumexp(logs))
    return np.array([np.bincount(column, weights, 4) for column in paths.T])


@pytest.mark.parametrize("seed", range(6))
def test_inference_matches_enumeration(seed):
    readings = PAPER.sample(6, seed)
    readings[seed] = [np.nan, 300.0, -80.0][seed % 3]
    paths, logs = all_paths(PAPER, readings)
    assert PAPER.log_likelihood(readings) == pytest.approx(logsumexp(logs), abs=1e-9)
    np.testing.assert_array_equal(PAPER.decode(readings), paths[logs.argmax()])
    np.testing.assert_allclose(PAPER.smooth(readings), marginals(paths, logs), atol=1e-9)
    filtered = [marginals(*all_paths(PAPER, readings[: t + 1]))[-1] for t in range(6)]
    np.testing.assert_allclose(PAPER.filter(readings), filtered, atol=1e-9)


def twins():
    yield PAPER, as_hmmlearn(PAPER, 1)
    chain = [[0.9, 0.1], [0.3, 0.7]]
    plane = Parameters(chain, Gaussian([[0, 0], [1, 2]], [[[1, 0.5], [0.5, 1]], np.eye(2)]))
    yield plane, as_hmmlearn(plane, 1)
    counts, symbols = PoissonHMM(2), CategoricalHMM(2)
    counts.lambdas_, symbols.emissionprob_ = (
        np.array([[3.0], [9]]),
        np.array([[0.8, 0.2], [0.1, 0.9]]),
    )
    for theirs, emissions in (
        (counts, Poisson([3, 9])),
        (symbols, Categorical(symbols.emissionprob_)),
    ):
        ours = Parameters(chain, emissions)
        theirs.startprob_, theirs.transmat_ = ours.stationary.copy(), ours.transitions.copy()
        yield ours, theirs


@pytest.mark.parametrize(("ours", "theirs"), list(twins()))
def test_inference_matches_hmmlearn_on_a_long_sequence(ours, theirs):
    readings = ours.sample(20_000, seed=0).reshape(20_000, -1)
    assert ours.log_likelihood(readings) == pytest.approx(theirs.score(readings), rel=1e-10)
    np.testing.assert_array_equal(ours.decode(readings), theirs.predict(readings))
    np.testing.assert_allclose(ours.smooth(readings), theirs.predict_proba(readings), atol=1e-7)


def test_a_path_through_a_wildly_unlikely_state_is_found():
    ring = Parameters(np.roll(np.eye(3), 1, axis=1), Gaussian([0, 100, 200], [1, 1, 1]))
    readings = [0, 200, 0, 100]
    assert (
        ring.decode(readings).tolist()
        == ring.smooth(readings).argmax(axis=1).tolist()
        == [1, 2, 0, 1]
    )


def test_a_wild_reading_does_not_spoil_the_rest():
    readings = PAPER.sample(200, 0)
    mild, wild = (np.insert(readings, 5, glitch) for glitch in (100, 1e12))
    np.testing.assert_array_equal(PAPER.decode(wild), PAPER.decode(mild))
    np.testing.assert_allclose(PAPER.smooth(wild), PAPER.smooth(mild), atol=1e-9)
    np.testing.assert_allclose(PAPER.filter(wild), PAPER.filter(mild), atol=1e-9)


def test_impossible_readings():
    model = Parameters([[0, 1], [1, 0]], Categorical(np.eye(2), "ab"))
    assert model.log_likelihood(["a", "a"]) == -np.inf
    for method in (model.decode, model.smooth, model.filter):
        with pytest.raises(ValueError, match="probability 0"):
            method(["a", "a"])


def test_no_readings():
    assert PAPER.log_likelihood([]) == 0
    assert PAPER.decode([]).shape == PAPER.sample(0).shape == (0,)
    assert PAPER.smooth([]).shape == (0, 4)


def test_the_stationary_distribution_is_the_papers():
    np.testing.assert_allclose(PAPER.stationary, [0.3529, 0.2941, 0.2353, 0.1176], atol=1e-4)
    np.testing.assert_allclose(PAPER.expected_stay, [1 / 0.3, 2.5, 2.5, 2])


def test_samples_follow_the_model_and_the_seed():
    readings, states = PAPER._sample(200_000, 0)
    counts = np.histogram2d(states[:-1], states[1:], 4)[0]
    np.testing.assert_allclose(counts / counts.sum(axis=1)[:, None], PAPER.transitions, atol=0.01)
    assert readings[states == 2].var() == pytest.approx(36, rel=0.03)
    np.testing.assert_array_equal(readings, PAPER.sample(200_000, seed=0))


def test_features_go_by_name():
    emissions = Gaussian([[0, 9], [9, 0]], [np.eye(2)] * 2, features=["y", "x"])
    model = Parameters(staying(2, 0.5), emissions)
    assert model.decode(pd.DataFrame({"x": [9, 0], "y": [0, 9]})).tolist() == [0, 1]
    with pytest.raises(ValueError, match="none of the model's features"):
        model.decode([{"z": 1}])


def test_it_is_immutable():
    with pytest.raises(AttributeError):
        PAPER.transitions = np.eye(4)
    with pytest.raises(ValueError, match="read-only"):
        PAPER.transitions[0, 0] = 1


@pytest.mark.parametrize(
    ("transitions", "emissions", "cause"),
    [
        ([[0.5, 0.4], [0.5, 0.5]], Poisson([1, 2]), "row 0"),
        (np.eye(3), Poisson([1, 2]), "2 × 2"),
        (np.eye(2), Poisson(), "no values"),
    ],
)
def test_bad_arguments(transitions, emissions, cause):
    with pytest.raises(ValueError, match=cause):
        Parameters(transitions, emissions)


def test_readings_with_no_columns_are_refused():
    with pytest.raises(ValueError, match="0 values"):
        Parameters([[1.0]], Gaussian([0], [1])).log_likelihood(np.empty((5, 0)))
