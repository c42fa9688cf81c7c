"""Readings from self-describing records, whether a file or a topic holds them."""

from collections.abc import Callable, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np

from ...core.source import Batch, Notify, SourceOptions
from ..roles import names
from ..roles.assemble import Assembler, drop_bad
from ..roles.layout import LINE_TIME, OWN_KEY, TAGS, Layout
from ..roles.profile import Sample
from ..values.cells import NESTED, STATE_WORDS, CellTable, Faults, is_missing, quote, word
from ..values.numerals import is_number
from .formats import read_payloads
from .record import MAX_NAME, NAME_TOO_LONG, Hints, Record

#: Distinct field names in a stream. Each costs a column in every batch that has it.
MAX_FIELDS = 1024
_TOO_MANY = f"its fields pass the limit of {MAX_FIELDS:,} distinct names"


class RecordDecoder:
    """Turns payloads into batches.

    What it makes of a record depends only on the records before it: not on how they were cut into
    calls, nor on whether it was resumed from `state()`.
    """

    def __init__(self, options: SourceOptions, notify: Notify, state: Any = None) -> None:
        self._options, self._notify = options, notify
        state = {"layout": None, "shape": "", "fields": {}} | (state or {})
        # From each name seen to the layout's spelling of it. Replaced, never changed in place.
        self._fields: dict[str, str] = state["fields"]
        self.layout: Layout | None = state["layout"] and Layout.from_json(state["layout"])
        self._assembler = Assembler(self.layout or Layout(), options, notify)
        tags = frozenset(map(str.casefold, options.key))
        self._hints = Hints(tags, state["shape"], self._assembler.layout.version > 1)

    def state(self) -> Any:
        """JSON from which a new decoder goes on as this one would."""
        layout = self.layout and self.layout.to_json()
        return {"layout": layout, "shape": self._hints.shape, "fields": self._fields}

    def sample(self, payloads: Sequence[Any], keys: Any = None) -> Sample:
        """The records of these payloads, to recognise a layout from. Bad ones are empty."""
        table, rows, _ = self._tabulate(payloads, str, keys)
        named = any(OWN_KEY in row for row in rows)
        return Sample(table, records=True, message_keys=keys, named_series=named)

    def _tabulate(
        self, payloads: Sequence[Any], locate: Callable[[int], str], keys: Any = None
    ) -> tuple[CellTable, list[Record], Any]:
        """The records in columns and as they came, and for each the index of its payload."""
        rows, origins, faults = read_payloads(payloads, self._hints)
        present = dict.fromkeys(chain.from_iterable(rows))
        if any(self._fields.get(name) != name for name in present):
            self._respell(rows, faults)
            present = dict.fromkeys(chain.from_iterable(rows))
        ignored = set(self.layout.ignored if self.layout else ())
        columns = {n: list(map(dict.get, rows, repeat(n))) for n in present if n not in ignored}
        if keys is not None:
            keys = keys if len(origins) == len(payloads) else [keys[origin] for origin in origins]
            series = columns.get(OWN_KEY)
            columns[OWN_KEY] = (
                series and [a if type(a) is str else b for a, b in zip(series, keys, strict=True)]
            ) or keys
        return CellTable(columns, len(rows), lambda r: locate(origins[r]), faults), rows, origins

    def decode(
        self, payloads: Sequence[Any], locate: Callable[[int], str], keys: Any = None
    ) -> tuple[Batch, np.ndarray]:
        """The readings, and for each the index of its payload.

        `locate` says where a payload is, and `keys` gives the key of each one's message.
        """
        table, rows, origins = self._tabulate(payloads, locate, keys)
        batch = self._assembler.assemble(table)
        kept = drop_bad(batch, table.faults, self._judge_empty(batch, table, rows))
        return batch, kept if isinstance(origins, range) else np.array(origins, np.intp)[kept]

    def _respell(self, rows: list[Record], faults: Faults) -> None:
        """Note the names that are new, and spell those of the options as the options do."""
        options, used = self._options, self.layout.used if self.layout else None
        given = [*options.columns, *options.key, *filter(None, [options.time])]
        # A file's sample has settled the names already; a topic's may differ in case.
        asked = {names.fold(name): name for name in given if used is None or name in used}
        fields = dict(self._fields)
        unchanged = not asked and list(fields) == list(fields.values())
        for index, row in enumerate(rows):
            if unchanged and row.keys() <= fields.keys():
                continue
            new = [name for name in row if name not in fields]
            too_many = len(fields) + len(new) > MAX_FIELDS
            if too_many or max(map(len, new), default=0) > MAX_NAME:
                faults[index], row, new = _TOO_MANY if too_many else NAME_TOO_LONG, {}, []
            for name in new:
                alias = asked.get(names.fold(name), name)
                fields[name] = name if alias in row or name in given else alias
            rows[index] = {fields[name]: cell for name, cell in row.items()}
        self._fields = fields

    def _judge_empty(self, batch: Batch, table: CellTable, rows: list[Record]) -> list[int]:
        """Blame the records that are no reading. Returns those that are just of other series."""
        layout = self._assembler.layout
        empty = np.ones(batch.size, bool)
        for values in batch.columns.values():
            empty &= np.equal(values, None) if values.dtype == object else np.isnan(values)  # type: ignore[call-overload]
        for name in layout.key + layout.features * (layout.holds != "numbers"):
            if NESTED in (cells := table.columns.get(name, ())):
                for row in (row for row, cell in enumerate(cells) if cell is NESTED):
                    table.faults.setdefault(row, f"{quote(name)} holds a nested value")
        others = []
        for row in np.flatnonzero(empty).tolist():
            if (
                (OWN_KEY in rows[row] or TAGS in rows[row])
                and self._options.columns
                and row not in table.faults
            ):
                if rows[row].keys().isdisjoint(layout.features):
                    others.append(row)
            elif reason := self._why_no_reading(rows[row], layout):
                table.faults.setdefault(row, reason)
        return others

    def _why_no_reading(self, record: Record, layout: Layout) -> str | None:
        """None where the record says that its value is missing, or has a time and lacks a value."""
        spellings, asked = self._assembler.numbers.spellings, bool(self._options.columns)
        aside = {*layout.time, *layout.key, OWN_KEY, LINE_TIME}
        cells = {name: cell for name, cell in record.items() if name not in aside}
        for name, cell in record.items():
            if is_missing(cell, spellings) and (not asked or name in layout.features):
                return None
            # A number gives no value only where it is a code for none, such as -200.
            if is_number(cell) and name in layout.features:
                return None
        timed = any(record.get(name) is not None for name in layout.time)
        if timed and (asked or cells.keys() <= set(layout.ignored)):
            return None
        if asked:
            return f"it has no {names.listing(layout.features)}, only {names.listing(list(record))}"
        stated = any((word(cell) or "").lower() in STATE_WORDS for cell in cells.values())
        return f"{quote(cells)} holds no number{'; --emissions categorical models words' * stated}"
