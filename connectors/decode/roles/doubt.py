"""Says whether more records could change a layout, so that a live source knows when to begin.

A file is judged by thousands of rows. A live source begins as soon as those could show nothing
else, which is often at its first record.
"""

import numpy as np

from ...core.source import Notify, SourceOptions
from ..values.cell_types import NUMBER, TEXT
from ..values.cells import quote
from ..values.numerals import is_number
from . import names
from .calendar import possible_parts
from .key import find_labels, has_serial_keys, is_named_key, is_short, keys_may_pass
from .layout import LINE_TIME, TAGS, Layout, to_keys
from .profile import Profile, Sample
from .time import has_clock, is_epoch

#: A doubt holds back no more records than a model needs for its first fit anyway.
ENOUGH = 64
#: With fewer records than this, text may be a bad number, and a label's changes chance.
FEW = 4
_RECUR = "whether the messages' keys recur"


class TooEarly(Exception):
    """More records are needed. The message, if there is one, says what for."""


def announce_wait(doubt: TooEarly, notify: Notify) -> None:
    if str(doubt):
        notify(
            "note",
            f"Waiting for more records, to see {doubt}. None is lost; --key or --no-key, --time "
            "and --columns end such a wait.",
        )


def find_doubt(
    sample: Sample, profiles: dict[str, Profile], layout: Layout, options: SourceOptions
) -> str | None:
    """What the sample has yet to show."""
    free = {n: p for n, p in profiles.items() if n not in (*layout.time, *options.columns)}
    recognised = not (options.key or options.no_key or sample.named_series or TAGS in layout.key)
    labels = {n: p for n, p in find_labels(free).items() if recognised and not is_named_key(n)}
    keyed = any(map(is_named_key, layout.key)) or any(sample.message_keys or ())
    for name, label in labels.items():
        # Among thousands of senders it takes long for one to come round again.
        fresh = label.type == TEXT and is_short(label) and not label.repeats
        if fresh and names.series_rank(name) and not keyed and sample.size >= ENOUGH:
            return f"whether {quote(name)} tells series apart"
    if layout.passing_keys and not has_serial_keys(sample):
        return _RECUR
    if sample.size >= ENOUGH:
        return None
    series = to_keys(sample.table, layout.whole_key)[1]
    for name, label in labels.items():
        steps = label.steps(series)
        settled = name in layout.key and label.repeats and len(labels) == 1
        if not (settled or (keyed and len(steps) >= FEW and not steps.any())):
            return f"whether {quote(name)} tells series apart"
    if recognised and keys_may_pass(sample, layout.key):
        return _RECUR
    date = profiles.get(layout.time[0]) if len(layout.time) == 1 else None
    parts = possible_parts({n: p for n, p in profiles.items() if n not in options.columns}, date)
    if parts and not (layout.joints or (date and (layout.time_style.numbers or has_clock(date)))):
        return f"whether {quote(parts[-1].name)} is part of the time"
    for name in layout.time[:1] if not (options.time or layout.joints) else ():
        guessed = name != LINE_TIME and names.time_rank(name) < 2
        if guessed and not profiles[name].steps(series).any():
            return f"whether {quote(name)} is the time"
    if (
        sample.message_keys
        and not options.symbols
        and (layout.holds != "numbers" or not layout.features)
    ):
        cells = (cell for name in free if name not in layout.key for cell in free[name].values)
        if not any(map(is_number, cells)):
            return "whether there are numbers"
    if not (layout.features or sample.records):
        return "what there is to model"
    numeric = [p for p in free.values() if p.type == NUMBER and p.name not in layout.key]
    unsure = (p.name for p in numeric if len(numeric) > 1 and _may_change(p, series, layout))
    name = "" if options.columns else next(unsure, "")
    return f"whether {quote(name)} is a measurement" if name else None


def _may_change(profile: Profile, series: np.ndarray, layout: Layout) -> bool:
    """Whether a column's steps so far are those of a counter, a clock or a setting."""
    name, steps = profile.name, profile.steps(series)
    if names.is_identifier(name) or names.is_bookkeeping(name, ()) or names.counter_rank(name) == 2:
        return False
    if names.may_be_epoch(name) and profile.whole:
        return not is_epoch(profile) and bool((steps >= 0).all())
    if names.is_setting(name) or names.is_fraction(name):
        return not steps.any()
    if names.is_measure(name) or (layout.time and names.time_rank(name) == 2):
        return False
    if names.counter_rank(name) or names.time_rank(name) or (profile.nameless and profile.first):
        return bool((steps > 0).all())
    even = len(steps) < 2 or np.ptp(steps) < 0.02 * steps.min()
    return bool((profile.first and even) or (profile.whole and (abs(steps) == 1).all()))
