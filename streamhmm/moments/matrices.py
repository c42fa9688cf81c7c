"""The paper's K and F, transposed: what each state expects of a reading's features."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..emissions.shared.base import Emissions
from ..emissions.shared.checks import stochastic_rows

#: The points of an integral over several features. F is then right to about 1e-3.
POINTS = 32_768


def expected_densities(
    family: Any, values: np.ndarray, features: np.ndarray, peak: float, points: int = POINTS
) -> np.ndarray:
    """E[density k of `features`, over e^peak | state j of `values`], states × features."""
    logs = family._log_overlaps(values, features)
    if logs is not None:
        return np.exp(logs - peak)
    x, weights = family._nodes(values, features, points)
    return weights @ np.exp(family._evaluate(features, x) - peak).T


def expected_posteriors(
    family: Any,
    values: np.ndarray,
    features: np.ndarray,
    priors: np.ndarray,
    points: int = POINTS,
) -> np.ndarray:
    """E[posterior k under `features` and `priors` | state j of `values`], states × features."""
    x, weights = family._nodes(values, features, points)
    logs = family._evaluate(features, x)
    joint = np.exp((logs - logs.max(axis=0)).clip(-200)) * priors[:, None]
    return weights @ (joint / joint.sum(axis=0)).T


def checked_priors(emissions: Emissions, stationary: ArrayLike | None) -> np.ndarray:
    n = len(emissions._given)
    priors = (
        np.full(n, 1 / n) if stationary is None else stochastic_rows("stationary", [stationary])
    )
    if priors.size != n:
        raise ValueError(f"stationary must be {n} probabilities, not {stationary!r}")
    # A state with no prior would have no feature of its own.
    return np.maximum(priors.ravel(), 1e-9)


def density_matrix(emissions: Emissions) -> np.ndarray:
    """The paper's K, transposed: entry (j, k) is E[density of state k | state j].

    It is in closed form for Gaussians, and a sum for counts. For symbols it is the paper's B.

    >>> from streamhmm import Gaussian
    >>> density_matrix(Gaussian([0, 2], [1, 1])).round(4)
    array([[0.2821, 0.1038],
           [0.1038, 0.2821]])
    """
    values = emissions._given
    return (
        values.copy() if emissions._symbolic else expected_densities(emissions, values, values, 0)
    )


def posterior_matrix(emissions: Emissions, stationary: ArrayLike) -> np.ndarray:
    """The paper's F, transposed: entry (j, k) is E[P(state k | reading) | state j].

    The posteriors take `stationary` as their prior. The integral uses fixed points: quadrature
    for one feature, and evenly spread points for several. For symbols it is the paper's B.

    >>> from streamhmm import Gaussian
    >>> posterior_matrix(Gaussian([0, 2], [1, 1]), [0.5, 0.5]).round(4)
    array([[0.7752, 0.2248],
           [0.2248, 0.7752]])
    """
    values, priors = emissions._given, checked_priors(emissions, stationary)
    if emissions._symbolic:
        return values.copy()
    return expected_posteriors(emissions, values, values, priors)
