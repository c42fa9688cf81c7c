"""Two states of each family, with their log-densities as SciPy gives them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from streamhmm import Categorical, Gamma, Gaussian, Poisson


class Example(NamedTuple):
    emissions: Any
    #: Of a state and a reading, in which some features may be missing.
    log_density: Callable
    #: The relative error of pooling two fits, which is exact in an exponential family.
    pooling: float = 1e-7


def independent(emissions, log_densities, **more):
    """`log_densities` is of a state and a reading, feature by feature."""
    return Example(emissions, lambda j, x: np.sum(log_densities(j, x)[~np.isnan(x)]), **more)


def gaussian(*values):
    emissions = Gaussian(*values)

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
}
