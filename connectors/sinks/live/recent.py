"""Each key's latest readings, stays and events, in bounded memory."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from streamhmm.limits import MAX_FEATURES

from ...core.findings import Event, Findings, Stay
from ...core.sink import ALERT, Results
from ..column_text import groups
from ..roster import NO_TIME, Arrivals, Roster

#: The readings of all keys share this many bytes, so a larger fleet keeps fewer of each key.
_BYTES = 96 << 20
_MOST_READINGS, _FEWEST_READINGS = 2048, 32
#: A key keeps one stay, and one event, for this many readings that it keeps.
_READINGS_A_FINDING = 32
_FLEET_EVENTS = 100
#: Words are kept as numbers. Any more distinct ones than this are shown as missing.
_MOST_SYMBOLS = 50_000
_READING = np.dtype([("time", np.int64), ("state", np.int8), ("alert", bool)])


class Readings(NamedTuple):
    """A key's latest, the oldest first."""

    #: How many of the key's readings came before these, in this run.
    start: int
    times: np.ndarray
    states: np.ndarray
    alerts: np.ndarray
    columns: dict[str, np.ndarray]


class Recent:
    """A ring of readings for each key of the roster, whose lock guards this too."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._readings = np.zeros((0, _MOST_READINGS), _READING)
        #: Keys × ring, for each key's first feature, for its second, and so on.
        self._values: list[np.ndarray] = []
        #: By key, each feature's name and whether it holds words; and the layout last seen.
        self._features: dict[int, dict[str, bool]] = defaultdict(dict)
        self._layouts: dict[tuple[str, ...], int] = {}
        self._layout = np.zeros(0, np.intp)
        self._symbols: dict[str | None, float] = {None: np.nan}
        self.stays: dict[int | None, list[Stay]] = {}
        self.events: dict[int | None, list[Event]] = {}
        self.fleet_events: deque[Event] = deque(maxlen=_FLEET_EVENTS)

    def add(self, results: Results, arrivals: Arrivals) -> None:
        numbers, layouts = arrivals.keys[arrivals.last], results.layout_index[arrivals.last]
        self._make_room(results, numbers, layouts)
        depth = self._readings.shape[1]
        rows = np.flatnonzero(
            arrivals.places >= self._roster.table["readings"][arrivals.keys] - depth
        )
        keys = arrivals.keys[rows]
        cells = keys * depth + arrivals.places[rows] % depth
        flat = self._readings.reshape(-1)
        flat["time"][cells] = (
            NO_TIME if results.times is None else results.times[rows].view(np.int64)
        )
        flat["state"][cells] = results.states[rows]
        flat["alert"][cells] = results.anomaly_scores[rows] >= ALERT
        for _, chosen in groups(self._layout[keys]):
            for place, name in enumerate(self._features[int(keys[chosen[0]])]):
                column = results.columns.get(name)
                values = np.nan if column is None else self._numbers(column[rows[chosen]])
                self._values[place].reshape(-1)[cells[chosen]] = values

    def tell(self, findings: Findings) -> None:
        events = [event for event in findings.events if event.kind != "change"]
        self.fleet_events.extend(events)
        most = max(self._readings.shape[1] // _READINGS_A_FINDING, 3)
        for kept, found in ((self.stays, findings.stays), (self.events, events)):
            for one in found:
                latest: list = kept.setdefault(self._roster.find(one.key), [])
                latest.append(one)
                del latest[:-most]

    def forget(self, number: int) -> None:
        for kept in self._features, self.stays, self.events:
            kept.pop(number, None)
        self._layout[number : number + 1] = -1

    def readings(self, number: int, most: int = _MOST_READINGS) -> Readings:
        count = int(self._roster.table["readings"][number])
        if not count:
            return Readings(0, np.empty(0, np.int64), np.empty(0, int), np.empty(0, bool), {})
        start = max(count - min(most, self._readings.shape[1]), 0)
        slots = np.arange(start, count) % self._readings.shape[1]
        kept, columns = self._readings[number, slots], {}
        for place, (name, words) in enumerate(self._features[number].items()):
            columns[name] = values = self._values[place][number, slots]
            if words:
                symbols = np.array(list(self._symbols), object)
                columns[name] = symbols[np.nan_to_num(values).astype(int)]
        return Readings(start, kept["time"], kept["state"].astype(int), kept["alert"], columns)

    def _numbers(self, column: np.ndarray) -> np.ndarray:
        if column.dtype != object:
            return column
        symbols, words = self._symbols, column.tolist()
        for word in set(words).difference(symbols):
            if len(symbols) < _MOST_SYMBOLS:
                symbols[word] = len(symbols)
        return np.array([symbols.get(word, np.nan) for word in words])

    def _make_room(self, results: Results, numbers: np.ndarray, layouts: np.ndarray) -> None:
        """For new keys and new features. A feature keeps its place, whatever joins it."""
        n_keys = len(self._roster.keys)
        if n_keys > len(self._layout):
            self._layout = np.append(self._layout, np.full(n_keys, -1))
        known = self._layouts
        offered = np.array([known.setdefault(one, len(known)) for one in results.layouts])
        changed = offered[layouts] != self._layout[numbers]
        if not changed.any():
            return
        added = []
        for number, layout in zip(
            numbers[changed].tolist(), layouts[changed].tolist(), strict=True
        ):
            features = self._features[number]
            for name in results.layouts[layout]:
                if name not in features and len(features) < MAX_FEATURES:
                    added.append((len(features), number))
                    features[name] = results.columns[name].dtype == object
            self._layout[number] = known.setdefault(tuple(features), len(known))
        if not added and n_keys <= len(self._readings):
            return
        self._resize(n_keys)
        for place, number in added:
            self._values[place][number] = np.nan

    def _resize(self, n_keys: int) -> None:
        widths = np.zeros(n_keys, int)
        widths[list(self._features)] = list(map(len, self._features.values()))
        room, old_depth = self._readings.shape
        depth, size = old_depth, n_keys * _READING.itemsize + 8 * widths.sum()
        while depth > _FEWEST_READINGS and depth * size > _BYTES:
            depth //= 2
        if n_keys > room or depth < old_depth:
            shape = (2 * n_keys if n_keys > room else room, depth)
            self._readings = self._moved(self._readings, widths[:room] >= 0, shape)
            for place, values in enumerate(self._values):
                self._values[place] = self._moved(values, widths[:room] > place, shape)
        # Zeros take no memory until they are written, so one wide key costs the others nothing.
        while len(self._values) < widths.max():
            self._values.append(np.zeros(self._readings.shape))

    def _moved(self, old: np.ndarray, used: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """The latest of each ring that is in use, in rings of a new depth."""
        new, keys = np.zeros(shape, old.dtype), np.flatnonzero(used)[:, None]
        places = self._roster.table["readings"][keys] - 1 - np.arange(shape[1])
        new[keys, places % shape[1]] = old[keys, places % old.shape[1]]
        return new
