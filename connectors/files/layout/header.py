"""Finds the header among a table's first rows, and where the data begins."""

from collections import Counter
from dataclasses import dataclass, field

from ...core.errors import RunError
from ...decode.roles import names
from ...decode.values.cell_types import (
    EMPTY,
    NUMBER,
    TEXT,
    TIME,
    TYPED,
    is_statistic,
    signature,
    type_of,
)
from ...decode.values.cells import STATE_WORDS, is_missing
from .titles import align, header_score, is_decoration, unique_names

#: Far more than a model takes, since --columns can choose among them.
MAX_COLUMNS = 10_000
#: How many rows can stand above the data, and how many show what the data is like.
_PREAMBLE, _BODY = 500, 40
#: How many lines of a title block can look like data.
_LOOKALIKES = 8


@dataclass
class TableHeader:
    #: One for each field of a row.
    names: list[str]
    #: The row that gave them, if any did.
    row: int | None
    #: How many rows come before the data.
    skip: int
    #: The signatures of those rows, which may come again.
    above: list[str] = field(default_factory=list)
    #: Whether rows are in the habit of leaving out empty fields at their end.
    ragged: bool = False

    @property
    def named(self) -> bool:
        return self.row is not None


def find_header(rows: list[list[str]], complete: bool) -> TableHeader | None:
    """None where no data has come yet. `complete` says that waiting would show no more."""
    filled = {index: row for index, row in enumerate(rows[: _PREAMBLE + _BODY]) if signature(row)}
    if not filled:
        return None
    if min(map(len, list(filled.values())[-2:])) > MAX_COLUMNS:
        raise RunError(f"The rows have more fields than the limit of {MAX_COLUMNS:,} columns.")
    types = _types(list(filled.values())[-_BODY:])
    if types is None:
        return _header_of_words(filled, complete)
    start = next((index for index, row in filled.items() if _is_data(row, types)), min(filled))
    at = _header_row(filled, start, types)
    if at is not None:
        start = at + 1
        while start < len(rows) and is_decoration(rows[start], types):
            start += 1
    above = [signature(row) for index, row in filled.items() if index < start]
    data = [row for index, row in filled.items() if index >= start]
    # So far this could be a title block, of names and their values.
    listed = types[0] == TEXT and len({row[0] for row in data}) == len(data) < _LOOKALIKES
    if listed and not complete and (at is None or (at > min(filled) and TIME not in types)):
        return None
    if at is None:
        return TableHeader(_numbered(len(types)), None, start, above)
    if not data and not complete:
        return None
    titles = align(rows[at], types, [row for row in data if len(row) == len(types)])
    short = sum(len(row) < len(titles) and not row[0].startswith("#") for row in data)
    return TableHeader(unique_names(titles), at, start, above, short > 2 and 10 * short > len(data))


def _types(rows: list[list[str]]) -> list[str] | None:
    """The usual kind of cell in each field, or None where the rows hold words only."""
    seen = [[type_of(cell) for cell in row] for row in rows]
    body = [row for row in seen if not TYPED.isdisjoint(row)]
    if not body or 4 * len(body) < sum(TEXT in row for row in seen) - _LOOKALIKES:
        return None
    # Titles and statistics can outnumber the data of a short file, so the later rows decide.
    dated = [row for row in body if TIME in row]
    body = dated if dated and (4 * len(dated) > len(body) or TIME in body[-1]) else body
    body = body[len(body) // 2 :]
    # A last line that was cut short does not outvote a whole one.
    width = max(Counter(map(len, body)).items(), key=lambda item: item[::-1])[0]
    types = []
    for column in zip(*(row for row in body if len(row) == width), strict=True):
        counts = Counter(kind for kind in column if kind != EMPTY)
        types.append(max(counts, key=lambda kind: (counts[kind], kind != TEXT), default=EMPTY))
    return types


def _is_data(row: list[str], types: list[str]) -> bool:
    if (row[0].lstrip().startswith("#") or is_statistic(row)) and types[0] != TEXT:
        return False
    pairs = [
        (usual, type_of(cell)) for usual, cell in zip(types, row, strict=False) if usual in TYPED
    ]
    if TIME in types:
        lone = len(row) == 1 < len(types)
        return (TIME, TIME) in pairs and (NUMBER, TIME) not in pairs and not lone
    if len(row) < len(types) or any(cell.strip() for cell in row[len(types) :]):
        return False
    return all(kind in (usual, EMPTY) for usual, kind in pairs)


def _header_row(rows: dict[int, list[str]], start: int, types: list[str]) -> int | None:
    scores = {i: header_score(row, types) for i, row in rows.items() if i < start}
    # Of equals, a wide table's first is its header and the rest explain it, while a narrow
    # table's first is more often a title.
    ranked = {i: (s, -i if len(types) > 2 else i) for i, s in scores.items() if s is not None}
    best = max(ranked, key=ranked.__getitem__, default=None)
    if best is not None and any(map(names.time_rank, rows[best])):
        return best
    # A title can look like data. A header that names the time, just below it, outweighs it.
    below = [index for index in rows if index > start][: 4 * _LOOKALIKES]
    lookalikes = 1
    for index in below[:-1]:
        row = rows[index]
        lookalikes += _is_data(row, types)
        if lookalikes > _LOOKALIKES:
            break
        worded = len(row) >= len(types) and TYPED.isdisjoint(map(type_of, row))
        if worded and 2 in map(names.time_rank, row):
            return index
    if best is None and below and _counts_columns(rows[start], rows[below[0]]):
        return start
    return best


def _counts_columns(row: list[str], following: list[str]) -> bool:
    """The header that pandas gives to columns without names: 0, 1, 2 above fractions."""
    cells = row[1:] if row[0] == "" else row
    fractions = (
        "." in following[len(row) - len(cells) :][0] if len(following) == len(row) else False
    )
    return len(row) > 1 and cells == [str(number) for number in range(len(cells))] and fractions


def _header_of_words(rows: dict[int, list[str]], complete: bool) -> TableHeader | None:
    """With no numbers to go by, the first full row is the header unless it recurs as data."""
    width = Counter(len(row) for row in reversed(rows.values())).most_common(1)[0][0]
    full = [index for index, row in rows.items() if len(row) == width]
    first, *rest = (rows[index][-1].strip() for index in full)
    stated = any(text.lower() in STATE_WORDS for text in (first, *rest))
    if not (complete or stated or len(set(rest)) < len(rest)):
        return None
    if first in rest[:_BODY] or first.lower() in STATE_WORDS or (first and is_missing(first)):
        return TableHeader(_numbered(width), None, full[0])
    cells = rows[full[0]]
    return TableHeader(unique_names(cells), full[0], full[0] + 1, [signature(cells)])


def _numbered(width: int) -> list[str]:
    return ["value"] if width == 1 else unique_names([""] * width)
