"""Many blocks in one go, for as long as nothing else falls due.

The result is that of `stepping.step` at the end of each block, to the last digit, without Python's
cost for each and without waiting for the GIL between them.
"""

import numpy as np

from ..input.window import Window
from ..learning.search.warm_up import mode_of
from .stream import Stream
from .tracker import NO_VERDICTS, PROBABILITIES

#: The most readings at a time. What follows a surprising block is learned in vain.
_MOST = 1 << 17


def coast(stream: Stream, x: np.ndarray, judged: bool) -> tuple[int, np.ndarray]:
    """Take whole blocks of `x`, if any. Returns how many readings, and their verdicts if asked.

    The window must end where its last block did.
    """
    settings, window, learner = stream.settings, stream.window, stream.learner
    if stream.warming_up or stream.resolver is None or settings.half_life is not None:
        return 0, NO_VERDICTS
    length = settings.block(stream.position)
    count = min(x.shape[1], stream.next_resolve - 1 - stream.position, _MOST) // length * length
    if (
        count < 2 * length
        or not stream.block_end - stream.position
        == length
        == settings.block(stream.position + count)
        or len(stream.encoder.symbols) > len(stream.resolver.sums.singles)
    ):
        return 0, NO_VERDICTS
    span = Window(
        np.require(x[:, :count], requirements=["C", "W", "A"]), np.zeros(count + 1, bool), count
    )
    span.breaks[0] = window.breaks[window.size]
    if learner is not None:
        learner, span.size = learner.until_doubtful(settings, span, length, mode_of(settings))
    if not span.size:
        return 0, NO_VERDICTS
    stream.track()
    verdicts = NO_VERDICTS
    if (tracker := stream.tracker) is not None:
        if judged:
            verdicts = np.empty((span.size, PROBABILITIES + len(tracker.table)))
        tracker.advance(span, 0, span.size, verdicts)
    stream.resolver.sums.add(settings.family, span, 0, span.size, 1.0)
    observed, end = stream.observed + span.observed(0), stream.block_end + span.size
    dropped = stream.dropped + span.size
    due = min(end, stream.next_resolve) - dropped
    window.slide(span)
    # No call lies between these, so no signal's handler can run with half of them done.
    stream.learner, stream.observed = learner, observed
    stream.block_end, stream.dropped, stream.due = end, dropped, due
    return span.size, verdicts
