"""Reads delimited text with pyarrow, where every line is one full row of data."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...decode.values.cell_types import is_statistic
from ...decode.values.cells import BOM, CellTable, to_mask, to_words
from ..layout.header import TableHeader
from ..layout.lines import after_line, count_lines
from ..layout.splitting import BLANKS

#: Separators at the end of a row make fields that have no name. They must stay empty.
_SPARE_FIELDS = 64


def read_full_rows(
    text: bytes,
    delimiter: str,
    header: TableHeader,
    wanted: list[str],
    locate: Callable[[int], str],
) -> CellTable | None:
    """The wanted columns of whole lines, or None where they might differ from Python's reading."""
    quoted = b'"' in text
    if quoted and (delimiter == BLANKS or f'{delimiter} "'.encode() in text):
        return None
    if _has_asides(text, header):
        return None
    text = _single_blanks(text) if delimiter == BLANKS else text
    delimiter = delimiter or "\x1f"
    spare = [f"\0{number}" for number in range(spare_fields(text, delimiter, len(header.names)))]
    first = [name for name in header.names[:1] if name not in wanted]
    columns = _parse(text, delimiter, header.names + spare, wanted + spare + first)
    if not columns:
        return None
    size = len(next(iter(columns.values())))
    if quoted and (size != count_lines(text) or _ends_in_quote(text)):
        return None
    if any(columns.pop(name).null_count < size for name in spare) or _has_empty_row(columns):
        return None
    if any(_has_summary(columns.pop(name)) for name in first):
        return None
    return CellTable(columns, size, locate)


def spare_fields(text: bytes, delimiter: str, width: int) -> int:
    """How many empty fields the first line has after those that the header names."""
    line = text[: after_line(text)].rstrip(b"\r\n")
    separator = delimiter.encode()
    empty = len(line) - len(line.rstrip(separator))
    return max(0, min(line.count(separator) + 1 - width, empty, _SPARE_FIELDS))


def _parse(text: bytes, delimiter: str, names: list[str], wanted: list[str]) -> dict[str, Any]:
    import pyarrow as pa
    from pyarrow import csv

    try:
        table = csv.read_csv(
            pa.py_buffer(text),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.binary()),
                include_columns=wanted,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowException:
        return {}
    return {
        name: column.combine_chunks() for name, column in zip(wanted, table.columns, strict=True)
    }


def _has_asides(text: bytes, header: TableHeader) -> bool:
    """Whether the text may hold a comment, a header or debris."""
    if b"#" in text and (text.startswith(b"#") or b"\n#" in text or b"\r#" in text):
        return True
    if b"\0" in text or b"\x1a" in text or (b"\xef" in text and BOM in text):
        return True
    # ASCII is the same in every code page, and a whole name is seldom part of the data.
    above = "".join(header.above)
    parts = (part for name in header.names for part in re.findall(r"[ !#-~]+", name))
    cue = max((part for part in parts if part in above), key=len, default="").encode()
    if not header.named or not cue or not all(letter in text for letter in set(cue)):
        return False
    # But a value often goes on from it, as sensor-7 does under the name sensor.
    runs_on = re.escape(cue) + rb"[\w.:/-]"
    if re.search(runs_on, above.encode(errors="replace")):
        return cue in text
    return bool(re.search(re.escape(cue) + rb"(?![\w.:/-])", text))


def _single_blanks(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    for run in (b" " * 8, b"   ", b"  "):
        while run in text:
            text = text.replace(run, b" ")
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").replace(b" \r", b"\r").strip(b" ")


def _ends_in_quote(text: bytes) -> bool:
    start = max(text.rfind(b"\n", 0, -2), text.rfind(b"\r", 0, -2))
    return text.count(b'"', start + 1) % 2 == 1


def _has_empty_row(columns: dict[str, Any]) -> bool:
    if not all(column.null_count for column in columns.values()):
        return False
    nulls = [to_mask(column.is_null()) for column in columns.values()]
    return bool(np.all(nulls, axis=0).any())


def _has_summary(column: Any) -> bool:
    """Whether an unread first column has a word such as "Total" among its counts or labels."""
    import pyarrow as pa

    try:
        column[:16].cast("float64")
        column.cast("float64")
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return any(is_statistic([text]) for text in to_words(column)[0] if text)
    return False
