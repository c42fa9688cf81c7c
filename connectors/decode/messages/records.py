"""Readings from self-describing records: JSON objects, bare values and line protocol."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from ...core.source import Batch, Notify, SourceOptions
from ..roles import names
from ..roles.assemble import Assembler, drop_bad
from ..roles.layout import Layout
from ..values.cells import STATE_WORDS, CellTable, is_missing, quote, word
from ..values.numerals import is_number
from .fields import admit_fields
from .line_protocol import SERIES, TIME
from .payloads import MAX_NAME, NAME_TOO_LONG, NESTED, Records, parse_payloads

#: Distinct field names in a stream. Each costs a column in every batch that has it.
MAX_FIELDS = 1024
_TOO_MANY = f"its fields pass the limit of {MAX_FIELDS:,} distinct names"


class RecordDecoder:
    """Turns payloads into batches.

    What it makes of a record depends only on the records before it: not on how they were cut into
    calls, nor on whether it was resumed from `state()`.
    """

    def __init__(self, options: SourceOptions, notify: Notify, state: Any = None) -> None:
        self._options = options
        self._notify = notify
        state = state or initial_state(_layout_from(options))
        self.layout = Layout.from_json(state["layout"])
        self._shape: str = state["shape"]
        # From each name seen to the layout's spelling of it. Replaced, never changed in place.
        self._fields: dict[str, str] = state["fields"]
        self._assembler = Assembler(self.layout, options, notify)

    def state(self) -> Any:
        """JSON from which a new decoder goes on as this one would."""
        return {"layout": self.layout.to_json(), "shape": self._shape, "fields": self._fields}

    def decode(
        self,
        payloads: list[bytes],
        locate: Callable[[int], str],
        keys: list[str | None] | None = None,
    ) -> tuple[Batch, np.ndarray]:
        """The readings, and for each the index of its payload.

        `locate` says where a payload is, and `keys` gives each one's key where neither the options
        nor line protocol name another.
        """
        records = parse_payloads(payloads, wanted_tags(self._options), self._shape)
        origins = records.origins
        table = self.tabulate(records, lambda row: locate(origins[row]))
        if keys is not None and len(origins) != len(payloads):
            keys = [keys[origin] for origin in origins]
        if (series := table.columns.get(SERIES)) is not None:
            keys = [own or key for own, key in zip(series, keys or series, strict=True)]
        spellings = self._assembler.numbers.spellings
        admit_fields(table, self.layout, self._options, spellings, self._notify)
        batch = self._assembler.assemble(table, keys)
        kept = drop_bad(batch, table.faults, self._judge_empty(batch, table, records))
        return batch, kept if isinstance(origins, range) else np.array(origins, np.intp)[kept]

    def tabulate(self, records: Records, locate: Callable[[int], str]) -> CellTable:
        """The records in columns, under the layout's names."""
        rows = records.rows
        present = dict.fromkeys(chain.from_iterable(rows))
        if not present.keys() <= self._fields.keys():
            self._learn_names(records)
            present = dict.fromkeys(chain.from_iterable(rows))
        if any(self._fields[name] != name for name in present):
            rows[:] = [{self._fields[name]: cell for name, cell in row.items()} for row in rows]
            present = dict.fromkeys(chain.from_iterable(rows))
        ignored = set(self.layout.ignored)
        columns = {name: [row.get(name) for row in rows] for name in present if name not in ignored}
        return CellTable(columns, len(rows), locate, records.faults)

    def _learn_names(self, records: Records) -> None:
        options = self._options
        given = [*options.columns, *options.key, *filter(None, [options.time])]
        # A file's sample has settled the names already; a topic's may differ in case.
        asked = {names.fold(name): name for name in given if name in self.layout.used}
        fields = dict(self._fields)
        for index, row in enumerate(records.rows):
            if row.keys() <= fields.keys():
                continue
            new = [name for name in row if name not in fields]
            too_many = len(fields) + len(new) > MAX_FIELDS
            if too_many or max(map(len, new)) > MAX_NAME:
                records.faults[index] = _TOO_MANY if too_many else NAME_TOO_LONG
                records.rows[index] = {}
                continue
            for name in new:
                alias = asked.get(names.fold(name), name)
                fields[name] = name if alias in row or name in given else alias
        self._fields = fields

    def _judge_empty(self, batch: Batch, table: CellTable, records: Records) -> list[int]:
        """Blame the records that are no reading. Returns those that are just of other series."""
        empty = np.ones(batch.size, bool)
        for values in batch.columns.values():
            empty &= np.equal(values, None) if values.dtype == object else np.isnan(values)  # type: ignore[call-overload]
        for name in self.layout.key + self.layout.features * (self.layout.holds != "numbers"):
            if NESTED in (cells := table.columns.get(name, ())):
                for row in (row for row, cell in enumerate(cells) if cell is NESTED):
                    table.faults.setdefault(row, f"{quote(name)} holds a nested value")
        others = []
        for row in np.flatnonzero(empty).tolist():
            record = records.rows[row]
            if SERIES in record and self._options.columns and row not in table.faults:
                if record.keys().isdisjoint(self.layout.features):
                    others.append(row)
            elif reason := self._why_no_reading(record):
                table.faults.setdefault(row, reason)
        return others

    def _why_no_reading(self, record: dict[str, Any]) -> str | None:
        """None where the record says that its value is missing, or has a time and lacks a value."""
        layout, spellings = self.layout, self._assembler.numbers.spellings
        aside = {*layout.time, *layout.key, SERIES, TIME}
        cells = {name: cell for name, cell in record.items() if name not in aside}
        asked = bool(self._options.columns)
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
        if any((word(cell) or "").lower() in STATE_WORDS for cell in cells.values()):
            return f"{quote(cells)} holds no number; --emissions categorical models words"
        return f"{quote(cells)} holds no number"


def wanted_tags(options: SourceOptions) -> frozenset[str]:
    return frozenset(name.casefold() for name in options.key)


def initial_state(layout: Layout, shape: str = "") -> dict[str, Any]:
    """The state of a decoder that begins with this layout."""
    return {"layout": layout.to_json(), "shape": shape, "fields": {}}


def _layout_from(options: SourceOptions) -> Layout:
    return Layout(
        features=list(dict.fromkeys(options.columns)),
        holds="symbols" if options.symbols else "numbers",
        key=list(options.key),
        time=[options.time] if options.time else [],
    )
