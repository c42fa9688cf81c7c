"""How a model is surprised by a reading: by its value, or by the step that led to it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled.arithmetic import fill, larger
from ..compiled.jit import inner
from ..emissions.categorical import Symbols
from ..emissions.operations import FAR, OUTLIER_NATS, evaluate
from ..emissions.poisson import Counts

#: Numbers are far from this many standard deviations: under 8, since spreads are estimates.
_FAR_SDS = 7.0
#: A reading or a step alerts only if its chance is below e to the minus this, or 1 in 1,100.
_CHANCE_NATS = 7.0
#: A route that brings less than this share of a state's arrivals is not a known one. It lies
#: above what the prior gives a step that has never happened.
_KNOWN_SHARE = 0.002
#: A reading at the outlier density lies about this far below the peak of a state.
_OUTLIER_DEPTH = OUTLIER_NATS + 2.0
#: The most that one reading adds to the smoothed surprise, so that only a run of them moves it.
_CAP_NATS = 6.0
#: The mean surprise of readings drawn from a state.
USUAL = 0.5


class Yardstick(NamedTuple):
    """What a model expects."""

    #: For each state: its highest log-density, and the chance below which a step to it is new.
    peaks: np.ndarray
    rarities: np.ndarray
    #: The depth from which a reading is far, in nats.
    limit: float
    #: States × features, with no features for symbols.
    means: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(
        cls, kind: Any, table: np.ndarray, transitions: np.ndarray, start: np.ndarray
    ) -> "Yardstick":
        d, values = len(kind.floor), table[:, : table.shape[1] // 2]
        # Half a χ² of d degrees passes this with less than that chance (Laurent and Massart).
        limit = USUAL + math.sqrt(d * _CHANCE_NATS) + _CHANCE_NATS
        modes = means = values[:, :d]
        if isinstance(kind, Symbols):
            modes, means = values.argmax(axis=1)[:, None], values[:, :0]
            variances = means
        elif isinstance(kind, Counts):
            modes, variances = np.floor(means), means
        else:
            variances, limit = values[:, d :: d + 1], max(limit, _FAR_SDS**2 / 2)
        peaks = evaluate(kind, table, np.array(modes.T, dtype=float, order="C")).diagonal()
        flows = start[:, None] * transitions
        np.fill_diagonal(flows, 0.0)
        known = flows > _KNOWN_SHARE * flows.sum(axis=0)
        rarest = np.minimum(np.where(known, transitions, 1.0).min(axis=0), start)
        rarities = np.minimum(rarest / math.e, math.exp(-_CHANCE_NATS))
        return cls(peaks, rarities, limit, means, np.sqrt(variances))


@inner
def of_values(
    peaks: np.ndarray,
    limit: float,
    logs: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    far: np.ndarray,
    surprise: np.ndarray,
) -> None:
    """From log-densities: the strength of the far test, and each reading's surprise in nats.

    Both rest on the *depth* below the nearest peak, less what the other features usually add. For
    a Gaussian that is z² / 2, in any units. A reading with a missing feature has peaks of its own,
    so it is measured from the outlier density instead, and its surprise is NaN.
    """
    n, d = len(peaks), len(x)
    fill(far, count, np.inf)
    for j in range(n):
        peak, row = peaks[j], logs[j]
        for t in range(count):
            far[t] = min(far[t], peak - row[t])
    others, scale, inverse = (d - 1) * USUAL, 1 / math.sqrt(d), 1 / limit
    for t in range(count):
        depth = far[t] - others
        surprise[t] = (depth - USUAL) * scale + USUAL if logs[0, t] >= FAR else np.nan
        far[t] = depth * inverse if logs[0, t] >= FAR else 0.0
    for f in range(d if d > 1 else 0):
        for t in range(count):
            if x[f, first + t] != x[f, first + t] and surprise[t] == surprise[t]:
                top = FAR
                for j in range(n):
                    top = larger(logs[j, t], top)
                far[t], surprise[t] = (logs[n, t] - top + _OUTLIER_DEPTH) * inverse, np.nan


@inner
def of_steps(
    rarities: np.ndarray,
    densities: np.ndarray,
    prior: np.ndarray,
    posterior: np.ndarray,
    log_chance: np.ndarray,
    count: int,
    new: np.ndarray,
    surprise: np.ndarray,
) -> None:
    """From the filter: the strength of the test for a new step. Adds the step to `surprise`."""
    fill(new, count, 0.0)
    for j in range(len(rarities)):
        rarity, row = rarities[j], densities[j]
        for t in range(count):
            new[t] = larger(rarity * row[t], new[t])
    for t in range(count):
        new[t] *= prior[t] / posterior[t]
        total = surprise[t] - log_chance[t]
        surprise[t] = _CAP_NATS if total > _CAP_NATS else total
