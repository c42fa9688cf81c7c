"""Decides from a sample what each column is for, for files and messages alike."""

import re
from dataclasses import replace

import numpy as np

from streamhmm.limits import MAX_FEATURES

from ...core.errors import RunError, UsageError
from ...core.source import Notify, SourceOptions
from ..values.cell_types import EMPTY, NUMBER, TEXT
from ..values.cells import CellTable, quote, to_list, word
from ..values.date_order import choose_orders
from ..values.dates import DAY, is_doubtful
from ..values.numerals import NumberReader, is_number
from ..values.time_columns import NAT
from ..values.times import TimeReader
from . import names
from .decimal_marks import choose_decimal_marks
from .doubt import ENOUGH, FEW, TooEarly, find_doubt
from .explain import explain, warn_of_absent
from .features import choose_features
from .key import choose_key, keys_may_pass, keys_pass, series_steps
from .layout import LINE_TIME, OWN_KEY, Layout, time_column, to_keys
from .missing_codes import choose_bounds, is_low_code
from .precedent import with_precedent
from .profile import Profile, Sample, profile_columns
from .time import choose_time, is_dated

#: How many keys of messages are watched for coming again.
_WATCHED_KEYS = 16
_HOUR_NAME = re.compile(r"(?:h|hr|he|hour)?[ _]?\d\d?(?::\d\d){0,2} ?(?:h|[ap]m)?", re.IGNORECASE)


# A sample may hold any number, and steps between the largest overflow.
@np.errstate(over="ignore", invalid="ignore")
def choose_layout(sample: Sample, options: SourceOptions, notify: Notify) -> Layout:
    """Raises `TooEarly` where a `patient` sample leaves a doubt."""
    table, small = sample.table, sample.size < ENOUGH and not sample.complete
    may_come = bool(sample.message_keys) or (sample.records and small)
    options, absent = _with_exact_names(with_precedent(sample, options), table, may_come)
    profiles = profile_columns(table, NumberReader(options.missing).spellings)
    left_out = {name: "--exclude" for name in options.exclude if profiles.pop(name, None)}
    for name, profile in profiles.items():
        lone = profile.type == NUMBER and profile.distinct == 1 and not options.missing
        if lone and is_low_code(profile.numbers[0]):
            profiles[name] = Profile(name, profile.first, [None] * table.size)
    layout, times = _time_and_key(sample, profiles, options)
    if sample.records and len(layout.time) == 1 and not options.time:
        layout.time += _other_times(profiles[layout.time[0]], profiles, options)
    free = {n: p for n, p in profiles.items() if n not in (*layout.time, *layout.key)}
    free |= {name: profiles[name] for name in options.columns if name in profiles}
    if sample.message_keys and options.symbols is None and not _are_states(free, options):
        options = replace(options, symbols=False)
    left_out |= choose_features(sample, free, layout, options)
    if sample.patient and (doubt := find_doubt(sample, profiles, layout, options)):
        if sample.message_keys and sample.size == 1:
            warn_of_absent(sample, absent, notify)
        raise TooEarly(doubt)
    # In a live source's first row or two, and in any message, a word may stand where numbers will.
    if (small and sample.size < FEW) or sample.message_keys:
        worded = [name for name, profile in free.items() if profile.type == TEXT]
        unstated = [n for n in worded if n in layout.features and not free[n].stated]
        if unstated and options.symbols is None and not sample.message_keys:
            raise TooEarly
        if layout.holds == "numbers" and not options.columns:
            layout.lenient = [name for name in worded if name in left_out]
    if not layout.features and (sample.complete or not (layout.pending or sample.records)):
        if small:
            raise TooEarly
        why = "; ".join(f"{quote(name)} is {left_out[name]}" for name in list(left_out)[:12])
        raise RunError(f"There is no column to model{': ' * bool(why)}{why}. See --columns.")
    if not (options.inspecting or sample.message_keys):
        _check_width(layout, times, options, layout.key != [] or sample.named_series)
    by_key = layout.holds == "either" or (bool(layout.key) and len(layout.features) > 1)
    unsure = not layout.features or layout.lenient or (layout.pending and (small or sample.patient))
    layout.uniform = not (sample.records or by_key or unsure)
    if times is not None and not sample.message_keys:
        steps = series_steps(table, layout.whole_key, times)
        layout.newest_first = bool((steps < 0).sum() >= max(2, 9 * (steps > 0).sum()))
    if times is not None and len(layout.time) == 1 and not options.time:
        _doubt_days(sample, layout, times, notify)
    layout.ignored = [name for name in left_out if name not in layout.pending + layout.lenient]
    layout.pending = [] if sample.records else layout.pending
    layout.reasons |= left_out
    explain(sample, profiles, layout, options, notify)
    warn_of_absent(sample, absent, notify)
    choose_decimal_marks(profiles, layout, sample.decimal_mark, notify)
    measured = [p for n, p in free.items() if n in layout.features and p.type in (NUMBER, EMPTY)]
    choose_bounds(measured if layout.holds != "symbols" else [], layout, options, notify)
    if sample.records and not any(
        n in profiles and profiles[n].type == NUMBER for n in layout.time[:1]
    ):
        layout.time_style.numbers = "epoch"  # for another sender, or another field
    return layout


