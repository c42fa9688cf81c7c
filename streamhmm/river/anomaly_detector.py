"""The anomaly score, for river's filters and pipelines."""

from typing import Any

from river import base

from .wrapper import Step


class HMMAnomalyDetector(Step, base.AnomalyDetector):
    """Scores a reading from 0 to 1 by an `HMM`, whose arguments it takes. From 0.99 it is an alert.

    By default river's filters keep an alerting reading from the detector, so that a new regime is
    never learned and alerts for ever. For live alerts, call `score_one` and then `learn_one`.

    Examples
    --------
    >>> from streamhmm import Gaussian, Parameters
    >>> pump = Parameters([[0.95, 0.05], [0.05, 0.95]], Gaussian([0, 20], [1, 1]))
    >>> detector = HMMAnomalyDetector()
    >>> for flow in pump.sample(2000, seed=0):
    ...     detector.learn_one({"flow": flow})
    >>> [detector.score_one({"flow": flow}) > 0.99 for flow in (0.0, 10.0, 20.0)]
    [False, True, False]
    """

    def score_one(self, x: Any) -> float:
        """The score of the reading just learned if `x` is that dict, else were `x` the next one.

        >>> HMMAnomalyDetector().score_one({"flow": 2.5})  # There is no model yet.
        0.0
        """
        verdict = self._verdict_if_learned(x)
        return self.hmm.score_one(x) if verdict is None else verdict.anomaly_score
