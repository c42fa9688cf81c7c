"""The range that a signal has lately kept to, and how far a value passes it.

An envelope is `SIZE` floats. It stands still during a block of readings and takes in the block's
extremes at its end, so that a slow climb is measured from where it began.
"""

import numpy as np

from ..compiled.arithmetic import larger, smaller
from ..compiled.jit import scalar

#: The range, and the inverse of the margin past it that alerts; the present block's extremes and
#: the latest smoothed value; the range that the model expects, and the least width.
LOW, HIGH, GAIN, LEAST, MOST, LEVEL, REST_LOW, REST_HIGH, FLOOR, SIZE = range(10)

#: The weight of a new value in a smoothed signal. More is quicker; less shows fainter shifts.
SMOOTHING = 1 / 16
#: A reading counts as at most this many widths outside, so that a glitch blunts little. Less, and
#: a sensor that often spikes alerts more often.
_REACH = 2.0


@scalar
def excess(envelope: np.ndarray, least: float, most: float) -> float:
    """How far these extremes pass the range, in margins."""
    return larger(most - envelope[HIGH], envelope[LOW] - least) * envelope[GAIN]


@scalar
def reach(envelope: np.ndarray) -> tuple[float, float]:
    """What is learned from a reading stays within these bounds."""
    low = smaller(envelope[LOW], envelope[REST_LOW])
    high = larger(envelope[HIGH], envelope[REST_HIGH])
    beyond = _REACH * (high - low + envelope[FLOOR])
    return low - beyond, high + beyond


@scalar
def smoothed(level: float, value: float) -> float:
    """The level after one more value, which may be missing."""
    # Written so that each level waits for one multiply-add of the last, and for no choice.
    kept = 1 - SMOOTHING if value == value else 1.0
    return kept * level + (SMOOTHING * value if value == value else 0.0)


@scalar
def close(envelope: np.ndarray, low: float, high: float, fade: float, margin: float) -> None:
    """End a block: shrink toward the model's range, then widen to the extremes, within bounds."""
    bottom = envelope[LOW] + fade * larger(envelope[REST_LOW] - envelope[LOW], 0.0)
    top = envelope[HIGH] - fade * larger(envelope[HIGH] - envelope[REST_HIGH], 0.0)
    envelope[LOW] = bottom = smaller(larger(envelope[LEAST], low), bottom)
    envelope[HIGH] = top = larger(smaller(envelope[MOST], high), top)
    envelope[GAIN] = 1.0 / (margin * (larger(top - bottom, 0.0) + envelope[FLOOR]))
    envelope[LEAST], envelope[MOST] = np.inf, -np.inf
