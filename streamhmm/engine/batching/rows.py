"""A stream as a row of numbers, which say where its window and its tracker lie in memory."""

import itertools
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import brief_kernel
from ..schedule import chores_begin, has_chores
from ..stream import Stream

#: Places in the window: its end, how far it is tracked, the next step, and when to do chores.
SIZE, TRACKED, DUE, CHORES = range(4)
#: Rows with the same number here have the same `Layout`. It is 0 in a row that is out of date.
KIND = 4
#: The window's room, the states in use (0 before the first fit) and in all, and other sizes.
CAPACITY, USED, STATES, TABLE_WIDTH, CHAIN_WIDTH, MEMORY_SIZE = range(5, 11)
#: Addresses.
X, BREAKS, NUMBERS, KERNELS, FLOOR, BACKGROUND, TABLE, CHAIN, MEMORY = range(11, 20)
#: The readings as they came, and the transform's kernel and a table of its arrays, if any.
RAW, TRANSFORM, PLACES, FIELDS = range(20, 24)

#: The kind of a stream that has had no reading, and of one that the kernel cannot take yet.
EMPTY, UNFIT = -1, -2

_NEVER = 1 << 62
#: Multiples of this fill the unit interval evenly.
_GOLDEN = 0.6180339887498949
_turns, _kinds = itertools.count(), itertools.count(1)


class Layout(NamedTuple):
    """What decides how a stream reads a batch's columns."""

    family: type
    features: tuple[Hashable, ...]
    ignored: tuple[Hashable, ...]
    #: Whether the features have real names.
    named: bool


class Row(NamedTuple):
    """Valid until the stream's next step. Its SIZE and TRACKED are left at 0."""

    fields: bytes
    #: The arrays that `fields` points to, which must outlive it.
    arrays: Any = None


_EMPTY_ROW, _UNFIT_ROW = (
    Row((kind * np.eye(FIELDS, dtype=np.int64)[KIND]).tobytes()) for kind in (EMPTY, UNFIT)
)


def layout_of(stream: Stream) -> Layout:
    encoder = stream.encoder
    features, ignored = tuple(encoder.features), tuple(encoder.ignored)
    return Layout(type(stream.family), features, ignored, encoder.named)


@lru_cache(maxsize=1024)
def _kind(layout: Layout) -> int:
    return next(_kinds)


def row_of(stream: Stream, opened: bool = False) -> Row:
    """A stream that is `opened` has no reading, but its first is about to come, and has values."""
    window, tracker, estimate = stream.window, stream.tracker, stream.estimate
    if stream.options.given and tracker is None:  # It may yet turn out to lack a feature.
        return _UNFIT_ROW
    if not (opened or stream.position):
        return _EMPTY_ROW
    fields, chores = np.zeros(FIELDS, np.int64), _NEVER
    if has_chores(stream):
        # Streams that run side by side take turns. When a chore is done changes no result.
        first = max(window.size, chores_begin(stream))
        chores = first + int(next(_turns) * _GOLDEN % 1 * (stream.due - first))
    arrays: tuple[np.ndarray, ...] = window.x, window.breaks
    _point_to_window(fields, _kind(layout_of(stream)), stream.due, chores, *arrays)
    if tracker is not None and estimate is not None:
        numbers = np.array(estimate.numbers, np.int64)
        model = numbers, *tracker.calibration.compiled, tracker.table, tracker.chain, tracker.memory
        _point_to_model(fields, len(estimate.parameters.stationary), *model)
        arrays += model
    if stream.transform is not None and window.raw is not None:
        transform = stream.transform
        kernel, *own = *transform.family._transform(transform.values), transform.memory
        places = np.array([(array.ctypes.data, *array.shape) for array in own], np.int64)
        fields[RAW : PLACES + 1] = window.raw.ctypes.data, kernel, places.ctypes.data
        arrays += places, *own
    row = Row(fields.tobytes(), arrays)
    stream.row = row if stream.position else None
    return row


@brief_kernel
def _point_to_window(
    fields: np.ndarray, kind: int, due: int, chores: int, x: np.ndarray, breaks: np.ndarray
) -> None:
    fields[KIND], fields[DUE], fields[CHORES], fields[CAPACITY] = kind, due, chores, x.shape[1]
    fields[X] = fields[RAW] = x.ctypes.data
    fields[BREAKS] = breaks.ctypes.data


@brief_kernel
def _point_to_model(
    fields: np.ndarray,
    states: int,
    numbers: np.ndarray,
    kernels: np.ndarray,
    floor: np.ndarray,
    background: np.ndarray,
    table: np.ndarray,
    chain: np.ndarray,
    memory: np.ndarray,
) -> None:
    fields[USED], fields[TABLE_WIDTH] = table.shape
    fields[STATES], fields[CHAIN_WIDTH], fields[MEMORY_SIZE] = states, chain.shape[1], len(memory)
    fields[NUMBERS], fields[KERNELS] = numbers.ctypes.data, kernels.ctypes.data
    fields[FLOOR], fields[BACKGROUND] = floor.ctypes.data, background.ctypes.data
    fields[TABLE], fields[CHAIN] = table.ctypes.data, chain.ctypes.data
    fields[MEMORY] = memory.ctypes.data
