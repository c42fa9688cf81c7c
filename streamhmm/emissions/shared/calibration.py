"""A family's kernels, set to the scale of one stream, as Python calls them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import brief_kernel, kernel
from . import kernels

#: The entropy of a standard normal reading.
ENTROPY = 0.5 * np.log(2 * np.pi * np.e)


@dataclass(frozen=True, eq=False)
class Calibration:
    #: The class of the emissions.
    family: Any
    #: For each feature: the least spread of a state, and the log-density of a typical reading.
    floor: np.ndarray
    background: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        # The kernels' addresses hold in this process alone.
        return Calibration, (self.family, self.floor, self.background)

    @cached_property
    def compiled(self) -> kernels.Compiled:
        return self.family._kernels(len(self.floor)).addresses, self.floor, self.background

    @property
    def spreads(self) -> np.ndarray:
        """The stream's standard deviations."""
        return np.exp(-self.background - ENTROPY)

    def tabulate(self, weights: np.ndarray, values: np.ndarray, finer: bool = False) -> np.ndarray:
        """The table of these states. `finer` floors only keep a variance above zero."""
        table, family = np.empty((len(values), 2 * values.shape[1] + 1)), self.compiled
        if finer:
            family = family[0], self.floor / 100, self.background
        _prepare(family, weights, values, table)
        return table

    def log_densities(
        self, table: np.ndarray, x: np.ndarray, breaks: np.ndarray | None = None, first: int = 0
    ) -> np.ndarray:
        """States × time, from reading `first` on."""
        x, size = (
            x if x.flags.carray and x.dtype == float else x.astype(float, "C"),
            x.shape[1] - first,
        )
        out = np.empty((len(table) + 1, size))
        breaks = np.zeros(x.shape[1], bool) if breaks is None else breaks
        _log_densities(self.compiled, table, x, breaks, first, size, out)
        return out[:-1]

    def fit(
        self, table: np.ndarray, x: np.ndarray, breaks: np.ndarray, shares: np.ndarray, result: Any
    ) -> None:
        """Write the weights and values of `result`, from the states' shares of the readings."""
        _fit(self.compiled, (table, x, breaks, 0, shares.shape[1]), shares, result)

    def pool(self, row: np.ndarray, other: np.ndarray, share: float) -> None:
        """Move a row of values to the fit of both, of which `other` has `share`."""
        _pool(self.compiled, row, other, share)


class PickledScale(NamedTuple):
    """What an `Accumulator` that release 0.1 pickled holds, under a name in each family's file."""

    floor: np.ndarray
    background: np.ndarray


@brief_kernel
def _prepare(*arguments: Any) -> None:
    kernels.prepare(*arguments)


@kernel
def _log_densities(*arguments: Any) -> None:
    kernels.log_densities(*arguments)


@kernel
def _fit(family: kernels.Compiled, block: Any, shares: np.ndarray, result: Any) -> None:
    kernels.fit(family, block, shares, result)


@brief_kernel
def _pool(*arguments: Any) -> None:
    kernels.pool(*arguments)


@brief_kernel
def run_transform(address: int, *arguments: Any) -> None:
    kernels.transform(address, arguments)
