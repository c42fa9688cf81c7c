"""What a cell or a row looks like, before anything is known of its table."""

import re
from functools import lru_cache

from .cells import is_missing
from .dates import is_clock, is_time
from .numerals import is_number, unit_of

EMPTY, NUMBER, TIME, CLOCK, TEXT = "empty", "number", "time", "clock", "text"
TYPED = frozenset([NUMBER, TIME, CLOCK])

_UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,3}[°%] ?\S{0,3}|[a-zµμ]{1,3}(/[a-z]{1,3})+[23²³^]*"
    r"|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+|deg\w*|[km]?(w|wh|v|a|pa|bar|hz|s|m|g)|[cfk]"
    r"|hpa|pp[mb]|lux|rpm|psi|utc|cm|secs?|seconds|units?|celsius|percent|volts?|watts?"
)
_STATISTIC = re.compile(
    r"(min|max|minimum|maximum|mean|average|avg|median|sum|total|totals|grand total|count|std|"
    r"stdev|std\.? ?dev\w*|standard deviation)\W*"
)


def type_of(cell: str) -> str:
    return _type_of(cell) if len(cell) < 500 else TEXT if cell.strip() else EMPTY


# A sample's cells are asked about for each delimiter, for the header and for the roles.
@lru_cache(maxsize=4096)
def _type_of(cell: str) -> str:
    if is_missing(cell):
        return EMPTY
    if is_number(cell):
        return NUMBER
    if is_time(cell):
        return TIME
    if is_clock(cell):
        return CLOCK
    return NUMBER if is_number(cell, unit_of(cell)) else TEXT


def is_unit(cell: str) -> bool:
    return len(cell) < 40 and bool(_UNIT.fullmatch(cell.strip().lower()))


def is_statistic(cells: list[str]) -> bool:
    """Whether a row begins with a word such as "Total"."""
    first = next((cell for cell in cells if cell.strip()), "")
    return len(first) < 24 and bool(_STATISTIC.fullmatch(first.strip().lower()))


def signature(cells: list[str]) -> str:
    """What is the same each time that a title or a header is repeated. Empty for an empty row."""
    return "\x1f".join(cell.strip() for cell in cells).rstrip("\x1f")[:2000]
