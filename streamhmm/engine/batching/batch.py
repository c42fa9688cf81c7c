"""A batch of many streams' readings, in any mix."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...anomaly.clock import follow_rows
from ...collector import collector_paused
from ...emissions.shared.base import Emissions
from ...input.columns import Columns, as_numbers, present
from ...input.encoder import Encoded
from ...interruption import poll
from .. import ingest, schedule
from ..stream import Stream
from .feed import CHORE, NO_COLUMNS, STEP, VerdictColumns, feed_rows
from .rows import EMPTY, KIND, SIZE, Layout, layout_of
from .table import Table


class Group(NamedTuple):
    """Streams with the same layout, and their readings one stream after another."""

    members: np.ndarray
    x: np.ndarray
    places: np.ndarray
    #: Where each member's readings begin and end among those.
    spans: np.ndarray
    hours: np.ndarray | None


class Batch:
    """Readings of many streams. Stream k has those at `places[spans[0, k] : spans[1, k]]`.

    Making one learns nothing. `others` are the streams that the kernel cannot take, because of a
    new feature or symbol, or a bad value. They are not lent.
    """

    def __init__(
        self,
        table: Table,
        slots: np.ndarray,
        columns: Columns,
        owners: np.ndarray,
        hours: np.ndarray | None,
    ) -> None:
        """Stream k is in `slots[k]`, unless that is -1. `owners` has each reading's k."""
        self._table, self._slots, self._columns, self._hours = table, slots, columns, hours
        self._numbers: dict[tuple[Hashable, type], np.ndarray | None] = {}
        counts = np.bincount(owners, minlength=len(slots))
        self.places = owners.astype(np.min_scalar_type(len(slots))).argsort(kind="stable")
        self.spans = np.array([(ends := counts.cumsum()) - counts, ends])
        left, self._groups = counts > 0, []
        # One stream gains nothing here, and need not wait for the kernel to be compiled.
        members = (left & (slots >= 0) & (len(slots) > 1)).nonzero()[0]
        table.lend(own := slots[members])
        if len(empty := members[(kinds := table.rows[own, KIND]) == EMPTY]):
            self._open(empty)
            kinds = table.rows[own, KIND]
        while len(members):
            alike = kinds == kinds[0]
            if kinds[0] > 0 and (group := self._group(members[alike])):
                self._groups.append(group)
                left[group.members] = False
            members, kinds = members[~alike], kinds[~alike]
        self.others = left.nonzero()[0].tolist()
        if self.others:
            table.recall(slots[left & (slots >= 0)])

    def rest_of(self, k: int) -> np.ndarray:
        """The places of the readings that stream k has not taken."""
        return self.places[self.spans[0, k] : self.spans[1, k]]

    def feed(self, step: Callable[[int], bool], verdicts: VerdictColumns | None) -> list[int]:
        """Have the kernel take what it can. Returns the streams that have readings left.

        `step(k)` is called where stream k is due for one, and says whether it is to go on.
        """
        table = self._table
        for group in self._groups:
            members, spans = group.members, group.spans
            while len(members):
                slots, firsts = self._slots[members], spans[0].copy()
                table.lend(slots, opened=True)
                readings = group.x, group.places, verdicts or NO_COLUMNS
                needs = feed_rows(table.rows, slots, spans, *readings)
                self.spans[0][members] += spans[0] - firsts
                if group.hours is not None:
                    self._keep_time(slots, group, np.array([firsts, spans[0]]), verdicts)
                if not np.count_nonzero(needs):
                    break
                table.recall(slots[needs.nonzero()])
                self._do_chores(slots[needs == CHORE])
                due = needs == STEP
                with collector_paused():
                    due[due] = [step(k) for k in members[due].tolist()]
                going = due & (spans[0] < spans[1])
                members, spans = members[going], spans.compress(going, axis=1)
        return (self.spans[0] < self.spans[1]).nonzero()[0].tolist()

    def _do_chores(self, slots: np.ndarray) -> None:
        for slot in slots.tolist():
            poll()
            # The step would do the chore anew, and its caller hears of a fault then.
            with suppress(ArithmeticError, LookupError, RuntimeError, TypeError, ValueError):
                schedule.do_chores(self._table.streams[slot])

    def _open(self, members: np.ndarray) -> None:
        """Let in the new streams whose first reading has every value. They all take it alike."""
        firsts, opened = self.places[self.spans[0, members]], []
        complete = self._counts[firsts] == max(len(self._columns.by_name), 1)
        found: dict[Layout, Encoded | None] = {}
        for k, first in zip(members[complete].tolist(), firsts[complete].tolist(), strict=True):
            stream = self._table.streams[self._slots[k]]
            if (layout := layout_of(stream)) not in found:
                found[layout] = self._opening(stream, first)
            if encoded := found[layout]:
                ingest.accept(stream, encoded)
                opened.append(k)
        self._table.lend(self._slots[np.array(opened, np.intp)], opened=True)

    def _opening(self, stream: Stream, first: int) -> Encoded | None:
        """None unless every stream of this layout is sure to learn its first reading."""
        family, names = stream.family, self._columns.by_name
        if family._symbolic or any(self._as_numbers(family, name) is None for name in names):
            return None
        try:
            encoded = ingest.check(stream, self._columns.take(np.array([first])))
        except ValueError:
            return None
        return None if encoded.ignored or encoded.absent else encoded

    def _group(self, members: np.ndarray) -> Group | None:
        stream, columns = self._table.streams[self._slots[members[0]]], self._columns
        (_, features, ignored, named), family = layout_of(stream), stream.family
        if named != columns.named or not (named or len(columns.by_name) == len(features)):
            return None
        names = features if named else tuple(columns.by_name)
        places, ends = self._places_of(members)
        if family._symbolic:
            x = self._as_indices(members, self._column(names[0])[places], ends)[None]
            strange = np.isnan(x[0])
        else:
            numbers = [self._as_numbers(family, name) for name in names]
            if any(column is None for column in numbers):
                return None
            x, strange = np.array([one[places] for one in numbers]), np.zeros(0, bool)  # type: ignore[index]
        strangers = strange.nonzero()[0]
        if len(known := {*names, *ignored} & columns.by_name.keys()) < len(columns.by_name):
            counts = sum(present(columns.by_name[name][places]) for name in known)
            strangers = np.append(strangers, np.flatnonzero(counts < self._counts[places]))
        if len(strangers):
            kept = np.ones(len(members), bool)
            kept[np.searchsorted(ends, strangers, "right")] = False
            x = x.compress(np.repeat(kept, np.diff(ends, prepend=0)), axis=1)
            places, ends = self._places_of(members := members[kept])
        hours = None if self._hours is None or family._symbolic else self._hours[places]
        spans = np.zeros((2, len(ends)), np.intp)
        spans[0, 1:], spans[1] = ends[:-1], ends
        return Group(members, x, places, spans, hours)

    def _places_of(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These streams' readings, and where each one's end among them."""
        if len(members) == len(self._slots):
            return self.places, self.spans[1]
        firsts, ends = self.spans[:, members]
        counts = ends - firsts
        shifts = np.repeat(ends - counts.cumsum(), counts)
        return self.places[np.arange(len(shifts)) + shifts], counts.cumsum()

    @cached_property
    def _counts(self) -> np.ndarray:
        """How many values each reading has."""
        return sum(map(present, self._columns.by_name.values()), np.zeros(self._columns.size, int))

    def _column(self, name: Hashable) -> np.ndarray:
        known = self._columns.by_name
        return known[name] if name in known else np.full(self._columns.size, np.nan)

    def _as_numbers(self, family: Emissions, name: Hashable) -> np.ndarray | None:
        """None if the column has a bad value, which may be that of another stream."""
        if (key := (name, type(family))) not in self._numbers:
            try:
                self._numbers[key] = as_numbers(family, name, self._column(name))
            except ValueError:
                self._numbers[key] = None
        return self._numbers[key]

    def _as_indices(self, members: np.ndarray, symbols: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Each stream numbers its own symbols. NaN stands for any that it does not know."""
        slots = np.repeat(self._slots[members], np.diff(ends, prepend=0)).tolist()
        streams, readings = self._table.streams, zip(slots, symbols.tolist(), strict=True)
        return np.array(
            [
                streams[slot].encoder.indices.get(symbol) if type(symbol) in (str, int) else None
                for slot, symbol in readings
            ],
            float,
        )

    def _keep_time(
        self, slots: np.ndarray, group: Group, spans: np.ndarray, verdicts: VerdictColumns | None
    ) -> None:
        """The clocks take these spans of the readings, which the windows have just had."""
        assert group.hours is not None
        streams = [self._table.streams[slot] for slot in slots.tolist()]
        clocks = [one.clock or one.timekeeping()[0] for one in streams]
        rows = np.frombuffer(bytearray().join([clock.row for clock in clocks]), np.int64)
        scores, counts = np.zeros(len(group.hours)), spans[1] - spans[0]
        done = follow_rows(rows.reshape(len(clocks), -1), group.x, spans, group.hours, scores)
        for k in np.flatnonzero(done <= counts).tolist():
            own, first = slice(*spans[:, k]), int(self._table.rows[slots[k], SIZE] - counts[k])
            clock, x = streams[k].timekeeping()
            clock.finish(x, first, group.hours[own], scores[own], done.item(k))
        if verdicts and len(verdicts.state) and len(raised := np.flatnonzero(scores)):
            at = group.places[raised]
            # Only a model that has yet to be fitted gives 0, and the clock waits for it.
            before = verdicts.anomaly_score[at]
            verdicts.anomaly_score[at] = np.maximum(before, scores[raised] * (before > 0))
