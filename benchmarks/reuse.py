"""What a saved model is worth to another stream: `python -m benchmarks.reuse [SEEDS [CASE...]]`.

For each seed, a model learns 20,000 readings. It then judges more of them frozen, and starts a like
sensor and two whose levels are 20% off.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import streamhmm as s
from streamhmm import HMM, Gaussian, Parameters

from .chains import PAPER, STICKY, error, matched, sparse_chain, staying

SIZE, FIRST = 20_000, 60
#: For a factor on the levels, and a seed.
Chain = Callable[[float, int], Parameters]


def scaled(chain: Callable[[int], Parameters]) -> Chain:
    def at(factor: float, seed: int) -> Parameters:
        transitions, family = (truth := chain(seed)).transitions, truth.emissions
        return Parameters(transitions, Gaussian(factor * family.means, family.covariances))

    return at


def two(family: Any, levels: Any, *rest: Any, stay: float = 0.95) -> Chain:
    return lambda factor, _: Parameters(staying(2, stay), family(factor * np.array(levels), *rest))


#: With the arguments of the model that learns it.
CASES: dict[str, tuple[Chain, tuple[Any, ...]]] = {
    "two states": (two(Gaussian, [20, 30], [1, 4]), ()),
    "two features": (two(Gaussian, [[20, 5], [30, 3]], [np.diag([1, 0.2])] * 2), ()),
    "three sparse": (scaled(lambda seed: sparse_chain(3, seed)), ()),
    "five sparse": (scaled(lambda seed: sparse_chain(5, seed)), ()),
    "paper": (scaled(lambda _: PAPER), (4,)),
    "sticky": (scaled(lambda _: STICKY), (3,)),
    "poisson": (two(s.Poisson, [3, 15]), (None, s.Poisson())),
    "gamma": (two(s.Gamma, [4, 30], [1, 1]), (None, s.Gamma())),
    "student-t": (two(s.StudentT, [20, 30], [1, 1], [3, 3]), ()),
    "negative-binomial": (two(s.NegativeBinomial, [4, 40], [5, 8]), (None, s.NegativeBinomial())),
    "correlated-noise": (two(s.CorrelatedNoise, [20, 30], [1, 1], [0.9, 0.9], stay=0.99), ()),
}


def learned(model: HMM, readings: np.ndarray) -> Parameters:
    model.learn_many(readings)
    return model.resolve()


def frozen(saved: HMM, readings: np.ndarray) -> list[float]:
    """The share of states that are `filter`'s; a fault's first score, and its least later one."""
    model, fit = HMM.from_model(saved, frozen=True), saved.parameters
    assert fit is not None
    same = model.track_many(readings).state == fit.filter(readings).argmax(axis=1)
    top, spread = readings.max(axis=0), readings.std(axis=0)
    fault = top + spread * np.random.default_rng(0).uniform(1, 2, readings.shape)
    scores = model.track_many(fault.round()).anomaly_score
    assert model.resolve().to_dict() == fit.to_dict()
    return [same.mean(), scores[:FIRST].max(), scores[FIRST:].min()]


def first_readings(saved: HMM, truth: Parameters, seed: int) -> list[float]:
    """The share of right states, of new keys and of the true model."""
    assert saved.parameters is not None
    order, right = matched(saved.parameters, truth), []
    for key in range(10):
        readings, states = truth._sample(FIRST, 10 * seed + key + 10**6)
        own = HMM.from_model(saved).track_many(readings).state
        best = truth.filter(readings).argmax(axis=1)
        right.append([len(order) == len(truth.start) and np.mean(own == order[states])])
        right[-1].append(np.mean(best == states))
    return list(np.mean(right, axis=0))


def errors(saved: HMM, fresh: HMM, truth: Parameters, seed: int) -> list[float]:
    """Of the transitions, with that start and with none. NaN if too few states were found."""
    readings = truth.sample(SIZE, seed + 10**5)
    fits = [learned(model, readings) for model in (HMM.from_model(saved), fresh)]
    return [error(fit, truth) if len(fit.start) >= len(truth.start) else np.nan for fit in fits]


def one_seed(chain: Chain, arguments: tuple[Any, ...], seed: int) -> list[float]:
    readings = chain(1, seed).sample(2 * SIZE, seed)
    learned(saved := HMM(*arguments), readings[:SIZE])
    off = [errors(saved, HMM(*arguments), chain(factor, seed), seed) for factor in (0.8, 1.2)]
    first = first_readings(saved, chain(1, seed), seed)
    return [*frozen(saved, readings[SIZE:]), *first, *off[0], *off[1]]


def main(seeds: int, names: list[str]) -> None:
    print("case: frozen as filter; fault's alert, least; first 60 (true model); 20% low, high")
    for name in names or CASES:
        rows = np.array([one_seed(*CASES[name], seed) for seed in range(seeds)])
        same, _, _, right, best = rows[:, :5].mean(axis=0)
        pairs = [pair[~np.isnan(pair).any(axis=1)] for pair in (rows[:, 5:7], rows[:, 7:])]
        low, high = (np.divide(*pair.mean(axis=0)) for pair in pairs)
        missed = np.isnan(rows[:, 5:]).sum(axis=0).reshape(2, 2).sum(axis=0)
        print(
            f"{name}: {same:.3%}; {rows[:, 1].min():.3f}, {rows[:, 2].min():.3f}; {right:.1%} "
            f"({best:.1%}); {low:.2f}, {high:.2f}; too few states: {missed[0]}, fresh {missed[1]}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if sys.argv[1:] else 30, sys.argv[2:])
