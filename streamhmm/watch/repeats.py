"""Runs of one value, against those that the same feature has had in the same state."""

import numpy as np

from ..compiled.jit import inlined

#: A feature's present run, with the state that it began in and the length at which it is frozen;
#: the value at which it last froze; and whether it has ever been negative.
RUN = np.dtype(
    [
        *(("value", "<f8"), ("length", "<i8"), ("state", "<i8"), ("limit", "<f8")),
        *(("froze_at", "<f8"), ("signed", "<i8")),
    ]
)
#: Of a state and a feature: its runs, those that ended within the state, and the longest.
NOISE = np.dtype([("runs", "<f8"), ("moves", "<f8"), ("longest", "<f8")])

#: A run is frozen at this many times the longest, and no sooner than this many readings.
_MULTIPLE, _SHORTEST = 5, 20
#: A feature has noise in a state once it has moved this often there, and in this share of its
#: runs. Otherwise it rests there, as a setpoint does, or the power of a machine that is off.
_FEWEST_MOVES, _MOVING_SHARE = 30, 0.25


@inlined
def calm(runs: np.ndarray) -> int:
    """How many more readings are sure to freeze no feature, and to thaw none."""
    readings = _SHORTEST - 1.0
    for run in runs:
        readings = min(readings, run.limit - run.length - 1 if run.length else readings)
    return int(max(readings, 0.0))


@inlined
def follow(
    runs: np.ndarray, noise: np.ndarray, f: int, value: float, state: int, outlier: bool
) -> bool:
    """Take a feature's next value. True just when its run has become too long."""
    run = runs[f]
    if value != value:
        return False
    if value == run.value:
        run.length += 1
        if run.length == run.limit:
            run.froze_at = value
        return run.length == run.limit
    if 0 < run.length < run.limit:
        ended = noise[run.state, f]
        ended.runs += 1
        ended.moves += state == run.state
        ended.longest = max(ended.longest, run.length)
    run.value, run.length, run.state, run.limit = value, 1, state, np.inf
    run.signed |= value < 0
    known = noise[state, f]
    # These may all be a rest in a state that the model has yet to find.
    rests = outlier or value == run.froze_at or (value == 0 and not run.signed)
    if not rests and known.moves >= max(_FEWEST_MOVES, _MOVING_SHARE * known.runs):
        run.limit = max(_MULTIPLE * known.longest, _SHORTEST)
    return False
