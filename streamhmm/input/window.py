"""The latest readings."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Self

import numpy as np


@cache
def _no_breaks(length: int) -> np.ndarray:
    """Never written to. It is not marked so, since Numba would compile every kernel again."""
    return np.zeros(length, bool)


@dataclass
class Window:
    """A bounded buffer. Column `size` always exists: it is where the next reading goes."""

    #: Features × capacity, with NaN for a missing value.
    x: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    #: Whether each reading begins a sequence.
    breaks: np.ndarray = field(default_factory=lambda: np.ones(1, dtype=bool))
    size: int = 0
    #: Where `x` holds a transform of the readings, they are here.
    raw: np.ndarray | None = None

    @classmethod
    def empty(cls, d: int, capacity: int) -> Self:
        window = cls(np.zeros((d, capacity)), np.zeros(capacity + 1, bool))
        window.breaks[0] = True
        return window

    @property
    def readings(self) -> np.ndarray:
        return self.x[:, : self.size]

    @property
    def sequence(self) -> np.ndarray:
        """The readings that the next one follows, back to the last break."""
        starts = np.flatnonzero(self.breaks[: self.size + 1])
        return self.x[:, starts[-1] if len(starts) else 0 : self.size]

    def untransformed(self) -> "Window":
        return self if self.raw is None else Window(self.raw, self.breaks, self.size)

    def make_room(self, count: int, limit: int) -> None:
        """Make room for `count` more readings, by dropping the oldest beyond `limit` in all."""
        dropped = max(0, self.size + count - limit)
        kept = slice(dropped, self.size)
        self.size -= dropped
        x, breaks, raw = self.x, self.breaks[dropped : dropped + self.size + 1], self.raw
        if self.size + count > x.shape[1]:
            capacity = min(1 << (self.size + count - 1).bit_length(), limit)
            self.x = np.zeros((len(x), capacity))
            self.raw = None if raw is None else np.zeros_like(self.x)
        elif not dropped:
            return
        for old, new in (x, self.x), (raw, self.raw):
            if old is not None and new is not None:
                # NumPy moves a row within itself directly, but would first copy a matrix.
                for f in range(len(old)):
                    new[f, : self.size] = old[f, kept]
        self.set_breaks(breaks.nonzero()[0])

    def set_breaks(self, places: np.ndarray) -> None:
        """Replace `breaks`. Windows that have none share one array."""
        self.breaks = _no_breaks(self.x.shape[1] + 1)
        if len(places):
            self.breaks = self.breaks.copy()
            self.breaks[places] = True

    def end_sequence(self) -> None:
        """The next reading does not follow the last one. This may replace `breaks`."""
        if self.breaks is _no_breaks(len(self.breaks)):
            self.breaks = self.breaks.copy()
        self.breaks[self.size] = True

    def rearrange(self, sources: list[int | None]) -> None:
        """Make feature f what feature `sources[f]` was, or missing so far where that is None."""
        x = np.full((len(sources), self.x.shape[1]), np.nan)
        for f, source in enumerate(sources):
            if source is not None:
                x[f] = self.x[source]
        self.x = x

    def observed(self, first: int) -> int:
        """How many readings from `first` on are not wholly missing."""
        if first == self.size:
            return 0
        if len(self.x) and not math.isnan((lead := self.x[0, first : self.size]).dot(lead)):
            return self.size - first
        missing = np.isnan(self.x[:, first : self.size])
        return self.size - first - int(np.count_nonzero(missing.all(axis=0)))
