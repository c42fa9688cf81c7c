"""What a sample shows of each column."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..values.cell_types import EMPTY, NUMBER, TEXT, type_of
from ..values.cells import NESTED, STATE_WORDS, CellTable, is_missing, word
from ..values.numerals import EITHER, NumberReader, is_number, unit_of
from ..values.units import conversion
from .layout import OWN_KEY

#: How many of a column's values decide its kind.
_LOOKED_AT = 100


@dataclass
class Profile:
    name: str
    first: bool
    #: The cells that are not missing.
    values: list[Any]
    type: str = EMPTY
    unit: str = ""

    @property
    def nameless(self) -> bool:
        return bool(re.fullmatch(r"column \d+|row names", self.name))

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
    def numbers(self) -> np.ndarray:
        numbers = NumberReader(()).read(self.values, EITHER, self.unit)[0]
        return numbers[~np.isnan(numbers)]

    @cached_property
    def whole(self) -> bool:
        return self.type == NUMBER and not (self.numbers % 1).any()


def profile_columns(table: CellTable, spellings: frozenset[str]) -> dict[str, Profile]:
    profiles = {}
    for place, (name, cells) in enumerate(table.columns.items()):
        missing = {cell for cell in set(cells) if is_missing(cell, spellings)}
        profile = Profile(name, place == 0, [cell for cell in cells if cell not in missing])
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
    if profile.type == NUMBER and not len(profile.numbers):
        profile.type = EMPTY


def _type(cell: Any, unit: str) -> str:
    if is_number(cell, unit):
        return NUMBER
    kind = type_of(word(cell) or "")
    return TEXT if kind in (NUMBER, EMPTY) else kind
