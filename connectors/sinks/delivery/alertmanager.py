"""`--alertmanager URL`: events as alerts, by version 2 of Alertmanager's API."""

import math
import time
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson

from ...core.findings import LASTING, Event
from ...core.text import printable
from ..roster import label
from ..rows import event_row
from .courier import Courier, Item

_SEVERITIES = {"silent": "critical", "frozen": "critical", "new_regime": "info", "resumed": "info"}
#: An alert fires for this long after it was last sent. That outlasts the five minutes for which
#: Alertmanager holds back a group's next notification.
_FIRING = timedelta(minutes=15)
#: Alertmanager forgets its alerts when it restarts, so those of a lasting fault are sent again.
_REMINDER_SECONDS = 60.0


class Alertmanager(Courier):
    name = "Alertmanager"
    path = "/api/v2/alerts"

    def __init__(self, url: str, mark: Any, *others: Any) -> None:
        stored = (Event(*fields) for fields in orjson.loads(mark["standing"] if mark else "[]"))
        #: The event of each fault that lasts.
        self._standing = {_subject(event, event.kind): event for event in stored}
        self._reminded = -math.inf if self._standing else time.monotonic()
        super().__init__(url, mark, *others)

    def items(self, event: Event) -> list[Item]:
        items = []
        for kind, ending in LASTING.items() if self._standing else ():
            if ending == event.kind:
                items += self._end(_subject(event, kind))
        if event.kind in LASTING:
            self._standing[_subject(event, event.kind)] = event
        return items if event.kind == "change" else [*items, _alert(event)]

    def reminders(self) -> list[Item]:
        if time.monotonic() < self._reminded + _REMINDER_SECONDS:
            return []
        self._reminded = time.monotonic()
        return [
            item
            for subject, event in list(self._standing.items())
            for item in ([_alert(event)] if self._lasts(event) else self._end(subject))
        ]

    def _end(self, subject: tuple) -> list[Item]:
        """The others lapse, so that a brief one is not resolved before anyone has heard of it."""
        if (event := self._standing.pop(subject, None)) is None:
            return []
        self.unsaved = True
        return [{**_alert(event), "resolved": True}] if event.kind == "silent" else []

    def body(self, items: list[Item]) -> list[Item]:
        """With no `startsAt`, since Alertmanager goes by its own clock and not by the stream's."""
        now = datetime.now(UTC)
        latest = {tuple(item["labels"].values()): item for item in items}
        return [
            {"endsAt": now if item.pop("resolved", False) else now + _FIRING, **item}
            for item in latest.values()
        ]

    def flush(self) -> dict[str, Any]:
        with self._changed:
            standing = orjson.dumps(list(map(tuple, self._standing.values()))).decode()
            return {**super().flush(), "standing": standing}


def _subject(event: Event, kind: str) -> tuple:
    return kind, event.key, event.figures.get("partition")


def _alert(event: Event) -> Item:
    labels = {
        "alertname": f"Streamhmm{event.kind.title().replace('_', '')}",
        "kind": event.kind,
        "severity": _SEVERITIES.get(event.kind, "warning"),
    }
    if event.key is not None:
        labels["key"] = label(event.key)
    if (partition := event.figures.get("partition")) is not None:
        labels["partition"] = str(partition)
    notes = {"summary": event.message, "time": event_row(event)["time"], **event.figures}
    return {
        "labels": labels,
        "annotations": {
            name: printable(value if isinstance(value, str) else orjson.dumps(value).decode())
            for name, value in notes.items()
            if value is not None
        },
    }
