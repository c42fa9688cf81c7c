"""The JSON rows of stays and events."""

from typing import Any

from ..core.findings import Event, Stay
from .column_text import time_text


def stay_row(stay: Stay) -> dict[str, Any]:
    """
    >>> stay_row(Stay("pump", 1, 0, 60 * 10**9, 12, 60.0, {"flow": 4.5}))["end"]
    '1970-01-01T00:01:00'
    """
    return {
        "key": stay.key,
        "state": stay.state,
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


def _time(nanoseconds: int | None, zoned: bool) -> str | None:
    return None if nanoseconds is None else time_text(nanoseconds, zoned)
