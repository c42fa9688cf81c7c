"""Gathers rows of cells into a table, through repeated headers, comments and ragged ends."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from ..cells import Faults, Table, quote
from ..names import fold, listing
from .header import CLOCK, NUMBER, TIME, Header, is_statistic, kind_of, signature, unique_names

#: A row's number, and its cells or why it has none.
Numbered = tuple[int, list[str] | str]


class RowGatherer:
    def __init__(self, header: Header) -> None:
        #: The one in force: a file can go on under another.
        self.header = header
        self._above = set(header.above)
        self._cue = {cell for row in header.above for cell in row.split("\x1f")[:1]}

    def gather(
        self,
        rows: Iterable[Numbered],
        locate: Callable[[int], str],
        wanted: list[str] | None = None,
        features: list[str] | None = None,
    ) -> Table:
        """The `wanted` columns, or all. A row under a header with none of `features` is bad."""
        numbers: list[int] = []
        faults: Faults = {}
        stretches: list[tuple[list[str], list[list[str]]]] = []
        header = None
        for number, cells in rows:
            if header is not self.header:
                header, width = self.header, len(self.header.names)
                titles = {fold(name) for name in header.names} if header.named else set()
                needed = max(
                    (n for n, c in enumerate(header.names, 1) if c in (wanted or [c])), default=0
                )
                absent = features and set(features).isdisjoint(header.names)
                stretches.append((header.names, kept := []))
            if isinstance(cells, str):
                fault = cells
            elif self._is_aside(cells, titles):
                continue
            elif absent:
                fault = f"the header above it has no {listing(features or [])}"
            elif len(cells) == width or _fits(cells, width, 1 if header.ragged else needed):
                fault = ""
                if not cells[0][:1].isdigit() and is_statistic(cells) and self._is_summary(wanted):
                    fault = f"{quote(cells[0])} marks a summary, not a reading"
            else:
                fault = f"it has {len(cells)} field{'s' * (len(cells) != 1)}, not {width}"
            if fault:
                faults[len(numbers)] = fault
                cells = []
            assert not isinstance(cells, str)
            numbers.append(number)
            kept.append(cells if len(cells) >= width else cells + [""] * (width - len(cells)))
        if wanted is None:
            every = [self.header.names] if not stretches else [names for names, _ in stretches]
            wanted = list(dict.fromkeys(name for names in every for name in names))
        columns: dict[str, list[str]] = {name: [] for name in wanted}
        for names, kept in stretches:
            places = {name: place for place, name in enumerate(names)}
            for name, column in columns.items():
                place = places.get(name)
                column += [""] * len(kept) if place is None else [row[place] for row in kept]
        return Table(columns, len(numbers), lambda row: locate(numbers[row]), faults)

    def _is_summary(self, wanted: list[str] | None) -> bool:
        """A word such as "Total" in a first column that is not read would otherwise go unseen."""
        return wanted is not None and self.header.names[0] not in wanted

    def _is_aside(self, cells: list[str], titles: set[str]) -> bool:
        """Whether a row is empty, a comment or a header. A header takes effect."""
        first = cells[0].strip() if cells else ""
        if first[:1].isdigit() and first not in self._cue:
            return False
        if not first and not any(map(str.strip, cells)):
            return True
        if not first.startswith("#") and first not in self._cue and fold(first) not in titles:
            if len(cells) < 2 or fold(cells[1]) not in titles:
                return False
        typed = any(kind_of(cell) in (NUMBER, TIME, CLOCK) for cell in cells)
        known = sum(fold(cell) in titles for cell in cells)
        filled = sum(bool(cell.strip()) for cell in cells)
        if not typed and 2 * known >= filled and not first.startswith("#"):
            self._adopt(cells)
            return True
        if first.startswith("#") and (not typed or len(cells) != len(self.header.names)):
            return True
        return signature(cells) in self._above

    def _adopt(self, cells: list[str]) -> None:
        old = self.header.names
        if len(cells) < 2 or (
            len(cells) < len(old)
            and signature(cells) in self._above
            and ("row names" in old or any(name.endswith("(time of day)") for name in old))
        ):
            return
        spelling = {fold(name): name for name in old}
        new = [spelling.get(fold(name), name) for name in unique_names(_trimmed(cells))]
        if new != old[: len(new)] or len(new) < len(old):
            self.header = replace(self.header, names=new)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(n for n, cell in enumerate(cells, 1) if cell.strip())]


def _fits(cells: list[str], width: int, needed: int) -> bool:
    """A short row must hold every field that is read, and a long one nothing more."""
    return len(cells) >= needed and not any(map(str.strip, cells[width:]))
