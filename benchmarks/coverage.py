"""How often 95% intervals hold the truth: `python -m benchmarks.coverage [--seeds N] [CASE...]`.

An interval is the estimate ± 1.96 standard errors. Beside each share stands the scatter of the
estimates about the truth, in standard errors, which should be near 1.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import streamhmm
from streamhmm import HMM, Gaussian, Parameters

from .accuracy import fit
from .chains import PAPER, STICKY, matched, staying

Z = 1.96


class Case(NamedTuple):
    truth: Parameters
    options: dict[str, Any] = {}  # noqa: RUF012
    #: What happens to the readings on their way, given a generator.
    spoil: Callable[[np.ndarray, np.random.Generator], np.ndarray] = lambda x, random: x
    #: Another sensor, from whose learned model this one starts.
    start: Parameters | None = None


def two_states(family: str, *values: Any) -> Case:
    kind = getattr(streamhmm, family)
    return Case(Parameters([[0.97, 0.03], [0.05, 0.95]], kind(*values)), {"emissions": kind()})


def missing(x: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return np.where(random.random(x.shape) < 0.3, np.nan, x)


def correlated(x: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For levels of 0 and 20: the same noise, but with a correlation of 0.5."""
    levels = 20.0 * (x > 10)
    return levels + lfilter([0.75**0.5], [1, -0.5], x - levels)


OVERLAP = two_states("Gaussian", [0, 2], [1, 1.5])
CASES = {
    "paper": Case(PAPER),
    "sticky": Case(STICKY),
    "given": Case(PAPER, {"emissions": PAPER.emissions}),
    "given-moments": Case(PAPER, {"emissions": PAPER.emissions, "refine": False}),
    "moments": Case(two_states("Gaussian", [0, 3], [1, 1.5]).truth, {"refine": False}),
    "half-life": OVERLAP._replace(options={"half_life": 2000, **OVERLAP.options}),
    "started": OVERLAP._replace(start=two_states("Gaussian", [0.4, 2.4], [1, 1.5]).truth),
    "missing": OVERLAP._replace(spoil=missing),
    "features": two_states(
        "Gaussian", [[0, 0], [2, 1]], [[[1, 0.5], [0.5, 1]], [[1, -0.3], [-0.3, 2]]]
    )._replace(spoil=missing),
    "poisson": two_states("Poisson", [2, 5]),
    "categorical": two_states("Categorical", [[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]]),
    "switches": two_states("Switches", [[0.1, 0.2, 0.8], [0.7, 0.6, 0.3]]),
    "gamma": two_states("Gamma", [2, 6], [1, 1]),
    "student-t": two_states("StudentT", [0, 4], [1, 1.5], [5, 8]),
    "negative-binomial": two_states("NegativeBinomial", [5, 20], [4, 10]),
    "correlated-noise": two_states("CorrelatedNoise", [0, 12], [1, 1.5], [0.6, 0.3]),
    "wrong-family": Case(
        Parameters(staying(2, 0.98), Gaussian([0, 20], [1, 1])),
        {"emissions": Gaussian()},
        correlated,
    ),
}


def scores(case: Case, size: int, seed: int) -> dict[str, np.ndarray]:
    """For each kind of value: how far each estimate is from the truth, in standard errors."""
    truth, options = case.truth, case.options
    readings = case.spoil(truth.sample(size, seed), np.random.default_rng([1, seed]))
    if truth.emissions._symbolic:
        options = {**options, "emissions": truth.emissions._with(values=None)}
    if case.start is None:
        found = fit(readings, len(truth.stationary), **options)
    else:
        other = HMM(len(truth.stationary), **options)
        other.learn_many(case.start.sample(size, seed + 10**6))
        model = HMM.from_model(other)
        model.learn_many(readings)
        found = model.resolve()
    order, result = matched(found, truth), {}
    for name, errors in vars(found.standard_errors).items():
        ours, true = (getattr(p if hasattr(p, name) else p.emissions, name) for p in (found, truth))
        at = np.ix_(order, order) if name == "transitions" else order
        estimated = errors[at] > 0
        z = (ours[at] - true)[estimated] / errors[at][estimated]
        if name == "transitions":
            zeros = true[estimated] == 0
            result[name] = z
            if zeros.any():
                result |= {"  that are 0": z[zeros], "  the others": z[~zeros]}
        else:
            result[name] = z
    return {name: z for name, z in result.items() if len(z)}


def study(case: Case, size: int, seeds: range) -> dict[str, np.ndarray]:
    """The `scores` of each kind of value, seeds × values."""
    found = defaultdict(list)
    for seed in seeds:
        for name, z in scores(case, size, seed).items():
            found[name].append(z)
    return {name: np.array(rows) for name, rows in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    for title in arguments.cases:
        print(title)
        seeds = range(arguments.first, arguments.first + arguments.seeds)
        for name, z in study(CASES[title], 20_000, seeds).items():
            held = np.abs(z) < Z
            each = held.mean(axis=0)
            print(
                f"  {name:14} {held.mean():6.1%} (each from {each.min():.0%} to {each.max():.0%}),"
                f" scatter {np.sqrt(np.mean(z**2)):.2f}",
                flush=True,
            )
