"""`--alertmanager URL`: events as alerts, by version 2 of Alertmanager's API."""

import time
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson

from ...core.findings import Event
from ...core.source import Notify
from ...core.text import printable
from ..roster import ENDED_BY, label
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

    def __init__(self, url: str, mark: Any, notify: Notify, resumable: bool) -> None:
        #: The alert of each lasting fault, as JSON, by its kind and key.
        self._standing: dict[str, str] = dict(mark["standing"]) if mark else {}
        self._reminded = -_REMINDER_SECONDS if self._standing else time.monotonic()
        super().__init__(url, mark, notify, resumable)

    def items(self, event: Event) -> list[Item]:
        items = []
        for kind in [kind for kind, ending in ENDED_BY.items() if ending == event.kind]:
            ended = self._standing.pop(f"{kind} {label(event.key)}", None)
            # An end that is not itself told must not cut an alert short before anyone hears of it.
            if ended and event.kind != "change":
                items.append({**orjson.loads(ended), "resolved": True})
        if event.kind == "change":
            return items
        alert = _alert(event)
        if event.kind in ENDED_BY:
            self._standing[f"{event.kind} {label(event.key)}"] = orjson.dumps(alert).decode()
        return [*items, alert]

    def reminders(self) -> list[Item]:
        if time.monotonic() < self._reminded + _REMINDER_SECONDS:
            return []
        self._reminded = time.monotonic()
        return list(map(orjson.loads, self._standing.values()))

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
            return {**super().flush(), "standing": dict(self._standing)}


def _alert(event: Event) -> Item:
    labels = {
        "alertname": f"Streamhmm{event.kind.title().replace('_', '')}",
        "kind": event.kind,
        "severity": _SEVERITIES.get(event.kind, "warning"),
    }
    if event.key is not None:
        labels["key"] = label(event.key)
    notes = {"summary": event.message, "time": event_row(event)["time"], **event.figures}
    return {
        "labels": labels,
        "annotations": {
            name: printable(value if isinstance(value, str) else orjson.dumps(value).decode())
            for name, value in notes.items()
            if value is not None
        },
    }
