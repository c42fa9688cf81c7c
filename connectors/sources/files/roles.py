"""Decides from a sample what each column is for, and says so."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamhmm.limits import MAX_FEATURES

from ...errors import RunError, UsageError
from .. import names
from ..assemble import time_column, to_keys
from ..base import Notify, SourceOptions
from ..cells import Table, quote, word
from ..layout import Layout
from ..line_protocol import SERIES
from ..line_protocol import TIME as LINE_TIME
from ..numerals import COMMA, POINT, NumberReader, is_number, shown_marks
from ..time_columns import NAT, UNITS
from ..times import TimeReader
from .header import CLOCK, EMPTY, NUMBER, TEXT, TIME
from .key_roles import choose_key, series_steps
from .profile import Profile, profile_columns
from .time_roles import choose_orders, choose_time, time_texts

#: With fewer rows than this, from a source that goes on, an empty column may still get values.
_ENOUGH_ROWS = 64
_REASONS = {TEXT: "text", TIME: "another time", CLOCK: "a time of day", EMPTY: "empty"}


def choose_layout(
    table: Table,
    options: SourceOptions,
    notify: Notify,
    *,
    mark: str,
    complete: bool,
    records: bool = False,
    further: Callable[[], list[Table]] = list,
) -> Layout:
    """`mark` is the decimal mark to assume. `complete` says that the sample is all there is.

    With `records`, fields that the sample lacks may yet come. `further` gives rows from later in
    the file, for dates that the sample leaves in doubt.
    """
    options = _with_exact_names(options, table, records and not complete)
    profiles = profile_columns(table, NumberReader(options.missing).spellings)
    profiles.pop(SERIES, None)
    layout = Layout(key=list(options.key))
    choose_time(profiles, options, layout)
    times = _sample_times(table, layout, options, further)
    free = {n: p for n, p in profiles.items() if n not in (*layout.time, *layout.key)}
    if not options.key and SERIES not in table.columns:
        others = {name: profile for name, profile in free.items() if name not in options.columns}
        key = choose_key(table, others, times)
        layout.key = (
            key if any(p.values for n, p in free.items() if n not in key) or options.columns else []
        )
    free = {name: profile for name, profile in free.items() if name not in layout.key}
    left_out = _choose_features(table, free, layout, options)
    small = table.size < _ENOUGH_ROWS and not complete
    if not layout.features and not ((layout.pending or records) and not complete):
        why = "; ".join(
            f"{quote(name)} is {reason}" for name, reason in list(left_out.items())[:12]
        )
        raise RunError(f"There is no column to model{': ' * bool(why)}{why}. See --columns.")
    several = bool(layout.key) and len(layout.features) > 1
    layout.uniform = bool(layout.features) and layout.holds != "either" and not several
    layout.uniform &= not records and not (small and bool(layout.pending))
    if len(layout.features) > MAX_FEATURES and (layout.uniform or not (layout.key or records)):
        raise RunError(
            f"There are {len(layout.features):,} numeric columns, and the limit is {MAX_FEATURES} "
            "features. Choose among them with --columns."
        )
    _choose_marks(profiles, layout, mark, notify)
    if times is not None:
        steps = series_steps(table, layout.key or [SERIES] * (SERIES in table.columns), times)
        layout.newest_first = bool((steps < 0).sum() >= max(2, 9 * (steps > 0).sum()))
    layout.ignored = [name for name in left_out if name not in layout.pending]
    if records:
        layout.pending = []
    _explain(layout, left_out, SERIES in table.columns, notify)
    return layout


def _with_exact_names(options: SourceOptions, table: Table, may_come: bool) -> SourceOptions:
    columns = [name for name in table.columns if name not in (SERIES, LINE_TIME)]

    def find(wanted: str, option: str) -> str:
        try:
            return names.find(wanted, columns, option)
        except UsageError:
            if may_come and table.size < _ENOUGH_ROWS:
                return wanted
            raise

    return replace(
        options,
        columns=tuple(dict.fromkeys(find(name, "--columns") for name in options.columns)),
        key=tuple(dict.fromkeys(find(name, "--key") for name in options.key)),
        time=options.time and find(options.time, "--time"),
    )


def _sample_times(
    table: Table, layout: Layout, options: SourceOptions, further: Callable[[], list[Table]]
) -> np.ndarray | None:
    column, style = time_column(table, layout), layout.time_style
    if column is None:
        return None
    if not style.numbers and not options.time_format:
        texts = time_texts(table, layout)
        style.orders = choose_orders(texts, layout)
        if len(style.orders) > 1:
            later = [text for more in further() for text in time_texts(more, layout)]
            style.orders = choose_orders(texts + later, layout) if later else style.orders
    trial = replace(style, orders=style.orders[:1])
    (times, _), faults = TimeReader(trial, options.time_format, lambda *_: None).read(column)
    if faults and (times == NAT).all():
        reason = next(iter(faults.values()))
        raise UsageError(f"No time could be read: in {quote(layout.time[0])}, {reason}.")
    return times


def _choose_features(
    table: Table, free: dict[str, Profile], layout: Layout, options: SourceOptions
) -> dict[str, str]:
    """Fill in the features and what they hold. Returns why each other column is left out."""
    if options.columns:
        layout.features = list(options.columns)
        reasons = {}
    else:
        reasons = {name: why for name, p in free.items() if (why := _why_not(p, layout))}
        numeric = [name for name in free if name not in reasons]
        words = sorted((n for n in reasons if free[n].kind == TEXT), key=lambda n: _oddity(free[n]))
        words = [name for name in words if _oddity(free[name])[1] < 1 or options.symbols]
        counters = [name for name, why in reasons.items() if why == "a row counter"]
        valued = [n for n in words if n.lower() in ("state", "value", "_value") and layout.key]
        if options.symbols:
            layout.features = words[:1] or numeric
        elif options.symbols is None:
            layout.features = numeric or valued or words[:1] or counters[-1:]
        else:
            layout.features = numeric or valued or counters[-1:]
        reasons |= {name: "not the column of symbols" for name in numeric}
        reasons = {name: why for name, why in reasons.items() if name not in layout.features}
    chosen = [free[name] for name in layout.features if name in free]
    worded = [profile.name for profile in chosen if profile.kind not in (NUMBER, EMPTY)]
    lone = len(layout.features) == 1
    if options.symbols is None and lone and chosen and layout.key:
        _sort_series(table, chosen[0], layout)
    if options.symbols or (worded and options.symbols is None and layout.holds != "either"):
        layout.holds = "symbols"
        if not lone and layout.features:
            raise UsageError(
                f"Symbols are modelled one column at a time, not {names.listing(layout.features)}"
                f"{f' ({quote(worded[0])} holds text)' if worded else ''}. Choose with --columns."
            )
    if not options.columns and layout.holds == "numbers":
        layout.pending = [name for name, why in reasons.items() if why == "empty"]
    return reasons


def _why_not(profile: Profile, layout: Layout) -> str | None:
    if profile.kind != NUMBER:
        return _REASONS[profile.kind]
    name, steps = profile.name, np.diff(profile.numbers)
    if names.is_identifier(name) or (name == "table" and "_measurement" in layout.key):
        return "an identifier"
    rank = max(
        names.counter_rank(name), profile.nameless and profile.first, 2 * (name == "row names")
    )
    if profile.whole:
        by_one = max((steps == 1).sum(), (steps == -1).sum()) >= 0.9 * len(steps)
        rising = (steps > 0).all() or (bool(layout.key) and (steps >= 0).all() and steps.any())
        if rank == 2 or (by_one and len(steps) >= (8, 2)[rank]):
            return "a row counter"
        if rank and rising and len(steps) >= 8 and "count" not in name.lower():
            return "a row counter"
    if names.time_rank(name) == 2 or (names.time_rank(name) and np.median(profile.numbers) > 1e9):
        return "another time" if layout.time else None
    calendar = "".join(names.tokens(name)) in names.CALENDAR_WORDS
    if calendar and profile.whole:
        return "part of the date"
    even = len(steps) >= 8 and steps.min() > 0 and np.ptp(steps) < 0.02 * steps.min()
    return "a row counter" if even and profile.first else None


def _oddity(profile: Profile) -> tuple[bool, float]:
    """Sorts first the column of words that looks most like a state: it has few, and they repeat."""
    named = names.tokens(profile.name)[-1:] in (("state",), ("value",), ("status",), ("mode",))
    repeats = profile.distinct / len(profile.values) if len(profile.values) > 8 else 0.5
    if any(len(word(cell) or "") > 100 for cell in profile.values[:20]):
        repeats = 1
    return not named or profile.distinct == 1, max(repeats, 0.99 * (profile.distinct == 1))


def _sort_series(table: Table, profile: Profile, layout: Layout) -> None:
    """In a long table, one series can hold numbers and another words."""
    keys, index = to_keys(table, layout.key)
    present = set(profile.values)
    balance: dict[str, int] = {}
    for code, cell in zip(index.tolist(), table.columns[profile.name], strict=True):
        if cell in present:
            key = keys[code] or ""
            balance[key] = balance.get(key, 0) + (-1 if is_number(cell, profile.unit) else 1)
    wordy = {key: count > 0 for key, count in balance.items()}
    if len(set(wordy.values())) > 1 or profile.name.lower() in ("state", "_value"):
        layout.holds, layout.wordy = "either", wordy


def _choose_marks(profiles: dict[str, Profile], layout: Layout, usual: str, notify: Notify) -> None:
    shown = {}
    for name, profile in profiles.items():
        if profile.kind == NUMBER or (layout.holds == "either" and name in layout.features):
            texts = (
                c.strip().removesuffix(profile.unit).strip()
                for c in profile.values
                if type(c) is str
            )
            shown[name] = shown_marks(text for text in dict.fromkeys(texts) if text[-1:].isdigit())
    proven = {mark for mark, _ in shown.values() if mark}
    layout.mark = proven.pop() if len(proven) == 1 else usual
    for name in filter(shown.__contains__, layout.features):
        (mark, doubtful), profile = shown[name], profiles[name]
        if profile.unit:
            layout.units[name] = profile.unit
        if not mark and doubtful:
            # Among whole numbers below a thousand, 1,234 is one of them; alone, it is a fraction.
            sign = COMMA if COMMA in doubtful else POINT
            whole = any(
                str(c).strip("- ").isdigit() and len(str(c).strip("- ")) == 3
                for c in profile.values
            )
            settled = layout.mark != usual or bool(proven) or any(m for m, _ in shown.values())
            mark = layout.mark if settled and layout.mark in (POINT, COMMA) else sign
            if not settled and sign == COMMA and (whole or usual == POINT):
                mark = POINT
            if (mark != sign and not (settled and whole)) or (not settled and sign == COMMA):
                meaning = "a decimal mark" if mark == sign else "a separator of thousands"
                notify(
                    "warning",
                    f"In {quote(name)}, the {quote(sign)} of {quote(doubtful)} is taken as {meaning}.",
                )
        if mark and mark != layout.mark:
            layout.marks[name] = mark


def _explain(layout: Layout, left_out: dict[str, str], tagged: bool, notify: Notify) -> None:
    time = " with ".join(map(quote, layout.time)) or "none"
    if layout.time == [LINE_TIME]:
        time = "each line's timestamp"
    elif layout.time and (meaning := layout.time_style.numbers):
        time += f" ({meaning} elapsed, shown from 1970)" if meaning in UNITS else f" ({meaning})"
    key = names.listing(layout.key) or ("measurement and tags" if tagged else "none")
    held = {"numbers": "", "symbols": " (as symbols)", "either": " (numbers or words, by key)"}
    features = names.listing(layout.features) or "none yet"
    notify("note", f"Time: {time}. Key: {key}. Features: {features}{held[layout.holds]}.")
    groups = {why: [n for n in left_out if left_out[n] == why] for why in left_out.values()}
    if groups:
        listed = "; ".join(f"{names.listing(group, 20)} ({why})" for why, group in groups.items())
        notify("note", f"Left out: {listed}.")
