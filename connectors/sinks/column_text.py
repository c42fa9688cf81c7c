"""Whole columns as text, with no Python object for a row.

orjson prints an array many times faster than Python prints its items. Its text is then cut into a
pyarrow array where it lies, and a kernel joins such arrays into rows.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import orjson
from numba import carray

from streamhmm.compiled.jit import allocating_kernel, copy_bytes, pointer

from ..decode.values.cells import take

_EPOCH = date(1970, 1, 1)
_SIXTY = [f"{number:02}" for number in range(60)]
#: A text for each row, as a pyarrow array of `large_binary`.
Cells = Any
#: Text that every row shares, or each row's own.
Part = bytes | Cells


def cells_of(texts: Sequence[bytes]) -> Cells:
    ends = np.fromiter(map(len, texts), np.int64, len(texts)).cumsum()
    return _cut(b"".join(texts), np.append(0, ends))


def joined(parts: list[Part], size: int) -> Cells:
    """Each row's parts, one after another.

    >>> bytes(text_of(joined([b"<", cells_of([b"a", b"b"]), b">"], 2)))
    b'<a><b>'
    """
    runs = groupby(parts, lambda part: isinstance(part, bytes))
    columns = [one for shared, run in runs for one in ([b"".join(run)] if shared else run)]
    table, length = np.zeros((len(columns), 3), np.int64), 0
    for row, column in zip(table, columns, strict=True):
        if isinstance(column, bytes):
            row[:2] = np.frombuffer(column, np.uint8).ctypes.data, len(column)
            length += size * len(column)
            continue
        if len(column) != size or column.type != "large_binary":
            raise TypeError(f"expected {size} texts, not {len(column)} of {column.type}")
        _, bounds, text = column.buffers()
        row[::2] = text.address if text else 0, bounds.address + 8 * column.offset
        length += len(text_of(column))
    text, ends = np.empty(length, np.uint8), np.zeros(size + 1, np.int64)
    _join(table, text, ends)
    return _cut(text, ends)


@allocating_kernel  # `carray` asks for that, though nothing is allocated.
def _join(table: np.ndarray, text: np.ndarray, ends: np.ndarray) -> None:
    """A part is the address of its text, and then its length or the address of its rows' bounds."""
    end = 0
    for row in range(len(ends) - 1):
        for k in range(len(table)):
            source, length = table[k, 0], table[k, 1]
            if table[k, 2]:
                bounds = carray(pointer(table[k, 2] + 8 * row), 2, np.int64)
                source, length = source + bounds[0], bounds[1] - bounds[0]
            copy_bytes(source, text.ctypes.data + end, length)
            end += length
        ends[row + 1] = end


def merged(parts: list[tuple[np.ndarray, Cells]]) -> Cells:
    """One column from several, each with the rows that it is for."""
    import pyarrow as pa

    rows = np.concatenate([rows for rows, _ in parts])
    order = np.empty_like(rows)
    order[rows] = np.arange(len(rows))
    return take(pa.concat_arrays([cells for _, cells in parts]), order)


def text_of(cells: Cells) -> memoryview:
    """All the rows, without a copy."""
    _, bounds, text = cells.buffers()
    first, end = np.frombuffer(bounds, np.int64)[[cells.offset, cells.offset + len(cells)]]
    return memoryview(text or b"")[first:end].cast("B")


def json_values(values: np.ndarray) -> Cells:
    """Each number or symbol as JSON, after a colon. A missing one is null."""
    if values.dtype == object:
        return cells_of([b":" + text for text in map(orjson.dumps, values.tolist())])
    return _printed(values, b":")


def json_lists(matrix: np.ndarray, counts: np.ndarray) -> Cells:
    """The first numbers of each row as a JSON list, but for its closing bracket. None is empty."""
    full = counts.min(initial=matrix.shape[1]) == matrix.shape[1]
    values = matrix.ravel() if full else matrix[np.arange(matrix.shape[1]) < counts[:, None]]
    return _printed(values, b"[", np.append(0, counts.cumsum()))


