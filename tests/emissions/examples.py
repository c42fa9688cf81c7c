"""Two states of each family, with their log-densities as SciPy gives them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import streamhmm
from streamhmm import Categorical, Gamma, Gaussian, Poisson


class Example(NamedTuple):
    emissions: Any
    #: Of a state and a reading, in which some features may be missing.
    log_density: Callable
    #: The relative error of pooling two fits, which is exact in an exponential family.
    pooling: float = 1e-7
    #: From all the readings: what `log_density` takes in place of each.
    seen_as: Callable = lambda readings: readings
    #: The share of missing values at which it is still learned closely.
    gaps: float = 0.2
    #: The chance that a state is kept. Textures need many readings to show.
    stay: float = 0.9
    #: The absolute error of pooling, for values near 0.
    slack: float = 1e-9


def independent(emissions, log_densities, **more):
    """`log_densities` is of a state and a reading, feature by feature."""
    return Example(emissions, lambda j, x: np.sum(log_densities(j, x)[~np.isnan(x)]), **more)


def gaussian(*values, family=Gaussian):
    emissions = family(*values)

    def log_density(j, x):
        seen = ~np.isnan(x)
        mean, covariance = emissions.means[j][seen], emissions.covariances[j][np.ix_(seen, seen)]
        return stats.multivariate_normal.logpdf(x[seen], mean, covariance) if seen.any() else 0.0

    return Example(emissions, log_density)


def poisson(rates):
    return independent(Poisson(rates), lambda j, x: stats.poisson.logpmf(x, rates[j]))


def gamma(shapes, scales):
    return independent(
        Gamma(shapes, scales), lambda j, x: stats.gamma.logpdf(x, shapes[j], 0, scales[j])
    )


def categorical(rows):
    return independent(
        Categorical(rows), lambda j, x: np.log(rows[j])[np.nan_to_num(x).astype(int)]
    )


def student_t(means, scales, degrees):
    return independent(
        streamhmm.StudentT(means, scales, degrees),
        lambda j, x: stats.t.logpdf(x, degrees[j], means[j], scales[j]),
        pooling=0.05,
    )


def negative_binomial(means, sizes):
    chances = np.divide(sizes, np.add(sizes, means))
    return independent(
        streamhmm.NegativeBinomial(means, sizes),
        lambda j, x: stats.nbinom.logpmf(x, sizes[j], chances[j]),
        pooling=0.01,
    )


def switches(means):
    return independent(streamhmm.Switches(means), lambda j, x: stats.bernoulli.logpmf(x, means[j]))


def correlated_noise(means, spreads, correlations):
    def log_density(j, pair):
        (before, x), mean, spread, correlation = pair, means[j], spreads[j], correlations[j]
        afresh = stats.norm.pdf(x, mean, spread)
        expected = mean + correlation * (before - mean)
        carried = stats.norm.pdf(x, expected, spread * np.sqrt(1 - correlation**2))
        both = 0.01 * afresh + 0.99 * carried if abs(before - mean) < 5 * spread else afresh
        return 0.0 if np.isnan(x) else np.log(both)

    emissions = streamhmm.CorrelatedNoise(means, spreads, correlations)
    return Example(emissions, log_density, 0.05, lambda x: np.c_[np.append(np.nan, x[:-1]), x])


def increments(means, variances):
    def rises(readings):
        at = np.flatnonzero(~np.isnan(readings[:, 0]))
        rises = np.full_like(readings, np.nan)
        rises[at, 0] = np.append(means[0], np.diff(readings[at, 0]) / np.diff(at))
        return rises

    # The rise over a gap that hides a change of state is a blend of both.
    example = gaussian(means, variances, family=streamhmm.Increments)
    return example._replace(seen_as=rises, gaps=0.02)


def moving_baseline(means, variances, gain):
    def offsets(readings):
        baseline, offsets = 0.0, readings.copy()
        for t in np.flatnonzero(~np.isnan(readings[:, 0])):
            offsets[t] -= baseline
            baseline += gain * min(offsets[t, 0] - np.array(means), key=abs)
        return offsets

    example = gaussian(means, variances, [gain, 0], family=streamhmm.MovingBaseline)
    return example._replace(seen_as=offsets)


def autoregressive(means, scales, correlations):
    """One lag alone counts, in every phase. `scales` are those of the errors."""
    means, scales, correlations = np.array([means, scales, correlations], float)
    squares, lags = scales**2 / (1 - correlations**2), np.array([1, 2, 3, 5, 8, 13, 0])
    products = np.tile(np.eye(8), (*means.shape, 1, 1))
    alike = correlations[..., None, None] ** np.abs(lags - lags[:, None])
    products[..., 1:, 1:] = squares[..., None, None] * alike
    phases = products[:, :, None, *np.tril_indices(8)].repeat(4, axis=2) / 4
    # Student's t with 4 degrees has twice the variance that its scale suggests.
    covariances = 2 * squares[..., None] * np.eye(means.shape[1])

    def log_density(j, pair):
        (before, x), reach = pair, 8 * np.sqrt(2 * squares[j])
        expected = means[j] + correlations[j] * np.nan_to_num(before - means[j]).clip(-reach, reach)
        scale = np.where(np.isnan(before), np.sqrt(squares[j]), scales[j])
        return np.nansum(stats.t.logpdf(x, 4, expected, scale))

    def pairs(x):
        return np.stack([np.vstack([np.nan * x[:1], x[:-1]]), x], axis=1)

    emissions = streamhmm.Autoregressive(means, covariances, phases)
    return Example(emissions, log_density, 0.05, pairs, gaps=0.05, stay=0.99, slack=0.03)


COVARIANCES = [
    [[1, 0.6, 0.2], [0.6, 2, -0.5], [0.2, -0.5, 1]],
    [[2, -0.8, 0], [-0.8, 1, 0.3], [0, 0.3, 0.5]],
]
EXAMPLES = {
    "gaussian": gaussian([0, 4], [1, 2]),
    "gaussian, three features": gaussian([[0, 0, 0], [3, -2, 1]], COVARIANCES),
    "poisson": poisson([2, 11]),
    "poisson, two features": poisson([[1, 700], [6, 640]]),
    "categorical": categorical([[0.7, 0.2, 0.1], [0.05, 0.15, 0.8]]),
    "gamma": gamma([0.8, 6], [2, 3]),
    "gamma, two features": gamma([[2, 50], [9, 40]], [[1e-6, 1], [1e-6, 1.5]]),
    "student-t": student_t([0, 8], [1, 1.5], [6, 9]),
    "student-t, two features": student_t([[0, 50], [6, 40]], [[1, 2], [1, 3]], [[7, 9], [9, 7]]),
    "negative binomial": negative_binomial([5, 60], [4, 10]),
    "switches": switches([[0.1, 0.2, 0.1, 0.9, 0.3], [0.9, 0.8, 0.7, 0.1, 0.9]]),
    "correlated noise": correlated_noise([0, 12], [1, 1.5], [0.6, 0.3]),
    "autoregressive": autoregressive([[3], [3.2]], [[0.5], [1]], [[0.8], [-0.5]]),
    "autoregressive, two features": autoregressive(
        [[0, 50], [0, 50]], [[1, 2], [1, 1]], [[0.7, 0], [-0.6, 0.5]]
    ),
    "increments": increments([4, 12], [0.3, 1]),
    "moving baseline": moving_baseline([0, 15], [1, 1], 0.08),
}
