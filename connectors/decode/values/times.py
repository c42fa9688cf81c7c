"""Reads a stream's times, and settles the order of day and month as evidence comes."""

import re
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...core.source import Notify
from .cells import Column, Faults, is_missing, quote, take, to_array, to_list, to_numpy, word
from .dates import DAY, ORDERS, Moment, is_doubtful, parse_formatted, parse_time
from .numerals import parse_number
from .time_columns import NAT, Parse, Times, by_the_hour, from_iso, from_numbers, from_texts

#: Below this many rows, plain Python is quicker than importing and calling pyarrow.
_FEW = 24
_FEW_BEFORE_IMPORT = 8192
_FRACTION = re.compile(r"-?[0-9]{1,12}(\.[0-9]+)?")


@dataclass
class TimeStyle:
    """How a stream writes its times."""

    #: What a bare number is: "epoch", "serial", a unit of elapsed time, or "" for no time at all.
    numbers: str = "epoch"
    #: The orders of day, month and year that still fit. The first is in use.
    orders: list[str] = field(default_factory=lambda: ["dmy", "mdy"])
    #: The latest time by each order, while there are several.
    latest: list[int] = field(default_factory=list)
    warned: bool = False
    #: A `strptime` format that the sample showed, for digits that do not explain themselves.
    format: str | None = None


