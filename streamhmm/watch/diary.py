"""What a watch writes down: the times of the latest readings, and what it has found."""

from array import array
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..engine.stream import Stream
from .silence import NO_TIME

#: When the states change, the open stay is decoded anew, this far back at most.
HINDSIGHT = 4096


class Ended(NamedTuple):
    """A stay. Here and in `Alarm`, `reading` and `time` say when it was found."""

    reading: int
    time: int | None
    state: int
    #: None where a gap, or the end of the stream, ended it.
    next_state: int | None
    first_reading: int
    readings: int
    start: int | None
    end: int | None
    means: dict[Any, float | None]
    #: What the user then called the states, by number.
    names: tuple[str | None, ...] = ()


class Alarm(NamedTuple):
    reading: int
    time: int | None
    kind: str
    figures: dict[str, Any]
    names: tuple[str | None, ...] = ()


@dataclass
class Diary:
    """The fields are stored as JSON. Positions are the stream's."""

    #: The key's readings that the stream does not count, since they came before its first value.
    ahead: int
    #: The number of the reading with which `times` begins, and of the open stay's first.
    base: int
    first_reading: int
    start_time: int | None = None
    #: The first stay that had a time, and its first reading, from which the usual pace follows.
    first_time: int | None = None
    first_timed: int = 0
    #: The lag, the states in use and the last change of states, as the arrays have them.
    lag: int = -1
    numbers: list[int] = field(default_factory=list)
    changed: int = 0
    #: Where each kind of alarm was last raised, and how far out the last anomaly was.
    raised: dict[str, int] = field(default_factory=dict)
    far: float = 0.0
    #: Where an alert gets a second look, with its score and any figures that wait for that.
    look_at: int = -1
    score: float = 0.0
    held: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        self.times = array("q")
        self.found: list[Ended | Alarm] = []
        self.names: tuple[str | None, ...] = ()

    def time(self, position: int) -> int | None:
        index = position + self.ahead - self.base
        time = self.times[index] if 0 <= index < len(self.times) else NO_TIME
        return None if time == NO_TIME else time

    def note_start(self) -> None:
        if self.start_time is None:
            self.start_time = self.time(self.first_reading - self.ahead)

    def trim(self, position: int) -> None:
        """Forget the times that no border can fall on."""
        self.note_start()
        oldest = max(self.first_reading, position - HINDSIGHT + self.ahead) - 1
        if oldest > self.base:
            del self.times[: oldest - self.base]
            self.base = oldest

    def end_stay(
        self, stream: Stream, seen: int, border: int, state: int, to: int, means: list[float]
    ) -> None:
        following, first, at_border = border + self.ahead, self.first_reading, self.time(border)
        if self.first_time is None or self.start_time is None:
            self.note_start()
        if self.first_time is None:
            self.first_time, self.first_timed = self.start_time, first
        named = dict.fromkeys(stream.encoder.features)
        for name, mean in () if stream.family._symbolic else zip(named, means, strict=False):
            named[name] = mean if mean == mean else None
        end, after = (self.time(border - 1), None) if to < 0 else (at_border, to)
        stay = state, after, first, following - first, self.start_time, end, named, self.names
        self.found.append(Ended(seen - 1 + self.ahead, self.time(seen - 1), *stay))
        self.first_reading, self.start_time = following, at_border

    def alarm(self, seen: int, kind: str, figures: dict[str, Any], since: int) -> bool:
        """Raise it, unless one of its kind has been raised since the trouble began."""
        raised = self.raised
        if kind in raised and raised[kind] > since:
            return False
        raised[kind] = seen
        when = seen - 1 + self.ahead, self.time(seen - 1)
        self.found.append(Alarm(*when, kind, figures, self.names))
        return True
