"""The test of time: is a reading usual at this hour of the day, and of the week?

Each hour of a period remembers each feature's mean and range on earlier days or weeks. A period
counts once those means have predicted the hours since, clearly better than no period does.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Self

import numba
import numpy as np
from numba import carray

from ..compiled.jit import allocating_kernel, brief_kernel, inlined, inner, pointer, variable
from ..input.times import NO_HOUR
from .episodes import WORSE

#: A range must be passed by this share of its width, and this share of the daily swing. Less finds
#: more, and cries wolf more. A range of fewer readings than `_FEW` is far too narrow to trust.
_MARGIN, _SWING_MARGIN, _FEW = 0.25, 0.1, 9.0
#: Each feature is one more chance of a false alarm, so the margin grows with their logarithm.
_MARGIN_GROWTH = 0.25
#: A period counts if it leaves under this share of the squared error, after this many hours have
#: been predicted, and at an hour that it has seen this often.
_ERROR_SHARE, _PREDICTED, _VISITS = 0.6, 24, 2
#: How far a day's visit draws an hour's range in; a week's draws it twice as far. More forgets a
#: fault sooner, and a weekend too.
_FADE = 0.05
#: An hour's mean is that of about so many visits, and a day's errors span about so many hours.
_MEAN_VISITS, _ERROR_HOURS = 8, 168
#: An episode ends after this many quiet hours.
_QUIET_HOURS = 12
#: A reading further than this share outside the range of all hours is left to the other tests, and
#: is learned as at most this many widths outside it.
_OUTSIDE, _REACH = 0.1, 2.0
_DAY, _WEEK = 24, 168

# The head: the present hour, the first ever, the strength that alerts, the last unusual hour, and
# whether it has stopped learning.
_HOUR, _FIRST, _BAR, _UNUSUAL, _FIXED, _HEAD = range(6)
# A slot is an hour of a period, for one feature. `_SEEN` is the hour of its last visit.
_COUNT, _MEAN, _LOW, _HIGH, _READINGS, _SEEN, _SLOT = range(7)
# A feature's row has the present hour's count, sum and extremes; the mean of the day, and the range
# of all hours with how far it may be passed. Then for each period come the present bounds, the
# inverse of their margin, and the mean; and the hours predicted, with the errors with and without.
_N, _SUM, _LEAST, _MOST, _FLAT, _BOTTOM, _TOP, _BEYOND, _PERIODS = range(9)
_FLOOR, _CEILING, _GAIN, _EXPECTED, _TRIED, _ERROR, _RIVAL, _PERIOD = range(8)
_ROW = _PERIODS + 2 * _PERIOD


class Untimely(NamedTuple):
    """Why a reading alerted."""

    feature: int
    weekly: bool
    expected: float
    low: float
    high: float
    strength: float
    #: About how many readings this hour of the day has had lately.
    readings: float


@dataclass
class Clock:
    head: np.ndarray
    features: np.ndarray
    #: Hours × features × slot, from the first hour on. They grow until they span their periods.
    day: np.ndarray
    week: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (self.head, self.features, self.day, self.week)

    @classmethod
    def of(cls, d: int) -> Self:
        head = np.array([np.nan, np.nan, 1.0, -np.inf, 0.0])
        return cls(head, np.zeros((d, _ROW)), np.zeros((2, d, _SLOT)), np.zeros((2, d, _SLOT)))

    def fixed(self) -> "Clock":
        """A copy that judges by what this one has learned, and never writes to its slots."""
        head, features = self.of(0).head, self.features.copy()
        head[_FIRST], head[_FIXED], features[:, _N] = self.head[_FIRST], 1.0, 0.0
        return Clock(head, features, self.day.copy(), self.week.copy())

    def rearranged(self, sources: list[int | None]) -> "Clock":
        """As `Window.rearrange`."""
        columns = [-1 if source is None else source for source in sources]
        arrays = self.features[None], self.day, self.week
        features, day, week = (np.pad(a, ((0, 0), (0, 1), (0, 0))).take(columns, 1) for a in arrays)
        return Clock(self.head, features[0], day, week)

    @cached_property
    def reasons(self) -> dict[int, Untimely]:
        """For the alerts of the last call, by their place in `x`."""
        return {}

    @cached_property
    def _follow(self) -> Any:
        return partial(_compiled(), self.head, self.features, self.day, self.week)

    @cached_property
    def _one(self) -> tuple[np.ndarray, np.ndarray]:
        return np.empty(1, np.int64), np.empty(1)

    @cached_property
    def row(self) -> bytes:
        """Where its arrays are, for `follow_rows`."""
        arrays = self.head, self.features, self.day, self.week
        fields = len(self.day), len(self.week), *(array.ctypes.data for array in arrays)
        return np.array(fields, np.int64).tobytes()

    def take(self, x: np.ndarray, first: int, hours: np.ndarray, scores: np.ndarray) -> None:
        """Score readings, from column `first` of `x` on, and learn from them."""
        self.finish(x, first, hours, scores, self._follow(x, first, hours, 0, scores))

    def finish(
        self, x: np.ndarray, first: int, hours: np.ndarray, scores: np.ndarray, done: int
    ) -> None:
        """The rest of `take`, after the kernel has returned `done`."""
        self.reasons.clear()
        while done <= len(hours):
            if done < 0:
                done = -done - 1
                self._grow()
            else:
                self.reasons[first + done - 1] = self._reason(x[:, first + done - 1])
            done = self._follow(x, first, hours, done, scores)

    def take_one(self, x: np.ndarray, at: int, hour: int, learning: bool) -> float:
        """The score of column `at`."""
        hours, scores = self._one
        hours[0], clock = hour, self
        if not learning:
            # Only a new hour writes to the slots.
            slots = [s if hour == self.head[_HOUR] else s.copy() for s in (self.day, self.week)]
            clock = Clock(self.head.copy(), self.features.copy(), *slots)
        clock.take(x, at, hours, scores)
        return scores.item(0)

    def _grow(self) -> None:
        size = min(max(2 * len(self.week), 2), _WEEK)
        day, week = (np.zeros((hours, *self.day.shape[1:])) for hours in (min(size, _DAY), size))
        day[: len(self.day)], week[: len(self.week)] = self.day, self.week
        self.day, self.week = day, week
        for name in "_follow", "row":
            vars(self).pop(name, None)

    def _reason(self, reading: np.ndarray) -> Untimely:
        periods = self.features[:, _PERIODS:].reshape(-1, 2, _PERIOD)
        low, high, values = periods[..., _FLOOR], periods[..., _CEILING], reading[:, None]
        strengths = np.nan_to_num(np.maximum(values - high, low - values) * periods[..., _GAIN])
        f = int(strengths.max(axis=1).argmax())
        weekly = bool(strengths[f, 0] <= 1)
        expected, bottom, top = periods[f, int(weekly), [_EXPECTED, _FLOOR, _CEILING]].tolist()
        readings = self.day.item(int(self.head[_HOUR] - self.head[_FIRST]) % _DAY, f, _READINGS)
        return Untimely(f, weekly, expected, bottom, top, strengths.max().item(), readings)


@inner
def _close(row: np.ndarray, slot: np.ndarray, period: int, hour: int, rival: float) -> None:
    """Put the hour that has ended into its slot. `rival` is the guess made without this period."""
    own, mean = row[_PERIODS + period * _PERIOD :], row[_SUM] / row[_N]
    least, most, fade = row[_LEAST], row[_MOST], _FADE * (1 + period)
    if slot[_COUNT] == 0:
        slot[_LOW], slot[_HIGH] = least, most
    elif slot[_SEEN] == hour:
        # Readings out of order do not show that anything repeats.
        slot[_LOW], slot[_HIGH] = min(slot[_LOW], least), max(slot[_HIGH], most)
        return
    else:
        kept = 1 - 1 / (_ERROR_HOURS * (1 + 2 * period))
        own[_TRIED] += 1
        own[_ERROR] = kept * own[_ERROR] + (mean - slot[_MEAN]) ** 2
        own[_RIVAL] = kept * own[_RIVAL] + (mean - rival) ** 2
        slot[_LOW] = min(least, slot[_LOW] + fade * (least - slot[_LOW]))
        slot[_HIGH] = max(most, slot[_HIGH] + fade * (most - slot[_HIGH]))
    slot[_COUNT], slot[_SEEN] = slot[_COUNT] + 1, hour
    slot[_MEAN] += (mean - slot[_MEAN]) / min(slot[_COUNT], _MEAN_VISITS)
    slot[_READINGS] = (1 - _FADE) * slot[_READINGS] + row[_N]


@inner
def _bound(own: np.ndarray, slots: np.ndarray, f: int, at: int, period: int) -> None:
    """Write the range of this hour and the two beside it. For now the gain counts its readings."""
    own[_FLOOR], own[_CEILING], own[_GAIN] = np.inf, -np.inf, 0.0
    own[_EXPECTED] = slots[at % period, f, _MEAN]
    for hour in range(at - 1, at + 2):
        if hour % period < len(slots) and slots[hour % period, f, _COUNT]:
            slot = slots[hour % period, f]
            own[_FLOOR], own[_CEILING] = (
                min(own[_FLOOR], slot[_LOW]),
                max(own[_CEILING], slot[_HIGH]),
            )
            own[_GAIN] += slot[_READINGS]
    if slots[at % period, f, _COUNT] < _VISITS:
        own[_GAIN] = 0.0


@inner
def _survey(row: np.ndarray, day: np.ndarray, f: int) -> float:
    """Note the mean and the range of all the day's hours, and give the swing of their means."""
    hours, total, least, most, bottom, top = 0, 0.0, np.inf, -np.inf, np.inf, -np.inf
    for hour in range(len(day)):
        slot = day[hour, f]
        if slot[_COUNT]:
            hours, total = hours + 1, total + slot[_MEAN]
            least, most = min(least, slot[_MEAN]), max(most, slot[_MEAN])
            bottom, top = min(bottom, slot[_LOW]), max(top, slot[_HIGH])
    row[_FLAT], row[_BOTTOM], row[_TOP] = total / max(hours, 1), bottom, top
    row[_BEYOND] = _REACH * (top - bottom) if row[_PERIODS + _TRIED] and top > bottom else 0.0
    return most - least


