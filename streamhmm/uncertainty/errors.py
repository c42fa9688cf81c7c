"""Standard errors: those that the counts would give were the states known, and what overlap adds.

The first part has a closed form. The second comes from a seeded simulation of the model, and is
left out where no reading could be taken for another state's.
"""

from typing import Any

import numpy as np

from ..emissions.shared.base import Emissions
from ..emissions.shared.checks import frozen
from ..inference.chain import stationary_of
from ..learning.baum_welch import TRANSITIONS
from . import bootstrap, information
from .evidence import Evidence, Gaps
from .simulation import Excess, Simulation

#: A step counts as taken, and as not taken, so many more times than it was (Agresti and Coull).
#: Otherwise one that happened to be seen seldom, or never, would seem the surest of all.
_UNSEEN = 2.0
#: States are as good as known if at most this share of any one's readings is in doubt.
_NEGLIGIBLE = 0.02
#: The readings in a simulation. It is the longer the more the states overlap.
_SHORTEST, _LONGEST, _LONGEST_BOOTSTRAP = 2048, 131_072, 16_384
#: The fits of a bootstrap. The first give an error to within a tenth, the second within a third.
_FITS, _ROUGH_FITS = 50, 6
#: The multiplications for the information of one simulation, and the most parameters that it has.
_EFFORT, _MOST_PARAMETERS = 4e8, 512
#: The readings of a bootstrap's simulation, times the parameters of its model.
_BOOTSTRAP_EFFORT = 2**18


class StandardErrors:
    """The standard error of each number in a learned model, under that number's name and shape.

    There are `transitions`, `stationary` and `expected_stay`, and the family's values, such as
    `means` and `covariances`. Values that were given have 0.

    >>> from streamhmm import HMM, Gaussian, Parameters
    >>> truth = Parameters([[0.98, 0.02], [0.1, 0.9]], Gaussian([20, 30], [1, 4]))
    >>> model = HMM()
    >>> model.learn_many(truth.sample(10_000, seed=1))
    >>> model.resolve().standard_errors.means.round(2).tolist()
    [[0.01], [0.05]]
    """

    transitions: np.ndarray
    stationary: np.ndarray
    expected_stay: np.ndarray

    def __init__(self, errors: dict[str, np.ndarray]) -> None:
        vars(self).update({name: frozen(error) for name, error in errors.items()})

    def __getattr__(self, name: str) -> np.ndarray:
        raise AttributeError(f"there are standard errors for {', '.join(vars(self))}; not {name}")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("standard errors cannot be changed")

    def __repr__(self) -> str:
        listed = (f"{name}={errors}" for name, errors in self.to_dict().items())
        return f"StandardErrors({', '.join(listed)})"

    def to_dict(self) -> dict[str, Any]:
        """As plain lists for JSON, to two digits, with None for an infinite error.

        >>> StandardErrors({"expected_stay": np.array([1.234, np.inf])}).to_dict()
        {'expected_stay': [1.2, None]}
        """
        return {name: _listed(errors.tolist()) for name, errors in vars(self).items()}


def _listed(errors: Any) -> Any:
    if isinstance(errors, list):
        return list(map(_listed, errors))
    return float(f"{errors:.2g}") if errors < np.inf else None


# The variance of a variance overflows for readings near the limit. Its error is then infinite.
@np.errstate(over="ignore", invalid="ignore")
def standard_errors(
    transitions: np.ndarray,
    stays: np.ndarray,
    emissions: Emissions,
    evidence: Evidence,
    rough: bool = False,
) -> StandardErrors:
    """A state with no readings, such as a spare, could have any values and lead anywhere.

    `rough` ones tell only which digits count. They come from a few short fits, which are quick for
    any model, and need no kernel that learning does not.
    """
    n, gaps, given = len(transitions), evidence.gaps or Gaps(), evidence.mode == TRANSITIONS
    errors = {
        "transitions": np.full((n, n), 0.5),
        "stationary": np.zeros(n),
        "expected_stay": np.full(n, np.inf),
    }
    for name, values in emissions._estimates(emissions._given[None]).items():
        errors[name] = np.full(values.shape[1:], 0.0 if given else np.inf)
    if len(used := np.flatnonzero(evidence.counts > 0)) == 0:
        return StandardErrors(errors)

    family, counts = emissions._with(values=emissions._given[used]), evidence.counts[used]
    # The chain goes on through a gap, but not through a break.
    steps = counts * (1 + gaps.rate * gaps.length) * (1 - gaps.breaks)
    taken = transitions[np.ix_(used, used)] * steps[:, None]
    chain = taken + _UNSEEN / max(len(used) - 1, 1)
    chain /= (steps := chain.sum(axis=1))[:, None]
    variances = {} if given else family._variances(counts, gaps.seen)
    has_formula = any(variance.any() for variance in variances.values())
    excess = _excess(chain, steps, family, evidence._replace(counts=counts), has_formula, rough)
    for name, more in excess.variances.items():
        variances[name] = variances[name] + more
    for name, variance in variances.items():
        errors[name][used] = np.fmin(np.sqrt(variance), np.inf)

    errors["transitions"][used] = 0.0
    if len(used) > 1:
        trials = taken.sum(axis=1, keepdims=True) + 2 * _UNSEEN
        counted = (taken + _UNSEEN) * (trials - taken - _UNSEEN) / trials**3
        spread = np.sqrt(counted + (excess.transitions**2).sum(axis=0)).clip(0, 0.5)
        # Stays and shares are ratios, which the delta method makes too sure after a few exits.
        few = 1 + _UNSEEN / np.maximum(taken.sum(axis=1) - taken.diagonal(), _UNSEEN)
        errors["transitions"][np.ix_(used, used)] = spread
        errors["expected_stay"][used] = stays[used] ** 2 * spread.diagonal() * np.sqrt(few)
        errors["stationary"][used] = _of_shares(chain, steps, few, excess).clip(0, 0.5)
    return StandardErrors(errors)


