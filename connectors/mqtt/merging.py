"""Puts the readings of several decoders back in the order in which their messages came.

Silence is told by the other keys' times, so a kind of topic must not run ahead of the rest.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..core.source import BadRecord, Batch


def in_order(parts: list[Batch]) -> list[Batch]:
    """`offsets` number the messages. The result is one batch, unless a name holds numbers in one
    part and words in another: a batch then ends wherever the one follows the other.
    """
    if len(parts) == 1:
        return parts
    numbers = np.concatenate([part.offsets for part in parts])
    order = np.argsort(numbers, kind="stable")
    owners = np.repeat(np.arange(len(parts)), [part.size for part in parts])[order]
    rows = np.concatenate([np.arange(part.size) for part in parts])[order]
    edges = [0, *_cuts(parts, owners), len(order)]
    batches = [_gather(parts, owners[a:b], rows[a:b]) for a, b in pairwise(edges)]
    for bad in sorted((bad for part in parts for bad in part.bad), key=_number):
        place = int(np.searchsorted(numbers, _number(bad), "right", order))
        which = min(int(np.searchsorted(edges, place, "right")), len(batches)) - 1
        batches[which].bad.append(replace(bad, index=place - edges[which]))
    for batch in batches:
        batch.rows = batch.size + len(batch.bad)
    batches[-1].rows += sum(part.rows for part in parts) - sum(batch.rows for batch in batches)
    return batches


def _cuts(parts: list[Batch], owners: np.ndarray) -> list[int]:
    kinds = [{(name, cells.dtype == object) for name, cells in p.columns.items()} for p in parts]
    opposites = [{(name, not words) for name, words in own} for own in kinds]
    cuts: list[int] = []
    held: set[tuple[str, bool]] = set()
    if not held.union(*kinds).isdisjoint(held.union(*opposites)):
        for place, owner in enumerate(owners.tolist()):
            if not held.isdisjoint(opposites[owner]):
                cuts.append(place)
                held = set()
            held |= kinds[owner]
    return cuts


def _gather(parts: list[Batch], owners: np.ndarray, rows: np.ndarray) -> Batch:
    size, keys = len(rows), dict[str | None, int]()
    times, zoned, key_index = (
        np.empty(size, "M8[ns]"),
        np.empty(size, bool),
        np.empty(size, np.intp),
    )
    columns: dict[str, np.ndarray] = {}
    for owner in np.unique(owners).tolist():
        part, places = parts[owner], np.flatnonzero(owners == owner)
        own = rows[places]
        assert part.times is not None
        times[places], zoned[places] = part.times[own], np.broadcast_to(part.zoned, part.size)[own]
        codes = np.zeros_like(own) if part.key_index is None else part.key_index[own]
        used, codes = np.unique(codes, return_inverse=True)
        key_index[places] = np.array([keys.setdefault(part.keys[k], len(keys)) for k in used])[
            codes
        ]
        for name, cells in part.columns.items():
            if name not in columns:
                columns[name] = np.full(size, None if cells.dtype == object else np.nan)
            columns[name][places] = cells[own]
    return Batch(
        size=size,
        columns=columns,
        keys=list(keys) or [None],
        key_index=key_index,
        times=times,
        zoned=zoned,
        locate=lambda row: parts[owners[row]].locate(int(rows[row])),
    )


def _number(bad: BadRecord) -> int:
    """From "message 12, on …"."""
    return int(bad.where.partition(",")[0].split()[-1])
