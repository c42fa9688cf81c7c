"""The latest readings."""

import math
from dataclasses import dataclass, field

import numpy as np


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
        x, breaks, raw = self.x, self.breaks, self.raw
        if self.size + count > x.shape[1]:
            capacity = min(1 << (self.size + count - 1).bit_length(), limit)
            self.x, self.breaks = np.zeros((len(x), capacity)), np.zeros(capacity + 1, dtype=bool)
            self.raw = None if raw is None else np.zeros_like(self.x)
        elif not dropped:
            return
        if raw is not None and self.raw is not None:
            self.raw[:, : self.size] = raw[:, kept]
        self.x[:, : self.size] = x[:, kept]
        self.breaks[: self.size + 1] = breaks[dropped : dropped + self.size + 1]
        self.breaks[self.size + 1 :] = False

    def rearrange(self, sources: list[int | None]) -> None:
        """Make feature f what feature `sources[f]` was, or missing so far where that is None."""
        x = np.full((len(sources), self.x.shape[1]), np.nan)
        for f, source in enumerate(sources):
            if source is not None:
                x[f] = self.x[source]
        self.x = x

    def observed(self, first: int) -> int:
        """How many readings from `first` on are not wholly missing."""
        if len(self.x) and not math.isnan(self.x[0, first : self.size].sum()):
            return self.size - first
        missing = np.isnan(self.x[:, first : self.size])
        return self.size - first - int(np.count_nonzero(missing.all(axis=0)))
