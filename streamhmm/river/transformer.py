"""State probabilities as features."""

from typing import Any

from river import base

from .wrapper import Step


class HMMTransformer(Step, base.Transformer):
    """Turns a reading into the probabilities of the states of an `HMM`, whose arguments it takes.

    They sum up the readings so far, so they say more than a noisy reading does alone.

    Examples
    --------
    >>> from streamhmm import Gaussian, Parameters
    >>> pump = Parameters([[0.95, 0.05], [0.05, 0.95]], Gaussian([0, 20], [1, 1]))
    >>> transformer = HMMTransformer(n_states=2)
    >>> for flow in pump.sample(2000, seed=0):
    ...     transformer.learn_one({"flow": flow})
    >>> {name: round(p, 2) for name, p in transformer.transform_one({"flow": 19.0}).items()}
    {'state_0': 0.0, 'state_1': 1.0}
    """

    def transform_one(self, x: Any) -> dict[Any, float]:
        """The features of the reading just learned if `x` is that dict, else were `x` the next.

        >>> HMMTransformer().transform_one({"flow": 2.5})
        {'state_0': 1.0}
        """
        verdict = self._verdict_if_learned(x)
        if verdict is None:
            return {f"state_{j}": p for j, p in self.hmm.predict_proba_one(x).items()}
        return {f"state_{j}": p for j, p in enumerate(verdict.probabilities.tolist())}
