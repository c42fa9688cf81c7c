"""From the kernel's signs to stays and alarms."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..engine.stream import Stream
from . import habits
from .diary import Diary
from .stays import ENDED, FROZEN, MEANS, OVERSTAY, Stays


def advance(diary: Diary, stays: Stays, stream: Stream, end: int) -> None:
    """Follow the stream up to the position `end`."""
    more = True
    while more:
        signs, more = stays.step(stream, end, diary.lag)
        if signs:
            read(diary, stays, stream, signs)


def read(
    diary: Diary, stays: Stays, stream: Stream, signs: Iterable[list[float]], now: int | None = None
) -> None:
    """Turn signs into findings. Those of a new decoding are all found `now`."""
    figures: dict[str, Any]
    for sign in signs:
        kind, seen, a, b, state, c = sign[:MEANS]
        at = now or int(seen)
        if kind == ENDED:
            diary.end_stay(stream, at, int(b), int(state), int(c), sign[MEANS:])
        elif kind == OVERSTAY:
            figures = {"state": int(state), "readings": int(b - a), "longest": round(c)}
            diary.note_start()
            seconds = _seconds(diary.start_time, diary.time(int(b) - 1))
            seconds = seconds and seconds * (b - a) / (b - a - 1)
            diary.alarm(at, "overstay", {**figures, "seconds": seconds}, since=int(a))
        elif kind == FROZEN:
            first, last = int(seen - b), int(seen) - 1
            # Earlier times may have been forgotten.
            timed = max(first, diary.first_reading - diary.ahead, last - 256)
            seconds = _seconds(diary.time(timed), diary.time(last))
            figures = {
                "feature": stream.encoder.features[int(a)],
                "value": sign[MEANS],
                "state": int(state),
                "readings": int(b),
                "longest": int(c),
                "seconds": seconds and seconds * b / (last - timed),
            }
            diary.alarm(at, "frozen", figures, since=first)
        else:
            rhythm(diary, stays, at, int(a))


def rhythm(diary: Diary, stays: Stays, seen: int, count: int, quiet: bool = False) -> None:
    """The rhythm changed `count` stays ago. From now on the new one is the usual one."""
    known, routes = stays.habits, stays.routes
    state = int(np.maximum(known["length_nats"], known["route_nats"]).argmax())
    habit = known[state]
    new, old = habit["new_count"], habit["count"] - habit["new_count"]
    figures: dict[str, Any] = {"state": state, "stays": int(new)}
    if habit["length_nats"] >= habit["route_nats"]:
        figures["mean_stay"] = float(habit["new_total"] / new)
        figures["usual_stay"] = float((habit["total"] - habit["new_total"]) / old)
    else:
        shares, usual = routes[1, state] / new, (routes[0, state] - routes[1, state]) / old
        to = int((shares - usual).argmax())
        figures |= {"to": to, "share": float(shares[to]), "usual_share": float(usual[to])}
    end, readings = int(stays.head["start"][0]), int(stays.recent["length"][:count].sum())
    since = end - readings
    seconds = _seconds(diary.first_time, diary.time(seen - 1))
    pace = seconds and seconds / (seen - 1 + diary.ahead - diary.first_timed)
    figures |= {"readings": readings, "seconds": pace and pace * readings}
    if not habits.restart(known, routes, stays.recent, count) and not quiet:
        diary.alarm(seen, "rhythm", figures, since)


def _seconds(start: int | None, end: int | None) -> float | None:
    return None if start is None or end is None else (end - start) / 1e9
