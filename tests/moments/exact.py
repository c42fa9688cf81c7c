"""Chains whose moments are known exactly, for the tests of the paper's programs."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats


class Case(NamedTuple):
    transitions: np.ndarray
    stationary: np.ndarray
    observation: np.ndarray

    @property
    def singles(self):
        return self.stationary @ self.observation

    @property
    def pairs(self):
        return self.expected_pairs(self.transitions)

    def expected_pairs(self, transitions):
        return self.observation.T @ np.diag(self.stationary) @ transitions @ self.observation


def stationary_of(transitions):
    vector = np.abs(linalg.null_space(transitions.T - np.eye(len(transitions)))[:, 0])
    return vector / vector.sum()


def symbols(transitions, observation):
    transitions = np.array(transitions, dtype=float)
    return Case(transitions, stationary_of(transitions), np.array(observation, dtype=float))


def gaussians(transitions, means, variances, densities=False):
    """With the paper's F, or its K, by quadrature."""
    case = symbols(transitions, [])
    grid, step = np.linspace(-50, 50, 4001, retstep=True)
    density = stats.norm.pdf(grid, np.c_[means], np.sqrt(np.c_[variances])) + 1e-300
    joint = density * case.stationary[:, None]
    features = density if densities else joint / joint.sum(axis=0)
    return case._replace(observation=density @ features.T * step)


def random_symbols(n_states, n_symbols, seed):
    rng = np.random.default_rng(seed)
    rows = rng.random((n_states, n_states)) * (rng.random((n_states, n_states)) < 0.4)
    rows += np.eye(n_states) + np.roll(np.eye(n_states), 1, axis=1) / 10
    observation = rng.dirichlet(np.full(n_symbols, 0.3), n_states)
    return symbols(rows / rows.sum(axis=1, keepdims=True), observation)


def noisy(moments, seed, noise=0.05):
    moments = moments * np.exp(np.random.default_rng(seed).normal(0, noise, moments.shape))
    return moments / moments.sum()


PAPER = [[0.7, 0.2, 0.1, 0], [0, 0.6, 0.2, 0.2], [0.2, 0.2, 0.6, 0], [0.5, 0, 0, 0.5]]
STICKY = np.full((3, 3), 0.001) + 0.997 * np.eye(3)
CYCLE = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]]
RARE = [[0.9, 0.09999, 1e-5], [0.1, 0.9, 0], [0.5, 0, 0.5]]

CASES = {
    "paper": gaussians(PAPER, [-4, 0, 2, 4], [4, 1, 36, 1]),
    "paper, densities": gaussians(PAPER, [-4, 0, 2, 4], [4, 1, 36, 1], densities=True),
    "sticky": gaussians(STICKY, [0, 1.5, 3], [1, 1, 1]),
    "sticky, densities": gaussians(STICKY, [0, 1.5, 3], [1, 1, 1], densities=True),
    "nearly empty cells": gaussians(CYCLE, [-20, 0, 20], [1, 1, 1]),
    "empty cells": symbols(CYCLE, np.eye(3)),
    "periodic": symbols([[0, 1], [1, 0]], [[0.7, 0.3, 0], [0, 0.2, 0.8]]),
    "unused symbol": symbols([[0.9, 0.1], [0.3, 0.7]], [[0.7, 0.3, 0], [0.2, 0.8, 0]]),
    "rare state": gaussians(RARE, [0, 3, 6], [1, 1, 1]),
    "one state": symbols([[1]], [[0.25, 0.75]]),
    "sparse": random_symbols(8, 20, seed=0),
    "1,024 symbols": random_symbols(3, 1024, seed=0),
}
