"""What a report remembers of the stream: totals for each key, and a bounded choice of readings."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamhmm.limits import MAX_FEATURES

from ...core.sink import ALERT, Results
from ..column_text import groups
from ..views.tally import WARM_UP
from .thinning import Rows, thin

#: The most unusual keys get plots of their own, and so keep more readings.
DETAILED_KEYS = 24

#: To a young model every regime is new. So the scores of its first readings do not rank its key,
#: once there are as many again to go by.
YOUTH = 500

# Readings kept: for one key, for the detailed keys together, and for all others together. More
# would cost memory, and show little more.
_MOST_FOR_A_KEY = 20_000
_DETAILED_ROWS = 240_000
_OTHER_ROWS = 400_000

# A shorter run of first readings is what the even sample left by chance.
_LEAST_OPENING = 64

# Readings taken in between two thinnings. Fewer would save memory and cost time.
_INTAKE = 1 << 17
# With more features than this, the keys that get no plots keep fewer readings.
_USUAL_WIDTH = 6

_TOTALS = np.dtype(
    [
        ("count", np.int64),
        ("alerts", np.int64),
        ("peak", float),
        ("state", np.int8),
        ("zoned", bool),
        ("youth", np.int64),
        ("early_peak", float),
    ]
)


@dataclass(frozen=True)
class Trace:
    """One key's part of the history."""

    #: The names of the columns of `rows.values`.
    features: tuple[str, ...]
    rows: Rows
    count: int
    alerts: int
    #: The highest anomaly score, after the model's `YOUTH`.
    peak: float
    #: The state of the last reading.
    state: int
    zoned: bool
    #: Its first readings, as far as none is left out, and not beyond the warm-up.
    opening: Rows


NO_TRACE = Trace((), Rows.empty(0), 0, 0, 0.0, 0, False, Rows.empty(0))


