"""The error of a fit, over many seeds: `python -m benchmarks.accuracy [PART...]`.

The error is the mean of ‖Â − A‖²_F. "Maximum likelihood" is hmmlearn, started at the truth and run
to convergence on the same readings.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from streamhmm import HMM, Gaussian, Parameters

from . import rivals
from .chains import PAPER, STICKY, error, rare_chain, sparse_chain


def fit(readings: np.ndarray, *arguments: Any, **options: Any) -> Parameters:
    model = HMM(*arguments, **options)
    with warnings.catch_warnings(action="ignore"):
        model.learn_many(readings)
        return model.resolve()


def given_emissions(size: int, seeds: int) -> np.ndarray:
    """For each seed, the errors of one pass and of two, with `refine=False`."""
    errors = []
    for seed in range(seeds):
        readings = PAPER.sample(size, seed)
        one = fit(readings, emissions=PAPER.emissions, refine=False)
        errors.append(
            [error(one, PAPER), error(rivals.two_passes(PAPER.emissions, readings), PAPER)]
        )
    return np.array(errors)


def learned_emissions(size: int, seeds: int) -> np.ndarray:
    """For each seed, the error with `refine=False`."""
    fits = (fit(PAPER.sample(size, seed), 4, refine=False) for seed in range(seeds))
    return np.array([error(parameters, PAPER) for parameters in fits])


def refined(chain: Callable[[int], Parameters], size: int, seeds: int) -> np.ndarray:
    """For each seed, the errors of `HMM(n)` and of maximum likelihood."""
    errors = []
    for seed in range(seeds):
        truth = chain(seed)
        readings = truth.sample(size, seed)
        fits = fit(readings, len(truth.stationary)), rivals.baum_welch(truth, readings)
        errors.append([error(parameters, truth) for parameters in fits])
    return np.array(errors)


def states_found(n: int, size: int, seeds: int) -> np.ndarray:
    """For each seed, how many states `HMM()` has in use."""
    fits = (fit(sparse_chain(n, seed).sample(size, seed)) for seed in range(seeds))
    return np.array([np.count_nonzero(parameters.stationary) for parameters in fits])


def after_a_change(shift: float, n_states: int | None, seeds: int) -> np.ndarray:
    """For each seed, the error 30,000 readings after a change, with a half-life of 5,000."""
    errors = []
    for seed in range(seeds):
        old, new = sparse_chain(3, seed), sparse_chain(3, 1000 + seed)
        moved = Gaussian(new.emissions.means + shift, new.emissions.covariances)
        new = Parameters(new.transitions, moved)
        readings = np.concatenate([old.sample(50_000, seed), new.sample(30_000, seed)])
        errors.append(error(fit(readings, n_states, half_life=5000), new))
    return np.array(errors)


def paper() -> None:
    for size in (10_000, 100_000):
        one, two = given_emissions(size, 100).mean(axis=0)
        print(f"given emissions, {size:,}: {one:.2e}, {one / two:.2f} times two passes")
    for size in (100_000, 1_000_000):
        print(f"learned emissions, {size:,}: {learned_emissions(size, 20).mean():.2e}")


def refinement() -> None:
    chains = {"the paper's example": lambda seed: PAPER, "sticky": lambda seed: STICKY}
    for n in (2, 3, 5, 8):
        chains[f"sparse, {n} states"] = lambda seed, n=n: sparse_chain(n, seed)
    _against_maximum_likelihood(chains)


def rare() -> None:
    _against_maximum_likelihood(
        {f"{n} states, one rare": lambda seed, n=n: rare_chain(n, seed) for n in (4, 8)}
    )
    fits = (fit(rare_chain(4, seed).sample(100_000, seed)) for seed in range(20))
    found = Counter(int(np.count_nonzero(parameters.stationary)) for parameters in fits)
    for n, seeds in sorted(found.items()):
        print(f"4 states, one rare: HMM() finds {n} in {seeds} of 20")


def _against_maximum_likelihood(chains: dict[str, Callable[[int], Parameters]]) -> None:
    for name, chain in chains.items():
        ours, best = refined(chain, 100_000, 20).T
        ratio = ours.mean() / best.mean()
        print(f"{name}: {ours.mean():.2e}, {ratio:.2f} times maximum likelihood;", end=" ")
        print(f"worst seed {ours.max():.1e}, median ratio {np.median(ours / best):.2f}")


def states() -> None:
    for n in range(2, 7):
        found = states_found(n, 50_000, 20)
        print(f"{n} states: right in {np.count_nonzero(found == n)} of {len(found)}")


def change() -> None:
    for n_states in (3, None):
        for shift in (1.0, 5.0, 30.0):
            errors = after_a_change(shift, n_states, 20)
            print(
                f"HMM({n_states}), shift {shift:g}: {errors.mean():.1e}, worst {errors.max():.1e}"
            )


PARTS = {part.__name__: part for part in (paper, refinement, rare, states, change)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
