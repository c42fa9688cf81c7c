"""What streamhmm is measured against: hmmlearn, and the paper's estimator in plain NumPy."""

import numpy as np
from hmmlearn.hmm import GaussianHMM
from scipy.stats import norm

from streamhmm import Gaussian, Parameters, moments


def as_hmmlearn(start: Parameters, iterations: int, learn: str = "stmc") -> GaussianHMM:
    """hmmlearn's Baum–Welch from this start, until an iteration gains under 0.01 nats."""
    model = GaussianHMM(
        len(start.stationary),
        "diag" if len(start.features) == 1 else "full",
        n_iter=iterations,
        params=learn,
        init_params="",
        implementation="scaling",
    )
    emissions = start.emissions.to_dict()
    covariances = np.array(emissions["covariances"])
    model.startprob_, model.transmat_ = start.stationary.copy(), start.transitions.copy()
    model.means_ = np.array(emissions["means"])
    model.covars_ = covariances[:, 0] if len(start.features) == 1 else covariances
    model.n_features = len(start.features)
    return model


def baum_welch(start: Parameters, readings: np.ndarray, iterations: int = 1000) -> Parameters:
    model = as_hmmlearn(start, iterations).fit(readings.reshape(len(readings), -1))
    return Parameters(model.transmat_, Gaussian(model.means_, model.covars_))


def from_quantiles(readings: np.ndarray, n: int) -> Parameters:
    """The start that a careful user would give Baum–Welch."""
    means = np.quantile(readings, (np.arange(n) + 0.5) / n)
    return Parameters(np.full((n, n), 1 / n), Gaussian(means, np.full(n, readings.var())))


def two_passes(emissions: Gaussian, readings: np.ndarray) -> Parameters:
    """The paper's section 3.3 for one feature: a pass for π̂, and another for η̂ under it."""
    means, spreads = np.ravel(emissions.means), np.sqrt(np.ravel(emissions.covariances))
    densities = norm.pdf(readings[:, None], means, spreads)
    overlaps = norm.pdf(means[:, None], means, np.hypot(spreads[:, None], spreads))
    stationary = moments.estimate_stationary(densities.mean(axis=0), overlaps)

    def posteriors(densities: np.ndarray) -> np.ndarray:
        return densities * stationary / (densities @ stationary)[:, None]

    grid = np.linspace((means - 8 * spreads).min(), (means + 8 * spreads).max(), 4000)
    on_grid = norm.pdf(grid[:, None], means, spreads)
    expected = on_grid.T @ posteriors(on_grid) * (grid[1] - grid[0])
    features = posteriors(densities)
    pairs = features[:-1].T @ features[1:] / (len(readings) - 1)
    return Parameters(moments.estimate_transitions(pairs, expected, stationary), emissions)
