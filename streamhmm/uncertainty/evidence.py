"""What a model was learned from, as far as its standard errors depend on it."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..input.window import Window
from ..learning.baum_welch import EVERYTHING, MIXTURE, TRANSITIONS

#: A longer gap is taken to be this long: it costs the chain about as much.
_LONGEST_GAP = 8.0
_MODES = {"everything": EVERYTHING, "transitions": TRANSITIONS, "mixture": MIXTURE}


class Gaps(NamedTuple):
    """What was missing from the latest readings."""

    #: The share of the readings that begin a sequence.
    breaks: float = 0.0
    #: The chance that wholly missing readings follow one with a value, and how many they then are.
    rate: float = 0.0
    length: float = 1.0
    #: For each feature: its share of the readings that have any value. None if they are whole.
    seen: np.ndarray | None = None


class Evidence(NamedTuple):
    #: The readings behind each state, by its number. Faded ones count by their effective size.
    counts: np.ndarray
    #: What Baum–Welch learned, and whether the transitions are the paper's estimate instead.
    mode: int = EVERYTHING
    by_moments: bool = False
    gaps: Gaps | None = None

    def to_dict(self) -> dict[str, Any]:
        gaps = self.gaps or Gaps()
        return {
            "counts": self.counts.tolist(),
            "mode": next(name for name, mode in _MODES.items() if mode == self.mode),
            "by_moments": self.by_moments,
            "gaps": {**gaps._asdict(), "seen": None if gaps.seen is None else gaps.seen.tolist()},
        }

    @classmethod
    def from_dict(cls, fields: Any, n: int, d: int) -> Self:
        """For a model of n states and d features."""
        try:
            counts, gaps = np.array(fields["counts"], float).reshape(n), Gaps(**fields["gaps"])
            if gaps.seen is not None:
                gaps = gaps._replace(seen=np.array(gaps.seen, float).reshape(d))
            return cls(counts, _MODES[fields["mode"]], bool(fields["by_moments"]), gaps)
        except (KeyError, TypeError, ValueError):
            raise ValueError(
                f"'evidence' is not what to_dict gives for {n} states and {d} features; "
                "leave it out if you have changed the model"
            ) from None


def gaps_in(window: Window) -> Gaps | None:
    """None for one unbroken sequence with nothing missing."""
    size, x = window.size, window.readings
    breaks = int(np.count_nonzero(window.breaks[1:size])) / max(size, 1)
    if not math.isnan(np.vdot(x, x)):
        return Gaps(breaks) if breaks else None
    present = x == x
    some = present.any(axis=0)
    observed, gaps = int(np.count_nonzero(some)), int(np.count_nonzero(some[:-1] > some[1:]))
    length = min(max((size - observed) / (gaps + 1e-9), 1.0), _LONGEST_GAP)
    seen = (np.count_nonzero(present, axis=1) + 1) / (observed + 1)
    return Gaps(breaks, gaps / (observed + 1), length, seen if seen.min() < 1 else None)
