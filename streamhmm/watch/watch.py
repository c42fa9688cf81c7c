"""Feeds one model, and keeps its stays and alarms in step with it."""

import zlib
from array import array
from dataclasses import fields
from typing import Any, Self

import numpy as np

from ..engine import ingest
from ..engine.stream import Stream
from ..engine.tracker import Tracker
from ..input.columns import columns_of_many
from ..input.times import hours_of
from ..model import HMM
from ..verdicts import SCORE, Part, Verdict, Verdicts
from .alerts import ALERT, alert, release
from .diary import HINDSIGHT, Diary
from .revision import revise
from .signs import advance, read
from .silence import NO_TIME
from .stays import Stays


class Watch:
    """Every reading of the model must go through it. The caller empties `found`."""

    def __init__(self, lag: int, model: HMM | None = None) -> None:
        """It begins after the readings that `model` has had."""
        position = model._stream.position if model else 0
        self._lag, self._diary = lag, Diary(0, position, position)
        self.found = self._diary.found
        self._stays: Stays | None = None
        #: The tracker that `_stays` is bound to.
        self._tracker: Tracker | None = None
        self._regimes: object = None

    @property
    def readings(self) -> int:
        return self._diary.base + len(self._diary.times)

    def set_lag(self, lag: int) -> None:
        """It takes effect at the next reading."""
        if lag != self._lag:
            self._lag, self._tracker = lag, None

    @property
    def is_frozen(self) -> bool:
        return (stays := self._stays) is not None and stays.is_frozen

    def skip(self, time: int | None) -> None:
        """A reading with no value, before there is a model."""
        self._diary.times.append(NO_TIME if time is None else time)
        self._diary.ahead += 1
        self._diary.trim(0)

    def track_one(self, model: HMM, x: Any, time: int | None) -> Verdict:
        stream = model._stream
        if stream.tracker is not self._tracker:
            self._revise(stream)
        seconds, stays, end = time and time // 10**9, self._stays, stream.position + 1
        verdict = model._verdict(x, seconds, keep_time=True)
        self._diary.times.append(NO_TIME if time is None else time)
        if stays is not None:
            # The verdict has left the reading just past the end of the window.
            if verdict.anomaly_score >= ALERT or end - 1 == self._diary.look_at:
                alert(self._diary, stays, stream, end - 1, verdict.anomaly_score)
            elif end > stays.calm_until or stream.window.size + 1 == stream.due:
                advance(self._diary, stays, stream, end)
        model.learn_one(x, time=seconds if stays is None else None)
        if stream.position == 0:
            self._diary.ahead += 1
            self._diary.trim(0)
        if stream.tracker is not self._tracker:
            self._revise(stream)
        elif len(self._diary.times) > 2 * HINDSIGHT or not end % 256:
            self._diary.trim(end)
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
        self._diary.times.frombytes(
            (np.full(len(scores), NO_TIME) if ticks is None else ticks).tobytes()
        )
        self._diary.ahead = self.readings - stream.position
        if self._stays is not None and len(scores):
            self._follow(self._stays, stream, scores)
        self._diary.trim(stream.position)

    def take_calm(self, model: HMM, ticks: bytes) -> None:
        """A quicker `take`, for readings of which none alerted and none is the stream's first."""
        stream, diary, stays = model._stream, self._diary, self._stays
        end, count, times = stream.dropped + stream.window.size, len(ticks) // 8, diary.times
        if stays is None or diary.look_at >= end - count:
            return self.take(model, np.zeros(count), np.frombuffer(ticks, np.int64))
        times.frombytes(ticks)
        if end > stays.calm_until:
            advance(diary, stays, stream, end)
        if len(times) % 64 < count:
            diary.trim(end)

    def finish(self, model: HMM) -> None:
        """Settle the last readings, and end the open stay. Nothing may follow."""
        stream, diary = model._stream, self._diary
        if stream.estimate is None:
            model.resolve()
        if stream.tracker is not self._tracker:
            self._revise(stream)
        end, stays = stream.position, self._stays
        if stays is None:
            names, values = stream.encoder.features, stream.window.readings
            state, means = 0, values[:, 0].tolist() if end else [np.nan] * len(names)
        else:
            advance(self._diary, stays, stream, end)
            release(diary, stream, end)
            read(diary, stays, stream, stays.advance(stream, end, 0))
            with np.errstate(invalid="ignore"):
                state, means = int(stays.head["state"][0]), (stays.sums[0] / stays.sums[1]).tolist()
        if self.readings > diary.first_reading:
            diary.end_stay(stream, end, end, state, -1, means)

    def _follow(self, stays: Stays, stream: Stream, scores: np.ndarray) -> None:
        """Take the newest readings, which got these scores."""
        end, done = stream.position, stream.position - len(scores) - 1
        first = done + 1
        for at in [*(first + np.flatnonzero(scores >= ALERT)).tolist(), end]:
            if done < (look_at := self._diary.look_at) < at:
                alert(self._diary, stays, stream, look_at, 0.0)
            if (done := at) < end:
                alert(self._diary, stays, stream, at, scores.item(at - first))
        advance(self._diary, stays, stream, end)

    def _revise(self, stream: Stream) -> None:
        """Go on under the stream's new model."""
        lag = min(self._lag, stream.options.window // 4)
        self._diary.names, stream.hindsight = stream.names, max(stream.hindsight, 2 * lag)
        # Only a fit from scratch, which makes new regimes, can have renumbered the states.
        earlier = None if stream.regimes is self._regimes else self._tracker
        self._tracker, self._regimes = stream.tracker, stream.regimes
        self._stays = revise(self._diary, self._stays, stream, lag, earlier)

    def dump(self) -> tuple[dict[str, Any], bytes]:
        """As JSON and bytes."""
        arrays = [np.array(self._diary.times, "<i8"), *(self._stays.arrays if self._stays else [])]
        notes = {one.name: getattr(self._diary, one.name) for one in fields(Diary)}
        data, shapes = b"".join(one.tobytes() for one in arrays), [one.shape for one in arrays]
        return {"shapes": shapes, "checksum": zlib.crc32(data), **notes}, data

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
        self._diary = diary = Diary(**notes)
        self.found, diary.times = diary.found, array("q", arrays[0].tolist())
        self._stays = Stays(*arrays[1:]) if arrays[1:] else None
        return self
