"""Many streams' rows in one array, so that a batch touches no Python object of a key."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..stream import Stream
from .rows import FIELDS, KIND, SIZE, TRACKED, Row, row_of


class Table:
    """Each stream has a slot. While it is *lent* to the kernel, only its row knows how many
    readings it has, so it must be *recalled* before Python uses it.
    """

    def __init__(self, streams: Iterable[Stream | None] = ()) -> None:
        self.streams: list[Any] = list(streams)
        self.rows = np.zeros((len(self.streams), FIELDS), np.int64)
        self._free: list[int] = []
        #: By slot, what `rows` was filled from, so that no address there is of freed memory.
        self._sources: dict[int, Row] = {}

    def add(self, stream: Stream) -> int:
        """Returns its slot."""
        if not self._free:
            self._free.append(len(self.streams))
            self.streams.append(None)
        if len(self.streams) > len(self.rows):
            self.rows = np.pad(self.rows, ((0, len(self.streams)), (0, 0)))
        self.streams[slot := self._free.pop()] = stream
        return slot

    def remove(self, slot: int) -> None:
        self.recall_one(slot)
        self.streams[slot] = None
        self._sources.pop(slot, None)
        self._free.append(slot)

    def distinct(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `np.unique` with its inverse, but with no sort, and so in no particular order."""
        marks, places = np.empty(len(self.rows), np.intp), np.arange(len(slots))
        marks[slots] = places
        distinct = slots[marks[slots] == places]
        marks[distinct] = places[: len(distinct)]
        return distinct, marks[slots]

    def lend(self, slots: np.ndarray, opened: bool = False) -> None:
        """Bring these rows up to date. For `opened`, see `row_of`."""
        listed = (slots := slots[self.rows[slots, KIND] <= 0]).tolist()
        if streams := [self.streams[slot] for slot in listed]:
            sources = [one.row or row_of(one, opened) for one in streams]
            self._sources.update(zip(listed, sources, strict=True))
            joined = bytearray().join([source.fields for source in sources])
            rows = np.frombuffer(joined, np.int64).reshape(-1, FIELDS)
            rows[:, SIZE] = [one.window.size for one in streams]
            rows[:, TRACKED] = [one.tracked for one in streams]
            self.rows[slots] = rows

    def recall(self, slots: np.ndarray | None = None) -> None:
        """These streams, or all."""
        rows, streams = self.rows, self.streams
        slots = np.flatnonzero(rows[:, KIND] > 0) if slots is None else slots[rows[slots, KIND] > 0]
        sizes, tracked = rows[slots, SIZE].tolist(), rows[slots, TRACKED].tolist()
        for slot, size, place in zip(slots.tolist(), sizes, tracked, strict=True):
            stream = streams[slot]
            stream.window.size, stream.tracked = size, place
        rows[slots, KIND] = 0

    def recall_one(self, slot: int) -> None:
        if self.rows.item(slot, KIND) > 0:
            stream, row = self.streams[slot], self.rows[slot]
            stream.window.size, stream.tracked, row[KIND] = row.item(SIZE), row.item(TRACKED), 0
