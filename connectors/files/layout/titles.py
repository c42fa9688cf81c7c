"""Judges rows as headers, and matches a header's titles to the fields of the data.

`types` is the usual kind of cell in each field of the data.
"""

from ...core.errors import RunError
from ...decode.roles import names
from ...decode.values.cell_types import (
    CLOCK,
    EMPTY,
    NUMBER,
    TEXT,
    TIME,
    is_statistic,
    is_unit,
    type_of,
)

_COMMON = frozenset(["value", "values", "reading", "temp", "temperature", "x", "a", "count"])


def header_score(row: list[str], types: list[str]) -> float | None:
    """How much a row above the data is like its header; None if it cannot be."""
    used = _used(types)
    cells = _uncommented(row, types)
    words = [cell for cell in cells if cell]
    seen = [type_of(word) for word in words]
    if TEXT not in seen or TIME in seen or (NUMBER in seen and is_statistic(cells)):
        return None
    if 2 * len(words) < used or len(cells) < used - 1:
        return None
    if len(words) == 1 < used and cells[0] and (" " in words[0] or row[0].startswith("#")):
        return None
    calendar = (
        sum(any(word.lower() in part.spellings for part in names.CALENDAR) for word in words) > 2
    )
    score = 2 * min(len(set(words)) / used, 1) + max(map(names.time_rank, words)) / 2
    score += 0.3 * any(word.lower() in _COMMON for word in words)
    score -= 2 * (seen.count(NUMBER) + (0 if calendar else sum(map(is_unit, words)))) / len(words)
    score -= words[0].endswith(":") + (len(words) > len(types) + 1)
    return round(score - 0.25 * row[0].startswith("#"), 1)


def is_decoration(row: list[str], types: list[str]) -> bool:
    """Below the header: an empty row, a rule, units, a second header, or statistics."""
    seen = [type_of(cell) for cell in row]
    if (is_statistic(row) or row[0].startswith("#")) and types[0] != TEXT:
        return True
    if TIME in seen or CLOCK in seen:
        return False
    if TIME in types and len(row) == len(types) > 2 and all(c[-1:].isalpha() for c in row):
        return True
    if NUMBER in seen:
        # A unit can be a number: "1" for a ratio.
        return TIME in types and seen.count(TEXT) > seen.count(NUMBER) + types.count(TEXT)
    if not any(cell.strip("-–—=_: ") for cell in row):
        return True
    misfits = [c for c, k, usual in zip(row, seen, types, strict=False) if k == TEXT != usual]
    # Anything else may be a first reading gone wrong, which has to be reported.
    return any(map(is_unit, misfits)) or (len(misfits) > 1 and len(row) == len(types) > 2)


def align(row: list[str], types: list[str], data: list[list[str]]) -> list[str]:
    """One title for each field of the data."""
    titles = _uncommented(row, types)
    while len(titles) > len(types) and not titles[-1]:
        titles.pop()
    if not any(cell.strip() for cells in data for cell in cells[len(titles) :]):
        return titles
    if len(titles) + 1 == _used(types):
        for at, title in enumerate(titles):
            # Blanks split a date from its time of day, under one title.
            apart = any(names.time_rank(other) == 2 for other in titles[at + 1 : at + 2])
            if types[at : at + 2] == [TIME, CLOCK] and not apart:
                return [*titles[: at + 1], f"{title} (time of day)", *titles[at + 1 :]]
        if _has_row_names(titles, types, [cells[0] for cells in data]):
            return ["row names", *titles]
    if len(titles) >= _used(types):
        return titles
    raise RunError(
        f"The header names {len(titles)} columns, but the rows have {len(types)} fields, so it is "
        "not clear which is which. Commas that are both decimal marks and separators do this."
    )


def _has_row_names(titles: list[str], types: list[str], firsts: list[str]) -> bool:
    if names.time_rank(titles[0]) == 2 and types[0] == TIME != types[1]:
        return False
    labels = types[0] != NUMBER or all(cell.strip().isdecimal() for cell in firsts)
    timed = names.time_rank(titles[0]) == 2 and TIME not in types
    from_one = [cell.strip() for cell in firsts[:2]] == ["1", "2"][: len(firsts)]
    return labels and len(set(firsts)) == len(firsts) and (from_one or not timed)


def unique_names(titles: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for number, title in enumerate(titles, 1):
        name = title.strip() or f"column {number}"
        while name in taken:
            name = f"{name} ({number})"
        taken[name] = None
    return list(taken)


def _used(types: list[str]) -> int:
    return max((number for number, kind in enumerate(types, 1) if kind != EMPTY), default=1)


def _uncommented(row: list[str], types: list[str]) -> list[str]:
    """A header may be written as a comment, as NumPy and many instruments do."""
    first, *rest = (cell.strip() for cell in row)
    if first in ("#", "%", "//") and rest and (len(row) > len(types) or types[0] != NUMBER):
        return rest
    return [first.lstrip("#").strip() or first, *rest]
