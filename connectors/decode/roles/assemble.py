"""From a table of raw cells to a batch of readings."""

from collections import Counter
from typing import Any

import numpy as np

from ...core.source import BadRecord, Batch, Notify, SourceOptions
from ..values.cells import (
    GAP,
    STATE_WORDS,
    CellTable,
    Column,
    Faults,
    quote,
    take,
    to_list,
    to_words,
    word,
)
from ..values.numerals import NumberReader, is_number
from ..values.times import TimeReader
from .layout import OWN_KEY, Layout, time_column, to_keys
from .missing_codes import find_codes
from .newcomers import admit

#: As many as there can be models; a key past these is refused further on.
_MAX_SERIES = 1_000_000
_NOTES = 20


class Assembler:
    """Applies a layout to one table after another."""

    def __init__(self, layout: Layout, options: SourceOptions, notify: Notify) -> None:
        self.layout, self._options, self._notify = layout, options, notify
        self._noted: set[object] = set()
        self.numbers = NumberReader(options.missing)
        self._bare_numbers = NumberReader(options.missing, footnotes=False)
        self._times = TimeReader(layout.time_style, options.time_format, notify)

    def read(self, table: CellTable) -> Batch:
        batch = self.assemble(table)
        drop_bad(batch, table.faults)
        return batch

    def assemble(self, table: CellTable) -> Batch:
        """A reading for every row, with the faults of the bad ones added to the table's."""
        layout = self.layout
        batch = Batch(size=table.size, rows=table.size, locate=table.locate, uniform=layout.uniform)
        if not table.size:
            return batch
        admit(table, layout, self._options, self._notify)
        batch.layout = layout
        if key := [OWN_KEY] * (layout.own_key and OWN_KEY in table.columns) + layout.key:
            batch.keys, batch.key_index = to_keys(table, key)
        if (column := time_column(table, layout)) is not None:
            (times, zoned), faults = self._times.read(column, self.numbers.spellings)
            batch.times = times.view("datetime64[ns]")
            batch.zoned = bool(zoned[0]) if zoned.all() or not zoned.any() else zoned
            _blame(table, layout.time[0], faults)
        unread: dict[str, Faults] = {}
        for name in filter(table.columns.__contains__, layout.features + layout.lenient):
            column = table.columns[name]
            if name in layout.lenient and isinstance(column, list) and not _any_number(column):
                continue
            if layout.holds == "symbols":
                batch.columns[name] = self._symbols(column)
                continue
            mark = layout.decimal_marks.get(name, layout.decimal_mark)
            numbers = self._bare_numbers if name in layout.lenient else self.numbers
            values, faults = numbers.read(column, mark, layout.units.get(name, ""))
            values = self._without_codes(name, values)
            if name not in layout.lenient or not np.isnan(values).all():
                batch.columns[name] = values
            if layout.holds == "either":
                faults = self._split_series(batch, name, column, faults)
            if faults and name not in layout.lenient:
                unread[name] = faults
        if unread:
            self._blame_all_but_gaps(batch, table, unread)
        if self.numbers.footnoted:
            example = quote(self.numbers.footnoted)
            self._note("footnote", f"A number with a mark, as {example}, is read without it.")
        return batch

    def _note(self, topic: object, sentence: str) -> None:
        if topic not in self._noted and len(self._noted) < _NOTES:
            self._noted.add(topic)
            self._notify("note", sentence)

    def _without_codes(self, name: str, values: np.ndarray) -> np.ndarray:
        bounds = None if self._options.missing else self.layout.bounds.get(name)
        for code in find_codes(values, *bounds).tolist() if bounds else ():
            values = np.where(values == code, np.nan, values)
            self._note(
                code,
                f"{code:.10g} is far off the scale of {quote(name)}, and is taken for no value. "
                "Any --missing overrules that, even --missing=NA.",
            )
        return values

    def _blame_all_but_gaps(
        self, batch: Batch, table: CellTable, unread: dict[str, Faults]
    ) -> None:
        """A word such as MM says that a value is missing, unless it is all that its row has."""
        numeric = [values for values in batch.columns.values() if values.dtype != object]
        filled: Any = (~np.isnan(numeric)).any(axis=0)
        words = {}
        for name, faults in unread.items():
            cells = to_list(take(table.columns[name], np.fromiter(faults, np.intp)))
            words[name] = dict(zip(faults, (word(cell) or "" for cell in cells), strict=True))
        coded = Counter(r for texts in words.values() for r in texts if GAP.fullmatch(texts[r]))
        for name, texts in words.items():
            for row, text in texts.items():
                usual = GAP.fullmatch(text) or text.lower() in STATE_WORDS
                gap = (usual or name in self.layout.tolerant) and (filled[row] or coded[row] > 1)
                if gap and "finite" not in unread[name][row]:
                    self._note(text, f"{quote(text)} in {quote(name)} is taken for no value.")
                else:
                    table.faults.setdefault(row, f"in {quote(name)}, {unread[name][row]}")

    def _symbols(self, column: Column) -> np.ndarray:
        words, index = to_words(column)
        # Among words, "none" is more likely a state (no rain, no fault) than a gap.
        keep = {"none"} - self.numbers.given
        words = [w if w in keep or not self.numbers.is_missing(w) else None for w in words]
        return np.array(words, object)[index]

    def _split_series(self, batch: Batch, name: str, column: Column, faults: Faults) -> Faults:
        """Move the series that hold words to a column of their own; the faults of the others."""
        values = batch.columns[name]
        index = batch.key_index if batch.key_index is not None else np.zeros(batch.size, np.intp)
        symbols = self._symbols(column) if faults else np.full(batch.size, None, object)
        is_word = np.zeros(batch.size, bool)
        is_word[list(faults)] = True
        filled = np.flatnonzero(is_word | ~np.isnan(values))
        codes, firsts = np.unique(index[filled], return_index=True)
        known = self.layout.wordy
        new = {
            batch.keys[code] or "": bool(is_word[row]) and _is_state(symbols[row], name)
            for code, row in zip(codes.tolist(), filled[firsts].tolist(), strict=True)
            if (batch.keys[code] or "") not in known
        }
        if new and len(known) < _MAX_SERIES:
            known = self.layout.wordy = known | new
        wordy = np.array([known.get(key or "", False) for key in batch.keys])[index]
        if wordy.any():
            symbols = symbols if faults else self._symbols(column)
            batch.columns[name] = np.where(wordy, np.nan, values)
            batch.columns[f"{name} (text)"] = np.where(wordy, symbols, None)  # type: ignore[call-overload]
        return {row: reason for row, reason in faults.items() if not wordy[row]}


def _is_state(text: str | None, name: str) -> bool:
    """Whether a new series that begins with this word holds words, rather than a bad number."""
    return name.lower() == "state" or (text or "").lower() in STATE_WORDS - {"error", "fault"}


def _any_number(cells: list[Any]) -> bool:
    # True and 1 are one member of a set.
    return not {int, float}.isdisjoint(map(type, cells)) or any(map(is_number, set(cells)))


def _blame(table: CellTable, name: str, faults: Faults) -> None:
    for row, reason in faults.items():
        table.faults.setdefault(row, f"in {quote(name)}, {reason}")


def drop_bad(batch: Batch, faults: Faults, unwanted: Any = ()) -> np.ndarray:
    """Take the faulty and the unwanted rows out of a batch. Returns the rows that stay."""
    if not faults and not len(unwanted):
        return np.arange(batch.size)
    kept = np.delete(np.arange(batch.size), [*faults, *unwanted])
    for row in sorted(faults):
        batch.bad.append(BadRecord(batch.locate(row), faults[row], int(kept.searchsorted(row))))
    batch.keep(kept)
    return kept
