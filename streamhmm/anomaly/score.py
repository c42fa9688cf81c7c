"""How unusual a reading is, from 0 to 1. docs/anomalies.md gives the method.

There are three tests: the reading is *far* from every state; the step to it is *new*; or it, its
smoothed level or the smoothed surprise passes the *range* seen lately. Ranges and episodes change
only at the end of a block, and from its extremes alone. So readings whose scores nobody wants cost
a few comparisons each, and leave the same memory behind.
"""

import math
from typing import Any

import numpy as np

from ..compiled.arithmetic import larger
from ..compiled.jit import inner, scalar
from . import envelope, episodes
from .envelope import (
    FLOOR,
    HIGH,
    LEAST,
    LEVEL,
    LOW,
    MOST,
    REST_HIGH,
    REST_LOW,
    excess,
    smaller,
    smoothed,
)
from .episodes import BAR, PEAK, raised
from .surprise import USUAL, Yardstick

#: The readings in a block. Shorter blocks miss slow climbs; longer ones merge separate events.
_BLOCK = 32
#: The share of its width by which a range must be passed. Less finds more, and cries wolf more.
_MARGIN = 0.1
#: Each feature is one more chance of a false alarm, so the margin grows with their logarithm.
_MARGIN_GROWTH = 0.5
#: In readings: how long a range remembers an extreme that the model's states do not explain.
_MEMORY = 8192
#: A range never shrinks into this many standard deviations around a state.
_REST_SDS = 3.0
#: river's `QuantileFilter` never alerts while its quantile is 0.
_LEAST_SCORE = 1e-9

#: The rows of `signals`: three from `surprise.py`, the result, and one for scratch.
FAR, NEW, SURPRISE, SCORES, _LEVELS, SIGNALS = range(6)

# The memory holds these numbers, three episodes, an envelope for the surprise and two for each
# feature, and then the states' peaks and rarities. Symbols have no range, so theirs never close.
_CLOCK, _HUSHED, _FEATURES, _WIDTH, LIMIT, _FAR = range(6)
_NEW, _RANGE, _SURPRISE = (_FAR + k * episodes.SIZE for k in (1, 2, 3))
_RAW, _PAIR = _SURPRISE + envelope.SIZE, 2 * envelope.SIZE
_SMOOTH = _RAW + envelope.SIZE


def memory_for(
    kind: Any,
    table: np.ndarray,
    transitions: np.ndarray,
    start: np.ndarray,
    before: np.ndarray | None,
) -> np.ndarray:
    """The memory for a new model, which keeps what the one `before` has seen."""
    peaks, rarities, limit, means, spreads = Yardstick.of(kind, table, transitions, start)
    d = means.shape[1]
    end = _RAW + len(kind.floor) * _PAIR
    memory = np.concatenate([np.zeros(end) if before is None else before[:end], peaks, rarities])
    memory[LIMIT] = limit
    envelopes = memory[_SURPRISE:end].reshape(-1, envelope.SIZE)
    surprise, raw, smooth = envelopes[0], envelopes[1::2][:d], envelopes[2::2][:d]
    damping = math.sqrt(envelope.SMOOTHING / (2 - envelope.SMOOTHING))
    for rows, sds in (raw, _REST_SDS), (smooth, _REST_SDS * damping):
        rows[:, REST_LOW] = (means - sds * spreads).min(axis=0)
        rows[:, REST_HIGH] = (means + sds * spreads).max(axis=0)
        rows[:, FLOOR] = spreads.min(axis=0) * _MARGIN
    if before is None:
        memory[[_FAR + BAR, _NEW + BAR, _RANGE + BAR]] = 1.0
        memory[_FEATURES], memory[_WIDTH] = d, _MARGIN * (1 + _MARGIN_GROWTH * math.log(d or 1))
        envelopes[:, LEAST], envelopes[:, MOST] = np.inf, -np.inf
        surprise[[HIGH, LEVEL, REST_HIGH, FLOOR]] = USUAL
        raw[:, [LOW, HIGH]] = raw[:, [REST_LOW, REST_HIGH]]
        smooth[:, [LOW, HIGH, LEVEL]] = (start @ means / start.sum())[:, None]
    return memory


@inner
def score(
    memory: np.ndarray, x: np.ndarray, first: int, count: int, signals: np.ndarray, wanted: bool
) -> None:
    """Take in readings and their `signals`, and write their scores there if they are `wanted`."""
    start, clock = 0, int(memory[_CLOCK])
    while start < count:
        size = min(count - start, _BLOCK - clock)
        peaks = memory[_FAR + PEAK], memory[_NEW + PEAK], memory[_RANGE + PEAK]
        for f in range(len(x)):
            _follow(memory, f, x[f, first + start :], signals, start, size)
            if wanted:
                _measure(memory, f, x[f, first + start :], signals, start, size)
        if wanted:
            far, new = signals[FAR, start:], signals[NEW, start:]
            _judge(memory, peaks, far, new, size, signals[SCORES, start:])
        start, clock = start + size, clock + size
        if clock == _BLOCK:
            _close(memory)
            clock = 0
    memory[_CLOCK] = clock