class History:
    """All keys share one table of readings, which is thinned whenever it fills."""

    def __init__(self) -> None:
        self._ids: dict[str | None, int] = {}
        self._features: list[tuple[str, ...]] = []
        self._totals = np.zeros(0, _TOTALS)
        self._rows = Rows.empty(0)
        self._size = 0
        self._thinned = True

    @property
    def readings(self) -> int:
        return int(self._totals["count"].sum())

    @property
    def alerts(self) -> np.ndarray:
        """Each key's number of alerts."""
        return self._totals["alerts"][: len(self._features)]

    def add(self, results: Results) -> None:
        start = 0
        while start < results.size:
            if self._size == len(self._rows):
                self._make_room()
            stop = min(results.size, start + len(self._rows) - self._size)
            self._append(
                results if stop - start == results.size else results.take(slice(start, stop))
            )
            start = stop

    def forget(self, keys: Iterable[str | None]) -> None:
        """They are no longer listed, and one that returns begins a new trace."""
        for key in keys:
            self._ids.pop(key, None)

    def ranking(self) -> list[str | None]:
        """The keys, most unusual first: by highest score, then by alerts, then as they came."""
        keys = {number: key for key, number in self._ids.items()}
        return [keys[i] for i in self._ranks().tolist() if i in keys]

    def trace(self, key: str | None) -> Trace:
        if key not in self._ids:
            return NO_TRACE
        self._thin()
        number = self._ids[key]
        bounds = np.array([number, number + 1], self._rows.key.dtype)
        start, stop = np.searchsorted(self._rows.key[: self._size], bounds)
        totals, rows = self._totals[number], self._rows[start:stop]
        whole = np.count_nonzero(rows.number[:WARM_UP] == np.arange(min(len(rows), WARM_UP)))
        return Trace(
            self._features[number],
            rows[rows.drawn],
            int(totals["count"]),
            int(totals["alerts"]),
            float(_peaks(totals)),
            int(totals["state"]),
            bool(totals["zoned"]),
            rows[: whole if whole >= min(totals["count"], _LEAST_OPENING) else 0],
        )

    def _append(self, results: Results) -> None:
        used, index, counts = np.unique(results.key_index, return_inverse=True, return_counts=True)
        ids = np.array([self._id(results.keys[i]) for i in used.tolist()])
        rows = self._rows[self._size : self._size + results.size]
        totals, order, ends = self._totals, np.argsort(index, kind="stable"), np.cumsum(counts)
        rows.key[:] = ids[index]
        before = totals["count"][ids] - (ends - counts)
        rows.number[order] = np.arange(results.size) + np.repeat(before, counts)
        rows.time[:] = np.datetime64("NaT", "ns") if results.times is None else results.times
        rows.state[:], rows.score[:], rows.rate[:] = results.states, results.anomaly_scores, 1

        last = order[ends - 1]
        self._store_values(results, rows, ids, results.layout_index[last], index)
        # A model that can judge its first reading of the run has come from a checkpoint.
        unfitted = np.isnan(results.log_likelihoods[order[ends - counts]])
        totals["youth"][ids[unfitted & (totals["count"][ids] == 0)]] = YOUTH
        early = rows.number < totals["youth"][rows.key]
        for name, chosen in (("early_peak", early), ("peak", ~early)):
            peaks = np.maximum.reduceat((rows.score * chosen)[order], ends - counts)
            totals[name][ids] = np.maximum(totals[name][ids], peaks)
        totals["alerts"][ids] += np.bincount(index[rows.score >= ALERT], minlength=len(ids))
        totals["count"][ids] += counts
        totals["state"][ids] = rows.state[last]
        totals["zoned"][ids] |= results.zoned[last]
        self._size += results.size
        self._thinned = False

    def _store_values(
        self, results: Results, rows: Rows, ids: np.ndarray, layouts: np.ndarray, index: np.ndarray
    ) -> None:
        """A key's features keep the columns in which they first came, whatever joins them."""
        kinds: dict[tuple[str, ...], int] = {}
        kind = np.empty(len(ids), np.intp)
        for i, (number, layout) in enumerate(zip(ids.tolist(), layouts.tolist(), strict=True)):
            known, offered = self._features[number], results.layouts[layout]
            if not known:
                known = offered[:MAX_FEATURES]
            elif known != offered and len(known) < MAX_FEATURES:
                known = tuple(dict.fromkeys(known + offered))[:MAX_FEATURES]
            self._features[number] = known
            kind[i] = kinds.setdefault(known, len(kinds))
        if (more := max(map(len, kinds)) - rows.values.shape[1]) > 0:
            self._rows.values = np.pad(
                self._rows.values, ((0, 0), (0, more)), constant_values=np.nan
            )
            rows = self._rows[self._size : self._size + len(rows)]
        rows.values[:], rows.symbol[:] = np.nan, None
        for features, (_, chosen) in zip(kinds, groups(kind[index]), strict=True):
            for place, name in enumerate(features):
                column = results.columns.get(name)
                if column is not None and column.dtype != object:
                    rows.values[chosen, place] = column[chosen]
                elif column is not None and place == 0:
                    rows.symbol[chosen] = column[chosen]

    def _id(self, key: str | None) -> int:
        number = self._ids.setdefault(key, len(self._features))
        if number == len(self._features):
            self._features.append(())
            if number == len(self._totals):
                self._totals = np.concatenate((self._totals, np.zeros(number + 1, _TOTALS)))
        return number

    def _ranks(self) -> np.ndarray:
        totals = self._totals[: len(self._features)]
        return np.lexsort((-totals["alerts"], -_peaks(totals)))

    def _thin(self) -> None:
        if self._thinned:
            return
        n_keys = len(self._features)
        detailed = min(_DETAILED_ROWS // min(n_keys, DETAILED_KEYS), _MOST_FOR_A_KEY)
        others = _OTHER_ROWS * _USUAL_WIDTH // max(self._rows.values.shape[1], _USUAL_WIDTH)
        leading = np.isin(np.arange(n_keys), self._ranks()[:DETAILED_KEYS])
        quotas = np.where(leading, detailed, min(max(others // n_keys, 2), detailed))
        widths = np.array([len(features) for features in self._features])
        kept = thin(
            self._rows[: self._size], self._totals["count"][:n_keys], quotas, widths, leading
        )
        self._rows.pack(kept)
        self._size, self._thinned = len(kept), True

    def _make_room(self) -> None:
        self._thin()
        if len(self._rows) - self._size < _INTAKE:
            old, size = self._rows, self._size + self._size // 4 + _INTAKE
            self._rows = Rows.empty(size, old.values.shape[1])
            for name, column in vars(self._rows).items():
                column[: self._size] = getattr(old, name)[: self._size]


def _peaks(totals: np.ndarray) -> np.ndarray:
    young = totals["count"] < 2 * totals["youth"]
    return np.maximum(totals["peak"], totals["early_peak"] * young)
