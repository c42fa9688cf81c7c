"""The paper's two least-squares problems (section 3.3), written as quadratic programs."""

from functools import cache
from typing import NamedTuple

import numpy as np

# A cell counts as no emptier than this share of what independent readings would put in it.
# Lower follows the paper's weights further; higher keeps the program better conditioned.
EMPTIEST_CELL = 1e-6

# States that emit alike leave the objective flat in some direction. Its curvature is raised to
# this, which picks one answer; more would bias states that are close but can be told apart.
LEAST_CURVATURE = 1e-10

# Keeps weights and scales from overflowing.
_TINY = 1e-100


class Program(NamedTuple):
    """Minimise x·hessian·x / 2 + linear·x, where equalities @ x = totals and x ≥ 0.

    The hessian has a unit diagonal and each equality a unit norm, so that one tolerance suits
    every problem. The quantities sought are `scale * x`.
    """

    hessian: np.ndarray  # variables × variables
    linear: np.ndarray  # variables
    equalities: np.ndarray  # constraints × variables
    totals: np.ndarray  # constraints
    scale: np.ndarray  # variables


def stationary_program(
    singles: np.ndarray, observation: np.ndarray, weights: np.ndarray
) -> Program:
    """Σ weights · (singles − x @ observation)², for x that sums to 1."""
    n = len(observation)
    weighted = observation * weights
    hessian = weighted @ observation.T
    ridge = max(0.0, LEAST_CURVATURE - _least_curvature(hessian))
    return _scaled(hessian, -weighted @ singles, sums(n, 1), np.ones(1), ridge, 1 / n)


def transition_program(
    pairs: np.ndarray, observation: np.ndarray, stationary: np.ndarray, weights: np.ndarray | None
) -> Program:
    """Σ weights · (pairs − observation.T @ x @ observation)², for x = diag(stationary) @ A.

    The paper's two equality constraints then say that the rows of x, and its columns, sum to
    `stationary`, which must be positive. Where the data cannot decide, x tends to independence.
    """
    n = len(stationary)
    if weights is None:
        gram = observation @ observation.T
        hessian = gram[:, None, :, None] * gram[:, None]
    else:
        products = (observation[:, None] * observation).reshape(n * n, -1)
        hessian = (products @ weights @ products.T).reshape(n, n, n, n).transpose(0, 2, 1, 3)
        pairs = pairs * weights
        # The hessian is near the Kronecker square of this, whose eigenvalues cost far less.
        gram = (observation / (stationary @ observation + _TINY)) @ observation.T
    return _scaled(
        hessian.reshape(n * n, n * n),
        -(observation @ pairs @ observation.T).ravel(),
        sums(n * n, 2 * n),
        np.concatenate((stationary, stationary)),
        max(0.0, LEAST_CURVATURE - _least_curvature(gram) ** 2),
        (stationary[:, None] * stationary).ravel(),
    )


def pair_weights(pairs: np.ndarray, singles: np.ndarray) -> np.ndarray:
    """The paper's weights, 1 / pairs, held back where a cell is nearly empty."""
    singles = singles + _TINY
    return 1 / np.maximum(pairs, (EMPTIEST_CELL * singles)[:, None] * singles)


@cache
def sums(n_variables: int, n_sums: int) -> np.ndarray:
    """The matrix that gives a vector's one sum, or a square matrix's row and column sums."""
    if n_sums == 1:
        matrix = np.ones((1, n_variables))
    else:
        n = n_sums // 2
        matrix = np.vstack((np.repeat(np.eye(n), n, axis=1), np.tile(np.eye(n), n)))
    matrix.flags.writeable = False
    return matrix


def _least_curvature(gram: np.ndarray) -> float:
    norms = np.sqrt(gram.diagonal() + _TINY)
    return float(np.linalg.eigvalsh(gram / norms / norms[:, None])[0])


def _scaled(
    hessian: np.ndarray,
    linear: np.ndarray,
    equalities: np.ndarray,
    totals: np.ndarray,
    ridge: float,
    centre: np.ndarray | float,
) -> Program:
    scale = (hessian.diagonal() + _TINY) ** -0.5
    hessian = hessian * scale * scale[:, None]
    hessian.flat[:: len(scale) + 1] = 1 + ridge
    linear = linear * scale
    if ridge:
        linear -= ridge * centre / scale
    norms = np.sqrt(equalities @ (scale * scale))
    return Program(hessian, linear, equalities * scale / norms[:, None], totals / norms, scale)
