"""The kernel that feeds many streams in one call.

Each stream gives a row of numbers that says where its window and its tracker lie in memory. The
kernel walks these rows, and Python runs for a stream only where a block ends.
"""

import os
import threading
from collections.abc import Hashable
from typing import Any, NamedTuple, Self

import numpy as np
from numba import carray

from ..compiled.arithmetic import passing_scratch
from ..compiled.jit import allocating_kernel, brief_kernel, inlined, pointer
from ..limits import MAX_STATES
from ..verdicts import LOG_LIKELIHOOD, PROBABILITIES, SCORE, STATE, Part
from .stream import Stream
from .tracker import MOST_ROWS, TILE, follow

#: The fields of a row: sizes, then addresses. Before the first fit `_USED` is 0.
DUE, _CAPACITY, _USED, _STATES, _TABLE_WIDTH, _CHAIN_WIDTH, _MEMORY_SIZE = range(7)
_X, _BREAKS, _NUMBERS, _KERNELS, _FLOOR, _BACKGROUND, _TABLE, _CHAIN, _MEMORY, FIELDS = range(7, 17)
#: Fewer readings than this are done before another thread has started.
_READINGS_PER_THREAD = 10_000
#: A stream's features, those that it ignores, and whether they have real names.
Layout = tuple[tuple[Hashable, ...], tuple[Hashable, ...], bool]


class Row(NamedTuple):
    """A stream as the kernel sees it, until its next step."""

    fields: bytes
    #: None if the kernel cannot take its readings.
    layout: Layout | None
    #: The arrays that `fields` points to, which must outlive it.
    arrays: Any = None


class VerdictColumns(NamedTuple):
    """Verdicts, in the order of a batch's readings."""

    state: np.ndarray
    probabilities: np.ndarray
    log_likelihood: np.ndarray
    anomaly_score: np.ndarray
    #: How many states the model had.
    n_states: np.ndarray

    @classmethod
    def unfitted(cls, size: int, most_states: int) -> Self:
        probabilities = np.zeros((size, most_states))
        probabilities[:, 0] = 1.0
        states, sizes = np.zeros(size, np.int64), np.ones(size, np.int64)
        return cls(states, probabilities, np.full(size, np.nan), np.zeros(size), sizes)

    def put(self, places: np.ndarray, parts: list[Part]) -> None:
        """Write one tracker's rows."""
        for rows, numbers, n in parts:
            at, places = places[: len(rows)], places[len(rows) :]
            self.state[at], self.n_states[at] = np.take(numbers, rows[:, STATE].astype(int)), n
            self.probabilities[at, 0] = 0.0
            self.probabilities[at[:, None], numbers] = rows[:, PROBABILITIES:]
            self.log_likelihood[at], self.anomaly_score[at] = rows[:, [LOG_LIKELIHOOD, SCORE]].T


_NO_ROW, NO_COLUMNS = Row(b"", None), VerdictColumns.unfitted(0, 1)


def row_of(stream: Stream) -> Row:
    """The kernel takes plain numbers, once a stream has begun."""
    window, tracker, estimate = stream.window, stream.tracker, stream.estimate
    family, encoder = stream.family, stream.encoder
    if family._symbolic or stream.transform is not None or not (stream.position or tracker):
        return _NO_ROW
    if stream.options.given and tracker is None:  # It may yet turn out to lack a feature.
        return _NO_ROW
    fields = np.zeros(FIELDS, np.int64)
    arrays: tuple[np.ndarray, ...] = window.x, window.breaks
    _point_to_window(fields, stream.due, *arrays)
    if tracker is not None and estimate is not None:
        numbers, fields[_STATES] = np.array(estimate.numbers, np.int64), estimate.numbering[1]
        model = numbers, *tracker.calibration.compiled, tracker.table, tracker.chain, tracker.memory
        _point_to_model(fields, *model)
        arrays += model
    layout = tuple(encoder.features), tuple(encoder.ignored), encoder.named
    stream.row = Row(fields.tobytes(), layout, arrays)
    return stream.row