class TimeReader:
    """Turns columns into nanoseconds."""

    def __init__(self, style: TimeStyle, time_format: str | None, notify: Notify) -> None:
        self._style = style
        self._format = None if time_format == "%s" else time_format or style.format
        self._notify = notify
        self._rows = 0
        self._zoned = style.numbers != "serial"

    def read(self, column: Column, spellings: frozenset[str]) -> tuple[Times, Faults]:
        """The times, and what is wrong with each cell that is neither a time nor missing."""
        self._rows += len(column)
        times = self._read_numbers(column) or self._read_texts(column)
        faults = {}
        if len(rows := (times[0] == NAT).nonzero()[0]):
            wanted = f"of the form {self._format}" if self._format else "(see --time-format)"
            for row, cell in zip(rows.tolist(), to_list(take(column, rows)), strict=True):
                if not is_missing(cell, spellings):
                    times[0][row], times[1][row] = self._one_number(cell), self._zoned
                    if times[0][row] == NAT:
                        faults[row] = f"{quote(cell)} is not a time {wanted}"
        return times, faults

    def _read_numbers(self, column: Column) -> Times | None:
        """A column that holds numbers only, or Parquet's own times."""
        if not isinstance(column, list) and str(column.type).startswith("timestamp"):
            zoned = np.full(len(column), bool(column.type.tz))
            return to_numpy(column, np.int64, NAT).copy(), zoned
        if self._format or not self._style.numbers:
            return None
        numbers = _listed_numbers(column) if isinstance(column, list) else _cast_numbers(column)
        if not len(numbers) or numbers.dtype not in (np.int64, np.float64):
            return None
        return from_numbers(numbers, self._style.numbers), np.full(len(numbers), self._zoned)

    def _one_number(self, cell: Any) -> int:
        if isinstance(cell, str):
            whole = cell.strip().isdecimal() and len(cell) < 20
            cell = int(cell) if whole else parse_number(cell)
        if self._format or not self._style.numbers or type(cell) not in (int, float):
            return NAT
        fits = type(cell) is int and abs(cell) < 2**63
        return from_numbers(np.array([cell], np.int64 if fits else float), self._style.numbers)[0]

    def _read_texts(self, column: Column) -> Times:
        column = self._as_text(column)
        if self._format:
            parse = partial(parse_formatted, time_format=self._format)
            return _parse(column, parse, quick=bool(re.search("%[HI]:%M", self._format)))
        if times := from_iso(column):
            self._style.latest = times[0][times[0] != NAT][-1:].tolist() * len(self._style.orders)
            return times
        first = self._in_order(column, self._style.orders[0])
        return first if len(self._style.orders) == 1 else self._weigh_orders(column, first)

    def _in_order(self, column: Column, order: str) -> Times:
        def parse(text: str) -> Moment | None:
            is_number = self._style.numbers and parse_number(text) is not None
            return None if is_number else parse_time(text, order)

        return _parse(column, parse)

    def _as_text(self, column: Column) -> Column:
        """A list of text, or a binary array where there is enough to gain from one."""
        if not isinstance(column, list) and column.type == "binary":
            return column
        cells = to_list(column)
        if set(map(type, cells)) != {str}:
            cells = [word(cell) or "" for cell in cells]
        many = len(cells) >= _FEW and self._rows >= _FEW_BEFORE_IMPORT
        return to_array(cells) if many and "".join(cells).isascii() else cells

    def _weigh_orders(self, column: Column, first: Times) -> Times:
        """Keep to the first order up to the row that tells the orders apart, then to the winner."""
        style = self._style
        others = (self._in_order(column, order)[0] for order in style.orders[1:])
        times = np.array([first[0], *others])
        rows = np.flatnonzero((times != NAT).any(axis=0))
        if not len(rows):
            return first
        times = times[:, rows]
        before = np.array(style.latest or times[:, 0])[:, None]
        steps = np.abs(np.diff(np.hstack([before, times]) / DAY))
        steps[times == NAT] = np.inf
        # A wrong order turns the step to the next day into a month or a year.
        unfit = (times == NAT) | ((steps > 20) & (steps.min(axis=0) < 2))
        telling = np.flatnonzero(unfit.any(axis=0))
        end = int(telling[0]) if len(telling) else len(rows)
        if end and not style.warned:
            differing = np.flatnonzero((times[:, :end] != times[0, :end]).any(axis=0))
            self._warn(column, int(rows[differing[0] if len(differing) else 0]))
        if not len(telling):
            style.latest = times[:, -1].tolist()
            return first
        row = int(rows[end])
        kept = [order for order, out in zip(style.orders, unfit[:, end], strict=True) if not out]
        if kept[0] != style.orders[0] and style.warned:
            self._notify(
                "warning",
                f"The date {quote(to_list(column[row : row + 1])[0])} shows that dates are "
                f"{ORDERS[kept[0]]}, so the times before it were wrong. --time-format avoids this.",
            )
        style.orders, style.latest = kept, []
        first[0][row:], first[1][row:] = self._read_texts(column[row:])
        return first

    def _warn(self, column: Column, row: int) -> None:
        example = to_list(column[row : row + 1])[0]
        if is_doubtful(example):
            self._style.warned = True
            self._notify(
                "warning",
                f"Dates such as {quote(example)} can be read in more than one way; assuming "
                f"{ORDERS[self._style.orders[0]]}. If that is wrong, give --time-format.",
            )


def _parse(column: Column, parse: Parse, quick: bool = True) -> Times:
    if quick and not isinstance(column, list):
        return by_the_hour(column, parse)
    return from_texts(to_list(column), parse)


def _listed_numbers(cells: list[Any]) -> np.ndarray:
    """As `_cast_numbers`, for a list."""
    types = set(map(type, cells))
    if types == {str} and max(map(len, cells)) < 20:
        if all(map(str.isdecimal, cells)):
            return np.array(list(map(int, cells)))
        if all(map(_FRACTION.fullmatch, cells)):
            return np.array(list(map(float, cells)))
    return np.array(cells) if types in ({int}, {float}) else np.empty(0)


def _cast_numbers(array: Any) -> np.ndarray:
    """int64 where all are whole, else float64 where all are numbers, else nothing."""
    import pyarrow as pa

    for kind in ("int64", "float64") if not array.null_count else ():
        try:
            array[:16].cast(kind)
            return to_numpy(array.cast(kind), kind, 0)
        except (pa.ArrowException, UnicodeDecodeError):
            continue
    return np.empty(0)
