"""Splits lines of delimited text into cells, in Python: for samples and for irregular stretches."""

import csv
import re

from ...core.source import MAX_RECORD_BYTES
from ...decode.values.cells import decode
from .lines import clean

#: Delimiters besides single characters: any run of blanks, and none at all.
BLANKS, NO_DELIMITER = " ", ""
#: How many lines a quoted cell may span. A stray quote holds back at most that many.
_LONGEST_CELL = 32
_BLANK_SEPARATED = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')

#: The line on which a row starts, counted from 0, and its cells or why it has none.
Row = tuple[int, list[str] | str]


def split_line(line: str, delimiter: str) -> list[str] | None:
    """The cells, or None if a quoted one is not closed."""
    if '"' not in line:
        if delimiter == BLANKS:
            return [cell for cell in line.replace("\t", " ").split(" ") if cell]
        return line.split(delimiter) if delimiter else [line]
    if delimiter == BLANKS:
        return [
            bare or quoted.replace('""', '"') for quoted, bare in _BLANK_SEPARATED.findall(line)
        ]
    # The reader takes a second line only if the first leaves a quote open.
    spaced = delimiter != "\t"
    reader = csv.reader([line, ""], delimiter=delimiter or "\x1f", skipinitialspace=spaced)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return cells if reader.line_num == 1 else None


def split_rows(lines: list[bytes], delimiter: str, final: bool = True) -> tuple[list[Row], int]:
    """The rows, and how many lines they take.

    Unless `final`, it stops before a row that later lines may yet complete.
    """
    joined = b"".join(lines)
    if delimiter.strip(" ") and joined.isascii() and not any(map(joined.__contains__, b'"\0\x1a')):
        return list(enumerate(line.decode().split(delimiter) for line in lines)), len(lines)
    rows: list[Row] = []
    start = 0
    while start < len(lines):
        text, end = decode(clean(lines[start])), start + 1
        cells = split_line(text, delimiter)
        if cells is None:
            for following in lines[end : start + _LONGEST_CELL]:
                more = decode(following)
                # A line that is a row in itself shows that the quote was a stray one.
                whole = delimiter and more.count(delimiter) >= max(text.count(delimiter), 1)
                if (whole and more.count('"') % 2 == 0) or len(text) > MAX_RECORD_BYTES:
                    break
                text += "\n" + more
                end += 1
                if '"' in more and (cells := split_line(text, delimiter)) is not None:
                    break
            else:
                if not final and end < start + _LONGEST_CELL:
                    break
        rows.append((start, "a quote is not closed" if cells is None else cells))
        start = start + 1 if cells is None else end
    return rows, start
