"""Finds the header among a table's first rows, and where the data begins."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ...errors import RunError
from .. import names
from ..cells import STATE_WORDS, is_missing
from ..dates import is_clock, is_time
from ..numerals import is_number, unit_of

EMPTY, NUMBER, TIME, CLOCK, TEXT = "empty", "number", "time", "clock", "text"
#: How many rows can stand above the data, and how many show what the data is like.
_PREAMBLE, _BODY = 500, 40
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%].{0,3}|[a-zµμ]{1,3}(/[a-z]{1,3})+[23²³^]*|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+"
    r"|deg\w*|[km]?(w|wh|v|a|pa|bar|hz)|hpa|pp[mb]|lux|rpm|psi|utc|mm|cm|units?|celsius|percent"
)
_STATISTIC = re.compile(
    r"(min|max|minimum|maximum|mean|average|avg|median|sum|total|totals|grand total|count|std|"
    r"stdev|std\.? ?dev\w*|standard deviation)\W*"
)


@dataclass
class Header:
    #: One for each field of a row.
    names: list[str]
    #: Whether the file gave them.
    named: bool
    #: How many rows come before the data.
    skip: int
    #: The rows from the first to the last before the data, which may come again.
    above: list[str] = field(default_factory=list)
    #: Whether rows are in the habit of leaving out empty fields at their end.
    ragged: bool = False


def kind_of(cell: str) -> str:
    if is_missing(cell):
        return EMPTY
    if is_number(cell):
        return NUMBER
    if is_time(cell):
        return TIME
    if is_clock(cell):
        return CLOCK
    return NUMBER if is_number(cell, unit_of(cell)) else TEXT


def signature(cells: list[str]) -> str:
    """What is the same each time that a title or a header is repeated."""
    return "\x1f".join(cell.strip() for cell in cells).rstrip("\x1f")[:2000]


def is_statistic(cells: list[str]) -> bool:
    first = next((cell for cell in cells if cell.strip()), "")
    return len(first) < 24 and bool(_STATISTIC.fullmatch(first.strip().lower()))


def find_header(rows: list[list[str]], complete: bool) -> Header | None:
    """None where no data has come yet. `complete` says that waiting would show no more."""
    filled = [index for index, row in enumerate(rows[: _PREAMBLE + _BODY]) if signature(row)]
    if not filled:
        return None
    kinds = {index: [kind_of(cell) for cell in rows[index]] for index in filled[-_BODY:]}
    body = [i for i in filled[-_BODY:] if {NUMBER, TIME, CLOCK} & set(kinds[i])]
    if 4 * len(body) < min(len(filled), _BODY) - 8 or not body:
        return _header_of_words(rows, filled, complete)
    # Titles and statistics can outnumber the data of a short file, so the later rows decide.
    body = [i for i in body if TIME in kinds[i]] or body
    body = body[len(body) // 2 :] if len(body) > 1 else body
    width = Counter(len(rows[i]) for i in reversed(body)).most_common(1)[0][0]
    alike = [kinds[i] for i in body if len(rows[i]) == width]
    types = [_usual(column) for column in zip(*alike, strict=True)]

    def is_data(index: int) -> bool:
        if index not in kinds:
            kinds[index] = [kind_of(cell) for cell in rows[index]]
        return _is_data(rows[index], kinds[index], types)

    start = next((index for index in filled if is_data(index)), body[0])
    above = [index for index in filled if index < start]
    at = _best_header(rows, above, kinds, types)
    if at is None or not any(names.time_rank(cell) for cell in rows[at]):
        # A title can look like data. A header that names the time, just below, outweighs it.
        below = [i for i in filled[:30] if i > start and not is_data(i) and len(rows[i]) >= width]
        for index in below[:8]:
            worded = NUMBER not in kinds[index] and TIME not in kinds[index]
            few = sum(map(is_data, (i for i in filled if i < index))) <= (8 if at is None else 3)
            if worded and few and index < body[-1] and 2 in map(names.time_rank, rows[index]):
                at = index
                break
    if at is None and _is_numbered(rows[start]) and len(filled) > len(above) + 1:
        at = start
    if at is None:
        firsts = [rows[index][0] for index in filled]
        if not complete and types[0] == TEXT and len(set(firsts)) == len(firsts) < 8:
            return None
        plain = ["value"] if width == 1 else [f"column {n}" for n in range(1, width + 1)]
        return Header(plain, False, start, [signature(rows[index]) for index in above])
    start = at + 1
    while start < len(rows) and _is_decoration(rows[start], types):
        start += 1
    data = [rows[index] for index in filled if index >= start]
    if not data and not complete:
        return None
    titles = _align(rows[at], types, [row for row in data if len(row) == width])
    short = sum(len(row) < len(titles) and not row[0].startswith("#") for row in data)
    seen = [signature(rows[index]) for index in filled if index < start]
    return Header(unique_names(titles), True, start, seen, short > 2 and 10 * short > len(data))


def _usual(kinds: tuple[str, ...]) -> str:
    counts = Counter(kind for kind in reversed(kinds) if kind != EMPTY)
    return counts.most_common(1)[0][0] if counts else EMPTY


def _is_data(row: list[str], kinds: list[str], types: list[str]) -> bool:
    if (row[0].lstrip().startswith("#") or is_statistic(row)) and types[0] != TEXT:
        return False
    pairs = [pair for pair in zip(types, kinds, strict=False) if pair[0] in (NUMBER, TIME, CLOCK)]
    if (TIME, TIME) in pairs:
        return (NUMBER, TIME) not in pairs and (
            len(signature(row).split("\x1f")) > 1 or len(row) == len(types)
        )
    if len(row) < len(types) or any(cell.strip() for cell in row[len(types) :]):
        return False
    return TIME not in types and all(kind in (wanted, EMPTY) for wanted, kind in pairs)


def _best_header(
    rows: list[list[str]], above: list[int], kinds: dict[int, list[str]], types: list[str]
) -> int | None:
    used = max((n for n, kind in enumerate(types, 1) if kind != EMPTY), default=1)
    scores = {}
    for index in above:
        cells = [cell.strip() for cell in _uncommented(rows[index], len(types))]
        words = [cell for cell in cells if cell]
        if TEXT not in kinds[index] or TIME in kinds[index] or is_statistic(cells):
            continue
        timed = max(map(names.time_rank, words), default=0)
        if 2 * len(words) < used or (len(words) == 1 < used and not timed == 2 and used > 2):
            continue
        if len(cells) < used - 1 or (len(cells) == 1 < used and len(above) > 1 and timed < 2):
            continue
        if len(words) == 1 < used and cells[0] and _is_title(cells[0]):
            continue
        score = 2 * min(len(set(words)) / used, 1) + timed / 2
        score -= 2 * sum(bool(_UNIT.fullmatch(word.lower())) for word in words) / len(words)
        score -= 2 * kinds[index].count(NUMBER) / len(words)
        score -= words[0].endswith(":") + 0.25 * rows[index][0].startswith("#")
        score -= len(words) > len(types) + 1
        # Of equals, a wide table's first is its header and the rest explain it; a narrow table's
        # first is more often a title.
        scores[index] = (round(score, 1), -index if used > 2 else index)
    return max(scores, key=scores.__getitem__, default=None)


def _is_title(cell: str) -> bool:
    return len(cell.split()) > 1 or cell.startswith("#")


def _uncommented(row: list[str], width: int) -> list[str]:
    """A header written as a comment, as NumPy and many instruments do."""
    first = row[0].strip()
    if first in ("#", "%", "//") and len(row) > width:
        return row[1:]
    bare = first.lstrip("#").strip()
    return [bare, *row[1:]] if bare and first.startswith("#") else row


def _is_numbered(row: list[str]) -> bool:
    """The header that pandas gives to columns without names."""
    cells = row[1:] if row[0] == "" else row
    return len(row) > 2 - (row[0] == "") and cells == [str(number) for number in range(len(cells))]


def _is_decoration(row: list[str], types: list[str]) -> bool:
    """Below the header: an empty row, a rule, units, a second header, or statistics."""
    kinds = [kind_of(cell) for cell in row]
    if is_statistic(row) and types[0] != TEXT:
        return True
    if TIME in kinds or CLOCK in kinds:
        return False
    if NUMBER in kinds:
        # A unit can be a number: "1" for a ratio.
        return TIME in types and kinds.count(TEXT) > kinds.count(NUMBER) + types.count(TEXT)
    if TEXT not in kinds:
        return not any(cell.strip("-–— ") for cell in row)
    pairs = list(zip(types, kinds, strict=False))
    if len(types) == 1:
        return bool(_UNIT.fullmatch(row[0].strip().lower())) or not row[0].strip("-= ")
    return any(kind == TEXT and wanted != TEXT for wanted, kind in pairs)


def _align(row: list[str], types: list[str], data: list[list[str]]) -> list[str]:
    """One title for each field of the data."""
    titles = [cell.strip() for cell in _uncommented(row, len(types))]
    while len(titles) > len(types) and not titles[-1]:
        titles.pop()
    used = max((n for n, kind in enumerate(types, 1) if kind != EMPTY), default=0)
    trailing = all(not cell.strip() for cells in data for cell in cells[len(titles) :])
    if len(titles) >= used and (trailing or len(titles) >= len(types)):
        return titles
    for at in range(len(titles)):
        # Blanks split a date from its time of day, under one title.
        if types[at : at + 2] == [TIME, CLOCK] and len(titles) + 1 == len(types):
            if not any(names.time_rank(title) == 2 for title in titles[at + 1 : at + 2]):
                return [*titles[: at + 1], f"{titles[at]} (time of day)", *titles[at + 1 :]]
    firsts = [cells[0] for cells in data]
    labels = types[0] != NUMBER or all(cell.strip().isdecimal() for cell in firsts)
    titled = names.time_rank(titles[0]) == 2 and (types[0] == TIME or TIME not in types)
    if len(titles) + 1 == len(types) and labels and len(set(firsts)) == len(firsts) and not titled:
        return ["row names", *titles]
    raise RunError(
        f"The header names {len(titles)} columns, but the rows have {len(types)} fields, so it is "
        "not clear which is which. Commas that are both decimal marks and separators do this."
    )


def _header_of_words(rows: list[list[str]], filled: list[int], complete: bool) -> Header | None:
    """With no numbers to go by, the first full row is the header unless it recurs as data."""
    width = Counter(len(rows[index]) for index in reversed(filled)).most_common(1)[0][0]
    first, *rest = [index for index in filled if len(rows[index]) == width]
    stated = any(rows[index][-1].strip().lower() in STATE_WORDS for index in (first, *rest))
    recurring = len({rows[index][-1] for index in rest}) < len(rest)
    if not (complete or stated or recurring):
        return None
    cells = [cell.strip() for cell in rows[first]]
    again = any(rows[index][-1].strip() == cells[-1] for index in rest[:_BODY])
    if again or cells[-1].lower() in STATE_WORDS or is_missing(cells[-1]):
        plain = ["value"] if width == 1 else [f"column {n}" for n in range(1, width + 1)]
        return Header(plain, False, first)
    return Header(unique_names(cells), True, first + 1, [signature(cells)])


def unique_names(titles: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for number, title in enumerate(titles, 1):
        name = title.strip() or f"column {number}"
        while name in taken:
            name = f"{name} ({number})"
        taken[name] = None
    return list(taken)
