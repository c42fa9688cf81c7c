"""Gathers rows of cells into a table, through repeated headers, comments and ragged ends."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

from ...decode.roles.names import fold, listing
from ...decode.values.cell_types import TYPED, is_statistic, signature, type_of
from ...decode.values.cells import CellTable, Faults, quote
from .header import TableHeader
from .splitting import Row
from .titles import unique_names


class RowGatherer:
    def __init__(self, header: TableHeader) -> None:
        #: The one in force: a file can go on under another.
        self.header = header
        self._above = set(header.above)
        self._cue = {cell for row in header.above for cell in row.split("\x1f")[:1]}

    def gather(
        self,
        rows: Iterable[Row],
        locate: Callable[[int], str],
        wanted: list[str] | None = None,
        features: list[str] | None = None,
    ) -> CellTable:
        """The `wanted` columns, or all. A row under a header with none of `features` is bad."""
        numbers: list[int] = []
        faults: Faults = {}
        stretches = [stretch := _Stretch(self.header, wanted, features)]
        for number, cells in rows:
            if not isinstance(cells, str) and self._is_aside(cells, stretch.titles):
                if self.header is not stretch.header:
                    stretches.append(stretch := _Stretch(self.header, wanted, features))
                continue
            if fault := stretch.add(cells):
                faults[len(numbers)] = fault
            numbers.append(number)
        if wanted is None:
            wanted = list(dict.fromkeys(name for s in stretches for name in s.header.names))
        columns = {name: list(chain(*(s.column(name) for s in stretches))) for name in wanted}
        return CellTable(columns, len(numbers), lambda row: locate(numbers[row]), faults)

    def _is_aside(self, cells: list[str], titles: set[str]) -> bool:
        """Whether a row is empty, a comment or a header. A header takes effect."""
        first = cells[0].strip() if cells else ""
        if first[:1].isdigit() and first not in self._cue:
            return False
        if not first and not any(map(str.strip, cells)):
            return True
        comment = first.startswith("#")
        if not comment and first not in self._cue and titles.isdisjoint(map(fold, cells[:3])):
            return False
        typed = not TYPED.isdisjoint(map(type_of, cells))
        known = sum(fold(cell) in titles for cell in cells)
        if not typed and not comment and 2 * known >= sum(bool(cell.strip()) for cell in cells):
            self._adopt(cells)
            return True
        if comment and (not typed or len(cells) != len(self.header.names)):
            return True
        return signature(cells) in self._above

    def _adopt(self, cells: list[str]) -> None:
        old = self.header.names
        new = respelled(unique_names(cells), old)
        added = [name for name in old if name == "row names" or name.endswith("(time of day)")]
        if len(new) > 1 and new != [name for name in old if name not in added]:
            self.header = replace(self.header, names=new)


def respelled(new: list[str], old: list[str]) -> list[str]:
    """The names of a new header, spelled as the old one did."""
    spelling = {fold(name): name for name in old}
    return [spelling.get(fold(name), name) for name in new]


class _Stretch:
    """The rows under one header."""

    def __init__(
        self, header: TableHeader, wanted: list[str] | None, features: list[str] | None
    ) -> None:
        self.header, self._width = header, len(header.names)
        self.titles = {fold(name) for name in header.names} if header.named else set()
        self._places = {name: place for place, name in enumerate(header.names)}
        self._rows: list[list[str]] = []
        read = [self._places[name] for name in wanted or header.names if name in self._places]
        self._needed = 1 if header.ragged else max(read, default=0) + 1
        # A "Total" in a first column that is not read would otherwise go unseen.
        self._watch_first = 0 not in read
        lacking = features and self._places.keys().isdisjoint(features)
        self._fault = f"the header above it has no {listing(features or [])}" if lacking else ""

    def add(self, cells: list[str] | str) -> str:
        """Returns what is wrong with the row, if anything."""
        fault = cells if isinstance(cells, str) else self._fault or self._check(cells)
        row = [] if fault or isinstance(cells, str) else cells
        self._rows.append(row + [""] * (self._width - len(row)) if len(row) < self._width else row)
        return fault

    def column(self, name: str) -> list[str]:
        place = self._places.get(name)
        return [""] * len(self._rows) if place is None else [row[place] for row in self._rows]

    def _check(self, cells: list[str]) -> str:
        """A short row must hold every field that is read, and a long one nothing more."""
        count = len(cells)
        if count != self._width and (count < self._needed or "".join(cells[self._width :]).strip()):
            return f"it has {count} field{'s' * (count != 1)}, not {self._width}"
        if self._watch_first and is_statistic(cells[:1]):
            return f"{quote(cells[0])} marks a summary, not a reading"
        return ""
