"""The JSON that the live page is drawn from."""

import re
import threading
from collections import Counter
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from streamhmm import HMM

from ...core.findings import Event, Stay
from ...core.status import Status
from ...core.text import printable
from ..roster import NO_TIME, TROUBLES, Roster, label
from ..rows import event_row, stay_row
from ..views.model import ModelView, rises, shown_names
from ..views.tally import WARM_UP
from ..views.wording import key_name, sentence
from .recent import Readings, Recent

#: The readings in the small plot of each key of the fleet.
_GLIMPSE = 240
#: How long a key's view waits for a batch to end, and how many keys' diagnostics are kept.
_WAIT_SECONDS, _MOST_DIAGNOSED = 0.25, 100
Json = dict[str, Any]


class Models(Protocol):
    #: Held while any of them changes.
    lock: threading.Lock

    def model_of(self, key: str | None) -> HMM | None: ...


class Api:
    """Any thread may ask. The roster's lock is held only while things are copied from it."""

    def __init__(
        self,
        source: str,
        status: Status,
        roster: Roster,
        recent: Recent,
        models: Models,
    ) -> None:
        self._source, self._status, self._models = source, status, models
        self._roster, self._recent = roster, recent
        self._by_name: list[tuple[str, int]] = []
        self._by_label: dict[str, int] = {}
        self._indexed = self._turnover = 0
        self._diagnosed: dict[int, ModelView] = {}

    def fleet(self, search: str, kind: str, offset: int, limit: int) -> Json:
        """Keys in order of trouble, and then by name."""
        roster, words = self._roster, search.casefold().split()
        with roster.lock:
            troubles, events = roster.troubles(), list(self._recent.fleet_events)
            numbers = [*troubles, *(n for _, n in self._index() if n not in troubles)]
        if kind:
            numbers = [n for n in troubles if any(one.kind == kind for one in troubles[n])]
        for word in words:
            numbers = [n for n in numbers if word in roster.labels[n].casefold()]
            events = [one for one in events if word in label(one.key).casefold()]
        return {
            "run": self._run(troubles),
            "matching": len(numbers),
            "keys": [self._key(n, troubles, False) for n in numbers[offset : offset + limit]],
            "events": [_event(one) for one in reversed(events) if kind in ("", one.kind)],
        }

    def key(self, name: str) -> Json | None:
        """All that is kept of one key, by its label; None if there is no such key."""
        with self._roster.lock:
            self._index()
            if (number := self._by_label.get(name)) is None:
                return None
            troubles = self._roster.troubles()
            stays = self._recent.stays.get(number, [])[::-1]
            events = self._recent.events.get(number, [])[::-1]
        return {
            "run": self._run(troubles),
            **self._key(number, troubles, True),
            "stays": [_stay(stay) | {"key": name} for stay in stays],
            "events": list(map(_event, events)),
        }

    def _index(self) -> list[tuple[str, int]]:
        """The keys by name, with pump-9 before pump-10."""
        roster, labels = self._roster, self._roster.labels
        if self._turnover != roster.turnover:
            self._by_name, self._by_label, self._indexed = [], {}, 0
        known, self._indexed, self._turnover = self._indexed, len(labels), roster.turnover
        if known < len(labels):
            for number, name in enumerate(labels[known:], known):
                if roster.find(roster.keys[number]) != number:
                    continue
                self._by_label.setdefault(name, number)
                padded = re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())
                self._by_name.append((padded, number))
            self._by_name.sort()
        return self._by_name

    def _run(self, troubles: dict[int, list[Event]]) -> Json:
        status, roster = self._status, self._roster
        kinds = Counter[str](event.kind for events in troubles.values() for event in events)
        with roster.lock:
            events, quiet = roster.events.total() - roster.events["change"], roster.quiet
        return {
            "source": self._source,
            "keys": len(roster.numbers),
            "in_trouble": len(troubles),
            "troubles": {kind: kinds[kind] for kind in TROUBLES if kinds[kind]},
            "readings": status.readings,
            "skipped": status.skipped,
            "events": events,
            "lag": None if status.total is None else max(status.total - status.done, 0),
            "lag_unit": status.unit,
            "brokers": status.brokers_up(),
            "quiet": list(map(_event, quiet)),
        }

    def _key(self, number: int, troubles: dict[int, list[Event]], whole: bool) -> Json:
        roster = self._roster
        with roster.lock:
            key, row, interval = (
                roster.keys[number],
                roster.table[number].copy(),
                roster.interval(number),
            )
            kept = (
                self._recent.readings(number) if whole else self._recent.readings(number, _GLIMPSE)
            )
        model = self._models.model_of(key)
        view = self._view(number, model, whole)
        states = _states(kept, model, view)
        found: Json = {
            "key": roster.labels[number],
            "name": key_name(key),
            "state": None if view is None else int(states[-1] if len(states) else row["state"]),
            "state_names": {str(j): name for j, name in shown_names(model).items()},
            "anomaly_score": float(row["score"]),
            "readings": int(row["readings"]),
            "alerts": int(row["alerts"]),
            "interval": interval,
            "troubles": list(map(_event, troubles.get(number, ()))),
            "recent": {
                "start": kept.start,
                "times": np.where(kept.times == NO_TIME, np.nan, kept.times / 1e6),
                "zoned": bool(row["zoned"]),
                "states": states,
                "alerts": np.flatnonzero(kept.alerts),
                "features": [
                    _feature(name, kept.columns[name], view)
                    for name in list(kept.columns)[: None if whole else 1]
                ],
            },
        }
        if whole:
            found["model"] = model and view and _model(model, view)
        return found

    def _view(self, number: int, model: HMM | None, whole: bool) -> ModelView | None:
        """The parameters can be read at any time, but the diagnostics only between batches."""
        if model is None or (parameters := model.parameters) is None:
            return None
        view = ModelView(parameters, parameters.stationary)
        view.names = shown_names(model)
        if not whole:
            return view
        before = self._diagnosed.get(number, view)
        if before is not view and before.parameters is parameters:
            return before
        if not self._models.lock.acquire(timeout=_WAIT_SECONDS):
            view.choice, view.warnings = before.choice, before.warnings
            return view
        try:
            if len(self._diagnosed) >= _MOST_DIAGNOSED:
                self._diagnosed.clear()
            view = self._diagnosed[number] = ModelView.of(model) or view
        finally:
            self._models.lock.release()
        return view


