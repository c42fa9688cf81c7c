"""Decides from a sample what each column is for, and says so."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamhmm.limits import MAX_FEATURES

from ...core.errors import RunError, UsageError
from ...core.source import Notify, SourceOptions
from ..values.cell_types import NUMBER, TEXT
from ..values.cells import CellTable, quote, to_list, word
from ..values.date_order import choose_orders
from ..values.dates import is_doubtful
from ..values.numerals import UNKNOWN, NumberReader
from ..values.time_columns import NAT, UNITS
from ..values.times import TimeReader
from . import names
from .decimal_marks import choose_decimal_marks
from .features import choose_features
from .key import choose_key, series_steps
from .layout import LINE_TIME, OWN_KEY, Layout, time_column
from .profile import Profile, profile_columns
from .time import choose_time

#: With fewer rows than this, from a source that goes on, an empty column may still get values.
_ENOUGH_ROWS = 64
#: With fewer than this, text may be a bad number.
_TELLING_ROWS = 4
#: More than a machine has of numbered modes.
_MANY_SYMBOLS = 16


class TooEarly(Exception):
    """The sample has nothing to model, but more rows may."""


@dataclass
class Sample:
    """The first records of a source."""

    table: CellTable
    #: What to assume where the numbers do not show it.
    decimal_mark: str = UNKNOWN
    #: Whether this is all there is.
    complete: bool = False
    #: Whether each record names its fields, so that others may yet come.
    records: bool = False
    #: Whether they are messages. Anyone may send one, so none of them can end the run.
    messages: bool = False
    #: Gives rows from later in the file, for dates that the sample leaves in doubt.
    further: Callable[[], list[CellTable]] = list


def choose_layout(sample: Sample, options: SourceOptions, notify: Notify) -> Layout:
    table, complete, records = sample.table, sample.complete, sample.records
    small = table.size < _ENOUGH_ROWS and not complete
    options = _with_exact_names(options, table, may_come=records and small)
    profiles = profile_columns(table, NumberReader(options.missing).spellings)
    layout = Layout(key=list(options.key))
    choose_time(profiles, options, layout)
    times = _sample_times(sample, layout, options)
    if records and not any(profiles[n].type == NUMBER for n in layout.time if n in profiles):
        layout.time_style.numbers = "epoch"
    free = {name: profile for name, profile in profiles.items() if name not in layout.used}
    if not options.key and OWN_KEY not in table.columns:
        key = choose_key(table, {n: free[n] for n in free if n not in options.columns}, times)
        # A table's only column of words is what there is to model, whatever its name.
        layout.key = key if free.keys() - key else []
    free = {name: profile for name, profile in free.items() if name not in layout.key}
    left_out = choose_features(table, free, layout, options)
    if small and table.size < _TELLING_ROWS:
        _doubt_text(free, left_out, layout, options)
    if not layout.features and (complete or not (layout.pending or records)):
        if small:
            raise TooEarly
        why = "; ".join(f"{quote(name)} is {left_out[name]}" for name in list(left_out)[:12])
        raise RunError(f"There is no column to model{': ' * bool(why)}{why}. See --columns.")
    by_key = layout.holds == "either" or (bool(layout.key) and len(layout.features) > 1)
    unsure = not layout.features or (small and bool(layout.pending or layout.lenient))
    layout.uniform = not (records or by_key or unsure)
    if len(layout.features) > MAX_FEATURES and not (layout.key or OWN_KEY in table.columns):
        raise RunError(
            f"There are {len(layout.features):,} numeric columns, and the limit is {MAX_FEATURES} "
            "features. Choose among them with --columns."
        )
    if layout.holds == "symbols" and options.symbols is None:
        _doubt_symbols([free[name] for name in layout.features if name in free], notify)
    choose_decimal_marks(profiles, layout, sample.decimal_mark, notify)
    if times is not None:
        steps = series_steps(table, layout.key or [OWN_KEY] * (OWN_KEY in table.columns), times)
        layout.newest_first = bool((steps < 0).sum() >= max(2, 9 * (steps > 0).sum()))
    used = set(layout.used)
    layout.ignored = [name for name in left_out if name not in used]
    if records:
        layout.pending = []
    _explain(layout, left_out, OWN_KEY in table.columns, notify)
    return layout


def _doubt_text(
    free: dict[str, Profile], left_out: dict[str, str], layout: Layout, options: SourceOptions
) -> None:
    """In a live source's first row or two, a word may stand where numbers will."""
    worded = [name for name, profile in free.items() if profile.type == TEXT and not profile.stated]
    if options.symbols is None and not set(worded).isdisjoint(layout.features):
        raise TooEarly
    if layout.holds == "numbers" and not options.columns:
        layout.lenient = [name for name in left_out if free[name].type == TEXT]


def _doubt_symbols(profiles: list[Profile], notify: Notify) -> None:
    """Many words that differ only in their digits are measurements in a form that is not known."""
    for profile in profiles:
        forms = {re.sub(r"[-+]?\d[\d.,]*", "0", str(cell)) for cell in set(profile.values)}
        if profile.distinct >= _MANY_SYMBOLS * len(forms) > 0:
            notify(
                "warning",
                f"Values such as {quote(profile.values[0])} are not read as numbers, so each is "
                "modelled as a symbol. If they are measurements, give each number its own column.",
            )


def _with_exact_names(options: SourceOptions, table: CellTable, may_come: bool) -> SourceOptions:
    columns = [name for name in table.columns if name not in (OWN_KEY, LINE_TIME)]

    def find(wanted: str, option: str) -> str:
        try:
            return names.find(wanted, columns, option)
        except UsageError:
            if may_come:
                return wanted
            raise

    return replace(
        options,
        columns=tuple(dict.fromkeys(find(name, "--columns") for name in options.columns)),
        key=tuple(dict.fromkeys(find(name, "--key") for name in options.key)),
        time=options.time and find(options.time, "--time"),
    )


def _sample_times(sample: Sample, layout: Layout, options: SourceOptions) -> np.ndarray | None:
    def texts_of(table: CellTable) -> list[str]:
        return [text for cell in to_list(time_column(table, layout) or []) if (text := word(cell))]

    table = sample.table
    column, style = time_column(table, layout), layout.time_style
    if column is None:
        return None
    if not style.numbers and not options.time_format:
        texts = texts_of(table)
        style.orders = choose_orders(texts)
        if len(style.orders) > 1 and any(map(is_doubtful, texts[:5])):
            later = [text for more in sample.further() for text in texts_of(more)]
            style.orders = choose_orders(texts + later)
    trial = replace(style, orders=style.orders[:1])
    reader = TimeReader(trial, options.time_format, lambda *_: None)
    (times, _), faults = reader.read(column, NumberReader(options.missing).spellings)
    if faults and (times == NAT).all() and not sample.messages:
        if table.size < _TELLING_ROWS and not sample.complete:
            raise TooEarly
        reason = next(iter(faults.values()))
        raise UsageError(f"No time could be read: in {quote(layout.time[0])}, {reason}.")
    return times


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
    groups: dict[str, list[str]] = {}
    for name, why in left_out.items():
        groups.setdefault(why, []).append(name)
    if groups:
        listed = "; ".join(f"{names.listing(group, 20)} ({why})" for why, group in groups.items())
        notify("note", f"Left out: {listed}.")
