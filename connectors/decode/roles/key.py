"""Finds the columns that tell the series of a long table or a topic apart."""

import re

import numpy as np

from ..values.cell_types import TEXT
from ..values.cells import CellTable, word
from ..values.dates import DAY, SECOND
from ..values.time_columns import NAT
from . import names
from .layout import OWN_KEY, TAGS, names_the_same, to_keys
from .profile import Profile, Sample

#: InfluxDB's annotated CSV: its own columns begin with "_" or are these, and the rest are tags.
_FLUX_COLUMNS = ("result", "table")
_CANDIDATES = 16
_UUID_DIGITS = 32
_SERIAL_KEY = re.compile(
    r"(?i)[\d.]+|(?:hex:)?[\da-f-]{16,}|(?:msg|message|evt|event|req)\W?.*\d.*"
)
BY_NAME = "its name says so"


def choose_key(
    table: CellTable, free: dict[str, Profile], times: np.ndarray | None, own: bool
) -> dict[str, str]:
    """The columns, and why. With `own`, they go with each message's key."""
    if "_field" in free or "_measurement" in free:
        flux = [name for name in free if name.startswith("_") or name in _FLUX_COLUMNS]
        tags = [n for n in free if free[n].type == TEXT or "_value" in table.columns]
        tags = sorted(name for name in tags if name not in flux and free[name].values)
        return dict.fromkeys([n for n in ("_measurement", "_field") if n in free] + tags, "a tag")
    labels = {n: p for n, p in find_labels(free).items() if not _follows_from(times, p)}
    repeated = [name for name, profile in labels.items() if _may_repeat(profile)]
    named = [n for n, p in labels.items() if p.type == TEXT or names.is_identifier(n)]
    key = {name: BY_NAME for name in named if is_named_key(name)}
    base = [OWN_KEY] * own

    def splits(name: str) -> bool:
        """Whether it comes back to an earlier value within what is one series so far."""
        series = to_keys(table, [*base, *key])[1]
        parts = len(to_keys(table, [*base, *key, name])[0]) - len(np.unique(series))
        return name in repeated and int(np.count_nonzero(labels[name].steps(series))) > parts > 0

    hinted = [name for name in named if names.series_rank(name) and name in repeated]
    if hinted and not (key or own):
        key[max(hinted, key=lambda n: labels[n].distinct)] = "its name suggests it, and it recurs"
    for name in named[:_CANDIDATES]:
        suggestive = names.is_identifier(name) or (name in hinted and not key)
        if name not in key and (suggestive or _names_quantity(name, free)) and splits(name):
            key[name] = "its name suggests it, and its values alternate"
    if not key:
        turns = [name for name in named if _takes_turns(labels[name]) and splits(name)]
        key = dict.fromkeys(turns[:1], "its labels come round in a fixed order")
    for name in (n for n in labels if n not in named and names.series_rank(n) and _has_value(free)):
        if _takes_turns(labels[name]) and splits(name):
            key[name] = "its name suggests it, and its values come round in a fixed order"
    if times is None:
        return key
    numbered = [n for n, p in free.items() if n not in labels and _may_number_series(p)]
    others = [name for name in repeated + numbered if name not in key][:_CANDIDATES]
    if more := _by_structure(table, [*base, *key], others, times):
        return dict(sorted((key | dict.fromkeys(more, "times repeat, but not within it")).items()))
    return key


def is_named_key(name: str) -> bool:
    return name == TAGS or names.series_rank(name) == 2


def find_labels(free: dict[str, Profile]) -> dict[str, Profile]:
    """The columns that could be part of the key."""

    def is_label(name: str, profile: Profile) -> bool:
        if TAGS in free and name.startswith(("tags.", "labels.", "metric.")):
            return False
        if names.is_bookkeeping(name, free) or names.is_note(name) or names.time_rank(name) == 2:
            return False
        if profile.type == TEXT:
            return not profile.stated and not names.is_code(name, free)
        hinted = names.series_rank(name) or names.is_identifier(name)
        return bool(hinted or profile.nameless or "unit" in names.tokens(name)) and profile.whole

    return {name: profile for name, profile in free.items() if is_label(name, profile)}


def keys_may_pass(sample: Sample, key: list[str]) -> bool:
    """Whether no message's key has come again, while the columns `key` name other series."""
    own, keys = sample.table.columns.get(OWN_KEY, ()), sample.message_keys or [None]
    if not key or None in keys or 10 * len(set(keys)) < 9 * len(keys):
        return False
    labels = (word(cell) or "?" for cell in sample.table.columns[key[0]])
    return not any(map(names_the_same, own, labels))