def _states(kept: Readings, model: HMM | None, view: ModelView | None) -> np.ndarray:
    """A young model may have renumbered its states, so its readings are labelled again."""
    if model is None or view is None:
        return np.full(len(kept.states), -1)
    if len(kept.states) and model.n_observations - len(kept.states) < WARM_UP and not model.frozen:
        with suppress(ValueError):  # no state explains some reading
            return np.ascontiguousarray(view.decode(kept.columns, len(kept.states)))
    return kept.states


def _feature(name: str, values: np.ndarray, view: ModelView | None) -> Json:
    if values.dtype == object:
        words = [word if word is None else printable(word, 40) for word in values.tolist()]
        return {"name": printable(name, 60), "values": words}
    if view is None or view.moving or view.symbols or name not in view.features:
        return {"name": printable(name, 60), "values": values}
    place = view.features.index(name)
    return {
        "name": view.headings[place],
        "values": rises(values) if name in view.meters else values,
        "levels": view.emissions.means[view.numbers, place].tolist(),
    }


def _model(model: HMM, view: ModelView) -> Json:
    return {
        "family": view.emissions._name,
        "choice": view.choice and sentence(view.choice),
        "warming_up": model.warming_up,
        "n_observations": view.parameters.n_observations,
        "warnings": list(map(sentence, view.warnings)),
        "features": view.headings,
        "states": [state._asdict() for state in view.states],
    }


def _event(event: Event) -> Json:
    shown = {"key": label(event.key), "message": printable(event.message)}
    name = None if event.figures.get("whole") else key_name(event.key)
    return event_row(event) | shown | {"name": name}


def _stay(stay: Stay) -> Json:
    means = {printable(name, 60): mean for name, mean in stay.means.items()}
    names = tuple(name and printable(name, 60) for name in stay.names)
    return stay_row(stay._replace(means=means, names=names))
