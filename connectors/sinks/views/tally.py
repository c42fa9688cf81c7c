"""What a key's readings come to in time. It is part of the key's state, so a restart loses none."""

import struct
from typing import Any

import numpy as np
from numba import carray

from streamhmm.compiled.jit import allocating_kernel, inlined, pointer

from ...core.sink import ALERT, Results

#: At most this many readings of a key are warm-up, in which states can be renumbered.
WARM_UP = 8192
#: A step in time is an outage, and belongs to no state, if it is this many times the usual one.
#: Any fewer, and the rests of a logger that writes only changes would be outages.
_OUTAGE = 50.0
#: The usual step is known after this many.
_FEW = 8
#: Under a frozen model, a fault scores at least this for as long as it lasts.
UNEXPLAINED = 0.9
#: The cells of `counts`: times in nanoseconds, the state and number of states at the last reading,
#: and the scores that reached `UNEXPLAINED`, which a stored tally may lack. Those of `sums` follow,
#: and then `_EACH` for each state: its seconds, its steps in time, the readings that took those,
#: and the readings and stays that were judged to be in it.
_READINGS, _ALERTS, _FIRST, _LAST, _BEFORE, _ZONED, _STATE, _N, _HIGH, _COUNTS = range(10)
_SECONDS, _STEPS, _LONGEST, _OUTAGES, _STATES = range(5)
_EACH = 5
_NO_TIME = np.iinfo(np.int64).min
_EMPTY = [[0, 0, _NO_TIME, _NO_TIME, _NO_TIME, 0, 0, 0, 0], [0] * (_STATES + 2 * _EACH)]


