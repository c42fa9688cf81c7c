"""How a model is surprised by a reading: by its value, or by the step that led to it."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled.arithmetic import larger, log, smaller
from ..compiled.jit import inlined
from ..compiled.simd import WIDE, if_above, load, repeated, store
from ..emissions.shared.base import Emissions
from ..emissions.shared.calibration import Calibration
from ..emissions.shared.kernels import OUTLIER_NATS
from ..inference.scaled import MISSING

#: The rows of `signals`: two tests' strengths, the surprise, the filter's share, and the score.
FAR, NEW, SURPRISE, CHANCE, SCORES, SIGNALS = range(6)

#: Numbers are far from this many standard deviations: under 8, since spreads are estimates.
_FAR_SDS = 7.0
#: A reading or a step alerts only if its chance is below e to the minus this, or 1 in 1,100.
_CHANCE_NATS = 7.0
_LEAST_CHANCE = math.exp(-_CHANCE_NATS)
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
    """What a model expects of a reading's value."""

    #: For each state: its highest log-density.
    peaks: np.ndarray
    #: The depth from which a reading is far, in nats.
    limit: float
    #: States × features, with no features for symbols.
    means: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, family: Emissions, calibration: Calibration, table: np.ndarray) -> "Yardstick":
        d, values = len(calibration.floor), table[:, : table.shape[1] // 2]
        # Half a χ² of d degrees passes this with less than that chance (Laurent and Massart).
        limit = USUAL + math.sqrt(d * _CHANCE_NATS) + _CHANCE_NATS
        if not family._discrete:
            limit = max(limit, _FAR_SDS**2 / 2)
        levels = family._levels(values)
        peaks = np.maximum.reduce(calibration.log_densities(table, family._typical(values)), 1)
        return cls(peaks, limit, levels.means.copy(), np.sqrt(levels.variances, order="C"))

    def excess(self, logs: np.ndarray, d: int) -> np.ndarray:
        """How much deeper than usual whole readings of d features lie below the nearest peak."""
        return (self.peaks[:, None] - logs).min(axis=0) - d * USUAL


@inlined
def rarities_of(transitions: np.ndarray, start: np.ndarray, rarities: np.ndarray) -> None:
    """For each state, the chance below which a step to it is new."""
    n = len(rarities)
    for j in range(n):
        arrivals, rarest = 0.0, start[j]
        for i in range(n):
            arrivals += start[i] * transitions[i, j] if i != j else 0.0
        for i in range(n):
            if i != j and start[i] * transitions[i, j] > _KNOWN_SHARE * arrivals:
                rarest = smaller(transitions[i, j], rarest)
        rarities[j] = smaller(rarest / math.e, _LEAST_CHANCE)


@inlined
def of_values(
    peaks: np.ndarray,
    limit: float,
    logs: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    signals: np.ndarray,
) -> None:
    """From log-densities: the strength of the far test, and each reading's surprise in nats.

    Both rest on the *depth* below the nearest peak, less what the other features usually add. For
    a Gaussian that is z² / 2, in any units. A reading with a missing feature has peaks of its own,
    so it is measured from the outlier density instead, and its surprise is NaN.
    """
    n, d = len(peaks), len(x)
    others, scale, inverse = (d - 1) * USUAL, 1 / math.sqrt(d), 1 / limit
    for t in range(0, count, WIDE):
        height = load(logs, 0, t) - peaks[0]
        for j in range(1, n):
            height = larger(load(logs, j, t) - peaks[j], height)
        depth, seen = 0.0 - height - others, load(logs, 0, t)
        store(
            signals, SURPRISE, t, if_above(seen, MISSING, (depth - USUAL) * scale + USUAL, np.nan)
        )
        store(signals, FAR, t, if_above(seen, MISSING, depth * inverse, 0.0))
    for f in range(d if d > 1 else 0):
        for t in range(count):
            if x[f, first + t] != x[f, first + t] and logs[0, t] > MISSING:
                top = MISSING
                for j in range(n):
                    top = larger(logs[j, t], top)
                signals[FAR, t] = (logs[n, t] - top + _OUTLIER_DEPTH) * inverse
                signals[SURPRISE, t] = np.nan


@inlined
def of_steps(rarities: np.ndarray, densities: np.ndarray, count: int, signals: np.ndarray) -> None:
    """From the filter: the strength of the test for a new step. Adds the step to the surprise.

    CHANCE comes as the share of each reading's density that the prediction gave it, and is left as
    the logarithm of that.
    """
    for t in range(0, count, WIDE):
        new = repeated(0.0)
        for j in range(len(rarities)):
            new = larger(rarities[j] * load(densities, j, t), new)
        store(signals, NEW, t, new / load(signals, CHANCE, t))
    chance, surprise = signals[CHANCE], signals[SURPRISE]
    for t in range(count):
        chance[t] = log(chance[t])
        surprise[t] = _CAP_NATS if surprise[t] - chance[t] > _CAP_NATS else surprise[t] - chance[t]
