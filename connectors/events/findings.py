"""What a key's watch has found, as the stays and events that listeners get."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any

from streamhmm.watch.diary import Alarm, Ended

from ..core.findings import Event, Findings, Stay, name_of
from .sentences import change, sentence

#: A finding, after the row of its batch that raised it.
Placed = tuple[int, Stay | Event]


def event(key: str | None, time: int | None, kind: Any, figures: dict, zoned: bool) -> Event:
    return Event(key, time, kind, sentence(kind, figures), figures, zoned)


def findings_of(key: str | None, found: Ended | Alarm, zoned: bool) -> tuple[Stay | Event, ...]:
    """A stay comes with its `change`."""
    if isinstance(found, Alarm):
        return (event(key, found.time, found.kind, _named(found.figures, found.names), zoned),)
    _, time, state, to, first, readings, start, end, means, names = found
    seconds = None if start is None or end is None else (end - start) / 1e9
    figures = {"state": state, "to": to, "readings": readings, "seconds": seconds}
    stay = Stay(key, state, start, end, readings, seconds, means, first, zoned, names)
    if not names:
        message = change(state, to, readings, seconds)
    else:
        figures = _named(figures, names)
        message = change(
            name_of(names, state) or state, name_of(names, to) or to, readings, seconds
        )
    return stay, Event(key, time, "change", message, figures, zoned)


def _named(figures: dict[str, Any], names: tuple[str | None, ...]) -> dict[str, Any]:
    states = [field for field in ("state", "to") if names and field in figures]
    return figures | {f"{field}_name": name_of(names, figures[field]) for field in states}


def in_order(placed: Iterable[Placed]) -> Findings:
    """In the order of the readings that raised them, which no cut into batches changes."""
    found = [one for _, one in sorted(placed, key=itemgetter(0))]
    stays = [one for one in found if type(one) is Stay]
    return Findings(stays, [one for one in found if type(one) is Event])
