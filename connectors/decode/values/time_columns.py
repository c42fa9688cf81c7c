"""Whole columns of times, at a few dozen nanoseconds a row."""

import re
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .cells import Column, decode, take, to_list, to_numpy
from .dates import DAY, LATEST, SECOND, Moment

NAT = np.iinfo(np.int64).min
#: Nanoseconds in each unit that elapsed time can have.
UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND}
UNITS |= {"d": DAY}
#: Spreadsheets count days from 1899-12-30.
_SERIAL_1970 = 25_569
# An epoch has the coarsest unit that puts it before the year 2255.
_EPOCH_BOUNDS = (9 * 10**9, 9 * 10**12, 9 * 10**15)
_EPOCH_UNITS = np.array([SECOND, 10**6, 10**3, 1])
_MINUTES = re.compile(rb"(?<![\d:+-])(?:.*[ T])?\d\d?:(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[+-]\d\d:?\d\d)?")
_PLAIN_ISO = re.compile(r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?", re.ASCII)
#: How many shapes of text, such as 1/9/2024 9:05 and 1/10/2024 9:05, a column is searched for.
_SHAPES = 12

#: Nanoseconds, NAT where there is none, and whether each had a zone.
Times = tuple[np.ndarray, np.ndarray]
Parse = Callable[[str], Moment | None]


def from_numbers(numbers: np.ndarray, meaning: str) -> np.ndarray:
    """Nanoseconds from int64 or float64 that are an "epoch", "serial" days, or one of UNITS."""
    unit: Any = UNITS.get(meaning, DAY)
    if meaning == "serial":
        numbers = numbers - _SERIAL_1970
    low, high = numbers.min(), numbers.max()
    if meaning == "epoch":
        first, last = bisect_right(_EPOCH_BOUNDS, low), bisect_right(_EPOCH_BOUNDS, high)
        if not (low >= 0 and first == last):
            first = np.searchsorted(_EPOCH_BOUNDS, np.abs(numbers), side="right")
        unit = _EPOCH_UNITS[first]
    if numbers.dtype == np.int64 and low >= 0 and (high <= LATEST // np.asarray(unit)).all():
        return numbers * unit
    valid = (numbers <= LATEST // unit) & (numbers >= -(LATEST // unit))
    if numbers.dtype != np.int64:
        # A float holds an epoch to the microsecond, and a serial day to less.
        grain = 10**6 if meaning == "serial" else 10**3
        numbers = np.rint(np.where(valid, numbers, 0) * (unit / grain)).astype(np.int64)
        unit = grain
    return np.where(valid, numbers * unit, NAT)


def from_texts(cells: list[Any], parse: Parse) -> Times:
    """The plain way, which the others must agree with."""
    known = {cell: (cell and parse(cell)) or (NAT, False) for cell in dict.fromkeys(cells)}
    pairs = np.array([known[cell] for cell in cells], np.int64).reshape(-1, 2)
    return pairs[:, 0].copy(), pairs[:, 1].astype(bool)


def from_iso(column: Column) -> Times | None:
    """A list or binary array that is all ISO 8601. A list may have no zone, and an array one."""
    # Both NumPy and pyarrow raise it, as for the 30th of February.
    with suppress(ValueError):
        if isinstance(column, list):
            if all(map(_PLAIN_ISO.fullmatch, column)):
                return np.array(column, "M8[ns]").view(np.int64), np.zeros(len(column), bool)
        elif first := _ISO.fullmatch(to_list(column[:1])[0] or ""):
            import pyarrow as pa

            stamps = column.view("string").cast(pa.timestamp("ns", "UTC" if first[1] else None))
            return to_numpy(stamps, np.int64, NAT).copy(), np.full(len(column), bool(first[1]))
    return None


def by_the_hour(array: Any, parse: Parse) -> Times:
    """A binary array in any format: `parse` sees each hour once, and NumPy adds the rest."""
    times, zoned = np.full(len(array), NAT), np.zeros(len(array), bool)
    ends = np.frombuffer(array.buffers()[1], np.int32)[array.offset :][: len(array) + 1]
    data = np.frombuffer(array.buffers()[2] or b"", np.uint8)
    lengths = np.diff(ends)
    waiting = lengths > 0
    untried = waiting & (lengths <= 100)
    for _ in range(_SHAPES):
        if not untried.any():
            break
        first = int(untried.argmax())
        untried[first] = False
        shape = _MINUTES.match(data[ends[first] : ends[first + 1]].tobytes())
        if not shape:
            continue
        rows = np.flatnonzero(waiting & (lengths == lengths[first]))
        text = np.lib.stride_tricks.sliding_window_view(data, int(lengths[first]))[ends[rows]]
        fits, within = _take_minutes(text, shape)
        rows, text, within = rows[fits], text[fits], within[fits]
        if not len(rows):
            continue
        hours = text.view(f"V{text.shape[1]}").ravel()
        starts = np.flatnonzero(np.append(True, hours[1:] != hours[:-1]))
        parsed = from_texts([decode(hour) for hour in hours[starts].tolist()], parse)
        base, zones = (np.repeat(part, np.diff(starts, append=len(rows))) for part in parsed)
        times[rows], zoned[rows] = np.where(base == NAT, NAT, base + within), zones
        waiting[rows] = untried[rows] = False
    rest = np.flatnonzero(waiting)
    times[rest], zoned[rest] = from_texts(to_list(take(array, rest)), parse)
    return times, zoned


def _take_minutes(text: np.ndarray, shape: re.Match[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have their clock where `shape` has, and their time past the hour, now zeroed."""
    fits = text[:, shape.start(1) - 3] != ord(":")
    within = np.zeros(len(text), np.int64)
    for group, worth in ((1, 600 * SECOND), (2, 10 * SECOND), (3, SECOND // 10)):
        start, end = shape.span(group)
        if start < 0:
            break
        fits &= text[:, start - 1] == shape.string[start - 1]
        for place in range(start, end):
            digit = text[:, place] - np.uint8(ord("0"))
            fits &= digit <= (5 if group < 3 and place == start else 9)
            within += digit * np.int64(worth)
            worth //= 10
        text[:, start:end] = ord("0")
    return fits, within
