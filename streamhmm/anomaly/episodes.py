"""One alert at the start of an episode, and another whenever it gets much worse.

A test's *strength* is 1 where it would alert. Its episode is `SIZE` floats.
"""

import numpy as np

from ..compiled.arithmetic import larger, smaller
from ..compiled.jit import scalar

#: The strength that alerts now, the blocks until the episode ends, and this block's strongest.
BAR, LEFT, PEAK, SIZE = range(4)

#: An episode alerts again at this many times its strength. Lower repeats itself; higher says less.
WORSE = 3.0
#: It ends after this many quiet blocks. Fewer split one event into several; more hide the next.
_QUIET = 3.0
#: A model that keeps being surprised is a poor one, so each further block with a surprise adds
#: this many quiet blocks, up to a limit. The trade is the same.
PATIENCE, _LONGEST = 4.0, 16.0


@scalar
def raised(bar: float, peak: float) -> float:
    """The strength that alerts, once `peak` has been seen."""
    return WORSE * peak if peak > bar else bar


@scalar
def close(episode: np.ndarray, patience: float) -> None:
    """End a block."""
    peak, left = episode[PEAK], episode[LEFT]
    episode[PEAK] = 0.0
    if peak > 1.0:
        episode[BAR] = raised(episode[BAR], peak)
        episode[LEFT] = larger(smaller(left + patience, _LONGEST), _QUIET) if left > 0 else _QUIET
    elif left > 1:
        episode[LEFT] = left - 1
    else:
        episode[BAR], episode[LEFT] = 1.0, 0.0
