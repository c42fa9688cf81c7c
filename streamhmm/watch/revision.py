"""What becomes of a key's stays when its model changes."""

import numpy as np

from ..engine.stream import Stream
from ..engine.tracker import Tracker
from .diary import HINDSIGHT, Diary
from .signs import read, rhythm
from .stays import ENDED, FROZEN, OVERSTAY, Stays

#: A state has changed if it moves by this Bhattacharyya distance, or about 0.6 of its spread.
_MOVED = 0.05


def revise(
    diary: Diary, before: Stays | None, stream: Stream, lag: int, earlier: Tracker | None
) -> Stays:
    """The stays under the stream's new model. If it is a new fit, `earlier` has the last one."""
    estimate = stream.estimate
    assert estimate is not None
    numbers, refitted = list(estimate.numbers), stream.position <= stream.options.window
    same = (lag, numbers, stream.changed) == (diary.lag, diary.numbers, diary.changed)
    if before is not None and same and not (refitted and _has_moved(earlier, stream)):
        before.bind(stream)
        return before
    added = [] if before is None or refitted else sorted({*numbers} - {*diary.numbers})
    kept = [number for number in numbers if number in diary.numbers]
    diary.numbers, diary.changed = numbers, stream.changed
    stays = _decode_anew(diary, before, stream, lag, None if refitted or before is None else kept)
    emissions = estimate.parameters.emissions
    for state in [] if stays.is_frozen else added:
        level, means = emissions.describe()[state][0], emissions._levels(emissions._given).means
        named = dict(zip(stream.encoder.features, means[state].tolist(), strict=False))
        figures = {"state": state, "level": level, "means": named}
        diary.alarm(stream.position, "new_regime", figures, stream.position)
    return stays


def _decode_anew(
    diary: Diary, before: Stays | None, stream: Stream, lag: int, kept: list[int] | None
) -> Stays:
    """The open stay may turn out to be several. Stays that have ended are left as they are.

    What is known of the states that are `kept` carries over. In warm-up, when no number is
    sure to last, it is None, and that is learned again from all the readings.
    """
    position = stream.position
    assert stream.estimate is not None
    numbers, n = stream.estimate.numbering
    raw = stream.window.untransformed().readings[: 0 if stream.family._symbolic else None]
    start = final = max(diary.first_reading - diary.ahead, 0)
    if before is not None:
        final = int(before.head["final"][0])
    resume = min(max(start, position - HINDSIGHT, stream.dropped), final)
    stays = Stays.empty(len(numbers), n, len(raw), lag, stream.dropped if kept is None else resume)
    diary.lag = lag
    stays.bind(stream)
    head = stays.head[0]
    if kept is None:
        # Up to the open stay, with whatever hindsight there is.
        end = min(resume + lag, position)
        for kind, seen, count, *_ in stays.advance(stream, end, end - resume):
            if kind not in (ENDED, OVERSTAY, FROZEN):
                rhythm(diary, stays, position, int(count), quiet=seen < 0.75 * position)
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
    fresh = (sign for sign in signs if sign[0] != FROZEN or sign[1] > seen)
    read(diary, stays, stream, fresh, position)
    stays.calm_until = 0
    if before is not None:
        stays.runs[:] = before.runs
        stays.runs["state"] %= n
        if kept is not None:
            stays.noise[:] = noise
    return stays


def _has_moved(before: Tracker | None, stream: Stream) -> bool:
    """Whether some state of the stream's model is no longer the one that had its number."""
    now, estimate = stream.tracker, stream.estimate
    if before is None or now is None or estimate is None:
        return False
    if (before.calibration.family, before.table.shape) != (now.calibration.family, now.table.shape):
        return True
    values = (one.table[:, : now.table.shape[1] // 2] for one in (before, now))
    return not estimate.parameters.emissions._distances(*values).diagonal().max() < _MOVED
