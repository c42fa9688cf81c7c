"""A batch of many streams' readings, in any mix."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..anomaly.clock import follow_rows
from ..emissions.shared.base import Emissions
from ..input.columns import Columns, as_numbers, present
from .rows import DUE, FIELDS, NO_COLUMNS, Layout, VerdictColumns, feed_rows, row_of
from .stream import Stream


class Group(NamedTuple):
    """Streams with the same features, and their readings one stream after another."""

    members: np.ndarray
    x: np.ndarray
    places: np.ndarray
    #: Where each member's readings begin and end among those.
    spans: np.ndarray
    hours: np.ndarray | None


class Batch:
    """Readings of many streams. Stream k has those at `places[spans[0, k] : spans[1, k]]`.

    Making one changes nothing. `others` are the streams that the kernel cannot take, because of
    their family, a new feature or a bad value.
    """

    def __init__(
        self,
        streams: Sequence[Stream | None],
        table: Columns,
        owners: np.ndarray,
        hours: np.ndarray | None,
    ) -> None:
        """`owners` has each reading's index into `streams`."""
        self._hours = hours
        self._streams: Sequence[Any] = streams
        self._table, counts = table, np.bincount(owners, minlength=len(streams))
        self._numbers: dict[tuple[Hashable, int], np.ndarray | None] = {}
        self.places = np.argsort(owners.astype(np.min_scalar_type(len(streams))), kind="stable")
        self.spans = np.array([counts.cumsum() - counts, counts.cumsum()])
        # One stream gains nothing here, and need not wait for the kernel to be compiled.
        several = streams if len(streams) > 1 else ()
        layouts = [None if one is None else (one.row or row_of(one)).layout for one in several]
        alike: dict[Layout | None, Any] = {}
        for k, layout in enumerate(layouts):
            alike.setdefault(layout, []).append(k)
        found = (self._group(one, np.array(members)) for one, members in alike.items() if one)
        self._groups = [group for group in found if group is not None]
        left = counts > 0
        for group in self._groups:
            left[group.members] = False
        self.others = np.flatnonzero(left).tolist()

    def rest_of(self, k: int) -> np.ndarray:
        """The places of the readings that stream k has not taken."""
        return self.places[self.spans[0, k] : self.spans[1, k]]

    def feed(self, step: Callable[[int], bool], verdicts: VerdictColumns | None) -> list[int]:
        """Have the kernel take what it can. Returns the streams that have readings left.

        `step(k)` is called where stream k is due for one, and says whether it is to go on.
        """
        for group in self._groups:
            active, spans = np.arange(len(group.members)), group.spans
            while len(active):
                members = group.members[active]
                due = self._advance(members, group, active, verdicts or NO_COLUMNS)
                going = [step(k) and self._can_go_on(k) for k in members[due].tolist()]
                active = active[due][np.array(going, bool)]
                active = active[spans[0, active] < spans[1, active]]
        return np.flatnonzero(self.spans[0] < self.spans[1]).tolist()

    def _can_go_on(self, k: int) -> bool:
        return row_of(self._streams[k]).layout is not None

    def _advance(
        self, members: np.ndarray, group: Group, active: np.ndarray, verdicts: VerdictColumns
    ) -> np.ndarray:
        """Take readings up to the end of each stream's block. Returns which have come to it."""
        streams = [self._streams[k] for k in members.tolist()]
        joined = bytearray().join([(one.row or row_of(one)).fields for one in streams])
        rows = np.frombuffer(joined, np.int64).reshape(-1, FIELDS)
        cursors = np.empty((4, len(streams)), np.int64)
        cursors[0] = [one.window.size for one in streams]
        cursors[1], cursors[2:] = [one.tracked for one in streams], group.spans[:, active]
        feed_rows(rows, cursors, group.x, group.places, verdicts)
        if group.hours is not None:
            _keep_time(streams, group, np.array([group.spans[0, active], cursors[2]]), verdicts)
        for one, size, tracked in zip(streams, *cursors[:2].tolist(), strict=True):
            one.window.size, one.tracked = size, tracked
        self.spans[0, members] += cursors[2] - group.spans[0, active]
        group.spans[0, active] = cursors[2]
        return cursors[0] == rows[:, DUE]

    def _group(self, layout: Layout, members: np.ndarray) -> Group | None:
        features, ignored, named = layout
        table, family = self._table, self._streams[members[0]].family
        if named != table.named or not (named or len(table.by_name) == len(features)):
            return None
        names = features if named else tuple(table.by_name)
        columns = [self._as_numbers(family, name) for name in names]
        if any(column is None for column in columns):
            return None
        places, ends = self._places_of(members)
        if len(known := {*names, *ignored} & table.by_name.keys()) < len(table.by_name):
            counts = sum(present(table.by_name[name][places]) for name in known)
            strangers = np.searchsorted(
                ends, np.flatnonzero(counts < self._counts[places]), "right"
            )
            places, ends = self._places_of(members := np.delete(members, strangers))
        x = np.array([column[places] for column in columns])  # type: ignore[index]
        hours = None if self._hours is None else self._hours[places]
        return Group(members, x, places, np.array([np.append(0, ends)[:-1], ends]), hours)

    def _places_of(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These streams' readings, and where each one's end among them."""
        if len(members) == len(self._streams):
            return self.places, self.spans[1]
        firsts, ends = self.spans[:, members]
        counts = ends - firsts
        shifts = np.repeat(ends - counts.cumsum(), counts)
        return self.places[np.arange(len(shifts)) + shifts], counts.cumsum()

    @cached_property
    def _counts(self) -> np.ndarray:
        """How many values each reading has."""
        return np.sum([present(column) for column in self._table.by_name.values()], axis=0)

    def _as_numbers(self, family: Emissions, name: Hashable) -> np.ndarray | None:
        """None if the column has a bad value, which may be that of another stream."""
        if (key := (name, family._strict and id(type(family)))) not in self._numbers:
            column = self._table.by_name.get(name, np.full(self._table.size, np.nan))
            try:
                self._numbers[key] = as_numbers(family, name, column)
            except ValueError:
                self._numbers[key] = None
        return self._numbers[key]


def _keep_time(
    streams: list[Stream], group: Group, spans: np.ndarray, verdicts: VerdictColumns
) -> None:
    """The clocks take the readings that the kernel has just put past the windows' ends."""
    assert group.hours is not None
    clocks, scores = (
        [one.clock or one.timekeeping()[0] for one in streams],
        np.zeros(len(group.hours)),
    )
    rows = np.frombuffer(bytearray().join([clock.row for clock in clocks]), np.int64)
    done = follow_rows(rows.reshape(len(clocks), -1), group.x, spans, group.hours, scores)
    for k in np.flatnonzero(done <= spans[1] - spans[0]).tolist():
        window, own = streams[k].window, slice(*spans[:, k])
        clocks[k].finish(window.x, window.size, group.hours[own], scores[own], done.item(k))
    if len(verdicts.state) and len(raised := np.flatnonzero(scores)):
        at = group.places[raised]
        # Only a model that has yet to be fitted gives 0, and the clock waits for it.
        before = verdicts.anomaly_score[at]
        verdicts.anomaly_score[at] = np.maximum(before, scores[raised] * (before > 0))
