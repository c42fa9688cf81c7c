"""What the times show of a file's rows: that the newest is first, or that the last is a total."""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..core.source import BadRecord, Batch, Notify
from ..decode.values.time_columns import NAT

_TOTAL = "it is the last row and the only one with no time, so it is taken for a total"


def oldest_first(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The readings in reverse, by way of a temporary file so that memory does not grow."""
    starts, count = [], 0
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
            batch.locate = lambda reading, before=before: f"reading {before + reading + 1}"
            batch.keep(np.arange(batch.size)[::-1])
            batch.bad = [replace(bad, index=batch.size - bad.index) for bad in reversed(batch.bad)]
            yield batch


def screen_totals(
    batches: Iterable[Batch], is_table: Callable[[], bool], whole: bool, notify: Notify
) -> Iterator[Batch]:
    """Skip a last row that alone has no time and no key; warn once of any other such row.

    Only a `whole` file has a last row. One that may go on cannot wait to see what follows.
    """
    batches, timed = iter(batches), 0
    for batch in batches:
        timed += batch.size * (batch.times is not None)
        untimed = () if batch.times is None else np.flatnonzero(batch.times.view(np.int64) == NAT)
        keyless = (row for row in untimed if _key(batch, row) is None)
        if not is_table() or (row := int(next(keyless, -1))) < 0:
            yield batch
            continue
        last = row == batch.size - 1 and all(bad.index < batch.size for bad in batch.bad)
        following = None
        if whole and last and len(untimed) == 1 and timed > 2:
            try:
                following = next((later for later in batches if later.rows), None)
            except Exception:
                yield batch  # what was read before a failure is still learned
                raise
            if following is None:
                batch.bad.append(BadRecord(batch.locate(row), _TOTAL, row))
                batch.keep(np.arange(row))
                yield batch
                return
        notify(
            "warning",
            f"There is no time at {batch.locate(row)}, and rows like it are learned as readings. "
            "If it is a total, remove it.",
        )
        yield from filter(None, [batch, following])
        yield from batches


def _key(batch: Batch, row: int | np.integer) -> str | None:
    return batch.keys[0 if batch.key_index is None else batch.key_index[row]]
