"""How unusual a reading is, from 0 to 1. docs/anomalies.md gives the method.

There are three tests: the reading is *far* from every state; the step to it is *new*; or it, its
smoothed level or the smoothed surprise passes the *range* seen lately. Ranges and episodes change
only at the end of a block, and from its extremes alone. So the memory is the same whether or
not anybody wants the scores.
"""

import math

import numpy as np

from ..compiled.arithmetic import copy, larger, smaller
from ..compiled.jit import inlined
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
    smoothed,
)
from .episodes import BAR, PEAK, raised
from .surprise import FAR, NEW, SCORES, SURPRISE, USUAL, Yardstick, rarities_of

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
#: What smoothing leaves of a standard deviation.
_DAMPING = math.sqrt(envelope.SMOOTHING / (2 - envelope.SMOOTHING))
#: river's `QuantileFilter` never alerts while its quantile is 0.
_LEAST_SCORE = 1e-9

# The memory holds these numbers, three episodes, an envelope for the surprise and two for each
# feature, and then the states' peaks and rarities. Symbols have no range, so theirs never close.
_CLOCK, _HUSHED, _FEATURES, _WIDTH, LIMIT, _FAR = range(6)
_NEW, _RANGE, _SURPRISE = (_FAR + k * episodes.SIZE for k in (1, 2, 3))
_RAW, _PAIR = _SURPRISE + envelope.SIZE, 2 * envelope.SIZE
_SMOOTH = _RAW + envelope.SIZE


def blank_memory(yardstick: Yardstick, start: np.ndarray) -> np.ndarray:
    """The memory before any reading, but for what `adapt` writes."""
    _, _, means, spreads = yardstick
    d = means.shape[1]
    memory = np.zeros(_RAW + max(d, 1) * _PAIR)
    memory[_FAR + BAR] = memory[_NEW + BAR] = memory[_RANGE + BAR] = 1.0
    memory[_FEATURES], memory[_WIDTH] = d, _margin(d)
    envelopes = memory[_SURPRISE:].reshape(-1, envelope.SIZE)
    envelopes[:, LEAST], envelopes[:, MOST] = math.inf, -math.inf
    own, raw, smooth = envelopes[0], envelopes[1::2][:d], envelopes[2::2][:d]
    own[HIGH] = own[LEVEL] = own[REST_HIGH] = own[FLOOR] = USUAL
    raw[:, LOW] = np.minimum.reduce(means - _REST_SDS * spreads)
    raw[:, HIGH] = np.maximum.reduce(means + _REST_SDS * spreads)
    smooth[:, LOW] = smooth[:, HIGH] = smooth[:, LEVEL] = start @ means / sum(start.tolist())
    return memory


def memory_size(yardstick: Yardstick) -> int:
    n, d = yardstick.means.shape
    return _RAW + max(d, 1) * _PAIR + 2 * n


