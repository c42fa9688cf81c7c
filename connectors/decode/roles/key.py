"""Finds the columns that tell the series of a long table apart."""

import numpy as np

from ..values.cell_types import TEXT
from ..values.cells import CellTable
from ..values.time_columns import NAT
from . import names
from .layout import to_keys
from .profile import Profile

#: InfluxDB's annotated CSV: its own columns begin with "_" or are these, and the rest are tags.
_FLUX_COLUMNS = ("result", "table")
_CANDIDATES = 16
_UUID_DIGITS = 32


def choose_key(table: CellTable, free: dict[str, Profile], times: np.ndarray | None) -> list[str]:
    """By name, and by which columns make each series' times go one way without repeats."""
    if "_field" in free or "_measurement" in free:
        own = [name for name in free if name.startswith("_") or name in _FLUX_COLUMNS]
        tags = [
            n
            for n, p in free.items()
            if n not in own and (p.type == TEXT or "_value" in table.columns)
        ]
        tags = [name for name in tags if free[name].values]
        return [name for name in ("_measurement", "_field") if name in free] + sorted(tags)
    labels = {name: profile for name, profile in free.items() if _is_label(profile)}
    repeated = [name for name, profile in labels.items() if _may_repeat(profile)]
    named = {n: p for n, p in labels.items() if p.type == TEXT or names.is_identifier(n)}
    key = [name for name in named if names.series_rank(name) == 2]
    key = key or [name for name in named if names.series_rank(name) and name in repeated][:1]
    key = key or [name for name in named if _takes_turns(named[name])][:1]
    if times is None:
        return key
    others = [name for name in repeated if name not in key][:_CANDIDATES]
    return _by_structure(table, key, others, times)


def _is_label(profile: Profile) -> bool:
    words = names.tokens(profile.name)
    if profile.type == TEXT:
        return not profile.stated and words[:2] != ("unit", "of")
    hinted = names.series_rank(profile.name) or names.is_identifier(profile.name)
    return bool(hinted or profile.nameless or "unit" in words) and profile.whole


def _may_repeat(profile: Profile) -> bool:
    """A live source's first rows cannot show repeats, so there a short word will do."""
    if len(profile.values) < 4 and profile.type == TEXT:
        return all(len(str(cell)) < _UUID_DIGITS for cell in profile.values)
    return 10 * profile.distinct <= 9 * len(profile.values)


def _takes_turns(profile: Profile) -> bool:
    """Whether its labels come round in a fixed order, as when sensors are polled."""
    period, values = profile.distinct, profile.values
    return period > 1 and len(values) >= 8 * period and values[period:] == values[:-period]


def _by_structure(
    table: CellTable, key: list[str], others: list[str], times: np.ndarray
) -> list[str]:
    """Add columns while that untangles the times; keep them if it does so almost wholly."""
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
        return key
    return sorted(wider)


def _changes(table: CellTable, name: str) -> int:
    return int(np.count_nonzero(np.diff(to_keys(table, [name])[1])))


def _clashes(table: CellTable, key: list[str], times: np.ndarray) -> int:
    steps = series_steps(table, key, times)
    return int(min((steps <= 0).sum(), (steps >= 0).sum()))


def series_steps(table: CellTable, key: list[str], times: np.ndarray) -> np.ndarray:
    """The direction of each step in time between rows of one series."""
    index = to_keys(table, key)[1] if key else np.zeros(table.size, np.intp)
    index, times = index[times != NAT], times[times != NAT]
    order = np.argsort(index, kind="stable")
    times = times[order]
    direction = (times[1:] > times[:-1]).astype(int) - (times[1:] < times[:-1])
    return direction[np.diff(index[order]) == 0]
