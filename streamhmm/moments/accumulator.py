"""The moments on their own, for use with the paper's estimators."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..emissions.shared.base import Emissions
from ..input.encoder import encode_for
from ..input.window import Window
from .matrices import checked_priors, density_matrix, posterior_matrix
from .sums import Sums


class Accumulator:
    """The moments of single readings and of consecutive pairs, in constant memory.

    For symbols, `singles` and `pairs` are the paper's ρ̂ and σ̂. For numbers they are ξ̂ and η̂.
    Readings with a missing feature are left out.

    Parameters
    ----------
    emissions
        A family with values.
    stationary
        The prior of the posteriors in η̂. Any will do, and the default is even, but one near the
        truth gives the least noise.
    densities
        Take pairs of densities and not of posteriors: the η′ of the paper's remark, which goes
        with K and so needs no numerical integral, but has about twice the error.

    Examples
    --------
    In those of the methods, `pump` is the model in the example of `Parameters`.

    >>> from streamhmm import Gaussian, Parameters, moments
    >>> emissions = Gaussian(means=[0, 3], covariances=[1, 1])
    >>> readings = Parameters([[0.9, 0.1], [0.3, 0.7]], emissions).sample(200_000, seed=1)
    >>> sums = moments.Accumulator(emissions)
    >>> sums.update(readings)
    >>> stationary = moments.estimate_stationary(sums.singles, sums.single_matrix)
    >>> moments.estimate_transitions(sums.pairs, sums.pair_matrix, stationary).round(1)
    array([[0.9, 0.1],
           [0.3, 0.7]])
    """

    #: The last readings, for a family that looks back at them, and the memory of a transform.
    _past: np.ndarray | None = None
    _memory: np.ndarray | None = None

    def __init__(
        self, emissions: Emissions, stationary: ArrayLike | None = None, *, densities: bool = False
    ) -> None:
        self._emissions = emissions
        priors = np.empty(0) if densities else checked_priors(emissions, stationary)
        self._sums = Sums.empty(emissions, emissions._given, priors)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if vars(self._sums).pop("kind", None):  # Release 0.1 had no calibration.
            self._sums.calibration, self._sums.table = self._emissions._exact(
                self._emissions._given
            )

    def update(self, X: Any) -> None:
        """Add readings, which follow those before.

        >>> Accumulator(pump.emissions).update([0.1, 5.2])
        """
        family, x, first = self._emissions, encode_for(self._emissions, X), 0
        if family._transforms:
            self._memory = family._memory(family._given) if self._memory is None else self._memory
            x = family._signal(family._given, x, memory=self._memory)
        if self._past is not None:
            x, first = np.hstack([self._past, x]), self._past.shape[1]
        size = x.shape[1]
        self._sums.add(family, Window(x, np.zeros(size + 1, bool), size), first, size, 1.0)
        self._past = x[:, -family._lookback :].copy() if family._lookback else None

    def end_sequence(self) -> None:
        """The next reading does not follow the last one.

        >>> Accumulator(pump.emissions).end_sequence()
        """
        self._sums.last[:], self._past, self._memory = 0.0, None, None

    @property
    def singles(self) -> np.ndarray:
        """The mean features of a reading: in expectation, `stationary @ single_matrix`.

        >>> sums = Accumulator(pump.emissions)
        >>> sums.update([0, 0])
        >>> sums.singles.round(2)
        array([0.4, 0. ])
        """
        return self._sums.singles * math.exp(self._sums.peak) / max(self._sums.n_singles, 1)

    @property
    def pairs(self) -> np.ndarray:
        """The mean product of the features of a reading (row) and of the next (column).

        >>> sums = Accumulator(pump.emissions)
        >>> sums.update([0, 5])
        >>> sums.pairs.round(2).tolist()
        [[0.0, 1.0], [0.0, 0.0]]
        """
        scale = 1.0 if len(self._sums.priors) else math.exp(2 * self._sums.peak)
        return self._sums.pairs * scale / max(self._sums.n_pairs, 1)

    @property
    def single_matrix(self) -> np.ndarray:
        """What each state expects of the features in `singles`: B or K, transposed.

        >>> Accumulator(pump.emissions).single_matrix[0].round(2)
        array([0.28, 0.  ])
        """
        return density_matrix(self._emissions)

    @property
    def pair_matrix(self) -> np.ndarray:
        """What each state expects of the features in `pairs`: B, F or K, transposed.

        >>> Accumulator(pump.emissions).pair_matrix[0].round(2)
        array([0.99, 0.01])
        """
        priors = self._sums.priors
        return posterior_matrix(self._emissions, priors) if len(priors) else self.single_matrix
