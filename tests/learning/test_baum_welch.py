"""The compiled Baum–Welch step, against hmmlearn's and against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.chains import sparse_chain
from benchmarks.rivals import as_hmmlearn
from streamhmm import Gaussian, Parameters
from streamhmm.inference.scaled import LEAST_TRANSITION
from streamhmm.input.window import Window
from streamhmm.learning.baum_welch import MIXTURE
from streamhmm.learning.search.fitter import Fitter
from streamhmm.learning.search.warm_up import as_mixture
from streamhmm.learning.statistics import Statistics

MANY = 1e12


def prepared(model, readings, starts=()):
    family, x = model.emissions, readings.reshape(len(readings), -1).T.copy()
    calibration = family._calibration_for(family._given)
    breaks = np.isin(np.arange(len(readings) + 1), starts)
    # With the outlier density out of reach, the step is the textbook's.
    fitter = Fitter(
        family,
        replace(calibration, background=calibration.background - 99),
        Window(x, breaks, len(readings)),
    )
    pairs = MANY * np.vstack([model.transitions, model.stationary])
    return fitter, Statistics(MANY * model.stationary, np.array(family._given), pairs)


PLANE = Parameters(
    [[0.9, 0.1], [0.3, 0.7]], Gaussian([[0, 0], [1, 2]], [[[1, 0.5], [0.5, 1]], np.eye(2)])
)


@pytest.mark.parametrize("model", [*(sparse_chain(n, 0) for n in (2, 3, 4, 5, 9, 16)), PLANE])
def test_one_step_is_hmmlearns_on_several_sequences(model):
    lengths = [700, 1, 299, 2000]
    readings = np.concatenate([model.sample(size, size) for size in lengths])
    fitter, start = prepared(model, readings, np.cumsum(lengths)[:-1])
    fit = fitter.run(start, 1)
    theirs = as_hmmlearn(model, 1)
    theirs.covars_prior = 0
    theirs.fit(readings.reshape(3000, -1), lengths)
    assert fit.log_likelihood == pytest.approx(theirs.monitor_.history[0], abs=1e-5)
    rows = fit.model.pairs / fit.model.pairs.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(rows, np.vstack([theirs.transmat_, theirs.startprob_]), atol=1e-7)
    means, covariances = model.emissions._levels(fit.model.values)
    np.testing.assert_allclose(means, theirs.means_, atol=1e-7)
    np.testing.assert_allclose(covariances, theirs.covars_, atol=1e-7)


def test_a_mixture_step_is_plain_em():
    model = sparse_chain(3, 0)
    readings = model.sample(1000, 0)
    fitter, start = prepared(model, readings)
    fit = fitter.run(as_mixture(start), 1, mode=MIXTURE)
    means, variances = start.values.T
    joint = norm.pdf(readings[:, None], means, np.sqrt(variances)) * model.stationary
    shares = joint / joint.sum(axis=1, keepdims=True)
    assert fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum())
    np.testing.assert_allclose(fit.model.weights, shares.sum(axis=0))
    np.testing.assert_allclose(fit.model.values[:, 0], readings @ shares / shares.sum(axis=0))


@pytest.mark.parametrize("n", [2, 4, 6, 13])
def test_a_long_run_of_impossible_steps_underflows_nothing(n):
    model = Parameters(np.eye(n), Gaussian(30.0 * np.arange(n), np.ones(n)))
    states = np.arange(501) % n
    fitter, start = prepared(model, 30.0 * states)
    fit = fitter.run(start._replace(pairs=start.pairs * 1e9), 1)
    steps = np.zeros((n, n))
    np.add.at(steps, (states[:-1], states[1:]), 1)
    np.testing.assert_allclose(fit.model.pairs[:-1], steps, atol=1e-9)
    expected = np.log(1 / n) + 500 * np.log(LEAST_TRANSITION) + 501 * norm.logpdf(0)
    assert fit.log_likelihood == pytest.approx(expected)
