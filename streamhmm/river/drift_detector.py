"""Changes of regime, as drift."""

from typing import Any

import numpy as np
from river import base

from ..emissions.shared.kernels import OUTLIER_NATS
from ..engine.names import distance
from ..parameters import Parameters
from ..verdicts import Verdict
from .wrapper import Wrapper

#: The probability that another state must reach. Lower is quicker, and wrong more often.
_CONFIDENCE = 0.99
#: This many values in a row enter or leave a regime that has no state yet. Fewer, and a burst of
#: glitches is drift.
_RUN = 8
#: The regime that no state explains, and one that has just been given a state.
_UNKNOWN, _UNNAMED = -1, -2


class HMMDriftDetector(Wrapper, base.DriftDetector):
    """Fires once on each change of regime in an `HMM`, whose arguments it takes.

    That is when another state becomes 99% probable, or after eight values in a row that no state
    explains. A new regime too close to a known one for that fires when it is given a state.

    Examples
    --------
    >>> import numpy as np
    >>> values = np.random.default_rng(0).normal(np.repeat([0, 10, 0], 1000))
    >>> detector = HMMDriftDetector()
    >>> for t, value in enumerate(values):
    ...     detector.update(value)
    ...     if detector.drift_detected:
    ...         print(t)
    1007
    2000
    """

    _regime = _UNNAMED
    #: How many values in a row no state has explained; negative, how many one has.
    _streak = 0

    def update(self, x: Any) -> None:
        """Learn from the next value, and set `drift_detected`.

        >>> HMMDriftDetector().update(2.5)
        """
        before, tracker = self.hmm.parameters, self.hmm._stream.tracker
        verdict = self.hmm.track_one(x)
        self._drift_detected = False
        if before is None or tracker is None:
            return
        if not np.isnan(verdict.log_likelihood):
            # The outlier density is a floor under the likelihood.
            floor = sum(tracker.calibration.background.tolist()) - OUTLIER_NATS
            regime = self._regime_after(verdict, explained=verdict.log_likelihood > floor + 1)
            self._drift_detected = self._regime not in (regime, _UNNAMED)
            self._regime = regime
        after = self.hmm.parameters
        if after is not None and after is not before:
            self._carry_over(before, after)

    def _regime_after(self, verdict: Verdict, explained: bool) -> int:
        self._streak = min(self._streak, 0) - 1 if explained else max(self._streak, 0) + 1
        if self._streak >= _RUN:
            return _UNKNOWN
        # An outlier leaves the probabilities as they were, so it cannot name a regime.
        if self._regime < 0 and -self._streak < (_RUN if self._regime == _UNKNOWN else 1):
            return self._regime
        is_sure = verdict.probabilities[verdict.state] >= _CONFIDENCE
        return verdict.state if is_sure else self._regime

    def _carry_over(self, before: Parameters, after: Parameters) -> None:
        """Find the regime in a new model, since states merge, move and change their family."""
        if self._regime < 0:
            self._regime = _UNNAMED
            return
        family, was = after.emissions, before.emissions._given[[self._regime]]
        if type(family) is type(before.emissions) and was.shape[1] == family._given.shape[1]:
            distances = family._distances(was, family._given)[0]
        else:
            regime = before.emissions._with(values=was)
            states = (family._with(values=row[None]) for row in family._given)
            distances = np.array([distance(regime, state) for state in states])
        self._regime = int(np.where(after.stationary > 0, distances, np.inf).argmin())
