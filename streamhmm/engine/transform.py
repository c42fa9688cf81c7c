"""For a family that learns from a transform of the readings, such as a meter's rises."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..emissions.shared.base import Emissions
from ..emissions.shared.calibration import run_transform
from ..input.window import Window


@dataclass
class Transform:
    family: Emissions
    #: The states as of the last re-solve, and what the family remembers of the readings so far.
    values: np.ndarray
    memory: np.ndarray

    @classmethod
    def of(cls, family: Emissions, values: np.ndarray, window: Window) -> Self | None:
        """Make the window hold what this family learns from."""
        window.x, window.raw = window.untransformed().x, None
        if not family._transforms:
            return None
        self = cls(family, np.array(values), family._memory(values))
        window.raw = window.x.copy()
        self.apply(window, 0, window.size, True)
        return self

    def apply(self, window: Window, first: int, end: int, learning: bool) -> None:
        """To readings that have just been written to the window."""
        assert window.raw is not None
        window.raw[:, first:end] = window.x[:, first:end]
        memory = self.memory if learning else self.memory.copy()
        stretch = window.raw, window.breaks, first, end, window.x
        run_transform(*self.family._transform(self.values), memory, *stretch)
