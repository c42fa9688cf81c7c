"""Streams whose noise is not Gaussian, with known states: `python -m benchmarks.real_noise [NAME]`.

Each has 20,000 readings, and switches between off and on with probability 0.01. It is right if the
model has the true number of states, and the true state live for 95% of the second half.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

from streamhmm import HMM, NegativeBinomial, Poisson

SIZE = 20_000
TIME = np.arange(SIZE)


class Case(NamedTuple):
    #: From the true states and a random generator.
    readings: Callable[[np.ndarray, Any], np.ndarray]
    emissions: Callable[[], Any] = lambda: None
    n_states: int = 2
    agreement: float = 0.95


def correlated(random: Any, correlation: float) -> np.ndarray:
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], random.normal(size=SIZE))


def sine(period: float) -> np.ndarray:
    return np.sin(2 * np.pi * TIME / period)


def meter(load: np.ndarray, reset: int | None = None) -> np.ndarray:
    total = load.cumsum()
    return total if reset is None else np.where(reset <= TIME, total - total[reset], total)


def bursty(means: tuple[float, float], size: float) -> Callable[[np.ndarray, Any], np.ndarray]:
    return lambda s, r: r.negative_binomial(size, size / (size + np.take(means, s)))


def counts(*rates: float) -> Case:
    return Case(lambda s, r: r.poisson(np.take(rates, s)), Poisson)


def pitches(low: float, high: float, noise: float) -> Case:
    """A sine that moves on by one of these angles at each reading."""
    return Case(
        lambda s, r: np.sin(np.where(s, high, low).cumsum()) + r.normal(0, noise, SIZE),
        agreement=0.9,
    )


CASES = {
    "correlation 0.3": Case(lambda s, r: 6 * s + correlated(r, 0.3)),
    "correlation 0.55, step 7": Case(lambda s, r: 7 * s + correlated(r, 0.55)),
    "correlation 0.7": Case(lambda s, r: 6 * s + correlated(r, 0.7)),
    "correlation 0.7, step 4": Case(lambda s, r: 4 * s + correlated(r, 0.7)),
    "correlation 0.9, step 50": Case(lambda s, r: 50 * s + correlated(r, 0.9)),
    "correlation 0.5, step 3": Case(lambda s, r: 3 * s + correlated(r, 0.5)),
    "t with 2 degrees": Case(lambda s, r: 6 * s + r.standard_t(2, SIZE)),
    "t with 3 degrees, step 4": Case(lambda s, r: 4 * s + r.standard_t(3, SIZE)),
    "t with 1.5 degrees, step 30": Case(lambda s, r: 30 * s + r.standard_t(1.5, SIZE)),
    "daily swing": Case(lambda s, r: 10 * s + 4 * sine(288) + r.normal(0, 0.2, SIZE)),
    "daily swing, noise 1": Case(lambda s, r: 10 * s + 4 * sine(288) + r.normal(0, 1, SIZE)),
    "daily swing, step 5": Case(lambda s, r: 5 * s + 8 * sine(500) + r.normal(0, 0.3, SIZE)),
    "drift": Case(lambda s, r: 10 * s + 15 * TIME / SIZE + r.normal(size=SIZE)),
    "drift, step 6": Case(lambda s, r: 6 * s - 30 * TIME / SIZE + r.normal(size=SIZE)),
    "drift, noise 0.1": Case(lambda s, r: 3 * s + 15 * TIME / SIZE + r.normal(0, 0.1, SIZE)),
    "steps on a random walk": Case(lambda s, r: 10 * s + r.normal(0, 0.2, SIZE).cumsum()),
    "meter": Case(lambda s, r: meter(10 * s + r.normal(1, 0.2, SIZE))),
    "meter with no noise": Case(lambda s, r: meter(2.0 * s) + 1e6),
    "meter with a reset": Case(lambda s, r: meter(s * r.normal(5, 0.5, SIZE), 12_000)),
    "noisy meter, early reset": Case(lambda s, r: meter(6 * s + r.normal(size=SIZE), 3000)),
    "rates 10 and 1,000": counts(10, 1000),
    "rates 10,000 and 20,000": counts(1e4, 2e4),
    "rates 1e9 and 2e9": counts(1e9, 2e9),
    "bursty counts, as such": Case(bursty((20, 200), 5), NegativeBinomial),
    "bursty counts": Case(bursty((20, 200), 5)),
    "burstier counts": Case(bursty((5, 60), 2)),
    "six switches": Case(lambda s, r: 1.0 * (r.random((SIZE, 6)) < 0.1 + 0.7 * s[:, None])),
    "three switches": Case(lambda s, r: 1.0 * (r.random((SIZE, 3)) < 0.2 + 0.7 * s[:, None])),
    "a row number too": Case(lambda s, r: np.c_[TIME, 10 * s + r.normal(size=SIZE)]),
    "eight features of noise too": Case(lambda s, r: r.normal(6 * np.outer(s, TIME[:9] == 4))),
    "two random walks too": Case(
        lambda s, r: np.c_[r.normal(size=(SIZE, 2)).cumsum(0), 8 * s + r.normal(size=SIZE)]
    ),
    "pitch 0.3 or 0.9": pitches(0.3, 0.9, 0.1),
    "pitch 0.2 or 0.5, noise 0.2": pitches(0.2, 0.5, 0.2),
    "pitch 0.1 or 0.2, noise 0.02": pitches(0.1, 0.2, 0.02),
    "pitch 1 or 1.4, noise 0.2": pitches(1, 1.4, 0.2),
    "pitch of period 10 or 5": pitches(np.pi / 5, np.pi / 2.5, 0.05),
    "pitch, with a jump of phase": Case(
        lambda s, r: np.where(s, sine(12), sine(40)) + r.normal(0, 0.1, SIZE), agreement=0.9
    ),
    "three levels in turn": Case(lambda s, r: 10.0 * (TIME // 3 % 3), n_states=3),
    "a random walk alone": Case(lambda s, r: r.normal(size=SIZE).cumsum(), n_states=1),
    "a sine alone": Case(lambda s, r: sine(288) + r.normal(0, 0.05, SIZE), n_states=1),
    "a quick sine alone": Case(lambda s, r: sine(23.7) + r.normal(0, 0.02, SIZE), n_states=1),
    "correlated noise alone": Case(lambda s, r: correlated(r, 0.7), n_states=1),
    "slow noise alone": Case(lambda s, r: correlated(r, 0.98), n_states=1),
}


def attempt(case: Case, seed: int) -> tuple[HMM, int, float]:
    """The model, its number of states, and how often its live state was the true one."""
    random = np.random.default_rng(seed)
    states = np.cumsum(random.random(SIZE) < 0.01) % 2
    readings, model = case.readings(states, random), HMM(emissions=case.emissions())
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        live = model.track_many(readings).state[SIZE // 2 :]
        found = np.count_nonzero(model.resolve().stationary)
    truth = {1: 0 * states, 2: states, 3: TIME // 3 % 3}[case.n_states][SIZE // 2 :]
    table = np.histogram2d(truth, live, np.arange(10))[0]
    return model, found, table[linear_sum_assignment(-table)].sum() / len(live)


if __name__ == "__main__":
    for name, case in CASES.items():
        if all(word in name for word in sys.argv[1:]):
            tries = [attempt(case, seed) for seed in range(10)]
            right = sum(n == case.n_states and share >= case.agreement for _, n, share in tries)
            families = {type(model.parameters.emissions).__name__ for model, _, _ in tries}
            worst = min(share for _, _, share in tries)
            print(f"{name}: right on {right} of 10, at worst {worst:.3f}; {', '.join(families)}")
