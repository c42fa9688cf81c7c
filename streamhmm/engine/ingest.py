"""Getting checked readings into a stream's window, one at a time or many."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..emissions.shared.scale import HUGE
from ..input.columns import Columns, columns_of_one, present
from ..input.encoder import Encoded
from ..settings import FIRST_FIT
from ..verdicts import PROBABILITIES, SCORE, UNFITTED, Part
from .stream import Stream

_NUMBERS = (float, int, np.float64)


def stage(stream: Stream, x: Any, learning: bool, warn: bool = False) -> None:
    """Write a reading just past the end of a fitted stream's window, where it does not count.

    `warn` asks for a warning of a misnamed feature, which learning would give by itself.
    """
    _write(stream, x, learning, warn)
    if stream.transform is not None:
        stream.transform.apply(stream.window, stream.window.size, stream.window.size + 1, learning)


def _write(stream: Stream, x: Any, learning: bool, warn: bool) -> None:
    encoder, window, family = stream.encoder, stream.window, stream.family
    features, ignored = encoder.features, encoder.ignored
    # The usual readings take a short cut, since the general way costs ten times as much.
    f, is_dict = 0, type(x) is dict
    if is_dict and len(x) == 1 == len(features) and not family._symbolic:
        value = x.get(features[0])
        if type(value) is float and abs(value) <= HUGE and not family._refuses(value):
            window.x[0, window.size] = value
            return
    if (len(x) == len(features) + len(ignored)) if is_dict else len(features) == 1:
        for name in features:
            value = x.get(name) if is_dict else x
            kind = type(value)
            if family._symbolic:
                if (kind is not str and kind is not int) or value not in encoder.indices:
                    break
                value = encoder.indices[value]
            elif kind not in _NUMBERS or not -HUGE <= value <= HUGE or family._refuses(value):
                break
            window.x[f, window.size] = value
            f += 1
        else:
            if not (ignored and is_dict) or x.keys() >= set(ignored):
                return
    encoded = check(stream, columns_of_one(x))
    window.x[:, window.size] = encoded.x[:, 0]
    if learning:
        accept(stream, encoded)
    elif warn:
        encoder.doubt_names(encoded)


def score_time(stream: Stream, hour: int, learning: bool) -> float:
    """The clock's score of the reading that has been staged."""
    if stream.family._symbolic or (stream.clock is None and not learning):
        return 0.0
    clock, x = stream.timekeeping()
    return clock.take_one(x, stream.window.size, hour, learning)


def check(stream: Stream, table: Columns) -> Encoded:
    """Raise if these readings would be refused."""
    encoded = stream.encoder.encode(stream.family, table, stream.position, FIRST_FIT)
    # The first reading for another stream's model must have no feature that the model lacks.
    if encoded.ignored and stream.estimate is not None and not stream.position:
        given = [name for name, column in table.by_name.items() if present(column[:1]).any()]
        if set(given) & set(encoded.ignored):
            raise ValueError(
                f"the model has the features {encoded.features}, but the reading has {given}"
            )
    return encoded


def accept(stream: Stream, encoded: Encoded) -> None:
    """Take in the features and symbols that these readings bring, but not the readings."""
    if encoded.features != (before := stream.encoder.features):
        sources = [before.index(f) if f in before else None for f in encoded.features]
        stream.window.rearrange(sources)
        stream.clock, stream.ahead = stream.clock and stream.clock.rearranged(sources), None
    stream.notices += stream.encoder.accept(encoded)
    stream.row = None


def feed(
    stream: Stream,
    table: Columns,
    step: Callable[[], None],
    parts: list[Part] | None = None,
    hours: np.ndarray | None = None,
) -> None:
    """Learn readings, or raise and learn none. `parts` collects the tracker's rows."""
    window, encoded = stream.window, check(stream, table)
    x, first = encoded.x, 0
    if stream.position == 0 and stream.estimate is None:
        # The stream begins with its first value.
        has_value = ~np.isnan(x[:, :1]).all(axis=0)
        if not has_value.any():
            has_value = ~np.isnan(x).all(axis=0)
        first = int(has_value.argmax()) if has_value.any() else table.size
        if parts is not None and first:
            parts.append((np.tile(UNFITTED, (first, 1)), [0], 1))
        if first == table.size:
            return
    accept(stream, encoded)
    if parts is not None:
        stream.track()
    while first < table.size:
        count = min(table.size - first, stream.due - window.size)
        window.x[:, window.size : window.size + count] = x[:, first : first + count]
        if stream.transform is not None:
            stream.transform.apply(window, window.size, window.size + count, True)
        scores = None
        if hours is not None and not stream.family._symbolic:
            (clock, raw), scores = stream.timekeeping(), np.empty(count)
            clock.take(raw, window.size, hours[first : first + count], scores)
        window.size += count
        first += count
        if parts is not None and stream.estimate is None:
            parts.append((np.tile(UNFITTED, (count, 1)), [0], 1))
        elif parts is not None and stream.estimate is not None:
            rows = np.empty((count, PROBABILITIES + len(stream.estimate.numbers)))
            stream.track(rows)
            if scores is not None:
                np.maximum(rows[:, SCORE], scores, out=rows[:, SCORE])
            parts.append((rows, *stream.estimate.numbering))
        if window.size == stream.due:
            step()
