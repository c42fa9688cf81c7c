"""Rows with no time in a table that has times, such as a spreadsheet's unlabelled total."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..core.source import BadRecord, Batch, Notify
from ..decode.roles.assemble import select
from ..decode.values.time_columns import NAT

_TOTAL = "it is the last row and the only one with no time, so it is taken for a total"


def screen_totals(
    batches: Iterable[Batch], is_table: Callable[[], bool], whole: bool, notify: Notify
) -> Iterator[Batch]:
    """Skip a last row that alone has no time and no key; warn once of any other such row.

    Only a `whole` file has a last row. One that may go on cannot wait to see what follows.
    """
    batches = iter(batches)
    timed = 0
    for batch in batches:
        if batch.times is None or not is_table():
            yield batch
            continue
        untimed = batch.times.view(np.int64) == NAT  # quicker than `isnat`
        rows = [row for row in np.flatnonzero(untimed).tolist() if _key(batch, row) is None]
        if not rows:
            timed += batch.size
            yield batch
            continue
        last = rows[0] == batch.size - 1 and all(bad.index < batch.size for bad in batch.bad)
        following = None
        if whole and last and untimed.sum() == 1 and timed + batch.size > 2:
            try:
                following = next((later for later in batches if later.rows), None)
            except Exception:
                yield batch  # what was read before a failure is still learned
                raise
            if following is None:
                batch.bad.append(BadRecord(batch.locate(rows[0]), _TOTAL, rows[0]))
                select(batch, np.arange(rows[0]))
                yield batch
                return
        notify(
            "warning",
            f"There is no time at {batch.locate(rows[0])}, and rows like it are learned as "
            "readings. If it is a total, remove it.",
        )
        yield batch
        if following is not None:
            yield following
        yield from batches


def _key(batch: Batch, row: int) -> str | None:
    return batch.keys[0 if batch.key_index is None else batch.key_index[row]]