@scalar
def _follow(
    memory: np.ndarray, f: int, values: np.ndarray, signals: np.ndarray, first: int, count: int
) -> None:
    """Smooth a feature and note its extremes; with the first feature, the model's signals too.

    A smoothed level must wait for the one before, so two in a loop cost little more than one.
    """
    raw, smooth = memory[_RAW + f * _PAIR :], memory[_SMOOTH + f * _PAIR :]
    low, high = envelope.reach(raw)
    least, most, level = raw[LEAST], raw[MOST], smooth[LEVEL]
    lowest, highest, levels = smooth[LEAST], smooth[MOST], signals[_LEVELS, first:]
    far, new, surprise = signals[FAR, first:], signals[NEW, first:], signals[SURPRISE, first:]
    furthest, newest = memory[_FAR + PEAK], memory[_NEW + PEAK]
    unease, worst = memory[_SURPRISE + LEVEL], memory[_SURPRISE + MOST]
    for t in range(count):
        least, most = smaller(values[t], least), larger(values[t], most)
        levels[t] = level = smoothed(level, smaller(high, larger(low, values[t])))
        lowest, highest = smaller(level, lowest), larger(level, highest)
        if f == 0:
            surprise[t] = unease = smoothed(unease, surprise[t])
            worst = larger(unease, worst)
            furthest, newest = larger(far[t], furthest), larger(new[t], newest)
    raw[LEAST], raw[MOST], smooth[LEVEL] = least, most, level
    smooth[LEAST], smooth[MOST] = lowest, highest
    memory[_FAR + PEAK], memory[_NEW + PEAK] = furthest, newest
    memory[_SURPRISE + LEVEL], memory[_SURPRISE + MOST] = unease, worst
    widest = larger(excess(memory[_SURPRISE:], np.inf, worst), memory[_RANGE + PEAK])
    widest = larger(excess(smooth, lowest, highest), widest)
    memory[_RANGE + PEAK] = larger(excess(raw, least, most), widest)


@scalar
def _measure(
    memory: np.ndarray, f: int, values: np.ndarray, signals: np.ndarray, first: int, count: int
) -> None:
    """After `_follow`: raise each reading's strength in the range test to this feature's."""
    raw, smooth = memory[_RAW + f * _PAIR :], memory[_SMOOTH + f * _PAIR :]
    levels, passed = signals[_LEVELS, first:], signals[SCORES, first:]
    own, surprise = memory[_SURPRISE:], signals[SURPRISE, first:]
    for t in range(count if f == 0 else 0):
        passed[t] = excess(own, np.inf, surprise[t])
    for t in range(count):
        passed[t] = larger(excess(smooth, levels[t], levels[t]), passed[t])
    for t in range(count):
        passed[t] = larger(excess(raw, values[t], values[t]), passed[t])


@scalar
def _judge(
    memory: np.ndarray,
    peaks: tuple[float, float, float],
    far: np.ndarray,
    new: np.ndarray,
    count: int,
    out: np.ndarray,
) -> None:
    """Turn the strengths of the range test, in `out`, into scores."""
    furthest, newest, widest = peaks
    far_bar, new_bar, range_bar = memory[_FAR + BAR], memory[_NEW + BAR], memory[_RANGE + BAR]
    # Unless something alerts, the bars stand still and the readings can be taken together.
    is_calm = memory[_FAR + PEAK] <= far_bar and memory[_NEW + PEAK] <= new_bar
    size = count if is_calm and memory[_RANGE + PEAK] <= range_bar else 1
    for start in range(0, count, size):
        # Smoothed signals trail a surprise, and would announce it a second time.
        hushed = memory[_HUSHED] or furthest > far_bar or newest > new_bar
        by_range = 0.0 if hushed else 1 / raised(range_bar, widest)
        by_far, by_new = 1 / raised(far_bar, furthest), 1 / raised(new_bar, newest)
        fars, news, scores = far[start:], new[start:], out[start:]
        furthest, newest = larger(fars[0], furthest), larger(news[0], newest)
        widest = larger(scores[0], widest)
        for t in range(size):
            # What an episode holds back still scores high, though short of an alert.
            held = smaller(larger(fars[t], larger(news[t], scores[t])), 1 / episodes.WORSE)
            strength = larger(fars[t] * by_far, larger(news[t] * by_new, held))
            strength = larger(scores[t] * by_range, strength)
            scores[t] = larger(1 - 1 / (1 + 99 * strength * strength), _LEAST_SCORE)


@scalar
def _close(memory: np.ndarray) -> None:
    far, new = memory[_FAR:], memory[_NEW:]
    memory[_HUSHED] = far[PEAK] > far[BAR] or new[PEAK] > new[BAR]
    episodes.close(far, episodes.PATIENCE)
    episodes.close(new, episodes.PATIENCE)
    episodes.close(memory[_RANGE:], 0.0)
    fade, margin = _BLOCK / _MEMORY, memory[_WIDTH]
    envelope.close(memory[_SURPRISE:], 0.0, np.inf, fade, _MARGIN)
    for f in range(int(memory[_FEATURES])):
        raw, smooth = memory[_RAW + f * _PAIR :], memory[_SMOOTH + f * _PAIR :]
        low, high = envelope.reach(raw)
        envelope.close(raw, low, high, fade, margin)
        envelope.close(smooth, low, high, fade, margin)
