"""One key's stays, and the signs of trouble in them, from the readings in a model's window."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Any, Self

import numba
import numpy as np

from ..compiled.jit import brief_kernel, inlined
from ..compiled.simd import WIDE
from ..emissions.shared.kernels import log_densities
from ..engine.stream import Stream
from ..limits import MAX_FEATURES, MAX_STATES
from . import habits, repeats, viterbi

#: Positions in the stream: the next reading, the first whose state may still change, the open
#: stay's first, and the first that may end it. Then that stay's state, whether it was found
#: overlong, whether its beginning was seen, and whether the newest reading is an outlier.
_HEAD = np.dtype(
    [
        (name, "<i8")
        for name in ("seen", "final", "start", "free", "state", "overlong", "whole", "outlier")
    ]
)
#: A sign is a row: its kind, how many readings had been seen, and then what the kind says.
#: ENDED: the stay's first reading, its end, its state, the next state or −1, and the means.
#: OVERSTAY: the stay's first reading, its end so far, its state, and the longest before it.
#: FROZEN: the feature, its run, the state, the longest run before it, and the value.
#: RHYTHM: how many stays ago it changed. It is the last row of a pass.
ENDED, OVERSTAY, FROZEN, RHYTHM = range(4)
MEANS = 6
#: The most signs that one turn of the loop writes, and that one call does; the readings in a tile.
_TURN, _SIGNS, _TILE = 2, 64, 256


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.work = np.empty((MAX_STATES + 1, _TILE + WIDE))
        self.signs = np.empty((_SIGNS, MEANS + MAX_FEATURES))


_scratch = _Scratch()


@dataclass
class Stays:
    """All that is remembered. It knows states by their numbers."""

    head: np.ndarray
    scores: np.ndarray
    paths: np.ndarray
    #: The open stay's sum of each feature, and its count of values.
    sums: np.ndarray
    runs: np.ndarray
    noise: np.ndarray
    habits: np.ndarray
    routes: np.ndarray
    recent: np.ndarray

    @classmethod
    def empty(cls, in_use: int, numbers: int, features: int, lag: int, position: int) -> Self:
        self = cls(
            np.array([(position, position, position, position, -1, 0, 0, 0)], _HEAD),
            np.zeros(in_use),
            np.zeros((1 << max(lag, 1).bit_length(), in_use + 1), np.int8),
            np.zeros((2, features)),
            np.zeros(features, repeats.RUN),
            np.zeros((numbers, features), repeats.NOISE),
            np.zeros(numbers, habits.HABIT),
            np.zeros((2, numbers, numbers)),
            np.zeros(habits.RECENT, habits.STAY),
        )
        self.runs["value"] = self.runs["froze_at"] = np.nan
        return self

    @property
    def arrays(self) -> list[np.ndarray]:
        return [getattr(self, name) for name in _ARRAYS]

    @property
    def is_frozen(self) -> bool:
        return bool((self.runs["length"] >= np.maximum(self.runs["limit"], 1)).any())

    def bind(self, stream: Stream) -> None:
        """Follow the stream under its present model."""
        tracker, estimate = stream.tracker, stream.estimate
        assert tracker is not None
        assert estimate is not None
        n = len(tracker.table)
        steps = np.log(np.concatenate([tracker.chain[:n, :n], tracker.chain[-1:, :n]]))
        model = *tracker.calibration.compiled, tracker.table, steps, np.array(estimate.numbers)
        #: Up to this position there can be no sign, so a caller need not ask.
        self.calm_until = 0
        self._follow = partial(_compiled(), *model, *self.arrays)

    def step(self, stream: Stream, end: int, lag: int) -> tuple[list[list[float]], bool]:
        """Signs on the way to the position `end`, and whether there may be more.

        After a RHYTHM, the caller restarts the habits.
        """
        window, work, signs = stream.window, _scratch.work, _scratch.signs
        raw = window.x if window.raw is None else window.raw
        rows = self._follow(window.x, raw, window.breaks, stream.dropped, end, lag, work, signs)
        if rows <= 0:
            self.calm_until = end - rows
            return [], False
        found = signs[:rows, : MEANS + len(self.runs)].tolist()
        return found, rows + _TURN > _SIGNS or found[-1][0] == RHYTHM

    def advance(self, stream: Stream, end: int, lag: int) -> Iterator[list[float]]:
        """All of them."""
        more = True
        while more:
            signs, more = self.step(stream, end, lag)
            yield from signs

    def inherit(self, before: "Stays", kept: list[int]) -> None:
        """Take over what is known of the states with these numbers."""
        pairs = np.ix_([0], kept, kept)
        self.noise[kept], self.habits[kept] = before.noise[kept], before.habits[kept]
        self.routes[pairs] = before.routes[pairs]
        known = np.isin(before.recent["state"], kept) & np.isin(before.recent["next"], kept)
        self.recent[: known.sum()] = before.recent[known]


_ARRAYS = [field.name for field in fields(Stays)]


@inlined
def _write(signs: np.ndarray, row: int, cells: tuple[Any, ...], last: float) -> int:
    for k in range(len(cells)):
        signs[row, k] = cells[k]
    signs[row, MEANS - 1] = last
    return row + 1


@brief_kernel
def _follow(
    addresses: np.ndarray,
    floor: np.ndarray,
    background: np.ndarray,
    table: np.ndarray,
    steps: np.ndarray,
    numbers: np.ndarray,
    heads: np.ndarray,
    scores: np.ndarray,
    paths: np.ndarray,
    sums: np.ndarray,
    runs: np.ndarray,
    noise: np.ndarray,
    known: np.ndarray,
    routes: np.ndarray,
    recent: np.ndarray,
    x: np.ndarray,
    raw: np.ndarray,
    breaks: np.ndarray,
    dropped: int,
    end: int,
    lag: int,
    work: np.ndarray,
    signs: np.ndarray,
) -> int:
    """Returns how many signs it wrote. It stops early when they fill up, and at a RHYTHM.

    With no sign, it returns minus the number of further readings that are sure to give none.
    """
    head, n, rows, t, count = heads[0], len(table), 0, 0, 0
    while rows + _TURN <= len(signs):
        if head.final < head.seen - lag:
            at, length = head.final - dropped, head.final - head.start
            state, stays = numbers[paths[head.final & (len(paths) - 1), n]], 0
            if head.final < head.free or head.state < 0:
                head.state = state
            elif length and (state != head.state or breaks[at]):
                for f in range(len(runs)):
                    signs[rows, MEANS + f] = sums[0, f] / sums[1, f]
                    sums[0, f] = sums[1, f] = 0.0
                to = -1 if breaks[at] else state
                rows = _write(
                    signs, rows, (ENDED, head.seen, head.start, head.final, head.state), to
                )
                if head.whole and to >= 0:
                    habits.note(known, routes, recent, head.state, to, float(length))
                    stays = habits.changed(known, routes, recent)
                else:
                    known[head.state].longest = max(known[head.state].longest, length)
                head.start, head.state, head.overlong, head.whole = head.final, state, 0, to >= 0
            elif habits.is_overlong(known, state, length + 1) and not head.overlong:
                head.overlong = not (head.outlier or _is_frozen(runs))
                if head.overlong:
                    sign = OVERSTAY, head.seen, head.start, head.final + 1, state
                    rows = _write(signs, rows, sign, known[state].longest)
            for f in range(len(runs)):
                if raw[f, at] == raw[f, at]:
                    sums[0, f] += raw[f, at]
                    sums[1, f] += 1
            head.final += 1
            if stays:
                return _write(signs, rows, (RHYTHM, head.seen, stays, 0, 0), 0)
        elif head.seen < end:
            at = head.seen - dropped
            if t == count:
                t, count = 0, min(end - head.seen, _TILE)
                log_densities((addresses, floor, background), table, x, breaks, at, count, work)
            outlier = head.outlier = viterbi.soften(work, n, t)
            begins = breaks[at] or (head.state < 0 and head.seen == head.final)
            unsettled = head.seen - head.final
            best = viterbi.extend(steps, work, t, begins, scores, paths, head.seen, unsettled)
            head.seen, t = head.seen + 1, t + 1
            # Features that freeze together are one event.
            told = _is_frozen(runs)
            for f in range(len(runs)):
                if repeats.follow(runs, noise, f, raw[f, at], numbers[best], outlier) and not told:
                    run, told = runs[f], True
                    longest, signs[rows, MEANS] = noise[run.state, f].longest, run.value
                    rows = _write(
                        signs, rows, (FROZEN, head.seen, f, run.length, run.state), longest
                    )
        else:
            break
    if rows or head.state < 0 or head.seen - head.final < lag:
        return rows
    sure = lag - viterbi.undecided(paths, n, head.seen - 1, lag)
    for calm in range(min(sure, repeats.calm(runs))):
        position = head.final + calm
        overlong = habits.is_overlong(known, head.state, position + 1 - head.start)
        state = numbers[paths[position & (len(paths) - 1), n]]
        if state != head.state or breaks[position - dropped] or (overlong and not head.overlong):
            return -calm
    return -min(sure, repeats.calm(runs))


@inlined
def _is_frozen(runs: np.ndarray) -> bool:
    frozen = False
    for run in runs:
        frozen |= run.length > 0 and run.length >= run.limit
    return frozen


@cache
def _compiled() -> Any:
    """The machine code of `_follow`. It checks no types, which would take longer than a reading."""
    row, rows, whole = np.empty(1), np.empty((1, 1)), np.empty(1, np.intp)
    model = whole, row, row, rows, rows, whole
    like = *model, *Stays.empty(1, 1, 1, 1, 0).arrays, rows, rows, np.empty(1, bool), 0, 0, 0
    return _follow.compile(tuple(map(numba.typeof, (*like, rows, rows))))  # type: ignore[attr-defined]
