"""The models that benchmarks and tests draw readings from, and the error of a fit."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamhmm import Gaussian, Parameters

#: The example of the paper's section 5.
PAPER = Parameters(
    [[0.7, 0.2, 0.1, 0.0], [0.0, 0.6, 0.2, 0.2], [0.2, 0.2, 0.6, 0.0], [0.5, 0.0, 0.0, 0.5]],
    Gaussian(means=[-4, 0, 2, 4], covariances=[4, 1, 36, 1]),
)


def staying(n: int, stay: float) -> np.ndarray:
    """Transitions that stay put with this probability, and otherwise go anywhere."""
    return np.where(np.eye(n), stay, (1 - stay) / (n - 1))


STICKY = Parameters(staying(3, 0.998), Gaussian([0, 1.5, 3], [1, 1, 1]))
TWO_STATES = Parameters(staying(2, 0.95), Gaussian([0, 10], [1, 1]))


def sparse_chain(n: int, seed: int) -> Parameters:
    """A ring of states in random order, each with up to two further exits."""
    random = np.random.default_rng([n, seed])
    exits, ring = np.zeros((n, n)), random.permutation(n)
    for state, following in zip(ring, np.roll(ring, 1), strict=True):
        targets = [following, *random.choice(n, 2)]
        exits[state, targets] = random.uniform(0.2, 1, 3)
        exits[state, state] = 0
    stay = random.uniform(0.5, 0.98, n)
    transitions = np.diag(stay) + exits * ((1 - stay) / exits.sum(axis=1))[:, None]
    means = np.cumsum(random.uniform(2.5, 5, n))
    return Parameters(transitions, Gaussian(means, random.uniform(0.4, 2, n)))


def rare_chain(n: int, seed: int) -> Parameters:
    """A sparse chain in which one state, at any level, has 3 to 12 of every 8,192 readings."""
    random, common = np.random.default_rng([n, seed, 1]), sparse_chain(n - 1, seed)
    stay, share = random.uniform(0.5, 0.85), random.uniform(3, 12) / 8192
    source, transitions = random.integers(n - 1), np.pad(common.transitions, (0, 1))
    entry = share * (1 - stay) / common.stationary[source]
    transitions[source] *= 1 - entry
    transitions[source, -1], transitions[-1, -1] = entry, stay
    np.add.at(transitions[-1], random.choice(n - 1, 2), (1 - stay) / 2)
    order = np.insert(np.arange(n - 1), random.integers(n), n - 1)
    return Parameters(transitions[np.ix_(order, order)], sparse_chain(n, seed).emissions)


def matched(fit: Parameters, truth: Parameters) -> np.ndarray:
    """The fit's state for each true one, by the Bhattacharyya distance of their emissions."""
    family = truth.emissions
    distances = family._distances(family._given, fit.emissions._given)
    return linear_sum_assignment(distances + 1e6 * (fit.stationary == 0))[1]


def error(fit: Parameters, truth: Parameters) -> float:
    """‖Â − A‖²_F, with the states matched."""
    order = matched(fit, truth)
    return float(((fit.transitions[np.ix_(order, order)] - truth.transitions) ** 2).sum())
