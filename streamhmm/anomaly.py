"""How unusual a reading is, from 0 to 1. docs/anomalies.md gives the method.

There are three tests: the reading is *far* from every state; the step to it is *new*; or it, its
smoothed level or the smoothed surprise passes the *range* seen lately. Ranges and episodes change
only at the end of a block, and from its extremes alone. So readings whose scores nobody wants cost
a few comparisons each, and leave the same memory behind.
"""

import math
from typing import Any

import numpy as np

from . import envelope, episodes
from .compiling import inner, scalar
from .envelope import (
    FLOOR,
    GAIN,
    HIGH,
    LEAST,
    LEVEL,
    LOW,
    MOST,
    REST_HIGH,
    REST_LOW,
    excess,
    smoothed,
)
from .episodes import BAR, PEAK, raised
from .surprise import USUAL, Yardstick
from .vectorised import larger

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

# The memory holds these numbers, three episodes, an envelope for the surprise and two for each
# feature, and then the states' peaks and rarities.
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
    end = _RAW + d * _PAIR
    memory = np.concatenate([np.zeros(end) if before is None else before[:end], peaks, rarities])
    memory[LIMIT] = limit
    envelopes = memory[_SURPRISE:end].reshape(-1, envelope.SIZE)
    surprise, raw, smooth = envelopes[0], envelopes[1::2], envelopes[2::2]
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
    memory: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    far: np.ndarray,
    new: np.ndarray,
    surprise: np.ndarray,
    wanted: bool,
    out: np.ndarray,
) -> None:
    """Take in readings, and write their scores if they are `wanted`. It overwrites `surprise`."""
    start, clock = 0, int(memory[_CLOCK])
    while start < count:
        size = min(count - start, _BLOCK - clock)
        peaks = memory[_FAR + PEAK], memory[_NEW + PEAK], memory[_RANGE + PEAK]
        _follow_surprise(memory, far[start:], new[start:], surprise[start:], size, out[start:])
        _follow_features(memory, x, first + start, size, wanted, surprise[start:], out[start:])
        if wanted:
            _judge(memory, peaks, far[start:], new[start:], size, out[start:])
        start, clock = start + size, clock + size
        if clock == _BLOCK:
            _close(memory)
            clock = 0
    memory[_CLOCK] = clock


@scalar
def _follow_surprise(
    memory: np.ndarray,
    far: np.ndarray,
    new: np.ndarray,
    surprise: np.ndarray,
    count: int,
    passed: np.ndarray,
) -> None:
    own = memory[_SURPRISE:]
    level, most, high, gain = own[LEVEL], own[MOST], own[HIGH], own[GAIN]
    furthest, newest = memory[_FAR + PEAK], memory[_NEW + PEAK]
    for t in range(count):
        level = smoothed(level, surprise[t])
        most, passed[t] = larger(level, most), (level - high) * gain
        furthest, newest = larger(far[t], furthest), larger(new[t], newest)
    own[LEVEL], own[MOST] = level, most
    memory[_FAR + PEAK], memory[_NEW + PEAK] = furthest, newest
    memory[_RANGE + PEAK] = larger((most - high) * gain, memory[_RANGE + PEAK])


@scalar
def _follow_features(
    memory: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    wanted: bool,
    levels: np.ndarray,
    passed: np.ndarray,
) -> None:
    peak = memory[_RANGE + PEAK]
    for f in range(int(memory[_FEATURES])):
        raw, smooth, values = (
            memory[_RAW + f * _PAIR :],
            memory[_SMOOTH + f * _PAIR :],
            x[f, first:],
        )
        envelope.follow(raw, smooth, values, count, levels)
        peak = larger(excess(raw, raw[LEAST], raw[MOST]), peak)
        peak = larger(excess(smooth, smooth[LEAST], smooth[MOST]), peak)
        for t in range(count if wanted else 0):
            strength = larger(excess(smooth, levels[t], levels[t]), passed[t])
            passed[t] = larger(excess(raw, values[t], values[t]), strength)
    memory[_RANGE + PEAK] = peak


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
    for t in range(count):
        passed = out[t]
        # What an episode holds back still scores high, though short of an alert.
        strength = min(larger(far[t], larger(new[t], passed)), 1 / episodes.WORSE)
        strength = larger(far[t] / raised(far_bar, furthest), strength)
        strength = larger(new[t] / raised(new_bar, newest), strength)
        # Smoothed signals trail a surprise, and would announce it a second time.
        if not (memory[_HUSHED] or furthest > far_bar or newest > new_bar):
            strength = larger(passed / raised(range_bar, widest), strength)
        furthest, newest = larger(far[t], furthest), larger(new[t], newest)
        widest = larger(passed, widest)
        out[t] = larger(1 - 1 / (1 + 99 * strength * strength), _LEAST_SCORE)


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
