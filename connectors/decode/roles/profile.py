"""What a sample shows of each column."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..values.cell_types import EMPTY, NUMBER, TEXT, type_of
from ..values.cells import GAP, NESTED, STATE_WORDS, CellTable, is_missing, to_words, word
from ..values.numerals import EITHER, UNKNOWN, NumberReader, is_number, unit_of
from ..values.units import conversion
from .layout import OWN_KEY

#: How many of a column's values decide its type.
_LOOKED_AT = 100


@dataclass
class Sample:
    """The first records of a source."""

    table: CellTable
    #: What to assume where the numbers do not show it.
    decimal_mark: str = UNKNOWN
    #: Whether this is all there is.
    complete: bool = False
    #: Whether the source would wait for a larger sample.
    patient: bool = False
    #: Whether each record names its fields, so that others may yet come.
    records: bool = False
    #: If they came in messages, the key of each. Anyone may send one, so none can end the run.
    message_keys: list[str | None] | None = None
    #: Whether the records name their own series, as line protocol does.
    named_series: bool = False
    #: Gives rows from later in the file, for dates that the sample leaves in doubt.
    further: Callable[[], list[CellTable]] = list

    @property
    def size(self) -> int:
        """How many rows or messages there are."""
        return len(self.message_keys) if self.message_keys else self.table.size


@dataclass
class Profile:
    name: str
    first: bool
    #: One for each row, with None for those that are missing.
    cells: list[Any]
    type: str = EMPTY
    unit: str = ""

    @property
    def nameless(self) -> bool:
        return bool(re.fullmatch(r"column \d+|row names", self.name))

    @cached_property
    def values(self) -> list[Any]:
        return [cell for cell in self.cells if cell is not None]

    @cached_property
    def distinct(self) -> int:
        return len(set(self.values))

    @property
    def repeats(self) -> bool:
        return 4 * self.distinct <= 3 * len(self.values)

    @cached_property
    def stated(self) -> bool:
        """Whether it holds only words such as on and off."""
        return all((word(cell) or "").lower() in STATE_WORDS for cell in set(self.values))

    @cached_property
    def by_row(self) -> np.ndarray:
        """A number for each row, or NaN: its value, or for text one that stands for its word."""
        if self.type in (NUMBER, EMPTY):
            return NumberReader(()).read(self.cells, EITHER, self.unit)[0]
        return np.where([cell is None for cell in self.cells], np.nan, to_words(self.cells)[1])

    @cached_property
    def numbers(self) -> np.ndarray:
        return self.by_row[~np.isnan(self.by_row)]

    @cached_property
    def whole(self) -> bool:
        return self.type == NUMBER and not (self.numbers % 1).any()

    def steps(self, series: np.ndarray) -> np.ndarray:
        """The change from each value to the next of its series. `series` numbers the rows."""
        known = ~np.isnan(self.by_row)
        order = np.argsort(series[known], kind="stable")
        return np.diff(self.numbers[order])[np.diff(series[known][order]) == 0]


def profile_columns(table: CellTable, spellings: frozenset[str]) -> dict[str, Profile]:
    profiles = {}
    for place, (name, cells) in enumerate(table.columns.items()):
        missing = {cell for cell in set(cells) if is_missing(cell, spellings)}
        profile = Profile(name, place == 0, [None if cell in missing else cell for cell in cells])
        shown = profile.values[:: len(profile.values) // _LOOKED_AT + 1]
        if name == OWN_KEY or 2 * shown.count(NESTED) > len(shown):
            continue
        if shown:
            _classify(profile, shown)
        profiles[name] = profile
    return profiles


def _classify(profile: Profile, shown: list[Any]) -> None:
    units = Counter(map(unit_of, shown))
    unit = units.most_common(1)[0][0]
    count = sum(times for other, times in units.items() if conversion(other, unit))
    # Labels such as 1A and 2B have no one unit.
    if unit and 10 * count >= 6 * len(shown):
        profile.unit = unit
    found = Counter(_type(cell, profile.unit) for cell in shown)
    profile.type = NUMBER if 2 * found[NUMBER] >= len(shown) else found.most_common(1)[0][0]
    # A sensor that is mostly away still has numbers.
    words = (
        {cell for cell in {*profile.values} if not is_number(cell)} if profile.type == TEXT else ()
    )
    if len(words) == 1 and GAP.fullmatch(str(*words)) and profile.distinct > 3:
        profile.type = NUMBER
    if profile.type == NUMBER and not len(profile.numbers):
        profile.type = EMPTY


def _type(cell: Any, unit: str) -> str:
    if is_number(cell, unit):
        return NUMBER
    kind = type_of(word(cell) or "")
    return TEXT if kind in (NUMBER, EMPTY) else kind