def _printed(values: np.ndarray, opening: bytes, firsts: Any = None, option: int = 0) -> Cells:
    """A row begins at each value, or at those of `firsts`. `opening` replaces the comma there."""
    printed = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY | option)
    text = np.frombuffer(printed, np.uint8).copy()
    text[[0, -1]] = ord(",")
    bounds = np.flatnonzero(text == ord(","))[: len(values) + 1]
    bounds = bounds if firsts is None else bounds[firsts]
    text[bounds] = ord(opening)
    return _cut(text, bounds)


def _cut(text: Any, bounds: np.ndarray) -> Cells:
    import pyarrow as pa

    buffers = [None, pa.py_buffer(bounds.astype(np.int64, copy=False)), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers)


def time_text(nanoseconds: int, zoned: bool) -> str:
    """A time in ISO 8601, with 0, 6 or 9 decimals: the fewest that hold it.

    >>> time_text(1_500_000_000, zoned=True)
    '1970-01-01T00:00:01.500000Z'
    """
    seconds, part = divmod(nanoseconds, 10**9)
    day, minute = divmod(seconds // 60, 1440)
    decimals = "" if not part else f".{part:09}" if part % 1000 else f".{part // 1000:06}"
    clock = _SIXTY[minute // 60], _SIXTY[minute % 60], _SIXTY[seconds % 60]
    return f"{_date(day)}T{':'.join(clock)}{decimals}{'Z' if zoned else ''}"


@lru_cache(1024)
def _date(day: int) -> str:
    return (_EPOCH + timedelta(day)).isoformat()


def json_times(times: np.ndarray | None, zoned: np.ndarray) -> Part:
    """Each `time_text` as JSON, after a colon. An unknown time is null."""
    if times is None or not len(times):
        return b":null"
    ticks, usual = times.view(np.int64), bool(zoned[0])
    option = orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z if usual else 0
    # orjson knows neither NaT nor nanoseconds, and takes one zone for the whole array.
    unusual = (ticks < 0) | (ticks // 1000 * 1000 != ticks) | (zoned != usual)
    if not unusual.any():
        return _printed(times, b":", option=option)
    plain, rest = np.flatnonzero(~unusual), np.flatnonzero(unusual)
    pairs = zip(times[rest].tolist(), zoned[rest].tolist(), strict=True)
    texts = [b":null" if t is None else b':"%b"' % time_text(t, z).encode() for t, z in pairs]
    return merged([(plain, _printed(times[plain], b":", option=option)), (rest, cells_of(texts))])


def json_names(names: Sequence[str | None], index: np.ndarray) -> Part:
    """Each row's name as JSON, after a colon."""
    if len(names) == 1:
        return b":" + orjson.dumps(names[0])
    # A name may hold commas, but no raw line end. So each gets a line, after two blanks.
    text = np.frombuffer(orjson.dumps([*names, None], option=orjson.OPT_INDENT_2), np.uint8).copy()
    lines = np.flatnonzero(text == ord("\n"))[:-1]
    text[lines + 2] = ord(":")
    return take(_cut(text, np.column_stack([lines[:-1] + 2, lines[1:] - 1]).ravel()), 2 * index)


def groups(labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each distinct whole number of `labels`, with the rows that have it."""
    # NumPy sorts narrow numbers by radix, in linear time.
    order = np.argsort(labels.astype(np.min_scalar_type(labels.max(initial=0))), kind="stable")
    bounds = [0, *np.cumsum(np.bincount(labels)).tolist()]
    return [(label, order[a:b]) for label, (a, b) in enumerate(pairwise(bounds)) if a < b]


def has_value(values: np.ndarray) -> np.ndarray:
    """Which entries of a column are not missing."""
    return values.astype(bool) | (values == "") if values.dtype == object else ~np.isnan(values)
