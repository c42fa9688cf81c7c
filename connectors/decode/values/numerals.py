"""Numbers as people and loggers write them."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .cells import MISSING, Column, Faults, is_missing, quote, take, to_list, to_mask, to_numpy
from .units import conversion

#: The decimal marks a column can have. They differ only in what "1.234" and "1,234" mean: EITHER
#: reads both as fractions, and UNKNOWN refuses the second.
POINT, COMMA, EITHER, UNKNOWN = ".", ",", ".,", "?"

_PLAIN_PATTERN = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(_PLAIN_PATTERN)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?:(?:,\d\d)+(?=,))?([,.'’ \xa0\u202f\u2009])\d{3}"
    r"((?:\1\d{3})*(?:(?!\1)[.,]\d*)?)"
)
_WITH_UNIT = re.compile(r"[-+−]?[\d.,]*\d\s?((?:[^\W\d_]|[%°‰€$]|[*'](?=[CF]))[^\s\d]{0,7}[23]?)")
#: What a table puts after a number that is estimated, provisional or in doubt.
_FOOTNOTED = re.compile(r"(.*\d) ?(?:[*†‡§#?!¹²³]{1,3}|[(\[]\w[)\]]|[abcEePpRr])")
_NUMERIC_TYPES = {float, int, type(None)}
_LONGEST = 400
_TO_ASCII = str.maketrans("０１２３４５６７８９．，＋－−–", "0123456789.,+---")


def parse_number(text: str, mark: str = EITHER, unit: str = "") -> float | None:
    """The number that `text` spells, or None."""
    if len(text) > _LONGEST:
        return None
    if mark != COMMA and _PLAIN.fullmatch(text):
        return float(text)
    if unit and (own := unit_of(text)) not in ("", unit) and (factor := conversion(own, unit)):
        number = parse_number(text, mark, own)
        return None if number is None else float(f"{number * factor:.15g}")
    text = text.strip().removesuffix(unit).rstrip().translate(_TO_ASCII)
    if text.startswith(("+ ", "- ")):
        text = text[0] + text[1:].lstrip()
    if grouped := _GROUPED.fullmatch(text):
        separator, more = grouped.groups()
        if more or separator not in ".," or text.count(separator) > 1:
            text = text.replace(separator, "")
        elif mark == UNKNOWN:
            return None if separator == "," else float(text)
        elif separator not in mark:
            text = text.replace(separator, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(cell: Any, unit: str = "") -> bool:
    if isinstance(cell, str):
        return parse_number(cell, EITHER, unit) is not None
    return type(cell) in (int, float) and cell == cell


def unit_of(cell: Any) -> str:
    """What follows the number in a cell such as "21.5 °C"."""
    found = isinstance(cell, str) and len(cell) < 40 and _WITH_UNIT.fullmatch(cell.strip())
    return found[1] if found else ""


def proven_decimal_mark(texts: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark that these numbers prove, and one of them that could go either way."""
    votes = {POINT: 0, COMMA: 0}
    doubtful = None
    for text in texts:
        last = max(text.rfind("."), text.rfind(","))
        if last < 0:
            continue
        grouped = _GROUPED.fullmatch(text)
        if grouped and not grouped[2]:
            doubtful = doubtful or text
        elif text.count(text[last]) > 1:
            votes[COMMA if text[last] == POINT else POINT] += 1
        else:
            votes[text[last]] += 1
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else None), doubtful


class NumberReader:
    """Turns columns into float64, with NaN for every spelling of "no value"."""

    def __init__(self, missing: tuple[str, ...], footnotes: bool = True) -> None:
        self._footnotes = footnotes
        self.given = frozenset(text.strip().lower() for text in missing)
        self.spellings = MISSING | self.given
        self.codes = [code for code in map(parse_number, missing) if code is not None]
        #: The latest cell that was read without its footnote mark.
        self.footnoted = ""

    def is_missing(self, text: str | None) -> bool:
        return is_missing(text, self.spellings) or parse_number(text or "") in self.codes

    def read(self, column: Column, mark: str, unit: str = "") -> tuple[np.ndarray, Faults]:
        """The numbers, and what is wrong with each cell that is neither a number nor missing."""
        parse = self._from_list if isinstance(column, list) else self._from_arrow
        values, faults = parse(column, mark, unit)
        for code in self.codes:
            values = np.where(values == code, np.nan, values)
        if np.count_nonzero(infinite := np.isinf(values)):
            rows = np.flatnonzero(infinite)
            for row, cell in zip(rows.tolist(), to_list(take(column, rows)), strict=True):
                if not is_missing(cell, self.spellings):
                    faults[row] = f"{quote(cell)} is not a finite number"
            values = np.where(infinite, np.nan, values)
        return values, faults

    def _from_list(self, cells: list[Any], mark: str, unit: str) -> tuple[np.ndarray, Faults]:
        if set(map(type, cells)) <= _NUMERIC_TYPES:
            return np.array(cells, np.float64), {}
        values, faults = [], {}
        known: dict[str, float | None] = {}
        for row, cell in enumerate(cells):
            if type(cell) is str:
                if cell not in known:
                    known[cell] = self._from_text(cell, mark, unit)
                value = known[cell]
            else:
                value = math.nan if cell is None else cell if type(cell) in (int, float) else None
            if value is None:
                faults[row] = f"{quote(cell)} is not a number"
            values.append(value)
        return np.array(values, np.float64), faults

    def _from_text(self, text: str, mark: str, unit: str) -> float | None:
        value = parse_number(text, mark, unit)
        if value is not None:
            return value
        bare = text.strip().lower()
        if bare in self.spellings or bare.lstrip("+-") == "nan":
            return math.nan
        marked = self._footnotes and len(text) < 40 and _FOOTNOTED.fullmatch(text.strip())
        if marked and (value := parse_number(marked[1], mark, unit)) is not None:
            self.footnoted = text
            return value
        return math.inf if bare.lstrip("+-") in ("inf", "infinity") else None

    def _from_arrow(self, array: Any, mark: str, unit: str) -> tuple[np.ndarray, Faults]:
        import pyarrow as pa
        import pyarrow.compute as pc

        if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
            return to_numpy(array.cast("float64", safe=False), np.float64, np.nan), {}
        if not pa.types.is_binary(array.type):
            return self._from_list(to_list(array), mark, unit)
        text = array.view(pa.string())
        if mark == COMMA:
            # A point may group thousands here, so cells with one are left to `parse_number`.
            text = pc.replace_substring(text, ".", "_")
        if COMMA in mark:
            text = pc.replace_substring(text, ",", ".")
        try:
            # pyarrow is slow to fail on many cells, so a few go first.
            text[:16].cast("float64")
            return to_numpy(text.cast("float64"), np.float64, np.nan), {}
        except (pa.ArrowInvalid, UnicodeDecodeError):
            text = pc.ascii_trim_whitespace(text)
        plain = to_mask(pc.match_substring_regex(text.view(pa.binary()), f"^{_PLAIN_PATTERN}$"))
        values = np.empty(len(array))
        values[plain] = to_numpy(take(text, np.flatnonzero(plain)).cast("float64"), np.float64, 0)
        rest = np.flatnonzero(~plain)
        values[rest], faults = self._from_list(to_list(take(array, rest)), mark, unit)
        return values, {int(rest[row]): reason for row, reason in faults.items()}
