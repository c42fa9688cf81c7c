"""The kernel that walks a table's rows, and gives each stream its readings of a batch."""

import os
import threading
from typing import Any, NamedTuple, Self

import numpy as np
from numba import carray

from ...compiled.arithmetic import passing_scratch
from ...compiled.jit import allocating_kernel, inlined, pointer, prefetch
from ...emissions.shared.kernels import transform
from ...limits import MAX_STATES
from ...verdicts import LOG_LIKELIHOOD, PROBABILITIES, SCORE, STATE, Part
from ..tracker import MOST_ROWS, TILE, follow
from . import rows as field
from .rows import CAPACITY, DUE, SIZE, TRACKED

#: Fewer readings than this are done before another thread has started.
_READINGS_PER_THREAD = 10_000
#: The bytes in a line of the processor's cache.
_LINE = 64
#: What a stream needs of Python.
NOTHING, CHORE, STEP = range(3)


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


NO_COLUMNS = VerdictColumns.unfitted(0, 1)


def feed_rows(
    rows: np.ndarray,
    slots: np.ndarray,
    spans: np.ndarray,
    x: np.ndarray,
    places: np.ndarray,
    out: VerdictColumns,
) -> np.ndarray:
    """Give each slot its span of `x`, up to its next step, and move the span's start past that.

    Returns what each then needs. It runs on as many cores as are worth it. Plain threads are safe
    after a fork.
    """
    needs = np.empty(len(slots), np.int8)

    def run(first: int, end: int) -> None:
        work, tile = passing_scratch(MOST_ROWS, TILE), np.empty(TILE * (PROBABILITIES + MAX_STATES))
        _feed(rows, slots, spans, first, end, x, places, out, needs, work, tile)

    if len(places) < 2 * _READINGS_PER_THREAD:
        run(0, len(slots))
        return needs
    counts = np.minimum(spans[1] - spans[0], rows[slots, DUE] - rows[slots, SIZE]).cumsum()
    parts = max(min(int(counts[-1]) // _READINGS_PER_THREAD, len(slots), os.cpu_count() or 1), 1)
    cuts = [*np.searchsorted(counts, np.arange(parts) * counts[-1] / parts).tolist(), len(slots)]
    run(0, 0)  # A failure to compile is raised here.
    threads = [threading.Thread(target=run, args=cuts[k : k + 2]) for k in range(1, parts)]
    for thread in threads:
        thread.start()
    try:
        run(*cuts[:2])
    finally:
        for thread in threads:
            thread.join()
    return needs


@inlined
def _matrix(address: int, rows: int, columns: int) -> Any:
    return carray(pointer(address), (rows, columns), np.float64)


@inlined
def _follow(row: Any, x: Any, breaks: Any, first: int, end: int, work: Any, verdicts: Any) -> None:
    d, width = len(x), row[field.CHAIN_WIDTH]
    follow(
        carray(pointer(row[field.KERNELS]), 5, np.intp),
        carray(pointer(row[field.FLOOR]), d, np.float64),
        carray(pointer(row[field.BACKGROUND]), d, np.float64),
        _matrix(row[field.TABLE], row[field.USED], row[field.TABLE_WIDTH]),
        _matrix(row[field.CHAIN], width + 1, width),
        carray(pointer(row[field.MEMORY]), row[field.MEMORY_SIZE], np.float64),
        x,
        breaks,
        first,
        end,
        end < first,  # No peek. For a literal, Numba would compile the tracker once more.
        work,
        verdicts,
    )


@inlined
def _fetch(row: Any) -> None:
    """A key's arrays lie all over memory, and waiting for them takes longer than a reading."""
    for one in range(field.X, field.MEMORY + 1):
        prefetch(row[one])
    prefetch(row[field.X] + 8 * row[SIZE])
    prefetch(row[field.BREAKS] + row[SIZE])
    for offset in range(_LINE, 3 * _LINE + 1, _LINE):
        prefetch(row[field.TABLE] + offset)
        prefetch(row[field.CHAIN] + offset)
    for offset in range(_LINE, 8 * row[field.MEMORY_SIZE] + _LINE, _LINE):
        prefetch(row[field.MEMORY] + offset)


@allocating_kernel  # `carray` asks for that, though nothing is allocated.
def _feed(
    rows: np.ndarray,
    slots: np.ndarray,
    spans: np.ndarray,
    first_slot: int,
    end_slot: int,
    x: np.ndarray,
    places: np.ndarray,
    out: VerdictColumns,
    needs: np.ndarray,
    work: np.ndarray,
    tile: np.ndarray,
) -> None:
    for k in range(first_slot, end_slot):
        if k + 2 < end_slot:
            _fetch(rows[slots[k + 2]])
        row, first = rows[slots[k]], spans[0, k]
        size, tracked, count = row[SIZE], row[TRACKED], spans[1, k] - first
        end = size + count if size + count < row[DUE] else row[DUE]
        raw = _matrix(row[field.RAW], len(x), row[CAPACITY])
        window = _matrix(row[field.X], len(x), row[CAPACITY])
        breaks = carray(pointer(row[field.BREAKS]), row[CAPACITY] + 1, np.bool_)
        for f in range(len(x)):
            for t in range(end - size):
                raw[f, size + t] = x[f, first + t]
        if row[field.TRANSFORM]:
            own = carray(pointer(row[field.PLACES]), 9, np.int64)
            constants, values = _matrix(own[0], own[1], own[2]), _matrix(own[3], own[4], own[5])
            memory = _matrix(own[6], own[7], own[8])
            transform(
                row[field.TRANSFORM], (constants, values, memory, raw, breaks, size, end, window)
            )
        numbers = carray(pointer(row[field.NUMBERS]), row[field.USED], np.int64)
        while tracked < end and len(out.state) and len(numbers):
            # Readings that were learned without verdicts come first.
            stop = size if tracked < size else tracked + TILE if tracked + TILE < end else end
            wanted = stop - tracked if tracked >= size else 0
            verdicts = _matrix(tile.ctypes.data, wanted, PROBABILITIES + len(numbers))
            _follow(row, window, breaks, tracked, stop, work, verdicts)
            for t in range(wanted):
                at, verdict = places[first + tracked - size + t], verdicts[t]
                out.state[at], out.n_states[at] = numbers[int(verdict[STATE])], row[field.STATES]
                out.log_likelihood[at] = verdict[LOG_LIKELIHOOD]
                out.anomaly_score[at], out.probabilities[at, 0] = verdict[SCORE], 0.0
                for j in range(len(numbers)):
                    out.probabilities[at, numbers[j]] = verdict[PROBABILITIES + j]
            tracked = stop
        row[SIZE], row[TRACKED], spans[0, k] = end, tracked, first + end - size
        needs[k] = STEP if end == row[DUE] else CHORE if end >= row[field.CHORES] else NOTHING
