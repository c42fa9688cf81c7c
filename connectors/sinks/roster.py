"""How each key of a run is doing now. The metrics and the live page read it."""

import threading
import time
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import orjson

from ..core.findings import LASTING, Event, Findings, Lasts
from ..core.sink import ALERT, Results
from ..core.text import printable

#: The kinds of event that put a key in trouble, the gravest first.
TROUBLES = ("silent", "frozen", "overstay", "rhythm", "anomaly", "new_regime")
#: One that is not `LASTING` passes once the key has had this many readings, over this long a time.
_PASSING_READINGS, _PASSING_SECONDS = 300, 300.0
_LABEL_CHARACTERS = 200
NO_TIME = np.iinfo(np.int64).min

_ROW = np.dtype(
    [
        ("state", np.int64),
        ("score", float),
        ("readings", np.int64),
        ("alerts", np.int64),
        # The stream's times of the key's first and latest readings in this run.
        ("first", np.int64),
        ("time", np.int64),
        ("zoned", bool),
        # By `time.monotonic`: the latest reading, and the latest alert.
        ("heard", float),
        ("alerted", float),
    ]
)
_NEW_ROW = np.array((-1, 0, 0, 0, NO_TIME, NO_TIME, False, -np.inf, -np.inf), _ROW)


class Arrivals(NamedTuple):
    """Where the readings of one `Results` belong."""

    #: For each reading: its key's number, and how many readings that key had before it.
    keys: np.ndarray
    places: np.ndarray
    #: The row of each key's last reading.
    last: np.ndarray


class _Trouble(NamedTuple):
    event: Event
    #: The key's readings until then, and how many events of any key had come before.
    readings: int
    order: int