class Tally:
    """The step from a reading to the next belongs to the first one's state."""

    __slots__ = ("_counts", "_sums", "row")

    def __init__(self, stored: list[list] | None = None) -> None:
        counts, sums = stored or _EMPTY
        counts = [*counts, 0] if len(counts) == _HIGH else counts
        self._counts = np.array(counts, np.int64).reshape(_COUNTS).copy()
        self._sums = np.array(sums, float)
        state, n = self._counts[_STATE:_HIGH].tolist()
        if not 0 <= state < max(n, 1) or len(self._sums) < _STATES + _EACH * max(n, 1):
            raise ValueError("its tally is damaged")
        self._locate()

    def __reduce__(self) -> tuple[Any, ...]:
        return Tally, (self.dump(),)

    def _locate(self) -> None:
        #: Where its arrays are, for `_add_all`.
        self.row = struct.pack(
            "3q", self._counts.ctypes.data, self._sums.ctypes.data, len(self._sums)
        )

    def dump(self) -> list[list]:
        return [self._counts.tolist(), self._sums.tolist()]

    def make_room(self, states: int) -> None:
        self._sums = np.append(self._sums, np.zeros(_STATES + _EACH * states - len(self._sums)))
        self._locate()

    @property
    def readings(self) -> int:
        return int(self._counts[_READINGS])

    @property
    def alerts(self) -> int:
        return int(self._counts[_ALERTS])

    @property
    def high_scores(self) -> int:
        return int(self._counts[_HIGH])

    @property
    def span(self) -> tuple[int, int, bool] | None:
        """The earliest and the latest time, and whether they are in UTC."""
        first, last, zoned = self._counts[[_FIRST, _LAST, _ZONED]].tolist()
        return None if first == _NO_TIME else (first, last, bool(zoned))

    @property
    def outages(self) -> float:
        """In seconds."""
        return float(self._sums[_OUTAGES])

    def last_state(self, n: int) -> int | None:
        """That of the last reading, if the model had `n` states then."""
        return int(self._counts[_STATE]) if self._counts[_N] == n else None

    def judged(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """The readings and the stays in each of `n` states, by the verdicts."""
        *_, readings, stays = self._table(n)
        return readings, stays.astype(int)

    def _table(self, n: int) -> np.ndarray:
        if self._counts[_N] != n:
            return np.zeros((_EACH, n))
        return self._sums[_STATES:].reshape(-1, _EACH)[:n].T

    def by_state(self, shares: np.ndarray, fading: bool) -> tuple[np.ndarray, np.ndarray | None]:
        """The readings and the seconds in each state, given the model's shares of the readings.

        Those shares have hindsight, and the present numbering. The tally adds how long a reading
        lasts in each state, and with `fading`, the readings that the model has forgotten.
        """
        seconds, _, seen, _, _ = self._table(len(shares))
        readings = shares * self.readings
        if fading:
            readings = seen + shares * (self.readings - seen.sum())
        if not (total := self._sums[_SECONDS]):
            return readings, None
        paces = np.full(len(shares), seconds.sum() / seen.sum() if seconds.any() else 1.0)
        np.divide(seconds, seen, out=paces, where=seconds > 0)
        return readings, total * paces * readings / (paces @ readings)


def add_all(
    tallies: list[Tally],
    rows: np.ndarray,
    spans: np.ndarray,
    results: Results,
    max_gap: float | None,
) -> None:
    """Tally k takes the results at `rows[spans[0, k] : spans[1, k]]`."""
    times = np.full(results.size, _NO_TIME) if results.times is None else results.times
    verdicts = results.states, results.n_states, results.anomaly_scores
    gap = np.inf if max_gap is None else float(max_gap)
    columns = np.array(times.view(np.int64)), np.array(results.zoned), *verdicts, gap
    spans = np.array(spans, np.int64, order="C")
    while tallies:
        table = np.frombuffer(bytearray().join([one.row for one in tallies]), np.int64)
        _add_all(table.reshape(-1, 3), spans, rows, *columns)
        left = np.flatnonzero(spans[0] < spans[1])
        tallies, spans = [tallies[k] for k in left.tolist()], spans.take(left, axis=1)
        for tally, states in zip(tallies, results.n_states[rows[spans[0]]].tolist(), strict=True):
            tally.make_room(states)


@allocating_kernel  # `carray` asks for that, though nothing is allocated.
def _add_all(
    table: np.ndarray,
    spans: np.ndarray,
    rows: np.ndarray,
    times: np.ndarray,
    zoned: np.ndarray,
    states: np.ndarray,
    sizes: np.ndarray,
    scores: np.ndarray,
    max_gap: float,
) -> None:
    for k in range(len(table)):
        counts = carray(pointer(table[k, 0]), _COUNTS, np.int64)
        sums = carray(pointer(table[k, 1]), table[k, 2], np.float64)
        own = rows[spans[0, k] : spans[1, k]]
        spans[0, k] += _add(counts, sums, own, times, zoned, states, sizes, scores, max_gap)


@inlined
def _add(
    counts: np.ndarray,
    sums: np.ndarray,
    rows: np.ndarray,
    times: np.ndarray,
    zoned: np.ndarray,
    states: np.ndarray,
    sizes: np.ndarray,
    scores: np.ndarray,
    max_gap: float,
) -> int:
    """Returns how many rows it took: it stops where there are more states than it has room for."""
    for done in range(len(rows)):
        row = rows[done]
        if len(sums) < _STATES + _EACH * sizes[row]:
            return done
        time, own = times[row], _STATES + _EACH * counts[_STATE]
        sums[own + 2] += counts[_READINGS] > 0 and time in (_NO_TIME, counts[_BEFORE])
        if time != _NO_TIME and counts[_FIRST] == _NO_TIME:
            counts[_FIRST] = counts[_LAST] = counts[_BEFORE] = time
        if time != _NO_TIME and time != counts[_BEFORE]:
            before = counts[_BEFORE]
            step = (np.uint64(max(time, before)) - np.uint64(min(time, before))) / 1e9
            usual = max(sums[_SECONDS] / sums[_STEPS], sums[own] / max(sums[own + 1], 1))
            if step > max_gap or (
                max_gap == np.inf and sums[_STEPS] >= _FEW and step > _OUTAGE * usual
            ):
                sums[_OUTAGES] += step if time > counts[_LAST] else 0.0
            else:
                sums[_SECONDS] += step
                sums[_STEPS] += 1
                sums[_LONGEST] = max(sums[_LONGEST], step)
                if sums[_STEPS] > _FEW:
                    sums[own] += step
                    sums[own + 1] += 1
                    sums[own + 2] += 1
                # The first steps could not be judged, and may come from a clock not yet set.
                rest = sums[_SECONDS] - sums[_LONGEST]
                if sums[_STEPS] == _FEW and max_gap == np.inf and sums[_LONGEST] > _OUTAGE * rest:
                    sums[_SECONDS], sums[_OUTAGES] = rest, sums[_LONGEST]
            counts[_FIRST], counts[_LAST] = min(counts[_FIRST], time), max(counts[_LAST], time)
            counts[_BEFORE] = time
        if time != _NO_TIME:
            counts[_ZONED] = zoned[row]
        if sizes[row] != counts[_N] and counts[_READINGS] <= WARM_UP:
            for cell in range(_STATES, len(sums)):
                sums[cell] = 0.0
        own = _STATES + _EACH * states[row]
        sums[own + 4] += states[row] != counts[_STATE] or sums[own + 3] == 0
        sums[own + 3] += 1
        counts[_STATE], counts[_N] = states[row], sizes[row]
        counts[_READINGS] += 1
        counts[_ALERTS] += scores[row] >= ALERT
        counts[_HIGH] += scores[row] >= UNEXPLAINED
    return len(rows)
