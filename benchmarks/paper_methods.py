"""The seven methods of the paper's section 5, and streamhmm's default as an eighth.

Baum–Welch and mixture EM are streamhmm's own compiled ones, so that the times compare methods
and not implementations.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamhmm import HMM, Gaussian, Parameters, moments
from streamhmm.input.window import Window
from streamhmm.learning.baum_welch import MIXTURE
from streamhmm.learning.search.fitter import Fitter
from streamhmm.learning.statistics import Statistics

from .chains import PAPER

N = len(PAPER.stationary)

METHODS = {
    1: "Baum–Welch from random emissions and A",
    2: "QP, known emissions",
    3: "QP, EM emissions",
    4: "Baum–Welch from known emissions and QP",
    5: "Baum–Welch from EM emissions and QP",
    6: "Baum–Welch from known emissions, random A",
    7: "Baum–Welch from EM emissions, random A",
    8: "streamhmm's default",
}
ITERATIVE = (1, 4, 5, 6, 7)

# The paper does not say how its EM starts or stops. This one tries several starts on the first
# readings, and runs the best on them all until an iteration gains less than this many nats.
_EM_STARTS, _EM_TRIAL_READINGS, _EM_TRIAL_ITERATIONS = 10, 3000, 50
_EM_TOLERANCE, _EM_ITERATIONS = 0.01, 1000

#: Past the paper's 20 iterations, Baum–Welch has converged once one gains less than this.
_CONVERGED = 0.01


class Timed(NamedTuple):
    parameters: Parameters
    #: CPU time, with that of the steps which gave its starting point.
    seconds: float


def timed(make: Callable[[], Parameters], after: float = 0.0) -> Timed:
    start = time.process_time()
    return Timed(make(), after + time.process_time() - start)


def quadratic_programs(readings: np.ndarray, emissions: Gaussian) -> Parameters:
    """The paper's estimator as it is written: one pass for π̂, and a second for Â."""
    first = moments.Accumulator(emissions, densities=True)
    first.update(readings)
    stationary = moments.estimate_stationary(first.singles, first.single_matrix)
    prior = np.maximum(stationary, 1e-9)  # π̂ can have a zero, which a prior may not
    second = moments.Accumulator(emissions, prior / prior.sum())
    second.update(readings)
    transitions = moments.estimate_transitions(second.pairs, second.pair_matrix, stationary)
    return Parameters(transitions, emissions)


def default(readings: np.ndarray) -> Parameters:
    model = HMM(N)
    model.learn_many(readings)
    return model.resolve()


class Trial:
    """One sequence of readings. Its methods share their starting points."""

    def __init__(self, readings: np.ndarray, random: np.random.Generator) -> None:
        self.readings, self._random = readings, random
        self._variance = readings.var()
        self._random_transitions = random.dirichlet(np.ones(N), N)
        self._random_start = Parameters(self._random_transitions, self._random_emissions())

    def start(self, method: int) -> Timed:
        """A method's result before any Baum–Welch iteration."""
        match method:
            case 1:
                return Timed(self._random_start, 0.0)
            case 2 | 4:
                return self._known_qp
            case 3 | 5:
                return self._mixture_qp
            case 6:
                return Timed(Parameters(self._random_transitions, PAPER.emissions), 0.0)
            case 7:
                mixture, seconds = self._mixture
                return Timed(Parameters(self._random_transitions, mixture.emissions), seconds)
        return timed(lambda: default(self.readings))

    def baum_welch(self, start: Timed, iterations: Sequence[int]) -> Iterator[Timed]:
        """The fit after each of these rising numbers of iterations."""
        model, seconds, done = self._statistics(start.parameters), start.seconds, 0
        fitter = self._fitter  # set up outside the timing
        for count in iterations:
            began = time.process_time()
            if count > done:
                tolerance = _CONVERGED if done >= 20 else -np.inf
                model = fitter.run(model, count - done, tolerance).model
            seconds, done = seconds + time.process_time() - began, count
            yield Timed(_parameters(model), seconds)

    @cached_property
    def _known_qp(self) -> Timed:
        return timed(lambda: quadratic_programs(self.readings, PAPER.emissions))

    @cached_property
    def _mixture_qp(self) -> Timed:
        mixture, seconds = self._mixture
        return timed(lambda: quadratic_programs(self.readings, mixture.emissions), seconds)

    @cached_property
    def _mixture(self) -> Timed:
        fitter = self._fitter  # set up outside the timing

        def fit() -> Parameters:
            even, count = np.full((N, N), 1 / N), min(_EM_TRIAL_READINGS, len(self.readings))
            starts = [Parameters(even, self._random_emissions()) for _ in range(_EM_STARTS)]
            tries = [
                fitter.run(self._statistics(s), _EM_TRIAL_ITERATIONS, 0, MIXTURE, count)
                for s in starts
            ]
            best = max(tries, key=lambda fit: fit.log_likelihood).model
            return _parameters(fitter.run(best, _EM_ITERATIONS, _EM_TOLERANCE, MIXTURE).model)

        return timed(fit)

    def _random_emissions(self) -> Gaussian:
        """Means at readings picked at random, each with the variance of them all."""
        return Gaussian(self._random.choice(self.readings, N), np.full(N, self._variance))

    @cached_property
    def _fitter(self) -> Fitter:
        x, family = self.readings[None].copy(), Gaussian()
        window = Window(x, np.arange(x.size + 1) == 0, x.size)
        return Fitter(family, family._calibration_from(x, np.zeros(1)), window)

    def _statistics(self, parameters: Parameters) -> Statistics:
        emissions, weights = parameters.emissions, np.full(N, len(self.readings) / N)
        values = np.column_stack((emissions.means.ravel(), emissions.covariances.ravel()))
        pairs = np.vstack((weights[:, None] * parameters.transitions, np.ones(N)))
        return Statistics(weights, values, pairs)


def _parameters(model: Statistics) -> Parameters:
    return Parameters(model.transitions(), Gaussian(*model.values.T))