@inlined
def adapt(
    before: np.ndarray,
    yardstick: Yardstick,
    transitions: np.ndarray,
    start: np.ndarray,
    memory: np.ndarray,
) -> None:
    """Write the memory for a new model, which keeps what the one `before` has seen."""
    peaks, limit, means, spreads = yardstick
    n, d = means.shape
    end = len(memory) - 2 * n
    copy(before, memory, end)
    copy(peaks, memory[end:], n)
    rarities_of(transitions, start, memory[end + n :])
    memory[LIMIT] = limit
    for k in range(2 * d):
        own, sds = memory[_RAW + k * envelope.SIZE :], _REST_SDS * (_DAMPING if k % 2 else 1.0)
        low, high, narrowest = np.inf, -np.inf, np.inf
        for j in range(n):
            level, width = means[j, k // 2], spreads[j, k // 2]
            low, high = smaller(level - sds * width, low), larger(level + sds * width, high)
            narrowest = smaller(width, narrowest)
        own[REST_LOW], own[REST_HIGH], own[FLOOR] = low, high, narrowest * _MARGIN


def _margin(d: float) -> float:
    return _MARGIN * (1 + _MARGIN_GROWTH * math.log(d or 1))


def restart(memory: np.ndarray, fixed: bool) -> None:
    """Keep the ranges for another stream, and end every episode. `fixed` ranges never change."""
    memory[_FAR:_SURPRISE] = memory[_CLOCK] = memory[_HUSHED] = 0.0
    memory[[_FAR + BAR, _NEW + BAR, _RANGE + BAR]] = 1.0
    memory[_SURPRISE + LEVEL] = USUAL
    memory[_WIDTH] = 0.0 if fixed else _margin(memory[_FEATURES])


@inlined
def score(
    memory: np.ndarray, x: np.ndarray, first: int, count: int, signals: np.ndarray, wanted: bool
) -> None:
    """Take in readings and their `signals`, and write their scores there if they are `wanted`."""
    start, clock = 0, int(memory[_CLOCK])
    while start < count:
        size = count - start if count - start < _BLOCK - clock else _BLOCK - clock
        peaks = memory[_FAR + PEAK], memory[_NEW + PEAK], memory[_RANGE + PEAK]
        for f in range(len(x)):
            _follow(memory, f, x[f, first + start :], signals, start, size)
        if wanted:
            _judge(memory, peaks, signals, start, size)
        start, clock = start + size, clock + size
        if clock == _BLOCK:
            _close(memory)
            clock = 0
    memory[_CLOCK] = clock


@inlined
def _follow(
    memory: np.ndarray, f: int, values: np.ndarray, signals: np.ndarray, first: int, count: int
) -> None:
    """Smooth a feature and note its extremes; with the first feature, the model's signals too.

    A smoothed level must wait for the one before, so the rest of the loop costs little. It leaves
    each reading's strength in the range test as its score.
    """
    raw, smooth, own = memory[_RAW + f * _PAIR :], memory[_SMOOTH + f * _PAIR :], memory[_SURPRISE:]
    low, high = envelope.reach(raw)
    least, most, level = raw[LEAST], raw[MOST], smooth[LEVEL]
    lowest, highest, unease, worst = smooth[LEAST], smooth[MOST], own[LEVEL], own[MOST]
    furthest, newest, widest = memory[_FAR + PEAK], memory[_NEW + PEAK], memory[_RANGE + PEAK]
    for t in range(count):
        at, value = np.uint64(first + t), values[t]
        least, most = smaller(value, least), larger(value, most)
        level = smoothed(level, smaller(high, larger(low, value)))
        lowest, highest = smaller(level, lowest), larger(level, highest)
        passed = signals[SCORES, at]
        if f == 0:
            unease = smoothed(unease, signals[SURPRISE, at])
            worst, passed = larger(unease, worst), excess(own, np.inf, unease)
            furthest, newest = larger(signals[FAR, at], furthest), larger(signals[NEW, at], newest)
        passed = larger(excess(raw, value, value), larger(excess(smooth, level, level), passed))
        signals[SCORES, at], widest = passed, larger(passed, widest)
    raw[LEAST], raw[MOST], smooth[LEVEL] = least, most, level
    smooth[LEAST], smooth[MOST], own[LEVEL], own[MOST] = lowest, highest, unease, worst
    memory[_FAR + PEAK], memory[_NEW + PEAK], memory[_RANGE + PEAK] = furthest, newest, widest


@inlined
def _judge(
    memory: np.ndarray, peaks: tuple[float, ...], signals: np.ndarray, first: int, count: int
) -> None:
    """Turn the strengths of the three tests into scores. `peaks` are theirs so far in the block."""
    furthest, newest, widest = peaks
    far_bar, new_bar, range_bar = memory[_FAR + BAR], memory[_NEW + BAR], memory[_RANGE + BAR]
    for t in range(first, first + count):
        far, new, passed = signals[FAR, t], signals[NEW, t], signals[SCORES, t]
        # What an episode holds back still scores high, though short of an alert.
        strength = larger(far, larger(new, passed))
        if strength > 1 / episodes.WORSE:
            strength = larger(far / raised(far_bar, furthest), 1 / episodes.WORSE)
            strength = larger(new / raised(new_bar, newest), strength)
            # Smoothed signals trail a surprise, and would announce it a second time.
            if not (memory[_HUSHED] or furthest > far_bar or newest > new_bar):
                strength = larger(passed / raised(range_bar, widest), strength)
            furthest, newest, widest = (
                larger(far, furthest),
                larger(new, newest),
                larger(passed, widest),
            )
        signals[SCORES, t] = larger(1 - 1 / (1 + 99 * strength * strength), _LEAST_SCORE)


@inlined
def _close(memory: np.ndarray) -> None:
    far, new = memory[_FAR:], memory[_NEW:]
    memory[_HUSHED] = far[PEAK] > far[BAR] or new[PEAK] > new[BAR]
    episodes.close(far, episodes.PATIENCE)
    episodes.close(new, episodes.PATIENCE)
    episodes.close(memory[_RANGE:], 0.0)
    fade, margin = _BLOCK / _MEMORY, memory[_WIDTH]
    if not margin:  # A frozen model must not get used to a fault.
        return
    envelope.close(memory[_SURPRISE:], 0.0, np.inf, fade, _MARGIN)
    for f in range(int(memory[_FEATURES])):
        raw, smooth = memory[_RAW + f * _PAIR :], memory[_SMOOTH + f * _PAIR :]
        low, high = envelope.reach(raw)
        envelope.close(raw, low, high, fade, margin)
        envelope.close(smooth, low, high, fade, margin)