class Roster:
    """Keys are numbered as they come, in the places of any that have left.

    Whoever reads or writes holds `lock`.
    """

    def __init__(self, lasts: Lasts = lambda event: True) -> None:
        self._lasts = lasts
        self.lock = threading.RLock()
        self.keys: list[str | None] = []
        #: Each key's printable name, which no other key has.
        self.labels: list[str] = []
        self.events: Counter[str] = Counter()
        self.numbers: dict[str | None, int] = {}
        #: By number, the name of the key's latest state.
        self.state_names: dict[int, str | None] = {}
        #: How often a number has changed hands, and the alerts of the keys that have left.
        self.turnover = self.past_alerts = 0
        self._free: list[int] = []
        self._table = np.zeros(0, _ROW)
        self._troubles: dict[int, dict[str, _Trouble]] = {}
        #: By partition, the latest event that said that it had gone quiet as a whole.
        self._quiet: dict[int | None, Event] = {}

    @property
    def quiet(self) -> list[Event]:
        return list(filter(self._lasts, self._quiet.values()))

    @property
    def table(self) -> np.ndarray:
        return self._table[: len(self.keys)]

    def number(self, key: str | None) -> int:
        if self._free and key not in self.numbers:
            number = self.numbers[key] = self._free.pop()
            self.keys[number], self.labels[number] = key, label(key)
            self.turnover += 1
        number = self.numbers.setdefault(key, len(self.keys))
        if number == len(self.keys):
            self.keys.append(key)
            self.labels.append(label(key))
            if number == len(self._table):
                self._table = np.concatenate((self._table, np.full(number + 1, _NEW_ROW)))
        return number

    def find(self, key: str | None) -> int | None:
        return self.numbers.get(key)

    def restore(self, states: Mapping[str | None, int], names: Iterable[str | None] = ()) -> None:
        """Show the states that a checkpoint holds, with their names, until new readings come."""
        with self.lock:
            numbers = list(map(self.number, states))
            self._table["state"][numbers] = list(states.values())
            self.state_names.update(zip(numbers, names, strict=False))

    def forget(self, keys: Iterable[str | None]) -> None:
        with self.lock:
            for number in [self.numbers.pop(key) for key in keys if key in self.numbers]:
                self.past_alerts += int(self._table["alerts"][number])
                self._table[number], self.turnover = _NEW_ROW, self.turnover + 1
                self._troubles.pop(number, None)
                self.state_names.pop(number, None)
                self._free.append(number)

    def write(self, results: Results) -> None:
        self.enter(results)

    def enter(self, results: Results) -> Arrivals:
        index, now = results.key_index, time.monotonic()
        counts = np.bincount(index)
        used = np.flatnonzero(counts)
        counts, ends = counts[used], np.cumsum(counts[used])
        # NumPy sorts narrow numbers by radix, in linear time.
        order = np.argsort(index.astype(np.min_scalar_type(used[-1])), kind="stable")
        first, last = order[ends - counts], order[ends - 1]
        alerts = np.bincount(index[results.anomaly_scores >= ALERT], minlength=used[-1] + 1)[used]
        with self.lock:
            numbers = np.array([self.number(results.keys[i]) for i in used.tolist()])
            table, (keys, places) = self._table, np.empty((2, results.size), np.intp)
            keys[order] = np.repeat(numbers, counts)
            before = table["readings"][numbers] - (ends - counts)
            places[order] = np.arange(results.size) + np.repeat(before, counts)
            table["state"][numbers] = results.states[last]
            table["score"][numbers] = results.anomaly_scores[last]
            table["readings"][numbers] += counts
            table["alerts"][numbers] += alerts
            table["heard"][numbers] = now
            table["alerted"][numbers[alerts > 0]] = now
            if results.name_index is not None:
                names = map(results.names.__getitem__, results.name_index[last].clip(0).tolist())
                self.state_names.update(zip(numbers.tolist(), names, strict=True))
            if results.times is not None:
                ticks, known = results.times.view(np.int64), table["first"][numbers]
                table["first"][numbers] = np.where(known == NO_TIME, ticks[first], known)
                table["time"][numbers], table["zoned"][numbers] = ticks[last], results.zoned[last]
        return Arrivals(keys, places, last)

    def tell(self, findings: Findings) -> None:
        with self.lock:
            for event in findings.events:
                self.events[event.kind] += 1
                if self._troubles or event.kind != "change":
                    self._note(event)

    def _note(self, event: Event) -> None:
        if event.figures.get("whole"):
            if event.kind == "silent":
                self._quiet[event.figures["partition"]] = event
        elif (number := self.find(event.key)) is None:
            return
        elif event.kind in TROUBLES:
            trouble = _Trouble(event, int(self._table["readings"][number]), self.events.total())
            self._troubles.setdefault(number, {})[event.kind] = trouble
        elif troubles := self._troubles.get(number):
            for kind, ending in LASTING.items():
                if ending == event.kind:
                    troubles.pop(kind, None)

    def flush(self) -> str:
        """The faults that last, since a later run will not raise them again."""
        with self.lock:
            events = [one.event for kinds in self._troubles.values() for one in kinds.values()]
            lasting = [tuple(one) for one in events + self.quiet if one.kind in LASTING]
        return orjson.dumps(lasting).decode()

    def resume(self, mark: str | None) -> None:
        with self.lock:
            for fields in orjson.loads(mark or "[]"):
                self._note(Event(*fields))

    def close(self) -> None:
        """It holds nothing but memory."""

    def troubles(self) -> dict[int, list[Event]]:
        """The keys in trouble, and what ails each: the gravest first, and then the latest."""
        ranked = []
        for number, troubles in list(self._troubles.items()):
            for kind in [kind for kind in troubles if self._has_passed(number, troubles[kind])]:
                del troubles[kind]
            if not troubles:
                del self._troubles[number]
                continue
            ailing = [troubles[kind] for kind in TROUBLES if kind in troubles]
            ranked.append((TROUBLES.index(ailing[0].event.kind), -ailing[0].order, number, ailing))
        return {number: [one.event for one in ailing] for *_, number, ailing in sorted(ranked)}

    def interval(self, number: int) -> float | None:
        """The mean time between a key's readings, in seconds."""
        row = self._table[number]
        first, last = int(row["first"]), int(row["time"])
        if NO_TIME in (first, last) or last <= first:
            return None
        return (last - first) / 1e9 / max(int(row["readings"]) - 1, 1)

    def _has_passed(self, number: int, trouble: _Trouble) -> bool:
        event, row = trouble.event, self._table[number]
        if event.kind in LASTING:
            return not self._lasts(event)
        if event.time is None or (interval := self.interval(number)) is None:
            return row["readings"] - trouble.readings > _PASSING_READINGS
        seconds = abs(int(row["time"]) - event.time) / 1e9
        return seconds > max(_PASSING_READINGS * interval, _PASSING_SECONDS)


def label(key: str | None) -> str:
    r"""The key itself where it can be. A checksum keeps changed ones apart from all others.

    >>> label("pump"), label(None), label("a\n")
    ('pump', '', 'a\\n#ddeaa107')
    """
    if key is None or (0 < len(key) <= _LABEL_CHARACTERS and key.isprintable()):
        return key or ""
    checksum = zlib.crc32(key.encode(errors="surrogatepass"))
    return f"{printable(key, _LABEL_CHARACTERS)}#{checksum:08x}"
