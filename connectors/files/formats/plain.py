"""Hands text to the compiled scanner, where the layout is one that it can read."""

from collections.abc import Callable

import numpy as np

from ...decode.roles.layout import Layout
from ...decode.values.cells import Column, Table
from ...decode.values.numerals import COMMA, EITHER
from ...decode.values.time_columns import Parsed
from .arrow_csv import spare_fields


def read_plain(
    text: bytes,
    length: int,
    delimiter: str,
    names: list[str],
    layout: Layout,
    locate: Callable[[int], str],
) -> Table | None:
    """The table, if every line is a full row of plain numbers and at most one time."""
    general = layout.key or layout.lenient or layout.units or layout.holds != "numbers"
    delimiter = delimiter or "\x1f"
    if (
        general
        or len(layout.time) > 1
        or text[length - 1] != ord("\n")
        or delimiter not in ",;|\t\x1f"
    ):
        return None
    if not set(layout.time).isdisjoint(layout.features):
        return None
    from . import scanner

    by_mark = {COMMA: scanner.COMMA, EITHER: scanner.EITHER}
    kinds = dict.fromkeys(names, scanner.SKIP) | dict.fromkeys(layout.pending, scanner.EMPTY)
    for name in layout.features:
        kinds[name] = by_mark.get(layout.marks.get(name, layout.mark), scanner.POINT)
    spare = [scanner.EMPTY] * spare_fields(text, delimiter, len(names))
    content = np.frombuffer(text, np.uint8, length)
    size = scanner.count_rows(content)
    numeric = (scanner.WHOLE, scanner.POINT) if layout.time_style.numbers else ()
    for time_kind in numeric or (scanner.ISO, scanner.ISO_ZONED) if layout.time else [None]:
        kinds |= dict.fromkeys(layout.time, time_kind or scanner.SKIP)
        fields = [name for name in names if kinds[name] >= scanner.POINT]
        numbers, times = np.empty((len(fields), size)), np.empty(size, np.int64)
        plan = np.array([*kinds.values(), *spare], np.int64)
        if scanner.scan(content, ord(delimiter), plan, numbers, times):
            break
    else:
        return None
    columns: dict[str, Column] = dict(zip(fields, numbers, strict=True))
    if time_kind == scanner.WHOLE:
        columns[layout.time[0]] = times
    elif time_kind in (scanner.ISO, scanner.ISO_ZONED):
        columns[layout.time[0]] = Parsed(times, time_kind == scanner.ISO_ZONED)
    return Table(columns, size, locate)
