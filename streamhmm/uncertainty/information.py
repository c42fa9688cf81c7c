"""The error that overlap adds to maximum likelihood, from the Fisher information of a simulation.

The gradients of log p(reading | those before it) are uncorrelated, so the information is the sum of
their outer products. They come from differentiating the filter.
"""

import numpy as np

from ..compiled.jit import kernel
from ..emissions.shared.base import NUDGE
from .simulation import Excess, Simulation

_BLOCK = 2048
#: A direction with less than this share of its expected information was not tried by the
#: simulation, as with a symbol that a state never emits. It is held fixed.
_TRIED = 0.1


def excess(simulation: Simulation, deviations: np.ndarray) -> Excess:
    """`deviations` are the family's, or none at all if it is held fixed."""
    family, states, chain = simulation.emissions, simulation.states, simulation.transitions
    values, x, n, k = family._given, simulation.readings(), len(chain), len(deviations)
    nudged = np.concatenate([values[None], values + NUDGE * deviations]).reshape(n * (k + 1), -1)
    calibration, table = family._exact(nudged)
    observed, size = ~np.isnan(x).all(axis=0), n * n + n * k
    # Everything is worked out twice: with the states hidden, and with the states known.
    information, tangents = np.zeros((2, size, size)), np.zeros((2, 2, n, size))
    beliefs = np.zeros((2, 2, n))
    beliefs[:, :, states[0]] = 1.0
    for first in range(0, len(states), _BLOCK):
        block = slice(first, first + _BLOCK)
        logs = calibration.log_densities(table, x[:, block]).reshape(k + 1, n, -1)
        logs *= observed[block]
        slopes = np.expm1((logs[1:] - logs[0]).clip(-1, 1)) / NUDGE
        hidden = np.exp((logs[0] - logs[0].max(axis=0)).clip(-60))
        known = 1.0 * (states[block] == np.arange(n)[:, None])
        for way, densities in enumerate((hidden, known)):
            scores = np.zeros((logs.shape[2], size))
            _scores(chain, densities, slopes, beliefs[way], tangents[way], scores)
            information[way] += scores.T @ scores

    counts = np.bincount(states[observed], minlength=n)
    tried = information[1].diagonal()[n * n :] > _TRIED * (counts.repeat(k) + 1)
    free = np.flatnonzero(np.append(1 - np.eye(n), tried))
    units = information[1].diagonal()[free] ** -0.5
    scaled = information[:, free[:, None], free] * units * units[:, None]
    # What the readings cannot tell at all gets the error of a single one.
    hidden, known = np.linalg.inv(scaled + np.eye(len(free)) / len(states))
    variances, axes = np.linalg.eigh(hidden - known)
    found = np.zeros((len(free), size))
    found[:, free] = axes.T * np.sqrt(variances.clip(0))[:, None] * units
    steps = found[:, : n * n].reshape(-1, n, n)
    steps[:, range(n), range(n)] = -steps.sum(axis=2)
    if not k:
        return Excess(steps, {})
    moves = np.einsum("mjk,kjw->mjw", found[:, n * n :].reshape(-1, n, k), deviations)
    return Excess(steps, family._scatter(moves))


@kernel
def _scores(
    chain: np.ndarray,
    densities: np.ndarray,
    slopes: np.ndarray,
    beliefs: np.ndarray,
    tangents: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Add each reading's gradient to its row of `scores`.

    Parameter i n + j moves probability from step (i, i) to step (i, j), and after those come each
    state's values, whose log-densities have the `slopes` (values × states × time). `beliefs[0]` is
    the filter's state and `tangents[0]` its gradient; the second of each is scratch.
    """
    n, k, size = len(chain), len(slopes), scores.shape[1]
    belief, ahead, tangent, moved = beliefs[0], beliefs[1], tangents[0], tangents[1]
    for t in range(len(scores)):
        score, mass = scores[t], 0.0
        for j in range(n):
            ahead[j], row = 0.0, moved[j]
            for p in range(size):
                row[p] = 0.0
            for i in range(n):
                step, before = chain[i, j], tangent[i]
                ahead[j] += belief[i] * step
                for p in range(size):
                    row[p] += before[p] * step
                row[i * n + j] += belief[i]
                row[j * n + i] -= belief[j]
            for v in range(k):
                row[n * n + j * k + v] += ahead[j] * slopes[v, j, t]
            mass += ahead[j] * densities[j, t]
        for j in range(n):
            share, row = densities[j, t] / mass, moved[j]
            belief[j] = ahead[j] * share
            for p in range(size):
                row[p] *= share
                score[p] += row[p]
        for j in range(n):
            held, row, after = belief[j], moved[j], tangent[j]
            for p in range(size):
                after[p] = row[p] - held * score[p]
