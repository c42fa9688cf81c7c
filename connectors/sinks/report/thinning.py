"""Choose the readings that a report keeps of a stream too long to keep whole.

A key over its quota keeps an even sample, for the histogram, and from each stretch of its stream
the highest anomaly score and each feature's extremes, so that no spike drops out of the plot.
"""

from dataclasses import dataclass

import numpy as np

from ..views.model import rises
from ..views.tally import WARM_UP

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class Rows:
    """Readings in columns."""

    key: np.ndarray
    #: The reading's place among those of its key, from 0.
    number: np.ndarray
    time: np.ndarray
    state: np.ndarray
    score: np.ndarray
    #: Readings × features; NaN for a missing value, and for a symbol.
    values: np.ndarray
    symbol: np.ndarray
    #: The share of the readings of its time that the even sample still holds.
    rate: np.ndarray
    #: False for one that is kept only so that its neighbours can be decoded.
    drawn: np.ndarray

    @classmethod
    def empty(cls, size: int, width: int = 1) -> "Rows":
        return cls(
            key=np.empty(size, np.int32),
            number=np.empty(size, np.int64),
            time=np.empty(size, "datetime64[ns]"),
            state=np.empty(size, np.int8),
            score=np.empty(size),
            values=np.empty((size, width)),
            symbol=np.empty(size, object),
            rate=np.empty(size, np.float32),
            drawn=np.ones(size, bool),
        )

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, rows: np.ndarray | slice) -> "Rows":
        return Rows(**{name: column[rows] for name, column in vars(self).items()})

    def pack(self, rows: np.ndarray) -> None:
        """Move these rows to the front."""
        for column in vars(self).values():
            column[: len(rows)] = column[rows]

    def columns(self, features: tuple[str, ...]) -> dict[str, np.ndarray]:
        if np.not_equal(self.symbol, np.array(None)).any():
            return {features[0]: self.symbol}
        return dict(zip(features, self.values.T, strict=False))

    def rises(self, place: int) -> np.ndarray:
        """A meter's, where the reading before is kept too."""
        return np.where(np.diff(self.number, prepend=-2) == 1, rises(self.values[:, place]), np.nan)

    def weights(self) -> np.ndarray:
        """How many readings each stands for in a histogram: none, if it is not of the sample."""
        return np.where(_lots(self.number) < self.rate, 1 / self.rate, 0.0)


def thin(
    rows: Rows, counts: np.ndarray, quotas: np.ndarray, widths: np.ndarray, detailed: np.ndarray
) -> np.ndarray:
    """The rows to keep, in order of key and number. It sets `rows.rate` and `rows.drawn` to match.

    The other arguments give each key's readings so far, its quota, its number of features, and
    whether it keeps its whole warm-up besides.
    """
    over = counts > quotas
    rates = np.where(over, quotas / 2 / np.maximum(counts, 1), 1)
    np.minimum(rows.rate, rates[rows.key], out=rows.rate, casting="same_kind")
    order = np.argsort(rows.key, kind="stable")
    key, number = rows.key[order], rows.number[order]
    keep = ~over[key] | (_lots(number) < rows.rate[order])

    # Stretches are powers of two long, so that a longer one is made of whole shorter ones.
    stretches = quotas // (2 * (2 + 2 * widths))
    shifts = np.ceil(np.log2(np.maximum(counts / np.maximum(stretches, 1), 1))).astype(np.int64)
    stretch = number >> shifts[key]
    first = np.ones(len(key), bool)
    first[1:] = (key[1:] != key[:-1]) | (stretch[1:] != stretch[:-1])
    starts, group = np.flatnonzero(first), np.cumsum(first) - 1

    highest = _peaks(rows.score[order], starts, group)
    keep[highest] = keep[highest[detailed[key[highest]] & (number[highest] > 0)] - 1] = True
    for feature in range(widths.max()):
        values = np.where(stretches[key] > 0, rows.values[order, feature], np.nan)
        keep[_peaks(values, starts, group)] = True
        keep[_peaks(-values, starts, group)] = True
    rows.drawn[order] = keep
    return order[keep | (detailed[key] & (number < WARM_UP))]


def _lots(numbers: np.ndarray) -> np.ndarray:
    """A lot in [0, 1] for each number: the golden ratio's multiples, in step with no cycle.

    Two neighbours share one, so that the sample shows a meter's rises too.
    """
    return ((numbers >> 1).astype(np.uint64) * _GOLDEN) / 2.0**64


def _peaks(values: np.ndarray, starts: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The first row that holds each group's highest value, NaN aside."""
    highest = np.flatnonzero(values == np.fmax.reduceat(values, starts)[group])
    return highest[np.diff(group[highest], prepend=-1) > 0]
