"""The rows of stays and events."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Protocol

import orjson

from ..core.findings import Event, Findings, Stay, name_of
from .column_text import time_text

if TYPE_CHECKING:
    import pyarrow as pa


def stay_row(stay: Stay) -> dict[str, Any]:
    """
    >>> stay_row(Stay("pump", 1, 0, 60 * 10**9, 12, 60.0, {"flow": 4.5}))["end"]
    '1970-01-01T00:01:00'
    """
    return {
        "key": stay.key,
        "state": stay.state,
        **({"state_name": name_of(stay.names, stay.state)} if stay.names else {}),
        "start": _time(stay.start, stay.zoned),
        "end": _time(stay.end, stay.zoned),
        "readings": stay.readings,
        "seconds": stay.seconds,
        "first_reading": stay.first_reading,
        "means": stay.means,
    }


def event_row(event: Event) -> dict[str, Any]:
    """
    >>> event_row(Event("pump", None, "resumed", "It is back.", {"seconds": 90.0}))
    {'key': 'pump', 'time': None, 'kind': 'resumed', 'message': 'It is back.', 'seconds': 90.0}
    """
    return {
        "key": event.key,
        "time": _time(event.time, event.zoned),
        "kind": event.kind,
        "message": event.message,
        **event.figures,
    }


# A stay starts where the last one ended, and keys share their times.
@lru_cache(4096)
def _time(nanoseconds: int | None, zoned: bool) -> str | None:
    return None if nanoseconds is None else time_text(nanoseconds, zoned)


@dataclass(frozen=True)
class Rows:
    """One or more stays, or else events, in the forms that sinks write."""

    found: Sequence[Stay] | Sequence[Event]
    #: Whether a table of stays has a column for the states' names.
    named: bool = False

    @property
    def keys(self) -> list[str | None]:
        return [one.key for one in self.found]

    def json(self) -> list[bytes]:
        """With no line ends."""
        row_of: Any = stay_row if isinstance(self.found[0], Stay) else event_row
        return [orjson.dumps(row_of(one)) for one in self.found]

    def features(self) -> list[str]:
        """Those that get a column in a table that begins with these rows."""
        return list(first.means) if isinstance(first := self.found[0], Stay) else []

    def table(self, features: list[str], time: "pa.DataType | None" = None) -> "pa.Table":
        """Times are text, or of the type `time`. What has no column goes in the last, as JSON."""
        import pyarrow as pa

        found: Any = self.found

        def field(name: str, kind: Any) -> Any:
            return pa.array(map(attrgetter(name), found), kind)

        def times(name: str) -> Any:
            if time is not None:
                return field(name, time)
            return pa.array([_time(getattr(one, name), one.zoned) for one in found], pa.string())

        def texts(cells: Iterable[dict[str, Any]]) -> Any:
            return pa.array([orjson.dumps(cell) if cell else None for cell in cells], pa.string())

        columns = {"key": field("key", pa.string())}
        if isinstance(found[0], Event):
            columns["time"] = times("time")
            columns |= {name: field(name, pa.string()) for name in ("kind", "message")}
            return pa.table({**columns, "figures": texts(one.figures for one in found)})
        columns["state"] = field("state", pa.int64())
        if self.named:
            columns["state_name"] = pa.array(
                [name_of(s.names, s.state) for s in found], pa.string()
            )
        columns |= {
            "start": times("start"),
            "end": times("end"),
            "readings": field("readings", pa.int64()),
            "seconds": field("seconds", pa.float64()),
            "first_reading": field("first_reading", pa.int64()),
        }
        for name in features:
            columns[f"mean.{name}"] = pa.array([one.means.get(name) for one in found], pa.float64())
        others = ({k: v for k, v in one.means.items() if k not in features} for one in found)
        return pa.table({**columns, "other_means": texts(others)})


class RowSink(Protocol):
    """A sink that can take stays or events in place of records, as any target of `--output` can."""

    def write_rows(self, rows: Rows) -> None: ...

    def flush(self) -> Any: ...

    def close(self) -> None: ...


class RowWriter:
    """The `Listener` that hands a sink the "stays", or the "events"."""

    def __init__(self, which: str, sink: RowSink, named: bool = False) -> None:
        self._which, self._sink, self._named = which, sink, named and which == "stays"

    def tell(self, findings: Findings) -> None:
        if found := getattr(findings, self._which):
            self._sink.write_rows(Rows(found, self._named))

    def flush(self) -> Any:
        return self._sink.flush()

    def close(self) -> None:
        self._sink.close()


class EventCaller:
    """The `Listener` that calls a function with each event's row."""

    def __init__(self, on_event: Callable[[dict[str, Any]], object]) -> None:
        self._on_event = on_event

    def tell(self, findings: Findings) -> None:
        for event in findings.events:
            self._on_event(event_row(event))

    def flush(self) -> None:
        """What the function has been given is its own to keep."""

    close = flush
