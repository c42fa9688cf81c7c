"""The paper's estimator on a stream: the running sums, and the re-solve that reads them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..emissions.shared.base import Emissions
from ..input.window import Window
from ..settings import Options
from .estimators import estimate_stationary
from .matrices import POINTS, expected_densities, expected_posteriors
from .solver import TransitionSolver
from .sums import Sums

#: With more features than this a density varies so much from reading to reading that ξ̂ is mostly
#: noise, and π̂ comes from the mean posteriors instead.
_MOST_FEATURES_FOR_DENSITIES = 4
#: Once a state is this far from the map (by the Bhattacharyya distance), the sums start anew.
_STALE = 0.25


@dataclass
class Resolver:
    sums: Sums
    solver: TransitionSolver
    #: The last good π̂ and Â.
    stationary: np.ndarray
    transitions: np.ndarray
    #: K and F (or B twice), transposed, as of the last re-solve. Empty before one.
    single_matrix: np.ndarray
    pair_matrix: np.ndarray

    @classmethod
    def replay(
        cls,
        options: Options,
        family: Emissions,
        window: Window,
        values: np.ndarray,
        weights: np.ndarray,
        before: "Resolver | None",
    ) -> Self:
        """Freeze a map of these states, and start the sums with the window's readings."""
        n = len(values)
        shares = (weights + 1e-9) / (weights + 1e-9).sum()
        # A state with no prior would have no feature of its own.
        sums = Sums.empty(family, values, 0.99 * shares + 0.01 / n)
        step = max(window.size, 1) if options.half_life is None else options.block(options.window)
        for first in range(0, window.size, step):
            end = min(first + step, window.size)
            sums.add(family, window, first, end, options.fade(end - first))
        unknown = np.empty((0, 0))
        if before is not None and before.solver.n_states == n:
            return cls(sums, before.solver, before.stationary, before.transitions, unknown, unknown)
        return cls(sums, TransitionSolver(n), shares, np.tile(shares, (n, 1)), unknown, unknown)

    def is_stale(self, family: Emissions, values: np.ndarray) -> bool:
        """Whether the states have moved so far that the map no longer tells them apart well."""
        if family._symbolic:
            return False
        return bool(np.diag(family._distances(values, self.sums.features)).max() > _STALE)

    def estimate_stationary(self, family: Emissions, values: np.ndarray, sums: Sums) -> np.ndarray:
        """π̂, for states with these values now. The map stays as it was frozen."""
        if family._values is None or not self.pair_matrix.size:
            self._integrate(family, values, sums)
        if family._dimension(values) <= _MOST_FEATURES_FOR_DENSITIES:
            return estimate_stationary(
                sums.singles / max(sums.n_singles, 1e-300), self.single_matrix
            )
        posteriors = (sums.pairs.sum(axis=0) + sums.pairs.sum(axis=1)) / 2
        return estimate_stationary(posteriors / max(sums.n_pairs, 1e-300), self.pair_matrix)

    def _integrate(self, family: Emissions, values: np.ndarray, sums: Sums) -> None:
        if family._symbolic:
            self.single_matrix = self.pair_matrix = np.array(values)
            return
        # The integrals need be no more exact than the sums that they are compared with.
        points = min(1 << int(2 * sums.n_singles).bit_length(), POINTS)
        points = points if family._values is None else POINTS
        self.single_matrix = expected_densities(family, values, sums.features, sums.peak, points)
        self.pair_matrix = expected_posteriors(family, values, sums.features, sums.priors, points)

    def solve(
        self, family: Emissions, values: np.ndarray, sums: Sums, independent: bool = False
    ) -> bool:
        """Refresh π̂ and Â. If that fails they stay as they were, and `solver.status` says why.

        With `independent`, every row of Â is π̂.
        """
        try:
            stationary = self.estimate_stationary(family, values, sums)
        except (ArithmeticError, ValueError) as error:
            self.solver.status = str(error)
            return False
        if independent or sums.n_pairs < 1e-9:
            transitions: np.ndarray | None = np.tile(stationary, (len(stationary), 1))
            self.solver.status = "solved"
        else:
            transitions = self.solver.solve(sums.pairs / sums.n_pairs, self.pair_matrix, stationary)
        if transitions is not None:
            self.stationary, self.transitions = stationary, transitions
        return transitions is not None
