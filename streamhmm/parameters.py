"""One hidden Markov model, fixed."""

import inspect
import numbers
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .emissions import FAMILIES, family_named
from .emissions.shared.base import Emissions
from .emissions.shared.checks import frozen, stochastic_rows
from .inference import chain, exact
from .input.columns import stand_in_names
from .input.doubts import warn
from .input.encoder import encode_for
from .uncertainty.errors import StandardErrors, standard_errors
from .uncertainty.evidence import Evidence

#: In log-likelihood: how much better another start must explain the readings to draw a warning.
_BETTER_START = 1.0


class Parameters:
    """A transition matrix and emissions. It is immutable, so any thread may keep and use one.

    Its methods take the readings as one sequence. They are exact: unlike a learning `HMM`, they
    make no allowance for glitches.

    Parameters
    ----------
    transitions
        Entry (i, j) is the probability that state j follows state i.
    emissions
        A family with values for each state.
    start
        The probability of each state at the first reading. By default it is the stationary
        distribution, which does not suit a chain that leaves its first states for good.

    Examples
    --------
    The examples of the methods use this model.

    >>> from streamhmm import Gaussian
    >>> pump = Parameters([[0.9, 0.1], [0.3, 0.7]], Gaussian(means=[0, 5], covariances=[1, 1]))
    """

    __slots__ = (
        "_emissions",
        "_errors",
        "_evidence",
        "_n_observations",
        "_start",
        "_stationary",
        "_transitions",
    )

    def __init__(
        self, transitions: ArrayLike, emissions: Emissions, start: ArrayLike | None = None
    ) -> None:
        if not isinstance(emissions, Emissions):
            raise ValueError(f"emissions must be a family with values, not {emissions!r}")
        matrix, n = stochastic_rows("transitions", transitions), len(emissions._given)
        if matrix.shape != (n, n):
            raise ValueError(f"transitions must be {n} × {n} for {n} states, not {matrix.shape}")
        self._transitions, self._stationary = frozen(matrix), frozen(chain.stationary_of(matrix))
        self._emissions, self._n_observations = emissions, 0
        self._evidence: Evidence | None = None
        self._errors: StandardErrors | None = None
        self._start = None
        if start is not None:
            if np.shape(start) != (n,):
                raise ValueError(f"start must be a probability for each of {n} states: {start!r}")
            self._start = frozen(stochastic_rows("start", [start])[0])

    @classmethod
    def _of(
        cls,
        transitions: np.ndarray,
        stationary: np.ndarray,
        emissions: Emissions,
        count: int,
        evidence: Evidence | None = None,
    ) -> Self:
        """A learned model, which needs no checking."""
        self = cls.__new__(cls)
        self._transitions, self._stationary = frozen(transitions), frozen(stationary)
        self._emissions, self._n_observations = emissions, count
        self._start, self._evidence, self._errors = None, evidence, None
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._start is not None:
            return type(self), (self.transitions, self.emissions, self._start)
        learned = self.n_observations, self._evidence
        return self._of, (self.transitions, self.stationary, self.emissions, *learned)

    def __repr__(self) -> str:
        start = "" if self._start is None else f", start={self._start.tolist()}"
        return f"Parameters({self.transitions.tolist()}, {self.emissions!r}{start})"

    @property
    def transitions(self) -> np.ndarray:
        """Entry (i, j) is the probability that state j follows state i.

        >>> pump.transitions[1]
        array([0.3, 0.7])
        """
        return self._transitions

    @property
    def stationary(self) -> np.ndarray:
        """Each state's share of time in the long run. A spare state has 0.

        >>> pump.stationary
        array([0.75, 0.25])
        """
        return self._stationary

    @property
    def start(self) -> np.ndarray:
        """The probability of each state at the first reading of a sequence.

        >>> Parameters(pump.transitions, pump.emissions, start=[0, 1]).start
        array([0., 1.])
        """
        return self._stationary if self._start is None else self._start

    @property
    def emissions(self) -> Emissions:
        """Each state's distribution of readings.

        >>> pump.emissions.means.tolist()
        [[0.0], [5.0]]
        """
        return self._emissions

    @property
    def features(self) -> tuple[Hashable, ...]:
        """The names of the features, in the order of the emissions' values.

        >>> pump.features
        ('value',)
        """
        family = self._emissions
        return family.features or tuple(stand_in_names(family._dimension(family._given)))

    @property
    def n_observations(self) -> int:
        """The readings learned from. Wholly missing ones do not count.

        >>> pump.n_observations
        0
        """
        return self._n_observations

    @property
    def expected_stay(self) -> np.ndarray:
        """How many readings each state lasts on average; infinite for one that is never left.

        >>> pump.expected_stay.round(1)
        array([10. ,  3.3])
        """
        with np.errstate(divide="ignore"):
            return 1 / (self._transitions * (1 - np.eye(len(self._transitions)))).sum(axis=1)

    @property
    def standard_errors(self) -> StandardErrors | None:
        """Of a learned model's numbers, under their own names; None for one that was not learned.

        They allow for overlap between states, but take the readings to be of the model. They are
        worked out when first asked for.

        >>> from streamhmm import HMM
        >>> model = HMM()
        >>> model.learn_many(pump.sample(10_000, seed=0))
        >>> model.resolve().standard_errors.expected_stay.round(1)
        array([0.4, 0.1])
        """
        if self._errors is None:
            # They depend on nothing else, so two threads that get here agree.
            self._errors = self._work_out_errors(rough=False)
        return self._errors

    def _work_out_errors(self, rough: bool) -> StandardErrors | None:
        if not self._n_observations:
            return None
        evidence = self._evidence or Evidence(self._stationary * self._n_observations)
        model = self._transitions, self.expected_stay, self._emissions
        return standard_errors(*model, evidence, rough)

    def to_dict(self) -> dict[str, Any]:
        """The model as plain JSON. `start` is None where it is the stationary distribution.

        >>> pump.to_dict()["emissions"]["means"]
        [[0.0], [5.0]]
        """
        features = self._emissions.features
        return {
            "transitions": self._transitions.tolist(),
            "stationary": self._stationary.tolist(),
            "start": None if self._start is None else self._start.tolist(),
            "emissions": self._emissions.to_dict(),
            "features": features
            and [f.item() if isinstance(f, np.generic) else f for f in features],
            "n_observations": int(self._n_observations),
            "evidence": self._evidence and self._evidence.to_dict(),
        }

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """Undo `to_dict`, or read a model of the command's JSON summary.

        It needs only `transitions`, and `emissions` with the `family` and that class's arguments.

        >>> counts = {"family": "poisson", "rates": [2, 9]}
        >>> Parameters.from_dict({"transitions": [[0.9, 0.1], [0.3, 0.7]], "emissions": counts})
        Parameters([[0.9, 0.1], [0.3, 0.7]], Poisson(rates=[2.0, 9.0]))
        """
        values = fields.get("emissions") if isinstance(fields, Mapping) else None
        if not isinstance(values, Mapping) or fields.get("transitions") is None:
            raise ValueError("a model needs 'transitions', and 'emissions' as a dict")
        if (name := str(values.get("family"))) not in FAMILIES:
            raise ValueError(f"the family must be one of {', '.join(FAMILIES)}, not {name!r}")
        family, features = family_named(name), fields.get("features")
        if isinstance(features, list):  # JSON has no tuples.
            features = [tuple(one) if isinstance(one, list) else one for one in features]
        arguments = {key: values.get(key) for key in inspect.signature(family).parameters}
        emissions = family(**arguments | {"features": features})
        self = cls(fields["transitions"], emissions, fields.get("start"))
        self._n_observations = int(fields.get("n_observations") or 0)
        if (evidence := fields.get("evidence")) is not None:
            self._evidence = Evidence.from_dict(evidence, len(self.start), len(self.features))
        return self

    def log_likelihood(self, X: Any) -> float:
        """The logarithm of the readings' probability or density.

        >>> round(pump.log_likelihood([0.0, 5.0]), 2)
        -4.43
        """
        logs, shift = self._logs(X, steadied=False)
        return exact.forward(*logs)[1] + shift

    def decode(self, X: Any) -> np.ndarray:
        """The likeliest path of states (Viterbi).

        >>> pump.decode([0.1, 5.2, None, 4.7])
        array([0, 1, 1, 1])
        """
        path, log_probability = exact.viterbi(*self._logs(X)[0])
        _check_possible(log_probability)
        return path

    def smooth(self, X: Any) -> np.ndarray:
        """Readings × states: the probability of each state, given all the readings.

        >>> pump.smooth([0.1, 2.5, 5.2])[1].round(2)
        array([0.56, 0.44])
        """
        start, transitions, densities = self._logs(X)[0]
        filtered, log_likelihood = exact.forward(start, transitions, densities)
        _check_possible(log_likelihood)
        return exact.backward(filtered, transitions, densities)

    def filter(self, X: Any) -> np.ndarray:
        """Readings × states: the probability of each state, given the readings up to there.

        >>> pump.filter([0.1, 2.5, 5.2])[1].round(2)
        array([0.9, 0.1])
        """
        filtered, log_likelihood = exact.forward(*self._logs(X)[0])
        _check_possible(log_likelihood)
        return np.exp(np.minimum(filtered, 0.0))

    def sample(self, size: int, seed: int | None = None) -> np.ndarray:
        """Draw readings: a flat array for one feature, else readings × features.

        >>> pump.sample(100, seed=0).shape
        (100,)
        """
        return self._sample(size, seed)[0]

    def _sample(self, size: int, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Readings, and the states that emitted them."""
        if not isinstance(size, numbers.Integral) or size < 0:
            raise ValueError(f"size must be a whole number of readings, not {size!r}")
        random = np.random.default_rng(seed)
        rows = np.vstack([self._transitions, self.start])
        states = chain.walk(rows.cumsum(axis=1), random.random(size))
        readings = self._emissions._sample(states, random)
        return readings[:, 0] if readings.shape[1:] == (1,) else readings, states

    def _logs(
        self, X: Any, steadied: bool = True
    ) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], float]:
        """The arguments of `exact`, and what was taken off the log-densities in all."""
        learned = self._n_observations > 0
        densities = self._emissions._log_densities(encode_for(self._emissions, X, learned))
        # Otherwise one wild reading would swamp every digit of the sums after it.
        shifts = np.nan_to_num(densities.max(axis=1, keepdims=True), neginf=0.0)
        steps = self._emissions._steadied(self._transitions) if steadied else self._transitions
        with np.errstate(divide="ignore"):
            logs = np.log(self.start), np.log(steps), densities - shifts
        if self._start is None and not learned and not self._stationary.all():
            _doubt_start(*logs)
        return logs, float(shifts.sum())


def _doubt_start(start: np.ndarray, transitions: np.ndarray, densities: np.ndarray) -> None:
    """Warn if the readings seem to begin in a state that the stationary distribution rules out."""
    never = np.isinf(start)
    usual, other = (
        exact.forward(first, transitions, densities)[1]
        for first in (start, np.where(never, -np.log(never.sum()), -np.inf))
    )
    if other > usual + _BETTER_START:
        warn(
            f"a sequence starts from the stationary distribution, which rules out the states "
            f"{np.flatnonzero(never).tolist()}, but these readings seem to begin there; "
            "Parameters(..., start=) gives the probability of each state at the first reading"
        )


def _check_possible(log_probability: float) -> None:
    if log_probability == -np.inf:
        raise ValueError("these readings have probability 0 under this model")
