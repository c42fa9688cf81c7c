"""Silent keys by the stream's own clock, and silent sources by the wall's."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from streamhmm.watch import silence
from streamhmm.watch.silence import ALONE, NO_TIME, PAUSED, SILENT

from ..core.findings import Event
from ..core.source import Batch
from .findings import Placed, event

#: Readings without times say nothing of their interval, so the wall clock waits this long.
_UNTIMED_SECONDS = 60.0
#: It also waits this many times its longest wait so far, since a writer may send in bursts.
_LONGEST = 3.0
#: Two looks at the wall clock count as at most this far apart, since a stalled run hears nothing.
_STALL_SECONDS = 1.0


@dataclass
class _Wait:
    """Of one partition, in seconds on the wall clock."""

    seconds: float = 0.0
    longest: float = 0.0
    #: Worked out when it is first needed.
    limit: float | None = None


class Silences:
    """One thread at a time may use it. It follows no more than `most` keys."""

    def __init__(self, most: int, stored: list[bytes] | None = None) -> None:
        """`stored` is from `dump`. If it is damaged, this raises `ValueError`."""
        head, names, partitions, keys = stored or (b"[false,false,[],[]]", b"", b"", b"")
        self._zoned, self._partitioned, quiet, lanes = orjson.loads(head)
        #: In a source of several topics, the number here of each topic and partition.
        self._lanes = {tuple(lane): number for number, lane in enumerate(lanes)}
        #: The partitions that the wall clock has found quiet.
        self._quiet: set[int] = set(quiet)
        self._names: list[str | None] = list(map(orjson.loads, names.splitlines()))
        self._rows = {name: row for row, name in enumerate(self._names)}
        self._partitions = np.frombuffer(partitions, silence.PARTITION).copy()
        self._keys = np.frombuffer(keys, silence.KEY).copy()
        if len(self._keys) != len(self._names):
            raise ValueError("its keys do not match their names")
        self._most, self._looked = most, time.monotonic()
        self._waits = {p: _Wait() for p in np.flatnonzero(self._partitions["keys"]).tolist()}

    def dump(self) -> list[bytes]:
        """In parts, of which the second seldom changes but at its end."""
        return [
            orjson.dumps([self._zoned, self._partitioned, sorted(self._quiet), [*self._lanes]]),
            b"\n".join(map(orjson.dumps, self._names)),
            self._partitions.tobytes(),
            self._keys[: len(self._names)].tobytes(),
        ]

    def hear(self, batch: Batch) -> list[Placed]:
        """Take a batch's readings, and give the events that they raise."""
        if not batch.size:
            return []
        self._partitioned = batch.partitions is not None
        partitions = np.zeros(batch.size, np.intp)
        if batch.partitions is not None:
            partitions[:] = batch.partitions
        if batch.topic is not None:  # whose batches are each of one partition
            lane = batch.topic, int(partitions[0])
            partitions[:] = self._lanes.setdefault(lane, len(self._lanes))
        heard = np.flatnonzero(np.bincount(partitions)).tolist()
        for p in heard:
            wait = self._waits.setdefault(p, _Wait())
            self._waits[p] = _Wait(0.0, max(wait.longest, 0 if p in self._quiet else wait.seconds))
        placed = [] if batch.times is None else self._listen(batch, batch.times, partitions)
        self._quiet.difference_update(heard)
        return placed

    def forget(self, names: list[str | None]) -> None:
        """The last key takes the row of one that leaves."""
        for name in names:
            if (row := self._rows.pop(name, None)) is None:
                continue
            last, moved = len(self._names) - 1, self._names.pop()
            if (partition := self._keys["partition"][row]) >= 0:
                self._partitions["keys"][partition] -= 1
            latest = self._partitions["key"]
            latest[latest == row] = -1
            latest[latest == last] = row
            if row < last:
                self._names[row], self._rows[moved], self._keys[row] = moved, row, self._keys[last]
            self._keys[last] = np.zeros((), silence.KEY)
            self._keys["partition"][last] = -1

    def is_quiet(self, partition: int | None) -> bool:
        """By the wall clock. Any thread may ask."""
        return (partition or 0) in self._quiet

    def is_silent(self, name: str | None) -> bool:
        """By the stream's clock. Any thread may ask."""
        row = self._rows.get(name, len(self._keys))
        return bool(self._keys["silent"][row : row + 1].any())

    def wait(self) -> list[Event]:
        """Call it often while a followed source has nothing more to give."""
        now, events = time.monotonic(), []
        passed, self._looked = min(now - self._looked, _STALL_SECONDS), now
        for p, wait in self._waits.items():
            wait.seconds += passed
            if p in self._quiet or wait.seconds < max(silence.LEAST_SECONDS, wait.limit or 0):
                continue
            keys = self._keys[self._keys["partition"] == p]
            keys = keys[(keys["steps"] >= silence.FEWEST_STEPS) & (keys["silent"] == 0)]
            timed = p < len(self._partitions) and self._partitions["keys"][p] > 0
            unknown = np.inf if timed else _UNTIMED_SECONDS
            wait.limit = max(silence.patience(keys).min(initial=unknown), _LONGEST * wait.longest)
            if wait.seconds >= wait.limit:
                self._quiet.add(p)
                then = int(self._partitions["time"][p]) + int(wait.seconds * 1e9) if timed else None
                usual = float(keys["step"].min()) if len(keys) else None
                figures = {"seconds": wait.seconds, "usual_seconds": usual, **self._whole(p)}
                events.append(event(None, then, "silent", figures, self._zoned))
        return events

    def _listen(self, batch: Batch, times: np.ndarray, partitions: np.ndarray) -> list[Placed]:
        known = self._rows
        codes = np.array([known.get(name) or self._row(name) for name in batch.keys], np.intp)
        keys = codes.repeat(batch.size) if batch.key_index is None else codes[batch.key_index]
        self._grow(int(partitions.max()) + 1)
        rows, zoned = np.flatnonzero(keys >= 0), np.broadcast_to(batch.zoned, batch.size)
        signs = np.empty(len(self._names) + 2 * len(rows), silence.SIGN)
        readings = partitions[rows], keys[rows], times.view(np.int64)[rows]
        count = silence.listen(self._partitions, self._keys[: len(self._names)], *readings, signs)
        self._zoned = bool(zoned[-1])
        placed: list[Placed] = []
        # The keys' rows follow the order in which batches list them, so that must not show.
        for kind, at, k, then, last, usual in sorted(
            signs[:count].tolist(), key=lambda sign: (sign[1], -sign[0], str(self._names[sign[2]]))
        ):
            row, name = int(rows[at]), None if kind == PAUSED else self._names[k]
            p, zone = int(partitions[row]), bool(zoned[row])
            figures = {"seconds": (then - last) / 1e9, "usual_seconds": float(f"{usual:.4g}")}
            if kind == PAUSED:
                figures |= self._whole(p)
            if kind == SILENT or (kind == ALONE and not (name is None and p in self._quiet)):
                placed.append((row, event(name, then, "silent", figures, zone)))
            if kind != SILENT:
                placed.append((row, event(name, then, "resumed", figures, zone)))
                self._quiet.discard(p)
        return placed

    def _whole(self, partition: int) -> dict[str, Any]:
        if self._lanes:
            topic, partition = [*self._lanes][partition]
            return {"whole": True, "partition": partition, "topic": topic}
        return {"whole": True, "partition": partition if self._partitioned else None}

    def _row(self, name: str | None) -> int:
        row = self._rows.get(name, -1)
        if row < 0 and len(self._names) < self._most:
            row = self._rows[name] = len(self._names)
            self._names.append(name)
        return row

    def _grow(self, partitions: int) -> None:
        if len(self._keys) < len(self._names):
            keys = np.zeros(len(self._names) * 2 - len(self._keys), silence.KEY)
            keys["partition"] = -1
            self._keys = np.concatenate([self._keys, keys])
        if len(self._partitions) < partitions:
            more = np.zeros(partitions - len(self._partitions), silence.PARTITION)
            more["due"], more["tick"], more["paused_at"] = np.inf, np.inf, NO_TIME
            self._partitions = np.concatenate([self._partitions, more])
