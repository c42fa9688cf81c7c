"""Feeds one model, and keeps its stays and alarms in step with it."""

import zlib
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..engine import ingest
from ..engine.stream import Stream
from ..engine.tracker import Tracker
from ..input.columns import columns_of_many
from ..input.times import hours_of
from ..model import HMM
from ..verdicts import SCORE, Part, Verdict, Verdicts
from . import habits
from .reasons import RUN, explain, explain_time, was_brief
from .silence import NO_TIME
from .stays import ENDED, FROZEN, MEANS, OVERSTAY, Stays

ALERT = 0.99
#: When the states change, the open stay is decoded anew, this far back at most.
_HINDSIGHT = 4096
#: A state has changed if it moves by this Bhattacharyya distance, or about 0.6 of its spread.
_MOVED = 0.05
#: Alerts this soon after another are the same event, unless they are this many times as far out.
_SAME_READINGS, _WORSE = 32, 3.0
#: Until it has had this many readings, a model is likely to meet ordinary states that it lacks.
_YOUNG = 512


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
class _Notes:
    """What is remembered beside the arrays. Positions are the stream's."""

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


class Watch:
    """Every reading of the model must go through it. The caller empties `found`."""

    def __init__(self, lag: int, model: HMM | None = None) -> None:
        """It begins after the readings that `model` has had."""
        position = model._stream.position if model else 0
        self.found: list[Ended | Alarm] = []
        self._lag, self._notes = lag, _Notes(0, position, position)
        self._times = array("q")
        self._stays: Stays | None = None
        #: The tracker that `_stays` is bound to.
        self._tracker: Tracker | None = None
        self._regimes: object = None
        self._names: tuple[str | None, ...] = ()

    @property
    def readings(self) -> int:
        return self._notes.base + len(self._times)

    def set_lag(self, lag: int) -> None:
        """It takes effect at the next reading."""
        if lag != self._lag:
            self._lag, self._tracker = lag, None

    @property
    def is_frozen(self) -> bool:
        return (stays := self._stays) is not None and stays.is_frozen

    def skip(self, time: int | None) -> None:
        """A reading with no value, before there is a model."""
        self._times.append(NO_TIME if time is None else time)
        self._notes.ahead += 1
        self._trim(0)

    def track_one(self, model: HMM, x: Any, time: int | None) -> Verdict:
        stream = model._stream
        if stream.tracker is not self._tracker:
            self._revise(stream)
        seconds, stays, end = time and time // 10**9, self._stays, stream.position + 1
        verdict = model._verdict(x, seconds, keep_time=True)
        self._times.append(NO_TIME if time is None else time)
        if stays is not None:
            # The verdict has left the reading just past the end of the window.
            if verdict.anomaly_score >= ALERT or end - 1 == self._notes.look_at:
                self._alert(stream, end - 1, verdict.anomaly_score)
            elif end > stays.calm_until or stream.window.size + 1 == stream.due:
                self._advance(stream, end)
        model.learn_one(x, time=seconds if stays is None else None)
        if stream.position == 0:
            self._notes.ahead += 1
            self._trim(0)
        if stream.tracker is not self._tracker:
            self._revise(stream)
        elif len(self._times) > 2 * _HINDSIGHT or not end % 256:
            self._trim(end)
        return verdict

    def track_many(
        self, model: HMM, X: Any, times: np.ndarray | None
    ) -> tuple[Verdicts, np.ndarray]:
        """As `track_with_sizes`. `times` are datetime64[ns]."""
        stream, table, parts = model._stream, columns_of_many(X), list[Part]()
        ticks, taken, began = None if times is None else times.view(np.int64), 0, self.readings

        def catch_up() -> None:
            nonlocal taken
            if new := [part[0][:, SCORE] for part in parts[taken:]]:
                scores, first, taken = np.concatenate(new), self.readings - began, len(parts)
                self.take(model, scores, ticks if ticks is None else ticks[first:][: len(scores)])

        def step() -> None:
            catch_up()
            model._step()
            self.keep_up(model)

        self.keep_up(model)
        ingest.feed(stream, table, step, parts, hours_of(times, table.size))
        catch_up()
        model._tell()
        sizes = np.repeat([part[2] for part in parts], [len(part[0]) for part in parts])
        return Verdicts._of(parts, 1), sizes

    def is_behind(self, model: HMM) -> bool:
        return model._stream.tracker is not self._tracker

    def keep_up(self, model: HMM) -> None:
        """For a caller that feeds the model itself: before it does, and after each step."""
        if self.is_behind(model):
            self._revise(model._stream)

    def take(self, model: HMM, scores: np.ndarray, ticks: np.ndarray | None) -> None:
        """Hear of the readings that the model has had since the last call, before any step."""
        stream = model._stream
        self._times.frombytes((np.full(len(scores), NO_TIME) if ticks is None else ticks).tobytes())
        self._notes.ahead = self.readings - stream.position
        if self._stays is not None and len(scores):
            self._follow(stream, scores)
        self._trim(stream.position)

    def take_calm(self, model: HMM, ticks: bytes) -> None:
        """A quicker `take`, for readings of which none alerted and none is the stream's first."""
        stream, notes, times = model._stream, self._notes, self._times
        end, count = stream.position, len(ticks) // 8
        if self._stays is None or notes.look_at >= end - count:
            return self.take(model, np.zeros(count), np.frombuffer(ticks, np.int64))
        times.frombytes(ticks)
        if end > self._stays.calm_until:
            self._advance(stream, end)
        if len(times) % 64 < count:
            self._trim(end)

    def finish(self, model: HMM) -> None:
        """Settle the last readings, and end the open stay. Nothing may follow."""
        stream, notes = model._stream, self._notes
        if stream.estimate is None:
            model.resolve()
        if stream.tracker is not self._tracker:
            self._revise(stream)
        end, stays = stream.position, self._stays
        if stays is None:
            names, values = stream.encoder.features, stream.window.readings
            state, means = 0, values[:, 0].tolist() if end else [np.nan] * len(names)
        else:
            self._advance(stream, end)
            self._release(stream, end)
            self._read(stream, stays.advance(stream, end, 0))
            with np.errstate(invalid="ignore"):
                state, means = int(stays.head["state"][0]), (stays.sums[0] / stays.sums[1]).tolist()
        if self.readings > notes.first_reading:
            self._end_stay(stream, end, end, state, -1, means)

    def _follow(self, stream: Stream, scores: np.ndarray) -> None:
        """Take the newest readings, which got these scores."""
        end, done = stream.position, stream.position - len(scores) - 1
        first = done + 1
        for alert in [*(first + np.flatnonzero(scores >= ALERT)).tolist(), end]:
            if done < (look_at := self._notes.look_at) < alert:
                self._alert(stream, look_at, 0.0)
            if (done := alert) < end:
                self._alert(stream, alert, scores.item(alert - first))
        self._advance(stream, end)

    def _advance(self, stream: Stream, end: int) -> None:
        assert self._stays is not None
        more = True
        while more:
            signs, more = self._stays.step(stream, end, self._notes.lag)
            if signs:
                self._read(stream, signs)

    def _read(self, stream: Stream, signs: Iterable[list[float]], now: int | None = None) -> None:
        """Turn signs into findings. Those of a new decoding are all found `now`."""
        figures: dict[str, Any]
        for sign in signs:
            kind, seen, a, b, state, c = sign[:MEANS]
            at = now or int(seen)
            if kind == ENDED:
                self._end_stay(stream, at, int(b), int(state), int(c), sign[MEANS:])
            elif kind == OVERSTAY:
                figures = {"state": int(state), "readings": int(b - a), "longest": round(c)}
                self._note_start()
                seconds = _seconds(self._notes.start_time, self._time(int(b) - 1))
                seconds = seconds and seconds * (b - a) / (b - a - 1)
                self._alarm(at, "overstay", {**figures, "seconds": seconds}, since=int(a))
            elif kind == FROZEN:
                first, last = int(seen - b), int(seen) - 1
                # Earlier times may have been forgotten.
                timed = max(first, self._notes.first_reading - self._notes.ahead, last - 256)
                seconds = _seconds(self._time(timed), self._time(last))
                figures = {
                    "feature": stream.encoder.features[int(a)],
                    "value": sign[MEANS],
                    "state": int(state),
                    "readings": int(b),
                    "longest": int(c),
                    "seconds": seconds and seconds * b / (last - timed),
                }
                self._alarm(at, "frozen", figures, since=first)
            else:
                self._rhythm(at, int(a))

    def _end_stay(
        self, stream: Stream, seen: int, border: int, state: int, to: int, means: list[float]
    ) -> None:
        notes, time = self._notes, self._time
        following, first, at_border = border + notes.ahead, notes.first_reading, time(border)
        if notes.first_time is None or notes.start_time is None:
            self._note_start()
        if notes.first_time is None:
            notes.first_time, notes.first_timed = notes.start_time, first
        named = dict.fromkeys(stream.encoder.features)
        for name, mean in () if stream.family._symbolic else zip(named, means, strict=False):
            named[name] = mean if mean == mean else None
        end, after = (time(border - 1), None) if to < 0 else (at_border, to)
        stay = state, after, first, following - first, notes.start_time, end, named, self._names
        self.found.append(Ended(seen - 1 + notes.ahead, time(seen - 1), *stay))
        notes.first_reading, notes.start_time = following, at_border

    def _rhythm(self, seen: int, count: int, quiet: bool = False) -> None:
        stays = self._stays
        assert stays is not None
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
        since, notes = end - readings, self._notes
        seconds = _seconds(notes.first_time, self._time(seen - 1))
        pace = seconds and seconds / (seen - 1 + notes.ahead - notes.first_timed)
        figures |= {"readings": readings, "seconds": pace and pace * readings}
        if not habits.restart(known, routes, stays.recent, count) and not quiet:
            self._alarm(seen, "rhythm", figures, since)

    def _alert(self, stream: Stream, position: int, score: float) -> None:
        """A reading that alerts, or the one at which an earlier alert gets a second look."""
        stays, notes, at = self._stays, self._notes, position - stream.dropped
        assert stays is not None
        self._advance(stream, position)
        figures, young = None, position < _YOUNG and not stream.frozen
        if not young or (score >= ALERT and notes.look_at < position):
            figures = explain(stream, at, int(stays.scores.argmax()), stays.routes[0])
        self._advance(stream, position + 1)
        if position == notes.look_at:
            self._release(stream, position + 1)
        if score >= ALERT and (untimely := explain_time(stream, at)) and not stays.is_frozen:
            state = notes.numbers[int(stays.scores.argmax())]
            return self._anomaly(position + 1, {**untimely, "state": state, "score": score})
        if score < ALERT:
            score = notes.score
        elif notes.look_at < position and (figures is None or young):
            notes.look_at, notes.score, notes.held = position + RUN, score, figures
        if figures is not None and not young and not stays.is_frozen:
            self._anomaly(position + 1, {**figures, "score": score})

    def _release(self, stream: Stream, seen: int) -> None:
        """A young model's far value was an anomaly if it did not turn out to be a state."""
        notes = self._notes
        figures, notes.held, at = notes.held, None, notes.look_at - RUN - stream.dropped
        if figures is not None and was_brief(stream, at, seen - stream.dropped, figures):
            self._anomaly(seen, {**figures, "score": notes.score})

    def _anomaly(self, seen: int, figures: dict[str, Any]) -> None:
        notes, far = self._notes, 0.0
        if figures["cause"] == "value" and figures.get("spread"):
            far = min(abs(figures["value"] - figures["expected"]) / figures["spread"], 1e100)
        since = seen - (0 if far > _WORSE * notes.far else _SAME_READINGS)
        if self._alarm(seen, "anomaly", figures, since):
            notes.far = max(far, 3.0)

    def _alarm(self, seen: int, kind: str, figures: dict[str, Any], since: int) -> bool:
        """Raise it, unless one of its kind has been raised since the trouble began."""
        raised = self._notes.raised
        if kind in raised and raised[kind] > since:
            return False
        raised[kind] = seen
        when = seen - 1 + self._notes.ahead, self._time(seen - 1)
        self.found.append(Alarm(*when, kind, figures, self._names))
        return True

    def _revise(self, stream: Stream) -> None:
        """Go on under the stream's new model."""
        notes, before, estimate = self._notes, self._stays, stream.estimate
        assert estimate is not None
        lag, numbers = min(self._lag, stream.options.window // 4), list(estimate.numbers)
        self._names, stream.hindsight = stream.names, max(stream.hindsight, 2 * lag)
        # Only a fit from scratch, which makes new regimes, can have renumbered the states.
        earlier = None if stream.regimes is self._regimes else self._tracker
        self._tracker, self._regimes = stream.tracker, stream.regimes
        refitted = stream.position <= stream.options.window
        same = (lag, numbers, stream.changed) == (notes.lag, notes.numbers, notes.changed)
        if before is not None and same and not (refitted and _has_moved(earlier, stream)):
            return before.bind(stream)
        added = [] if before is None or refitted else sorted({*numbers} - {*notes.numbers})
        kept = [number for number in numbers if number in notes.numbers]
        notes.numbers, notes.changed = numbers, stream.changed
        self._decode_anew(stream, lag, None if refitted or before is None else kept)
        assert self._stays is not None
        emissions = estimate.parameters.emissions
        for state in [] if self._stays.is_frozen else added:
            level, means = emissions.describe()[state][0], emissions._levels(emissions._given).means
            named = dict(zip(stream.encoder.features, means[state].tolist(), strict=False))
            figures = {"state": state, "level": level, "means": named}
            self._alarm(stream.position, "new_regime", figures, stream.position)

    def _decode_anew(self, stream: Stream, lag: int, kept: list[int] | None) -> None:
        """The open stay may turn out to be several. Stays that have ended are left as they are.

        What is known of the states that are `kept` carries over. In warm-up, when no number is
        sure to last, it is None, and that is learned again from all the readings.
        """
        notes, before, position = self._notes, self._stays, stream.position
        assert stream.estimate is not None
        numbers, n = stream.estimate.numbering
        raw = stream.window.untransformed().readings[: 0 if stream.family._symbolic else None]
        start = final = max(notes.first_reading - notes.ahead, 0)
        if before is not None:
            final = int(before.head["final"][0])
        resume = min(max(start, position - _HINDSIGHT, stream.dropped), final)
        stays = Stays.empty(
            len(numbers), n, len(raw), lag, stream.dropped if kept is None else resume
        )
        self._stays, notes.lag = stays, lag
        stays.bind(stream)
        head = stays.head[0]
        if kept is None:
            # Up to the open stay, with whatever hindsight there is.
            end = min(resume + lag, position)
            for kind, seen, count, *_ in stays.advance(stream, end, end - resume):
                if kind not in (ENDED, OVERSTAY, FROZEN):
                    self._rhythm(position, int(count), quiet=seen < 0.75 * position)
        elif before is not None:
            stays.inherit(before, kept)
        stays.sums[:] = 0.0
        if before is not None and resume > start:
            again = raw[:, resume - stream.dropped : final - stream.dropped]
            stays.sums[:] = before.sums - [np.nansum(again, axis=1), (again == again).sum(axis=1)]
        # A border that has only moved a little must not leave a sliver of a stay.
        head["free"] = min(resume + lag + 1, final) if resume else 0
        head["start"], head["state"], head["overlong"] = start, -1, 0
        head["whole"] = before is not None and before.head["whole"][0]
        noise, signs = stays.noise.copy(), stays.advance(stream, position, lag)
        seen = position if before is None else int(before.head["seen"][0])
        self._read(
            stream, (sign for sign in signs if sign[0] != FROZEN or sign[1] > seen), position
        )
        stays.calm_until = 0
        if before is not None:
            stays.runs[:] = before.runs
            stays.runs["state"] %= n
            if kept is not None:
                stays.noise[:] = noise

    def _time(self, position: int) -> int | None:
        index = position + self._notes.ahead - self._notes.base
        time = self._times[index] if 0 <= index < len(self._times) else NO_TIME
        return None if time == NO_TIME else time

    def _note_start(self) -> None:
        notes = self._notes
        if notes.start_time is None:
            notes.start_time = self._time(notes.first_reading - notes.ahead)

    def _trim(self, position: int) -> None:
        """Forget the times that no border can fall on."""
        notes = self._notes
        self._note_start()
        oldest = max(notes.first_reading, position - _HINDSIGHT + notes.ahead) - 1
        if oldest > notes.base:
            del self._times[: oldest - notes.base]
            notes.base = oldest

    def dump(self) -> tuple[dict[str, Any], bytes]:
        """As JSON and bytes."""
        arrays = [np.array(self._times, "<i8"), *(self._stays.arrays if self._stays else [])]
        data, shapes = b"".join(one.tobytes() for one in arrays), [one.shape for one in arrays]
        return {"shapes": shapes, "checksum": zlib.crc32(data), **vars(self._notes)}, data

    @classmethod
    def load(cls, notes: dict[str, Any], data: bytes) -> Self:
        """Undo `dump`. Damaged data raises `ValueError`, `KeyError` or `TypeError`."""
        if notes.pop("checksum") != zlib.crc32(data):
            raise ValueError("its checksum is wrong")
        self, arrays, offset = cls(notes["lag"]), [], 0
        like = [np.empty(0, "<i8"), *Stays.empty(1, 1, 1, 1, 0).arrays]
        for shape, one in zip(notes.pop("shapes"), like, strict=False):
            flat = np.frombuffer(data, one.dtype, int(np.prod(shape)), offset)
            arrays.append(flat.reshape(shape).copy())
            offset += flat.nbytes
        self._notes, self._times = _Notes(**notes), array("q", arrays[0].tolist())
        self._stays = Stays(*arrays[1:]) if arrays[1:] else None
        return self


def _has_moved(before: Tracker | None, stream: Stream) -> bool:
    """Whether some state of the stream's model is no longer the one that had its number."""
    now, estimate = stream.tracker, stream.estimate
    if before is None or now is None or estimate is None:
        return False
    if (before.calibration.family, before.table.shape) != (now.calibration.family, now.table.shape):
        return True
    values = (one.table[:, : now.table.shape[1] // 2] for one in (before, now))
    return not estimate.parameters.emissions._distances(*values).diagonal().max() < _MOVED


def _seconds(start: int | None, end: int | None) -> float | None:
    return None if start is None or end is None else (end - start) / 1e9