@inlined
def _turn(
    head: np.ndarray, features: np.ndarray, day: np.ndarray, week: np.ndarray, hour: int
) -> None:
    """End the present hour, and begin another."""
    at, widening = hour - int(head[_FIRST]), 1 + _MARGIN_GROWTH * math.log(len(features))
    for f in range(len(features)):
        row = features[f]
        # Before the last hour is learned, or a fault that began in it would excuse itself.
        _bound(row[_PERIODS:], day, f, at, variable(_DAY))
        _bound(row[_PERIODS + _PERIOD :], week, f, at, variable(_WEEK))
        if row[_N]:
            ended, was = int(head[_HOUR]), int(head[_HOUR] - head[_FIRST])
            daily = day[was % _DAY, f]
            _close(row, week[was % _WEEK, f], variable(1), ended, daily[_MEAN])
            _close(row, daily, variable(0), ended, row[_FLAT])
        swing, row[_N], row[_SUM] = _survey(row, day, f), 0.0, 0.0
        for period in range(2):
            own = row[_PERIODS + period * _PERIOD :]
            repeats = own[_TRIED] >= _PREDICTED and own[_ERROR] < _ERROR_SHARE * own[_RIVAL]
            share, width = _MARGIN + (_FEW / own[_GAIN]) ** 2, own[_CEILING] - own[_FLOOR]
            margin = widening * (share * width + _SWING_MARGIN * swing)
            if repeats and own[_GAIN] and margin > 1e-300:
                own[_GAIN] = 1 / margin
            else:
                own[_FLOOR] = own[_CEILING] = own[_GAIN] = 0.0
    head[_HOUR] = hour
    if abs(hour - head[_UNUSUAL]) > _QUIET_HOURS:
        head[_BAR] = 1.0


