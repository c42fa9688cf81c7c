"""Running moments, with the feature map that they belong to."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..compiled.arithmetic import passing_scratch
from ..emissions.shared.base import Emissions
from ..emissions.shared.calibration import Calibration
from ..input.window import Window
from .kernels import FEATURES, TILE, add_numbers, add_symbols


@dataclass
class Sums:
    """The map is frozen: sums taken under two different maps would estimate nothing."""

    #: The map: the states whose densities are the features. Symbols need none.
    calibration: Calibration
    table: np.ndarray
    #: The prior of the posteriors; empty where pairs are of densities.
    priors: np.ndarray
    #: The logarithm of the highest density. Densities are divided by it, so that units cancel.
    peak: float
    singles: np.ndarray
    pairs: np.ndarray
    last: np.ndarray
    n_singles: float = 0.0
    n_pairs: float = 0.0

    @classmethod
    def empty(cls, family: Emissions, values: np.ndarray, priors: np.ndarray) -> Self:
        calibration, table = family._exact(values)
        m, peak = values.shape[1] if family._symbolic else len(values), 0.0
        if not family._symbolic:
            peak = float(calibration.log_densities(table, family._typical(values)).max()) + 1.0
        return cls(calibration, table, priors, peak, np.zeros(m), np.zeros((m, m)), np.zeros(m))

    @property
    def features(self) -> np.ndarray:
        """The values of the map's states."""
        return self.table[:, : self.table.shape[1] // 2]

    def copy(self) -> Self:
        return dataclasses.replace(
            self, singles=self.singles.copy(), pairs=self.pairs.copy(), last=self.last.copy()
        )

    def widen(self, m: int) -> None:
        """Make room for m symbols."""
        if (more := m - len(self.singles)) > 0:
            self.singles, self.last = np.pad(self.singles, (0, more)), np.pad(self.last, (0, more))
            self.pairs = np.pad(self.pairs, (0, more))

    def add(self, family: Emissions, window: Window, first: int, end: int, fade: float) -> None:
        """Fade the sums, then add these readings."""
        if fade < 1:
            self.singles *= fade
            self.pairs *= fade
        stretch = window.x, window.breaks, first, end, self.last, self.singles, self.pairs
        if family._symbolic:
            singles, pairs = add_symbols(*stretch)
        else:
            work, compiled = (
                passing_scratch(FEATURES + len(self.table) + 1, TILE),
                self.calibration.compiled,
            )
            singles, pairs = add_numbers(
                compiled, self.table, self.priors, self.peak, work, *stretch
            )
        self.n_singles, self.n_pairs = fade * self.n_singles + singles, fade * self.n_pairs + pairs
