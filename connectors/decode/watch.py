"""Warns, once each, of what shows only as a stream goes on."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..core.source import Batch, Notify
from .roles.names import fold
from .values.cells import decode, quote
from .values.time_columns import NAT

#: Keys past this many are not watched, so that memory stays bounded.
_WATCHED_KEYS = 100_000
#: How many readings show whether each comes twice, and the fewest that do.
_MOST_READINGS, _FEWEST_PAIRS = 2000, 10
#: A byte that is not UTF-8, other than the signs of °C, µg and m³, which most code pages share.
_LEGACY_BYTE = re.compile(r"(?![\udcb0\udcb5]|(?<=m)[\udcb2\udcb3])[\udc80-\udcff]")


class OrderWatch:
    """The time of a series steps back."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._latest: dict[str | None, int] | None = {}

    def look(self, batch: Batch) -> None:
        if self._latest is None or batch.times is None or not batch.size:
            return
        if len(self._latest) > _WATCHED_KEYS:
            self._latest.clear()
        find = _step_back if batch.size > 4 * len(batch.keys) + 32 else _step_back_among_few
        if (row := find(batch, batch.times.view(np.int64), self._latest)) is not None:
            self._latest = None
            self._notify(
                "warning",
                f"The time steps back at {batch.locate(row)}, and readings are learned in the "
                "order they come. If there are several series, name their column with --key; if "
                "the newest is first, sort the rows.",
            )


def _step_back_among_few(batch: Batch, times: np.ndarray, latest: dict[Any, int]) -> int | None:
    """The first reading that is earlier than the last of its key. Brings `latest` up to date."""
    for row, (key, time) in enumerate(zip(_keys(batch, batch.size), times.tolist(), strict=True)):
        if NAT != time < latest.get(key, NAT):
            return row
        latest[key] = time
    return None


def _step_back(batch: Batch, times: np.ndarray, latest: dict[Any, int]) -> int | None:
    """The same, for many readings of each key."""
    rows, used, starts = None, [0], np.zeros(1, np.intp)
    if batch.key_index is not None and len(batch.keys) > 1:
        # NumPy sorts small integers in linear time.
        index = batch.key_index.astype(np.min_scalar_type(len(batch.keys)))
        rows, counts = np.argsort(index, kind="stable"), np.bincount(index)
        times, used = times[rows], np.flatnonzero(counts).tolist()
        starts = (counts.cumsum() - counts)[used]
    keys = [batch.keys[code] for code in used]
    back = np.append(False, times[1:] < times[:-1])
    back[starts] = times[starts] < [latest.get(key, NAT) for key in keys]
    latest.update(zip(keys, times[np.roll(starts, -1) - 1].tolist(), strict=True))
    found = np.flatnonzero(back)
    found = found[times[found] != NAT]
    return int(found[0] if rows is None else rows[found].min()) if len(found) else None


def _keys(batch: Batch, count: int) -> list[str | None]:
    if batch.key_index is None:
        return batch.keys[:1] * count
    return list(map(batch.keys.__getitem__, batch.key_index[:count].tolist()))


class RepeatWatch:
    """Each of the first readings comes exactly twice, with the same time and values."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._left, self._runs = _MOST_READINGS, 0
        #: By key, the latest reading and how often it has come.
        self._latest: dict[str | None, tuple[Any, int]] = {}
        self._pairs: list[Any] = []

    def look(self, batch: Batch) -> None:
        if not (count := min(batch.size, self._left)):
            return
        self._left -= count
        columns = [*batch.columns.values(), *([] if batch.times is None else [batch.times])]
        for key, *cells in zip(
            _keys(batch, count), *(c[:count].tolist() for c in columns), strict=True
        ):
            reading = [cell for cell in cells if cell is not None and cell == cell]
            last, run = self._latest.get(key, (None, 0))
            self._latest[key] = reading, run + 1 if reading == last else 1
            if run and reading != last:
                self._runs += 1
                self._pairs += [tuple(last)] * (run == 2)
                if 10 * len(self._pairs) >= 9 * self._runs and len({*self._pairs}) >= _FEWEST_PAIRS:
                    self._left = 0
                    return self._notify(
                        "warning",
                        "Each reading comes twice, as if it were sent twice, and both are learned.",
                    )


class SpellingWatch:
    """Two keys differ only in letter case, spacing or how their accents are encoded."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._seen: set[str | None] = {None}
        self._spellings: dict[str, str] | None = {}

    def look(self, keys: Iterable[str | None]) -> None:
        for key in (key for key in keys if key not in self._seen):
            if self._spellings is None or len(self._seen) > _WATCHED_KEYS:
                return
            self._seen.add(key)
            if key and (first := self._spellings.setdefault(fold(key), key)) != key:
                self._spellings = None
                self._notify(
                    "warning",
                    f"The keys {first[:80]!a} and {key[:80]!a} differ only in letter case, spacing "
                    "or Unicode form, and each gets a model of its own.",
                )


class CodePageWatch:
    """A word is not UTF-8, so that it may come out wrong."""

    def __init__(self, notify: Notify) -> None:
        self._notify, self._warned = notify, False

    def look(self, raw: bytes) -> None:
        if self._warned or raw.isascii():
            return
        text = raw.decode(errors="surrogateescape")
        if found := _LEGACY_BYTE.search(text):
            self._warned = True
            around = text[max(0, found.start() - 20) : found.end() + 20]
            word = re.search(r"\w*[\udc80-\udcff][\w\udc80-\udcff]*", around)
            example = decode((word or found)[0].encode(errors="surrogateescape"))
            self._notify(
                "warning",
                f"The text is not UTF-8, and is read as Windows-1252. If {quote(example)} is "
                "misspelled, convert it first, as with iconv -f CP1251 -t UTF-8.",
            )
