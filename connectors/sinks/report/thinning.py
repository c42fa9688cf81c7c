"""Choose the readings that a report keeps of a stream too long to keep whole.

A key over its quota keeps an even sample, for the histogram, and from each stretch of its stream
the highest anomaly score and each feature's extremes, so that no spike drops out of the plot.
"""

from dataclasses import dataclass

import numpy as np

#: Each reading's features that a report keeps and plots.
SHOWN_FEATURES = 6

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
    #: Readings × `SHOWN_FEATURES`; NaN for a missing value, and for a symbol.
    values: np.ndarray
    symbol: np.ndarray
    #: The share of the readings of its time that the even sample still holds.
    rate: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "Rows":
        return cls(
            key=np.empty(size, np.int32),
            number=np.empty(size, np.int64),
            time=np.empty(size, "datetime64[ns]"),
            state=np.empty(size, np.int8),
            score=np.empty(size),
            values=np.empty((size, SHOWN_FEATURES)),
            symbol=np.empty(size, object),
            rate=np.empty(size, np.float32),
        )

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, rows: np.ndarray | slice) -> "Rows":
        return Rows(**{name: column[rows] for name, column in vars(self).items()})

    def pack(self, rows: np.ndarray) -> None:
        """Move these rows to the front."""
        for column in vars(self).values():
            column[: len(rows)] = column[rows]

    def weights(self) -> np.ndarray:
        """How many readings each stands for in a histogram: none, if it is not of the sample."""
        return np.where(_lots(self.number) < self.rate, 1 / self.rate, 0.0)


def thin(rows: Rows, counts: np.ndarray, quotas: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The rows to keep, in order of key and number. It lowers `rows.rate` to match.

    The other arguments give each key's readings so far, its quota, and its number of features.
    """
    over = counts > quotas
    rates = np.where(over, quotas / 2 / np.maximum(counts, 1), 1)
    np.minimum(rows.rate, rates[rows.key], out=rows.rate, casting="same_kind")
    order = np.argsort(rows.key, kind="stable")
    key, number = rows.key[order], rows.number[order]
    keep = ~over[key] | (_lots(number) < rows.rate[order])

    # Stretches are powers of two long, so that a longer one is made of whole shorter ones.
    stretches = quotas // (2 * (1 + 2 * widths))
    shifts = np.ceil(np.log2(np.maximum(counts / np.maximum(stretches, 1), 1))).astype(np.int64)
    stretch = number >> shifts[key]
    first = np.ones(len(key), bool)
    first[1:] = (key[1:] != key[:-1]) | (stretch[1:] != stretch[:-1])
    starts, group = np.flatnonzero(first), np.cumsum(first) - 1

    keep[_peaks(rows.score[order], starts, group)] = True
    for feature in range(widths.max()):
        values = np.where(stretches[key] > 0, rows.values[order, feature], np.nan)
        keep[_peaks(values, starts, group)] = True
        keep[_peaks(-values, starts, group)] = True
    return order[keep]


def _lots(numbers: np.ndarray) -> np.ndarray:
    """A lot in [0, 1] for each number: the golden ratio's multiples, in step with no cycle."""
    return (numbers.astype(np.uint64) * _GOLDEN) / 2.0**64


def _peaks(values: np.ndarray, starts: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The first row that holds each group's highest value, NaN aside."""
    highest = np.flatnonzero(values == np.fmax.reduceat(values, starts)[group])
    return highest[np.diff(group[highest], prepend=-1) > 0]
