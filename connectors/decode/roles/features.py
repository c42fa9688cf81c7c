"""Chooses the columns to model, and says why the others are left out."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from ...core.errors import UsageError
from ...core.source import SourceOptions
from ..values.cell_types import CLOCK, EMPTY, NUMBER, TEXT, TIME
from ..values.cells import CellTable, quote
from ..values.numerals import is_number
from . import names
from .doubt import FEW
from .layout import Layout, to_keys
from .profile import Profile, Sample
from .time import is_epoch

_COUNTER, _EMPTY = "a row counter", "empty"
_CODE, _SETTING, _BOOKKEEPING = "a code or flag", "a fixed place or setting", "bookkeeping"
_REASONS = {TEXT: "text", TIME: "another time", CLOCK: "a time of day", EMPTY: _EMPTY}
#: How many steps make a pattern that chance does not explain.
_PATTERN = 8
#: A code has no more values than this, and a word that comes this often is no accident.
_FEW_VALUES, _OFTEN = 8, 3
#: The column of a long table that can hold numbers for one series and words for the next.
_MIXED = ("state", "_value")


def choose_features(
    sample: Sample, free: dict[str, Profile], layout: Layout, options: SourceOptions
) -> dict[str, str]:
    """Fill in the features and what they hold. Returns why each other column is left out."""
    table = sample.table
    reasons = {name: "not among --columns" for name in free if name not in options.columns}
    layout.features = list(options.columns)
    if not options.columns:
        series, known = to_keys(table, layout.whole_key)[1], table.columns
        timed = bool(layout.time or sample.message_keys)
        why = {n: why_no_feature(p, known, series, timed) for n, p in free.items()}
        why |= {
            n: None
            for n in (options.precedent or {}).get("features", ())
            if n in free and free[n].type == NUMBER
        }
        layout.features = _by_default(free, why, layout, options.symbols)
        taken = set(layout.features)
        reasons = {name: why[name] or "not the symbols" for name in free if name not in taken}
    chosen = [free[name] for name in layout.features if name in free]
    worded = [profile.name for profile in chosen if profile.type not in (NUMBER, EMPTY)]
    if options.symbols is None and len(layout.features) == len(chosen) == 1 and layout.key:
        _sort_series(table, chosen[0], layout)
    if options.symbols or (worded and options.symbols is None and layout.holds != "either"):
        layout.holds = "symbols"
        if sample.message_keys:
            reasons |= dict.fromkeys(layout.features[1:], "not the symbols")
            del layout.features[1:]
        if len(layout.features) > 1:
            cause = f"{quote(worded[0])} holds text, and symbols" if worded else "Symbols"
            raise UsageError(
                f"{cause} are modelled one column at a time. Choose one of "
                f"{names.listing(layout.features)} with --columns."
            )
    if layout.holds == "numbers":
        layout.pending = [name for name in reasons if reasons[name] == _EMPTY]
        keyed = bool(layout.key) or any(sample.message_keys or ())
        layout.tolerant = [profile.name for profile in chosen if _has_words(profile, keyed)]
    return reasons


def _by_default(
    free: dict[str, Profile], why: dict[str, str | None], layout: Layout, symbols: bool | None
) -> list[str]:
    """The numbers; failing those, the column of words that is most like a state."""
    numeric = [name for name in free if why[name] is None]
    texts = sorted((name for name in free if free[name].type == TEXT), key=lambda n: _odd(free[n]))
    states = [name for name in texts if free[name].stated or free[name].repeats]
    if symbols:
        few = [name for name in texts if len(free[name].values) < FEW]
        return (states or few)[:1] or numeric or texts[:1]
    valued = [name for name in texts if name.lower() in (*_MIXED, "value") and layout.key]
    counters = [name for name in free if why[name] == _COUNTER]
    # With nothing else to model, a column is what it seemed only to describe.
    counters += [name for name in free if why[name] in (_CODE, _SETTING, _BOOKKEEPING)]
    return numeric or valued[:1] or (states[:1] if symbols is None else []) or counters[-1:]


def _odd(profile: Profile) -> tuple[bool, bool, int]:
    named = names.tokens(profile.name)[-1:] in (("state",), ("value",), ("status",), ("mode",))
    return profile.distinct == 1, not named, profile.distinct


def why_no_feature(
    profile: Profile, known: Collection[str], series: np.ndarray, timed: bool
) -> str | None:
    """`known` are the names of all columns, and `series` numbers each row's series.

    Being constant or rising is never enough alone: a pump stands idle, and a meter rises.
    """
    name = profile.name
    if profile.type != NUMBER:
        return _REASONS[profile.type]
    if names.is_identifier(name) or (name == "table" and "_measurement" in known):
        return "an identifier"
    rank = names.time_rank(name)
    if timed and (rank == 2 or (rank and np.median(profile.numbers) > 1e9) or is_epoch(profile)):
        return _REASONS[TIME]
    if timed and names.is_fraction(name) and _is_fraction(profile):
        return "part of the time"
    if names.is_bookkeeping(name, known):
        return _BOOKKEEPING
    steps = profile.steps(series)
    if _is_counter(profile, np.diff(profile.numbers), series.any()) or _is_counter(profile, steps):
        return _COUNTER
    if timed and "date" in names.tokens(name)[-1:] and (steps >= 0).all():
        return _REASONS[TIME]
    if "".join(names.tokens(name)) in names.CALENDAR_WORDS and profile.whole:
        return "part of the date"
    if profile.whole and profile.distinct <= _FEW_VALUES and names.is_code(name, known):
        return _CODE
    return _SETTING if names.is_setting(name) and not steps.any() else None


def _is_counter(profile: Profile, steps: np.ndarray, shared: Any = False) -> bool:
    """The less the name says so, the more regular the steps have to be.

    With `shared`, the rows of several series may have the same number.
    """
    rank = max(names.counter_rank(profile.name), profile.nameless and profile.first)
    if not rank and names.is_measure(profile.name):
        return False
    many = len(steps) >= _PATTERN
    if profile.first and many and steps.min() > 0 and np.ptp(steps) < 0.02 * steps.min():
        return True
    if not profile.whole:
        return False
    named_first = rank and profile.first and not profile.nameless
    if named_first and len(profile.numbers) < 3 and profile.numbers[0] in (0, 1):
        return True
    by_one = max((steps == 1).sum(), (steps == -1).sum()) >= 0.9 * len(steps)
    if rank == 2 or (by_one and (many or (rank and len(steps) >= 2))):
        return True
    rising = (steps > 0).all() or (shared and (steps >= 0).all() and steps.any())
    return bool(rank and rising and many and "count" not in profile.name.lower())


def _is_fraction(profile: Profile) -> bool:
    """Whether it is always zero, or has the size of a second's nanoseconds."""
    least, most = profile.numbers.min(), profile.numbers.max()
    return bool(profile.whole and least >= 0 and (most == 0 or 1e6 < most < 1e9))


def _has_words(profile: Profile, keyed: bool) -> bool:
    """Whether a word recurs among its numbers, or another sender may well use words for it."""
    cells = zip(profile.cells, np.isnan(profile.by_row).tolist(), strict=True)
    words = Counter(cell for cell, unread in cells if unread and cell is not None)
    coded = keyed and profile.whole and not names.is_measure(profile.name)
    return max(words.values(), default=0) >= _OFTEN or (coded and profile.distinct <= _FEW_VALUES)


def _sort_series(table: CellTable, profile: Profile, layout: Layout) -> None:
    """In a long table, one series can hold numbers and another words."""
    keys, index = to_keys(table, layout.whole_key)
    present = set(profile.values)
    balance: dict[str, int] = {}
    for code, cell in zip(index.tolist(), table.columns[profile.name], strict=True):
        if cell in present:
            key = keys[code] or ""
            balance[key] = balance.get(key, 0) + (-1 if is_number(cell, profile.unit) else 1)
    wordy = {key: count > 0 for key, count in balance.items()}
    if len(set(wordy.values())) > 1 or profile.name.lower() in _MIXED:
        layout.holds, layout.wordy = "either", wordy
