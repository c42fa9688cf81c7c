"""Whole columns as text. orjson prints an array many times faster than Python prints its items."""

from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import orjson

_EPOCH = datetime(1970, 1, 1)


def json_cells(values: np.ndarray) -> list[bytes]:
    """Each number or symbol as JSON; a missing one is null."""
    if values.dtype == object or not len(values):
        return list(map(orjson.dumps, values.tolist()))
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[1:-1].split(b",")


def time_text(nanoseconds: int, zoned: bool) -> str:
    """A time in ISO 8601, with 0, 6 or 9 decimals: the fewest that hold it.

    >>> time_text(1_500_000_000, zoned=True)
    '1970-01-01T00:00:01.500000Z'
    """
    microseconds, rest = divmod(nanoseconds, 1000)
    time = _EPOCH + timedelta(microseconds=microseconds)
    text = f"{time.isoformat(timespec='microseconds')}{rest:03}" if rest else time.isoformat()
    return text + "Z" if zoned else text


def time_cells(times: np.ndarray | None, zoned: np.ndarray) -> list[bytes]:
    """Each `time_text` as JSON; an unknown time is null."""
    if times is None or not len(times):
        return [b"null"] * len(zoned)
    ticks = times.view(np.int64)
    unknown = np.isnat(times)
    usual = bool(zoned[0])
    # orjson knows neither NaT nor nanoseconds, and takes one zone for the whole array.
    unusual = unknown | (ticks % 1000 != 0) | (ticks < 0) | (zoned != usual)
    option = orjson.OPT_SERIALIZE_NUMPY | (orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z if usual else 0)
    text = orjson.dumps(np.where(unusual, 0, ticks).view("datetime64[ns]"), option=option)
    cells = text[1:-1].split(b",")
    for row in np.flatnonzero(unusual).tolist():
        cells[row] = orjson.dumps(None if unknown[row] else time_text(int(ticks[row]), zoned[row]))
    return cells


def groups(labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each distinct whole number of `labels`, with the rows that have it."""
    # NumPy sorts narrow numbers by radix, in linear time.
    order = np.argsort(labels.astype(np.min_scalar_type(labels.max(initial=0))), kind="stable")
    bounds = [0, *np.cumsum(np.bincount(labels)).tolist()]
    return [(label, order[a:b]) for label, (a, b) in enumerate(pairwise(bounds)) if a < b]


def has_value(values: np.ndarray) -> np.ndarray:
    """Which entries of a column are not missing."""
    return values.astype(bool) | (values == "") if values.dtype == object else ~np.isnan(values)
