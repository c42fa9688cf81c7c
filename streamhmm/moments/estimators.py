"""The paper's estimators of π and A from the moments of single readings and of pairs.

`observation` is states × features: the transpose of the paper's B (symbols), K (densities) or F
(posteriors). `singles` (ρ̂ or ξ̂) and `pairs` (σ̂, η̂′ or η̂) are means, and in expectation

    singles = stationary @ observation
    pairs = observation.T @ diag(stationary) @ transitions @ observation
"""

import numpy as np
from numpy.typing import ArrayLike

from .checks import checked_singles, find_fault, shaped_pairs
from .qp.osqp_solver import QuadraticSolver
from .qp.programs import EMPTIEST_CELL, stationary_program
from .solver import TransitionSolver


def estimate_stationary(singles: ArrayLike, observation: ArrayLike) -> np.ndarray:
    """The paper's π̂: least squares weighted by 1 / singles, over probability vectors.

    That is W⁻¹(Kᵀ1 + λ1), with W = Kᵀ diag(1/ξ̂) K and λ such that it sums to 1, unless this has a
    negative entry; then OSQP solves the program. Where a cell is empty the weights are dropped.
    States that emit alike share evenly, as do all if `singles` is all zero and so says nothing.

    >>> estimate_stationary([0.375, 0.625], [[0.9, 0.1], [0.2, 0.8]]).round(6)
    array([0.25, 0.75])
    """
    singles, observation = checked_singles(singles, observation)
    n, peak = len(observation), singles.max()
    if n == 1 or peak <= 0:
        return np.full(n, 1 / n)
    if singles.min() > 0:
        weights = 1 / np.maximum(singles, EMPTIEST_CELL**2 * max(peak, EMPTIEST_CELL**2))
    else:
        weights = np.ones_like(singles)
    program = stationary_program(singles, observation, weights)
    ones = program.equalities[0]
    free, shift = np.linalg.solve(program.hessian, np.array((-program.linear, ones)).T).T
    stationary = (free + shift * (program.totals[0] - ones @ free) / (ones @ shift)) * program.scale
    if stationary.min() < 0:
        stationary = QuadraticSolver().require(program)
    return stationary / stationary.sum()


def estimate_transitions(
    pairs: ArrayLike, observation: ArrayLike, stationary: ArrayLike, *, weighted: bool = True
) -> np.ndarray:
    """The paper's Â: least squares over row-stochastic matrices that keep `stationary`.

    The weights are 1 / pairs. With `weighted=False`, or where a cell is empty, there are none, as
    in the paper's section 4; unlike there, `stationary` is still kept. A state of stationary
    probability 0 is never entered, and its row is `stationary`. For a series of solves, a
    `TransitionSolver` is faster.

    >>> estimate_transitions([[0.6, 0.2], [0.2, 0.0]], np.eye(2), [0.8, 0.2]).round(6)
    array([[0.75, 0.25],
           [1.  , 0.  ]])
    """
    pairs, observation, stationary = shaped_pairs(pairs, observation, stationary)
    if fault := find_fault(pairs=pairs, observation=observation, stationary=stationary):
        raise ValueError(fault)
    solver = TransitionSolver(len(stationary))
    transitions = solver.solve(pairs, observation, stationary, weighted=weighted)
    if transitions is None:
        raise ArithmeticError(f"the quadratic program was not solved: {solver.status}")
    return transitions
