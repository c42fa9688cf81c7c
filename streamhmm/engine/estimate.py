"""The result of a re-solve, in the user's numbering of the states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..emissions.shared.base import Emissions
from ..learning.regimes import Regimes
from ..moments.resolver import Resolver
from ..parameters import Parameters
from ..uncertainty.evidence import Evidence


@dataclass
class Unsolved:
    """What the paper's estimate follows from."""

    #: The states with their floors, which are the map, and without.
    features: np.ndarray
    values: np.ndarray
    #: The readings that count, and whether they are too few for more than π̂.
    size: int
    independent: bool
    #: Whether the stream's own resolver is to solve it, before the next step. If not, the window
    #: has all the readings, and it is solved only when asked for.
    owed: bool = False

    def __post_init__(self) -> None:
        self.resolver: Resolver | None = None


@dataclass(frozen=True)
class Estimate:
    parameters: Parameters
    #: Where nothing rests on the paper's estimate, it is solved later.
    moment_parameters: Parameters | Unsolved
    #: The number and the weight of each state in use, in the order of the estimator's arrays.
    numbers: list[int]
    weights: np.ndarray
    #: Two states that one would do for, if the search found such.
    needless: list[int]
    #: How many re-solves there have been.
    count: int

    @cached_property
    def numbering(self) -> tuple[list[int], int]:
        """`numbers`, and how many there are with the spares."""
        return self.numbers, len(self.parameters.stationary)


def numbered_emissions(family: Emissions, values: np.ndarray, regimes: Regimes | None) -> Emissions:
    """Emissions with a row for every number, the spares' too."""
    if regimes is None or family._values is not None:
        return family
    rows = values
    if regimes.spare_numbers or regimes.numbers != sorted(regimes.numbers):
        rows = np.zeros((len(values) + len(regimes.spare_numbers), values.shape[1]))
        rows[regimes.numbers] = values
    for number, row in zip(regimes.spare_numbers, regimes.spare_values, strict=True):
        rows[number, : len(row)] = row
    if family._symbols is None:
        return family._with(values=rows)
    return family._of(rows, family.features, family._symbols[: rows.shape[1]])


def numbered_model(
    transitions: np.ndarray,
    stationary: np.ndarray,
    numbers: list[int],
    emissions: Emissions,
    count: int,
    evidence: Evidence | None,
) -> Parameters:
    """Nothing leads to a spare, and it leads to the stationary distribution."""
    n = len(emissions._given)
    if numbers != list(range(n)):
        shares = np.zeros(n)
        shares[numbers] = stationary
        matrix = np.tile(shares, (n, 1))
        matrix[np.ix_(numbers, numbers)] = transitions
        transitions, stationary = matrix, shares
    return Parameters._of(transitions, stationary, emissions, count, evidence)