def _of_shares(chain: np.ndarray, steps: np.ndarray, few: np.ndarray, excess: Excess) -> np.ndarray:
    """By the delta method: dπ = π dA Z, with the chain's fundamental matrix Z."""
    shares = stationary_of(chain)
    fundamental = np.linalg.inv(np.eye(len(chain)) - chain + shares)
    surprises = fundamental - (chain @ fundamental)[:, None]
    counted = np.einsum("i,ij,ijk->k", (shares * few) ** 2 / steps, chain, surprises**2)
    if (more := excess.stationary) is None:
        more = shares * few @ excess.transitions @ fundamental
    return np.sqrt(counted + (more**2).sum(axis=0))


def _excess(
    chain: np.ndarray,
    steps: np.ndarray,
    family: Emissions,
    evidence: Evidence,
    has_formula: bool,
    rough: bool,
) -> Excess:
    """What is added for the whole stream, scaled from a simulation."""
    n, counts, gaps, values = len(chain), evidence.counts, evidence.gaps or Gaps(), family._given
    given = evidence.mode == TRANSITIONS
    distance, doubt = np.inf, 0.0
    if n > 1:
        distances = family._distances(values, values) + np.diag(np.full(n, np.inf))
        distances *= 1.0 if gaps.seen is None else gaps.seen.min()
        distance = distances.min()
        doubt = (np.exp(-distances) * np.sqrt(counts / counts[:, None])).sum(axis=1).max()
        doubt += gaps.rate
    refitted = (evidence.by_moments and n > 1) or not (given or has_formula)
    if doubt < _NEGLIGIBLE and not refitted:
        return Excess(np.zeros((0, n, n)), {})

    size = n * n + (0 if given else n * family._free_parameters(values))
    if refitted := refitted or rough or size > _MOST_PARAMETERS:
        length = min(steps.sum(), _LONGEST_BOOTSTRAP, _BOOTSTRAP_EFFORT / size)
    else:
        length = min(4 * steps.sum(), _LONGEST * min(doubt, 1), _EFFORT / size / (size + n * n))
    length = max(_SHORTEST, 2 * size) if rough else max(length, _SHORTEST, 8 * size)
    simulation = Simulation.of(chain, family, gaps, int(length), distance)
    if refitted:
        found = bootstrap.excess(simulation, evidence, _ROUGH_FITS if rough else _FITS)
    else:
        deviations = np.empty((0, *values.shape)) if given else family._deviations(counts)
        found = information.excess(simulation, deviations)

    simulated = simulation.steps.sum(axis=1)
    rows, shares = np.sqrt(simulated / steps), found.stationary
    if shares is not None:
        shares = shares * np.sqrt(simulated.sum() / steps.sum())
    elif n > 1:
        # Where stays were cut short: the likelihood's doubt is about the changes of state.
        rows *= np.sqrt((1 - chain.diagonal()) / (1 - simulation.transitions.diagonal()))
    readings, known = simulated / (1 + gaps.rate * gaps.length), {}
    if refitted and has_formula:
        known = family._variances(readings, gaps.seen)
    variances = {
        name: (np.maximum(variance - known.get(name, 0.0), 0.0).T * readings / counts).T
        for name, variance in found.variances.items()
    }
    return Excess(found.transitions * rows[:, None], variances, shares)
