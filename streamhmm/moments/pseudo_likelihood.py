"""The convex programs that the paper's quadratic ones approximate (section 3.3).

Each maximises Σ observed · log(expected) − Σ expected over the cells. For symbols and posteriors
the second sum is 1, and this is the paper's pseudo-likelihood; with it, densities work too. The
method is Newton's, in which each step is one of the quadratic programs, with other weights.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .checks import Visited, checked_singles, find_fault, shaped_pairs
from .qp.osqp_solver import QuadraticSolver
from .qp.programs import EMPTIEST_CELL, Program, stationary_program, transition_program

_MAX_STEPS = 200
_MAX_HALVINGS = 40
_TOLERANCE = 1e-12

# An empty cell has no curvature. It is lent this share of a typical cell's, so that each step
# has a solution; that slows the steps a little, and does not move their end.
_LENT_CURVATURE = 1e-3


def pseudo_likelihood_stationary(singles: ArrayLike, observation: ArrayLike) -> np.ndarray:
    """The π that is likeliest were the readings independent; see `estimate_stationary`.

    >>> pseudo_likelihood_stationary([0.375, 0.625], [[0.9, 0.1], [0.2, 0.8]]).round(6)
    array([0.25, 0.75])
    """
    observed, matrix = checked_singles(singles, observation)
    stationary = np.full(len(matrix), 1 / len(matrix))
    if observed.max() > 0:
        stationary = _maximise(
            observed,
            stationary,
            lambda x: x @ matrix,
            lambda target, weights: stationary_program(target, matrix, weights),
        )
    return stationary / stationary.sum()


def pseudo_likelihood_transitions(
    pairs: ArrayLike, observation: ArrayLike, stationary: ArrayLike
) -> np.ndarray:
    """The A that is likeliest were the pairs independent; see `estimate_transitions`.

    >>> pseudo_likelihood_transitions([[0.45, 0.05], [0.05, 0.45]], np.eye(2), [0.5, 0.5]).round(6)
    array([[0.9, 0.1],
           [0.1, 0.9]])
    """
    pairs, observation, stationary = shaped_pairs(pairs, observation, stationary)
    if fault := find_fault(pairs=pairs, observation=observation, stationary=stationary):
        raise ValueError(fault)
    visited = Visited(pairs, observation, stationary)
    matrix, shares = visited.observation, visited.stationary
    joint = _maximise(
        visited.pairs,
        np.outer(shares, shares).ravel(),
        lambda x: matrix.T @ x.reshape(len(shares), -1) @ matrix,
        lambda target, weights: transition_program(target, matrix, shares, weights),
    )
    return visited.transitions(joint)


def _maximise(
    observed: np.ndarray,
    x: np.ndarray,
    expect: Callable[[np.ndarray], np.ndarray],
    least_squares: Callable[[np.ndarray, np.ndarray], Program],
) -> np.ndarray:
    """Newton's method with step halving, from an `x` that expects something in every cell."""
    typical = np.maximum(expect(x), 1e-100)
    # Cells at the level of rounding error would only stall the steps.
    observed = np.where(observed > EMPTIEST_CELL**2 * typical, observed, 0)
    filled = observed > 0
    solver = QuadraticSolver()
    for _ in range(_MAX_STEPS):
        expected = expect(x)
        inverse = np.divide(1, expected, out=np.zeros_like(expected), where=filled)
        weights = np.maximum(observed * inverse**2, _LENT_CURVATURE / typical)
        target = expected + (observed * inverse - 1) / weights
        step = solver.require(least_squares(target, weights)) - x
        for _ in range(_MAX_HALVINGS):
            change = expect(step)
            growth = change * inverse
            # No filled cell may fall to a tenth: Newton's method climbs back only by doubling.
            if growth.min() > -0.9 and np.sum(observed * np.log1p(growth) - change) >= -1e-15:
                break
            step /= 2
        else:
            break
        x = np.maximum(x + step, 0)
        if np.abs(step).max() < _TOLERANCE:
            break
    return x
