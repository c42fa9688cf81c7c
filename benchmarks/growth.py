"""How the cost grows: `python -m benchmarks.growth [PART...]`."""

import sys
import warnings

import numpy as np

from streamhmm import HMM, Gaussian, Parameters

from .chains import PAPER, sparse_chain, staying
from .speed import hardware, timed

WARM_UP = 8192


def _costs(name: str, model: HMM, readings: np.ndarray) -> None:
    HMM(2).learn_many(readings[: WARM_UP + 4096])  # compiles
    first, _ = timed(lambda: model.learn_many(readings[:WARM_UP]))
    rest, _ = timed(lambda: model.learn_many(readings[WARM_UP:]))
    each = 1e9 * rest / (len(readings) - WARM_UP)
    print(f"{name}: warm-up {first:.2f} s, then {each:,.0f} ns a reading", flush=True)


def length() -> None:
    for size in (10**5, 10**6, 10**7):
        _costs(f"{size:,} readings", HMM(4), PAPER.sample(size, 0))


def states() -> None:
    for n in (2, 4, 8, 16, 32):
        _costs(f"{n} states", HMM(n), sparse_chain(n, 0).sample(10**6, 0))
    # Rare states are looked for again and again while the stream is young.
    model, readings = HMM(32), sparse_chain(32, 0).sample(5 * 10**6, 0)
    model.learn_many(readings[: -(10**6)])
    seconds, _ = timed(lambda: model.learn_many(readings[-(10**6) :]))
    print(f"32 states, in the fifth million: {1e3 * seconds:,.0f} ns a reading", flush=True)


def features() -> None:
    for d in (1, 2, 4, 16, 64):
        means = np.outer(np.arange(4), np.full(d, 4 / np.sqrt(d)))
        truth = Parameters(staying(4, 0.9), Gaussian(means, [np.eye(d)] * 4))
        _costs(f"{d} features", HMM(4), truth.sample(300_000, 0))


def slowest() -> None:
    cases = [(4, PAPER), (None, PAPER), (None, sparse_chain(8, 0)), (32, sparse_chain(32, 0))]
    for n_states, truth in cases:
        model, readings = HMM(n_states), truth.sample(100_000, 0).tolist()
        HMM(2).learn_many(readings[: WARM_UP + 4096])  # compiles
        times = np.array([timed(lambda x=x, m=model: m.learn_one(x))[0] for x in readings]) * 1e3
        print(
            f"HMM({n_states}) on {len(truth.stationary)} states: the slowest learn_one takes "
            f"{times[:WARM_UP].max():,.0f} ms in warm-up and {times[WARM_UP:].max():,.0f} ms after",
            flush=True,
        )


PARTS = {part.__name__: part for part in (length, states, features, slowest)}

if __name__ == "__main__":
    print(hardware())
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
