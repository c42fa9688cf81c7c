"""`--forget-after`: which keys have been silent for too long, reading by reading.

A key is dropped when its own next reading comes that much later, or when that much time has
*passed* in its partition. Each reading moves that clock by the step since its key's last one, as
in `watch/silence.py`, so that one wrong time cannot make a whole fleet overdue.
"""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
import orjson

from streamhmm.compiled.jit import kernel, scalar
from streamhmm.watch.silence import NO_TIME

from ..core.source import Batch

#: The clock, when the keys are next looked at, and the last reading's time. New keys have no step
#: of their own, so together they count as one: with their latest time, and when it was heard.
_LANE = np.dtype(
    [("clock", "<f8"), ("due", "<f8"), ("time", "<i8"), ("newest", "<i8"), ("heard", "<f8")]
)
#: A key's last time, the later of its last two, when it was heard, and its lane or −1.
_KEY = np.dtype([("time", "<i8"), ("latest", "<i8"), ("heard", "<f8"), ("lane", "<i4")])
_NEW_LANE = np.array((0, 0, NO_TIME, NO_TIME, 0), _LANE)
_NEW_KEY = np.array((NO_TIME, NO_TIME, 0, -1), _KEY)
#: The keys are looked at so many times in each duration. More is prompter, and cuts more batches.
_LOOKS = 16
#: A new key whose time is far ahead moves the clock by this share of the duration.
_LEAP = 0.25


class Absences:
    def __init__(self, seconds: float, stored: list[bytes] | None = None) -> None:
        """`stored` is from `dump`. If it is damaged, this raises `ValueError`."""
        head, lanes, keys = stored or (b"[[],[]]", b"", b"")
        places, names = orjson.loads(head)
        self._seconds = float(seconds)
        #: The number of each topic and partition.
        self._places = {tuple(place): number for number, place in enumerate(places)}
        self._names: list[str | None] = names
        self._rows = {name: row for row, name in enumerate(names)}
        self._free: list[int] = []
        self._lanes = np.frombuffer(lanes, _LANE).copy()
        self._keys = np.frombuffer(keys, _KEY).copy()
        if len(self._keys) != len(names) or len(self._lanes) != len(places):
            raise ValueError("its keys do not match their names")

    def dump(self) -> list[bytes]:
        keys = self._keys[list(self._rows.values())]
        head = orjson.dumps([list(self._places), list(self._rows)])
        return [head, self._lanes.tobytes(), keys.tobytes()]

    def adopt(self, last_times: Mapping[str | None, int | None]) -> None:
        """Count the silence of keys that an earlier run has left, from now on."""
        for name, time in last_times.items():
            if name not in self._rows:
                row, time = self._row(name), NO_TIME if time is None else time
                self._keys[row] = time, time, self._lanes["clock"][:1].sum(), 0

    def forget(self, names: list[str | None]) -> None:
        rows = [self._rows.pop(name) for name in names if name in self._rows]
        self._keys[rows] = _NEW_KEY
        self._free += rows

    def cut(self, batch: Batch) -> Iterator[Batch]:
        """The same readings, in parts that each begin where their `forgotten` keys are dropped."""
        dropped = self._hear(batch)
        if not dropped:
            yield batch
            return
        for first, end in pairwise(sorted({0, *dropped, batch.size})):
            part, last = copy.copy(batch), end == batch.size
            part.keep(np.arange(first, end))
            part.forgotten = dropped.get(first, [])
            bad = [one for one in batch.bad if first <= one.index < end + last]
            part.bad = [replace(one, index=one.index - first) for one in bad]
            if not last:
                part.rows, part.position, part.partial, part.urgent = 0, None, True, False
            yield part

    def _hear(self, batch: Batch) -> dict[int, list[str | None]]:
        """By reading, the keys to drop just before it."""
        if not batch.size:
            return {}
        zeros = np.zeros(batch.size, np.intp)
        partitions, index = np.unique(
            zeros if batch.partitions is None else batch.partitions, return_inverse=True
        )
        lanes = np.array([self._lane((batch.topic, p)) for p in partitions.tolist()], np.intp)
        rows = np.array([self._row(name) for name in batch.keys], np.intp)
        owners = rows[zeros if batch.key_index is None else batch.key_index]
        times = np.full(batch.size, NO_TIME) if batch.times is None else batch.times.view(np.int64)
        keys = self._keys[: len(self._names)]
        drops = np.empty((len(keys) + batch.size, 2), np.intp)
        count = _listen(self._lanes, keys, lanes[index], owners, times.copy(), self._seconds, drops)
        found = [(at, self._names[row]) for at, row in drops[:count].tolist()]
        touched = np.union1d(rows, drops[:count, 1])
        self.forget([self._names[row] for row in touched[keys["lane"][touched] < 0].tolist()])
        # Rows follow the order in which batches list their keys, so that must not show.
        return {
            at: sorted((name for _, name in group), key=repr)
            for at, group in groupby(found, itemgetter(0))
        }

    def _lane(self, place: tuple[str | None, int]) -> int:
        number = self._places.setdefault(place, len(self._places))
        if number == len(self._lanes):
            self._lanes = np.append(self._lanes, _NEW_LANE)
        return number

    def _row(self, name: str | None) -> int:
        if name not in self._rows:
            row = self._rows[name] = self._free.pop() if self._free else len(self._names)
            self._names[row : row + 1] = [name]
            if row == len(self._keys):
                self._keys = np.concatenate([self._keys, np.full(row + 1, _NEW_KEY)])
        return self._rows[name]


@scalar
def _seconds(later: int, earlier: int) -> float:
    """Two times can be further apart than a whole number holds."""
    return ((later >> 1) - (earlier >> 1)) / 5e8


@kernel
def _listen(
    lanes: np.ndarray,
    keys: np.ndarray,
    lane_of: np.ndarray,
    key_of: np.ndarray,
    times: np.ndarray,
    limit: float,
    drops: np.ndarray,
) -> int:
    """Write the reading and the key of each drop, and return how many there are."""
    count = 0
    for row in range(len(times)):
        p, time = lane_of[row], times[row]
        lane, key = lanes[p], keys[key_of[row]]
        if time == NO_TIME:  # It is still a sign of life.
            key.heard, key.lane = lane.clock, p if key.lane >= 0 else -1
            continue
        if key.lane >= 0 and key.latest != NO_TIME and _seconds(time, key.latest) > limit:
            drops[count, 0], drops[count, 1], key.lane, count = row, key_of[row], -1, count + 1
        step = _seconds(time, key.time if key.lane == p else lane.newest)
        if key.lane == p:
            if 0 < step <= limit:
                lane.clock = max(lane.clock, key.heard + step)
        elif not -limit <= step <= 0:
            if step > 0 and lane.newest != NO_TIME:
                lane.clock = max(
                    lane.clock, lane.heard + (step if step <= limit else _LEAP * limit)
                )
            lane.newest, lane.heard = time, lane.clock
        key.latest = max(time, key.time) if key.lane >= 0 else time
        key.time, key.heard, key.lane = time, lane.clock, p
        if lane.clock >= lane.due:
            lane.due, now = lane.clock + limit / _LOOKS, max(time, lane.time)
            for k in range(len(keys)):
                # A file may hold one key after another. Time then passes, but not past their own.
                absent = min(lane.clock - keys[k].heard, _seconds(now, keys[k].time))
                if keys[k].lane == p and absent > limit:
                    drops[count, 0], drops[count, 1], keys[k].lane, count = row, k, -1, count + 1
        lane.time = time
    return count
