"""From a table of raw cells to a batch of readings."""

from typing import Any

import numpy as np

from ...core.source import BadRecord, Batch, Notify, SourceOptions
from ..values.cells import STATE_WORDS, CellTable, Column, Faults, quote, to_words
from ..values.numerals import NumberReader
from ..values.times import TimeReader
from .layout import OWN_KEY, Layout, time_column, to_keys
from .newcomers import admit

#: As many as there can be models; a key past these is refused further on.
_MAX_SERIES = 100_000


class Assembler:
    """Applies a layout to one table after another."""

    def __init__(self, layout: Layout, options: SourceOptions, notify: Notify) -> None:
        self.layout, self._options, self._notify = layout, options, notify
        self.numbers = NumberReader(options.missing)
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
        if layout.key:
            batch.keys, batch.key_index = to_keys(table, layout.key)
        elif keys := table.columns.get(OWN_KEY):
            codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
            batch.keys = list(codes)
            batch.key_index = np.fromiter(map(codes.__getitem__, keys), np.intp, len(keys))
        if (column := time_column(table, layout)) is not None:
            (times, zoned), faults = self._times.read(column, self.numbers.spellings)
            batch.times = times.view("datetime64[ns]")
            batch.zoned = bool(zoned[0]) if zoned.all() or not zoned.any() else zoned
            _blame(table, layout.time[0], faults)
        for name in filter(table.columns.__contains__, layout.features + layout.lenient):
            column = table.columns[name]
            if layout.holds == "symbols":
                batch.columns[name] = self._symbols(column)
                continue
            mark = layout.decimal_marks.get(name, layout.decimal_mark)
            values, faults = self.numbers.read(column, mark, layout.units.get(name, ""))
            if name not in layout.lenient or not np.isnan(values).all():
                batch.columns[name] = values
            if layout.holds == "either":
                faults = self._split_series(batch, name, column, faults)
            if name not in layout.lenient:
                _blame(table, name, faults)
        return batch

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
