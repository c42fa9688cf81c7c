"""From a table of raw cells to a batch of readings."""

from typing import Any

import numpy as np

from ...core.source import BadRecord, Batch, Notify, SourceOptions
from ..values.cells import (
    STATE_WORDS,
    CellTable,
    Column,
    Faults,
    is_missing,
    quote,
    to_list,
    to_words,
    word,
)
from ..values.numerals import NumberReader, is_number, parse_number
from ..values.times import TimeReader
from .layout import Layout

#: As many as there can be models; a key past these is refused further on.
_MAX_SERIES = 100_000
#: Written without its name at the start of a key, as line protocol does.
_MEASUREMENT = "_measurement"


class Assembler:
    """Applies a layout to one table after another."""

    def __init__(self, layout: Layout, options: SourceOptions, notify: Notify) -> None:
        self.layout = layout
        self._notify = notify
        self.numbers = NumberReader(options.missing)
        self._times = TimeReader(layout.time_style, options.time_format, notify)

    def assemble(self, table: CellTable, keys: list[str | None] | None = None) -> Batch:
        """A reading for every row, with the faults of the bad ones added to the table's."""
        layout = self.layout
        batch = Batch(size=table.size, rows=table.size, locate=table.locate, uniform=layout.uniform)
        if not table.size:
            return batch
        if layout.key:
            batch.keys, batch.key_index = to_keys(table, layout.key)
        elif keys is not None:
            codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
            batch.keys = list(codes)
            batch.key_index = np.fromiter(map(codes.__getitem__, keys), np.intp, len(keys))
        if (column := time_column(table, layout)) is not None:
            (times, zoned), faults = self._times.read(column, self.numbers.spellings)
            batch.times = times.view("datetime64[ns]")
            batch.zoned = bool(zoned[0]) if zoned.all() or not zoned.any() else zoned
            _blame(table, layout.time[0], faults)
        self._admit_pending(table)
        for name in filter(table.columns.__contains__, layout.features + layout.lenient):
            if layout.holds == "symbols":
                batch.columns[name] = self._symbols(table.columns[name])
                continue
            mark, unit = layout.marks.get(name, layout.mark), layout.units.get(name, "")
            values, faults = self.numbers.read(table.columns[name], mark, unit)
            if name not in layout.lenient or not np.isnan(values).all():
                batch.columns[name] = values
            if layout.holds == "either":
                faults = self._split_series(batch, name, table.columns[name], faults)
            if name not in layout.lenient:
                _blame(table, name, faults)
        return batch

    def _admit_pending(self, table: CellTable) -> None:
        layout = self.layout
        for name in [name for name in layout.pending if name in table.columns]:
            words = to_words(table.columns[name])[0]
            first = next((text for text in words if not self._is_missing(text)), None)
            if first is None:
                continue
            layout.pending.remove(name)
            usable = is_number(first) and not layout.uniform
            (layout.features if usable else layout.ignored).append(name)
            if is_number(first) and layout.uniform:
                self._notify(
                    "warning",
                    f"{quote(name)} was left out as empty, but has numbers further on; "
                    "to model it, name it with --columns.",
                )

    def _is_missing(self, text: str | None) -> bool:
        numbers = self.numbers
        return is_missing(text, numbers.spellings) or parse_number(text or "") in numbers.codes

    def _symbols(self, column: Column) -> np.ndarray:
        words, index = to_words(column)
        # Among words, "none" is more likely a state (no rain, no fault) than a gap.
        keep = {"none"} - self.numbers.given
        words = [w if w in keep or not self._is_missing(w) else None for w in words]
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
    good = np.ones(batch.size, bool)
    good[[*faults, *unwanted]] = False
    kept, locate = np.flatnonzero(good), batch.locate
    before = np.cumsum(good)
    batch.bad = [BadRecord(locate(row), faults[row], int(before[row])) for row in sorted(faults)]
    select(batch, kept)
    batch.locate = lambda reading: locate(int(kept[reading]))
    return kept


def select(batch: Batch, rows: np.ndarray) -> None:
    """Keep these readings of a batch, in this order."""
    batch.size = len(rows)
    batch.columns = {name: values[rows] for name, values in batch.columns.items()}
    if batch.times is not None:
        batch.times = batch.times[rows]
    if isinstance(batch.zoned, np.ndarray):
        batch.zoned = batch.zoned[rows]
    if batch.key_index is not None:
        codes, batch.key_index = np.unique(batch.key_index[rows], return_inverse=True)
        batch.keys = [batch.keys[code] for code in codes] or [None]


def to_keys(table: CellTable, names: list[str]) -> tuple[list[str | None], np.ndarray]:
    """The distinct keys, and each row's index into them. Several columns join as `a=1,b=2`."""
    parts = [to_words(table.columns.get(name, [None] * table.size)) for name in names]
    if len(parts) == 1:
        return parts[0]
    index, firsts = parts[0][1], np.empty(0, np.intp)
    for words, codes in parts[1:]:
        combined = index * len(words) + codes
        _, firsts, index = np.unique(combined, return_index=True, return_inverse=True)
    keys: list[str | None] = []
    for row in firsts.tolist():
        tags = [
            (name, words[codes[row]]) for name, (words, codes) in zip(names, parts, strict=True)
        ]
        escaped = [(n, text.replace("\\", "\\\\").replace(",", "\\,")) for n, text in tags if text]
        keys.append(",".join(t if n == _MEASUREMENT else f"{n}={t}" for n, t in escaped) or None)
    return keys, index


def time_column(table: CellTable, layout: Layout) -> Column | None:
    """The times as one column, however many the table has for them."""
    parts = [table.columns[name] for name in layout.time if name in table.columns]
    if not layout.joints:
        if len(parts) <= 1:
            return parts[0] if parts else None
        rows = zip(*map(to_list, parts), strict=True)
        return [next((cell for cell in row if cell is not None), None) for row in rows]
    if len(parts) < len(layout.time):
        return parts[0] if layout.time[0] in table.columns else None
    if all(not isinstance(p, list) and p.type == "binary" and not p.null_count for p in parts):
        return _join_arrays(parts, layout.joints)
    joints = ["", *layout.joints]
    return [
        "".join(joint + text for joint, text in zip(joints, map(word, row), strict=True) if text)
        if not is_missing(row[0])
        else None
        for row in zip(*map(to_list, parts), strict=True)
    ]


def _join_arrays(parts: list[Any], joints: list[str]) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    joined = parts[0]
    for joint, part in zip(joints, parts[1:], strict=True):
        buffers = [None, pa.py_buffer(np.array([0, 1], np.int32)), pa.py_buffer(joint.encode())]
        between = pa.Array.from_buffers(pa.binary(), 1, buffers)[0]
        trimmed = pc.ascii_trim_whitespace(part.view(pa.string())).view(pa.binary())
        joined = pc.binary_join_element_wise(joined, trimmed, between)
    return joined
