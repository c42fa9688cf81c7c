"""Keeps readings in order of time: turns a newest-first file round, and reports steps back."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..core.source import Batch, Notify
from ..decode.roles.assemble import select
from ..decode.values.time_columns import NAT


def oldest_first(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The readings in reverse, by way of a temporary file so that memory does not grow."""
    starts = []
    count = 0
    # The file has no name and no other reader, so what is unpickled is what was pickled here.
    with tempfile.TemporaryFile() as spool:
        for batch in batches:
            if batch.rows:
                starts.append((spool.tell(), count))
                count += batch.size
                pickle.dump(replace(batch, locate=str, position=None), spool)
            yield Batch()
        for start, before in reversed(starts):
            spool.seek(start)
            batch = pickle.load(spool)
            select(batch, np.arange(batch.size)[::-1])
            batch.bad = [replace(bad, index=batch.size - bad.index) for bad in reversed(batch.bad)]
            last = before + batch.size
            batch.locate = lambda reading, last=last: f"reading {last - reading}"
            yield batch


class OrderWatch:
    """Warns once if the time of a source with one series steps back."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._last = NAT
        self._warned = False

    def look(self, batch: Batch) -> None:
        if self._warned or not batch.size or batch.times is None or batch.keys != [None]:
            return
        times = batch.times.view(np.int64)
        last, self._last = self._last, times[-1]
        if times[0] >= last and not (times[1:] < times[:-1]).any():
            return
        before = np.append(last, times[:-1])
        back = np.flatnonzero((times < before) & (times != NAT))
        if len(back):
            self._warned = True
            self._notify(
                "warning",
                f"The time steps back at {batch.locate(int(back[0]))}, and readings are learned in "
                "the order they come. If there are several series, name their column with --key; "
                "if the newest is first, sort the rows.",
            )