def _time_and_key(
    sample: Sample, profiles: dict[str, Profile], options: SourceOptions
) -> tuple[Layout, np.ndarray | None]:
    """A time that turns out to stand still within each series gives way to the next best."""
    table, clocks = sample.table, dict(profiles)
    own_key = OWN_KEY in options.key or not (options.key or options.no_key)
    own_key = own_key and sample.records and OWN_KEY not in options.exclude
    while True:
        layout = Layout(key=[name for name in options.key if name != OWN_KEY], own_key=own_key)
        choose_time(clocks, options, layout, stamped=bool(sample.message_keys))
        times = _sample_times(sample, layout, options)
        if not (options.key or options.no_key or sample.named_series):
            _recognise_key(sample, profiles, layout, times, options)
        name = layout.time[0] if len(layout.time) == 1 and not options.time else LINE_TIME
        if name == LINE_TIME or sample.size < 2 * FEW:
            break
        series = to_keys(table, layout.whole_key)[1]
        steps = profiles[name].steps(series)
        moving = (p for p in clocks.values() if is_dated(p, options) and p.steps(series).any())
        if len(steps) < FEW or steps.any() or (names.time_rank(name) == 2 and not any(moving)):
            break
        del clocks[name]
    return layout, times


def _doubt_days(sample: Sample, layout: Layout, times: np.ndarray, notify: Notify) -> None:
    if sample.size < ENOUGH or (times[times != NAT] % DAY).any():
        return
    steps = series_steps(sample.table, layout.whole_key, times)
    if len(steps) >= ENOUGH // 2 and 2 * np.count_nonzero(steps == 0) > len(steps):
        notify(
            "note",
            f"{quote(layout.time[0])} has only dates, and most of them repeat. If a column holds "
            "the time of day, it was not recognised; if one tells series apart, see --key.",
        )


def _other_times(time: Profile, profiles: dict[str, Profile], options: SourceOptions) -> list[str]:
    """The fields in which the records that lack `time` have theirs."""
    dated = (p for p in profiles.values() if p.name not in options.columns and is_dated(p, options))
    return [p.name for p in dated if np.isnan(p.by_row + time.by_row).all()]


def _recognise_key(
    sample: Sample,
    profiles: dict[str, Profile],
    layout: Layout,
    times: np.ndarray | None,
    options: SourceOptions,
) -> None:
    free = {name: profile for name, profile in profiles.items() if name not in layout.time}
    open_ = {name: profile for name, profile in free.items() if name not in options.columns}
    key = choose_key(sample.table, open_, times, own=False)
    own = list(dict.fromkeys(filter(None, sample.message_keys or ()))) if layout.own_key else []
    if own and keys_pass(sample, list(key)):
        layout.passing_keys = dict.fromkeys(own[:_WATCHED_KEYS], 0)
    elif own and not (sample.patient and keys_may_pass(sample, list(key)) and sample.size < ENOUGH):
        key = choose_key(sample.table, open_, times, own=True)
    # A table's only column of words is what there is to model, whatever its name.
    if free.keys() - key:
        layout.key, layout.reasons = list(key), key


def _are_states(free: dict[str, Profile], options: SourceOptions) -> bool:
    """A topic may hold any junk, so its words have to recur, with no number among them."""
    worded = [p for p in free.values() if p.type == TEXT and not any(map(is_number, p.values))]
    recurring = any(p.stated or (p.repeats and p.distinct > 1) for p in worded)
    return recurring and len(options.columns) < 2


def _check_width(
    layout: Layout, times: np.ndarray | None, options: SourceOptions, keyed: bool
) -> None:
    hours = [name for name in layout.features if _HOUR_NAME.fullmatch(name)]
    daily = times is not None and not (times[times != NAT] % DAY).any()
    if len(hours) >= 23 and daily and not options.columns:
        raise RunError(
            f"There is a row for each day and a column for each hour ({names.listing(hours, 3)}). "
            "Give a row for each time, as pandas.melt makes, or choose hours with --columns."
        )
    if len(layout.features) > MAX_FEATURES and not keyed:
        raise RunError(
            f"There are {len(layout.features):,} numeric columns, and the limit is {MAX_FEATURES} "
            f"features: {names.listing(layout.features, 6)}. `streamhmm inspect` lists them all; "
            "choose with --columns or --exclude."
        )


def _with_exact_names(
    options: SourceOptions, table: CellTable, may_come: bool
) -> tuple[SourceOptions, list[str]]:
    """Also returns the options that name a field which has not come yet."""
    columns, absent = [name for name in table.columns if name not in (OWN_KEY, LINE_TIME)], []

    def find(wanted: str, option: str) -> str:
        try:
            return wanted if wanted == OWN_KEY else names.find(wanted, columns, option)
        except UsageError:
            if not may_come:
                raise
            absent.append(f"{option} {quote(wanted)}")
            return wanted

    exact = replace(
        options,
        columns=tuple(dict.fromkeys(find(name, "--columns") for name in options.columns)),
        key=tuple(dict.fromkeys(find(name, "--key") for name in options.key)),
        exclude=tuple(find(name, "--exclude") for name in options.exclude),
        time=options.time and find(options.time, "--time"),
    )
    if both := sorted({*exact.exclude} & {*exact.columns, *exact.key, exact.time}):
        raise UsageError(f"--exclude leaves out {quote(both[0])}, which another option asks for.")
    return exact, absent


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
    if faults and (times == NAT).all() and not sample.message_keys:
        if table.size < FEW and not sample.complete:
            raise TooEarly
        reason = next(iter(faults.values()))
        raise UsageError(f"No time could be read: in {quote(layout.time[0])}, {reason}.")
    return times