def has_serial_keys(sample: Sample) -> bool:
    """Whether the messages' keys look as if they number the messages."""
    return all(_SERIAL_KEY.fullmatch((own or "")[:100]) for own in sample.message_keys or ())


def keys_pass(sample: Sample, key: list[str]) -> bool:
    """Whether the messages' keys seem to name each message, rather than its sender."""
    if not keys_may_pass(sample, key):
        return False
    count = len(to_keys(sample.table, key)[0])
    recur = sample.size >= 8 and 2 * count <= sample.table.size
    return recur and (count > 1 or has_serial_keys(sample))


def _names_quantity(name: str, free: dict[str, Profile]) -> bool:
    return _has_value(free) and not names.QUANTITY_WORDS.isdisjoint(names.tokens(name)[-1:])


def _has_value(free: dict[str, Profile]) -> bool:
    """Whether the table is a long one, whose numbers stand under `value`."""
    return any(names.tokens(name)[-1:] in (("value",), ("val",), ("v",)) for name in free)


def _may_repeat(profile: Profile) -> bool:
    """A live source's first rows cannot show repeats, so there a short word will do."""
    if len(profile.values) < 4 and profile.type == TEXT:
        return is_short(profile)
    return 10 * profile.distinct <= 9 * len(profile.values)


def is_short(profile: Profile) -> bool:
    return all(len(str(cell)) < _UUID_DIGITS for cell in profile.values)


def _takes_turns(profile: Profile) -> bool:
    """Whether its labels come round in a fixed order, as when sensors are polled."""
    period, values = profile.distinct, profile.values
    return period > 1 and len(values) >= 8 * period and values[period:] == values[:-period]


def _may_number_series(profile: Profile) -> bool:
    """As `CPU` does with 0, 1, 0, 1, or `turbine` with one run of rows for each number."""
    name = profile.name
    meant = names.is_measure(name) or names.time_rank(name) or names.counter_rank(name)
    if meant or not profile.whole:
        return False
    runs = 1 + int(np.count_nonzero(np.diff(profile.numbers)))
    return _takes_turns(profile) or 1 < runs == profile.distinct <= len(profile.values) // 8


def _follows_from(times: np.ndarray | None, profile: Profile) -> bool:
    """Whether a label is just another name for the hour, the day of the week or the month."""
    if times is None or not 1 < profile.distinct <= 24 or None in profile.cells or NAT in times:
        return False
    if len(np.unique(times)) < 2 * profile.distinct:
        return False
    months = times.view("M8[ns]").astype("M8[M]").view(np.int64)
    cycles = (times // (3600 * SECOND) % 24, times // DAY % 7, months % 12)
    return int(np.count_nonzero(np.diff(profile.by_row))) >= profile.distinct and any(
        len({*cycle}) == profile.distinct == len({*zip(cycle, profile.cells, strict=True)})
        for cycle in cycles
    )


def _by_structure(
    table: CellTable, key: list[str], others: list[str], times: np.ndarray
) -> list[str]:
    """The columns to add: those that untangle the times, if they do so almost wholly."""
    tangled = left = _clashes(table, key, times)
    # A few clashes are a clock's hiccups, unless one series ends there and the next begins.
    if 5 * tangled < table.size:
        others = [name for name in others if _changes(table, name) <= 2 * tangled]
    wider = list(key)
    while left and others:
        counts = {name: _clashes(table, [*wider, name], times) for name in others}
        best = min(others, key=lambda name: (counts[name], -names.series_rank(name)))
        if counts[best] > 0.8 * left:
            break
        wider.append(best)
        others, left = [name for name in others if name != best], counts[best]
    if wider == key or 20 * left > tangled or 2 * len(to_keys(table, wider)[0]) > table.size:
        return []
    return wider[len(key) :]


def _changes(table: CellTable, name: str) -> int:
    return int(np.count_nonzero(np.diff(to_keys(table, [name])[1])))


def _clashes(table: CellTable, key: list[str], times: np.ndarray) -> int:
    steps = series_steps(table, key, times)
    return int(min((steps <= 0).sum(), (steps >= 0).sum()))


def series_steps(table: CellTable, key: list[str], times: np.ndarray) -> np.ndarray:
    """The direction of each step in time between rows of one series."""
    index = to_keys(table, key)[1]
    index, times = index[times != NAT], times[times != NAT]
    order = np.argsort(index, kind="stable")
    times = times[order]
    direction = (times[1:] > times[:-1]).astype(int) - (times[1:] < times[:-1])
    return direction[np.diff(index[order]) == 0]
