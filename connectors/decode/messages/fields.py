"""Gives each field of a stream of records its role, from its name and its first value.

Roles are given in the order of the records, so they do not depend on how the stream is cut.
"""

from typing import Any

from ...core.source import Notify, SourceOptions
from ..roles import names
from ..roles.layout import Layout
from ..values.cells import CellTable, is_missing
from ..values.dates import is_clock, is_time
from ..values.numerals import is_number, parse_number
from .line_protocol import SERIES, TIME
from .payloads import NESTED

#: From 2001, as a count of seconds. Anything smaller in a `response_time` is a measurement.
_EPOCH_SIZED = 1e9
#: How many fields are announced; a topic can have hundreds.
_NOTES = 64


def admit_fields(
    table: CellTable,
    layout: Layout,
    options: SourceOptions,
    spellings: frozenset[str],
    notify: Notify,
) -> None:
    """Add to the layout each field that has its first value in this table."""
    known = {*layout.used, *layout.ignored, SERIES}
    firsts = []
    for name in table.columns.keys() - known:
        cells = enumerate(table.columns[name])
        row = next((row for row, cell in cells if not is_missing(cell, spellings)), None)
        if row is not None:
            firsts.append((row, -names.time_rank(name), name))
    for row in sorted({row for row, _, _ in firsts}):
        record = {name: table.columns[name][row] for at, _, name in sorted(firsts) if at == row}
        before = (len(layout.features), len(layout.time))
        _admit_record(record, layout, options)
        if len(known) < _NOTES and before != (len(layout.features), len(layout.time)):
            _announce(record, layout, notify)
        known.update(record)


def _admit_record(record: dict[str, Any], layout: Layout, options: SourceOptions) -> None:
    dates = [name for name, cell in record.items() if is_time(cell) and ":" not in cell]
    clocks = [name for name, cell in record.items() if is_clock(cell) and name not in dates]
    if dates and clocks and not layout.time:
        layout.time, layout.joints = [dates[0], clocks[0]], [" "]
    free = {}
    for name, cell in record.items():
        if name in layout.time:
            continue
        if not (options.time or layout.joints) and _is_time(name, cell, options):
            layout.time.append(name)
        elif options.columns or layout.holds == "either" or _is_bookkeeping(name):
            layout.ignored.append(name)
        else:
            free[name] = cell
    if layout.holds == "symbols":
        _choose_symbols(free, layout)
        return
    for name, cell in free.items():
        (layout.features if is_number(cell) else layout.lenient).append(name)


def _is_time(name: str, cell: Any, options: SourceOptions) -> bool:
    rank = names.time_rank(name)
    if name == TIME:
        return True
    if cell is NESTED or isinstance(cell, bool) or is_clock(cell):
        return False
    if is_number(cell):
        number = parse_number(cell) if isinstance(cell, str) else cell
        return rank == 2 or (rank == 1 and (number or 0) >= _EPOCH_SIZED)
    return is_time(cell) or (rank == 2 and options.time_format is not None)


def _is_bookkeeping(name: str) -> bool:
    return 2 in (names.counter_rank(name), names.time_rank(name)) or names.is_identifier(name)


def _choose_symbols(free: dict[str, Any], layout: Layout) -> None:
    """Model the field that looks most like a state, and no other."""
    ranked = sorted(
        (name for name, cell in free.items() if cell is not NESTED),
        key=lambda n: (n not in ("state", "value"), names.series_rank(n), is_number(free[n])),
    )
    layout.features = layout.features or ranked[:1]
    layout.ignored += [name for name in free if name not in layout.features]


def _announce(record: dict[str, Any], layout: Layout, notify: Notify) -> None:
    roles = {
        "Time": layout.time,
        "Features": layout.features,
        "Left out": layout.ignored + layout.lenient,
    }
    shown = [name for name, cell in record.items() if name != TIME and cell is not NESTED]
    parts = {role: [name for name in shown if name in taken] for role, taken in roles.items()}
    if said := [f"{role}: {names.listing(found)}." for role, found in parts.items() if found]:
        notify("note", " ".join(said))