def feed_rows(
    rows: np.ndarray, cursors: np.ndarray, x: np.ndarray, places: np.ndarray, out: VerdictColumns
) -> None:
    """Run the kernel on as many cores as are worth it. Plain threads are safe after a fork."""

    def run(first: int, end: int) -> None:
        work, tile = passing_scratch(MOST_ROWS, TILE), np.empty(TILE * (PROBABILITIES + MAX_STATES))
        _feed(rows, cursors, first, end, x, places, out, work, tile)

    counts = np.minimum(cursors[3] - cursors[2], rows[:, DUE] - cursors[0]).cumsum()
    parts = min(int(counts[-1]) // _READINGS_PER_THREAD, len(rows))
    if parts < 2 or (parts := min(parts, os.cpu_count() or 1)) < 2:
        return run(0, len(rows))
    cuts = [*np.searchsorted(counts, np.arange(parts) * counts[-1] / parts).tolist(), len(rows)]
    run(0, 0)  # A failure to compile is raised here.
    threads = [threading.Thread(target=run, args=cuts[k : k + 2]) for k in range(1, parts)]
    for thread in threads:
        thread.start()
    try:
        run(*cuts[:2])
    finally:
        for thread in threads:
            thread.join()


@brief_kernel
def _point_to_window(fields: np.ndarray, due: int, x: np.ndarray, breaks: np.ndarray) -> None:
    fields[DUE], fields[_CAPACITY] = due, x.shape[1]
    fields[_X], fields[_BREAKS] = x.ctypes.data, breaks.ctypes.data


@brief_kernel
def _point_to_model(
    fields: np.ndarray,
    numbers: np.ndarray,
    kernels: np.ndarray,
    floor: np.ndarray,
    background: np.ndarray,
    table: np.ndarray,
    chain: np.ndarray,
    memory: np.ndarray,
) -> None:
    fields[_USED], fields[_TABLE_WIDTH] = table.shape
    fields[_CHAIN_WIDTH], fields[_MEMORY_SIZE] = chain.shape[1], len(memory)
    fields[_NUMBERS], fields[_KERNELS] = numbers.ctypes.data, kernels.ctypes.data
    fields[_FLOOR], fields[_BACKGROUND] = floor.ctypes.data, background.ctypes.data
    fields[_TABLE], fields[_CHAIN] = table.ctypes.data, chain.ctypes.data
    fields[_MEMORY] = memory.ctypes.data


@inlined
def _follow(row: Any, x: Any, first: int, end: int, work: Any, verdicts: Any) -> None:
    d, width = len(x), row[_CHAIN_WIDTH]
    follow(
        carray(pointer(row[_KERNELS]), 5, np.intp),
        carray(pointer(row[_FLOOR]), d, np.float64),
        carray(pointer(row[_BACKGROUND]), d, np.float64),
        carray(pointer(row[_TABLE]), (row[_USED], row[_TABLE_WIDTH]), np.float64),
        carray(pointer(row[_CHAIN]), (width + 1, width), np.float64),
        carray(pointer(row[_MEMORY]), row[_MEMORY_SIZE], np.float64),
        x,
        carray(pointer(row[_BREAKS]), row[_CAPACITY] + 1, np.bool_),
        first,
        end,
        end < first,  # No peek. For a literal, Numba would compile the tracker once more.
        work,
        verdicts,
    )


@allocating_kernel  # `carray` asks for that, though nothing is allocated.
def _feed(
    rows: np.ndarray,
    cursors: np.ndarray,
    first_row: int,
    end_row: int,
    x: np.ndarray,
    places: np.ndarray,
    out: VerdictColumns,
    work: np.ndarray,
    tile: np.ndarray,
) -> None:
    """`cursors` has each window's size, how far it is tracked, and the span of its readings."""
    for k in range(first_row, end_row):
        row, size, tracked = rows[k], cursors[0, k], cursors[1, k]
        window = carray(pointer(row[_X]), (len(x), row[_CAPACITY]), np.float64)
        mine = places[cursors[2, k] :]
        count = cursors[3, k] - cursors[2, k]
        end = size + count if size + count < row[DUE] else row[DUE]
        for f in range(len(x)):
            for t in range(end - size):
                window[f, size + t] = x[f, cursors[2, k] + t]
        numbers = carray(pointer(row[_NUMBERS]), row[_USED], np.int64)
        while tracked < end and len(out.state) and len(numbers):
            # Readings that were learned without verdicts come first.
            stop = size if tracked < size else tracked + TILE if tracked + TILE < end else end
            shape = stop - tracked if tracked >= size else 0, PROBABILITIES + len(numbers)
            verdicts = carray(pointer(tile.ctypes.data), shape, np.float64)
            _follow(row, window, tracked, stop, work, verdicts)
            for t in range(len(verdicts)):
                at, verdict = mine[tracked - size + t], verdicts[t]
                out.state[at], out.n_states[at] = numbers[int(verdict[STATE])], row[_STATES]
                out.log_likelihood[at] = verdict[LOG_LIKELIHOOD]
                out.anomaly_score[at], out.probabilities[at, 0] = verdict[SCORE], 0.0
                for j in range(len(numbers)):
                    out.probabilities[at, numbers[j]] = verdict[PROBABILITIES + j]
            tracked = stop
        cursors[0, k], cursors[1, k], cursors[2, k] = end, tracked, cursors[2, k] + end - size