@brief_kernel
def _follow(
    head: np.ndarray,
    features: np.ndarray,
    day: np.ndarray,
    week: np.ndarray,
    x: np.ndarray,
    first: int,
    hours: np.ndarray,
    done: int,
    scores: np.ndarray,
) -> int:
    """Go on after `done` readings. Gives how many are done just after an alert, −1 − that if the
    slots must grow, and one more than all at the end.
    """
    for t in range(done, len(hours)):
        scores[t], hour = 0.0, hours[t]
        if hour == NO_HOUR or (head[_FIXED] and head[_FIRST] != head[_FIRST]):
            continue
        if hour != head[_HOUR]:
            if head[_FIRST] != head[_FIRST]:
                head[_FIRST] = hour
            at = hour - int(head[_FIRST])
            if at % _WEEK >= len(week) or at % _DAY >= len(day):
                return -1 - t
            _turn(head, features, day, week, hour)
        strength, usual = 0.0, True
        for f in range(len(features)):
            row, value = features[f], x[f, first + t]
            if value != value:
                continue
            for own in range(_PERIODS, _ROW, _PERIOD):
                passed = max(value - row[own + _CEILING], row[own + _FLOOR] - value)
                strength = max(strength, passed * row[own + _GAIN])
            if row[_BEYOND]:
                outside = max(value - row[_TOP], row[_BOTTOM] - value)
                usual &= outside <= _OUTSIDE / _REACH * row[_BEYOND]
                value = min(max(value, row[_BOTTOM] - row[_BEYOND]), row[_TOP] + row[_BEYOND])
            row[_LEAST] = min(row[_LEAST], value) if row[_N] else value
            row[_MOST] = max(row[_MOST], value) if row[_N] else value
            row[_N] += 1 - head[_FIXED]
            row[_SUM] += value
        if strength > 0:
            bar, strength = head[_BAR], min(strength, 1e100)
            if strength > 1:
                head[_UNUSUAL], head[_BAR] = hour, WORSE * strength if strength > bar else bar
            if usual:
                # What an episode holds back still scores high, though short of an alert.
                shown = max(strength / bar, min(strength, 1 / WORSE))
                scores[t] = 1 - 1 / (1 + 99 * shown * shown)
                if strength > bar:
                    return t + 1
    return len(hours) + 1


@allocating_kernel
def follow_rows(
    rows: np.ndarray, x: np.ndarray, spans: np.ndarray, hours: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """The clock of each row takes its span of the readings. Gives what each is to `finish` from."""
    done, d = np.empty(len(rows), np.int64), len(x)
    for k, row in enumerate(rows):
        head = carray(pointer(row[2]), _HEAD, np.float64)
        features = carray(pointer(row[3]), (d, _ROW), np.float64)
        day = carray(pointer(row[4]), (row[0], d, _SLOT), np.float64)
        week = carray(pointer(row[5]), (row[1], d, _SLOT), np.float64)
        first, end = spans[0, k], spans[1, k]
        own = hours[first:end], variable(0), scores[first:end]
        done[k] = _follow(head, features, day, week, x, first, *own)
    return done


@cache
def _compiled() -> Any:
    """The machine code of `_follow`. It checks no types, which would take longer than a reading."""
    row, rows, slots = np.empty(1), np.empty((1, 1)), np.empty((1, 1, 1))
    like = row, rows, slots, slots, rows, 0, np.empty(1, np.int64), 0, row
    return _follow.compile(tuple(map(numba.typeof, like)))  # type: ignore[attr-defined]
