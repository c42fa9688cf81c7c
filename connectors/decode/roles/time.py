"""Finds the time among a sample's columns, and how it is written."""

from collections.abc import Collection, Sequence

import numpy as np

from ...core.source import SourceOptions
from ..values.cell_types import CLOCK, NUMBER, TEXT, TIME
from ..values.cells import word
from ..values.dates import DAY, ORDERS, parse_formatted, parse_time
from . import names
from .calendar import find_unnamed_parts
from .layout import LINE_TIME, Layout
from .profile import Profile

#: 1995 to 2065, in seconds.
_EPOCHS = (8e8, 3e9)
#: 1968 to 2119, in a spreadsheet's days.
_SERIALS = (25_000, 80_000)
_STATIC = {"created", "first", "boot", "installed"}
_DATE_WORDS = {"date", "datetime", "datum"}
#: By the number of digits. A time of ten or twelve is not an epoch, as that would be after 2036.
_SHORT_FORMATS = {6: "%y%m%d", 7: "%Y%j", 8: "%y%m%d%H", 10: "%y%m%d%H%M", 12: "%y%m%d%H%M%S"}
_ELAPSED = (("t",), ("seconds",), ("sec",), ("secs",), ("ms",))


def choose_time(
    profiles: dict[str, Profile], options: SourceOptions, layout: Layout, stamped: bool
) -> None:
    """Fill in the layout's time, with the meaning of bare numbers in it.

    `stamped` says that each record has a time anyway, which is better than an elapsed one.
    """
    free = {n: p for n, p in profiles.items() if n not in (*options.columns, *options.key)}
    numeric = sum(profile.type == NUMBER for profile in profiles.values())
    found = {name: _meaning(profile, numeric > 1, options) for name, profile in free.items()}
    dated = [name for name, meaning in found.items() if meaning in ("", "epoch", "serial")]
    elapsed = [name for name, meaning in found.items() if meaning and not (dated or stamped)]
    best = options.time or (LINE_TIME if LINE_TIME in profiles else None)
    if not (best or dated) and (parts := _calendar_parts(free) or find_unnamed_parts(free)):
        return _join(parts, layout)
    best = best or max(dated or elapsed, key=lambda n: _merit(profiles[n], free), default=None)
    if best is None:
        return None
    meaning = _meaning(profiles[best], True, options) if best in profiles else "epoch"
    if meaning is None:
        meaning = names.time_unit(best) if profiles[best].type == NUMBER else ""
    layout.time, layout.time_style.numbers = [best], "epoch" if best == LINE_TIME else meaning
    if best in profiles and not meaning and profiles[best].type == NUMBER:
        layout.time_style.format = _short_format(profiles[best])
    if (
        best in profiles
        and not layout.time_style.format
        and (parts := _date_and_clock(profiles[best], free, options))
    ):
        _join(parts, layout)
    elif best in profiles and profiles[best].type == CLOCK and not options.time_format:
        layout.time = []
    return None


def _join(parts: dict[str, names.Part], layout: Layout) -> None:
    layout.time, layout.time_style.numbers = list(parts), ""
    layout.joints = [part.joint for part in parts.values()][1:]
    layout.widths = [part.width for part in parts.values()]


def is_dated(profile: Profile, options: SourceOptions) -> bool:
    return profile.name == LINE_TIME or _meaning(profile, False, options) in ("", "epoch")


def is_epoch(profile: Profile) -> bool:
    """For a name that hardly suggests a time: whether it rises, and has the size of one."""
    if not (names.may_be_epoch(profile.name) and profile.whole):
        return False
    steps = np.diff(profile.numbers)
    rising = steps.any() and (steps >= 0).mean() >= 0.95 and profile.distinct >= 4
    return bool(rising) and _has_epoch_size(profile)


def _has_epoch_size(profile: Profile) -> bool:
    middle = float(np.median(profile.numbers))
    return any(_EPOCHS[0] <= middle / scale <= _EPOCHS[1] for scale in (1, 1e3, 1e6, 1e9))


def _date_and_clock(
    best: Profile, free: dict[str, Profile], options: SourceOptions
) -> dict[str, names.Part]:
    """The columns that make the time, if `best` is only a part of it."""
    dates = (p for p in (best, *free.values()) if _meaning(p, True, options) == "")
    days = [profile.name for profile in dates if not has_clock(profile)]
    if best.type == CLOCK:
        return {days[0]: names.YEAR, best.name: names.HOUR} if days else {}
    halved = not _format_fits(best, options) if options.time_format else best.name in days
    clock = _clock_parts({n: p for n, p in free.items() if n != best.name}) if halved else {}
    if halved and not clock:
        return find_unnamed_parts(free, best)
    return {best.name: names.YEAR} | clock if clock else {}


def _calendar_parts(profiles: dict[str, Profile]) -> dict[str, names.Part]:
    """The columns for year, month, day and so on, if they go as far as the day."""
    for wanted in (names.CALENDAR[:3], (names.YEAR, names.DAY_OF_YEAR)):
        date = _find_parts(profiles, wanted)
        if len(date) == len(wanted) == 2:
            year, day = (profiles[name] for name in date)
            # A bare `day` up to 31 is more likely one of a month that is not given.
            if year.numbers.min() < 1000 or (day.name.lower() == "day" and day.numbers.max() < 32):
                break
        if len(date) == len(wanted):
            return date | _clock_parts({n: p for n, p in profiles.items() if n not in date})
    return {}


def _clock_parts(profiles: dict[str, Profile]) -> dict[str, names.Part]:
    """A time of day as text, packed into one number as 2359, or with a column for each part."""
    if clocks := [name for name, profile in profiles.items() if profile.type == CLOCK]:
        return {max(clocks, key=names.time_rank): names.HOUR}
    for part, least, most in ((names.HOUR_MINUTE, 25, 2400), (names.PACKED_CLOCK, 2401, 240_000)):
        for name in _find_parts(profiles, [part]):
            numbers, spelled = profiles[name].numbers, name.lower() not in ("time", "hour")
            valid = numbers.min() >= 0 and (numbers % 100 < 60).all() and numbers.max() <= most
            if valid and (spelled or numbers.max() >= least):
                return {name: part}
    parts = _find_parts(profiles, names.CALENDAR[3:])
    return parts if all(profiles[name].numbers.max() <= 60 for name in parts) else {}


def _find_parts(
    profiles: dict[str, Profile], wanted: Sequence[names.Part]
) -> dict[str, names.Part]:
    """A column of whole numbers for each part, as far as there is one."""
    parts: dict[str, names.Part] = {}
    for part in wanted:
        fitting = (n for n in profiles if "".join(names.tokens(n)) in part.spellings)
        if not (name := next((n for n in fitting if n not in parts and profiles[n].whole), None)):
            break
        parts[name] = part
    return parts


def _merit(profile: Profile, others: Collection[str]) -> tuple[bool, bool, int, int, bool]:
    name = profile.name
    own, static = not names.is_bookkeeping(name, others), _STATIC & set(names.tokens(name))
    return profile.distinct > 1, own, names.time_rank(name), profile.distinct, not static


def has_clock(profile: Profile) -> bool:
    moments = (parse_time(str(cell), order) for cell in profile.values[:50] for order in ORDERS)
    return any(moment and moment[0] % DAY for moment in moments)


def _format_fits(profile: Profile, options: SourceOptions) -> bool:
    given = options.time_format
    return given is not None and any(
        parse_formatted(word(c) or "", given) for c in profile.values[:20]
    )


def _meaning(profile: Profile, spare: bool, options: SourceOptions) -> str | None:
    """As `TimeStyle.numbers`, or None for what is no time. `spare`: other numbers remain."""
    rank = names.time_rank(profile.name)
    if profile.type == TIME or (_format_fits(profile, options) and (rank or profile.type == TEXT)):
        return ""
    if profile.type != NUMBER:
        return "" if options.time_format and rank == 2 and profile.type == TEXT else None
    steps = np.diff(profile.numbers)
    ordered = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.95 * len(steps)
    # With no name to go by, a time is in order, and stands first or has no name at all.
    placed = (profile.nameless and (profile.first or steps.any())) or (
        profile.first and len(steps) >= 8 and steps.all()
    )
    hinted = rank or (spare and ordered and placed) or is_epoch(profile)
    if (hinted or (ordered and len(steps) >= 8 and steps.any())) and _is_packed_date(profile):
        return ""
    if rank and _short_format(profile):
        return ""
    if not hinted:
        return None
    if _has_epoch_size(profile):
        return "epoch"
    if rank and _is_serial(profile, steps):
        return "serial"
    if _DATE_WORDS & {*names.tokens(profile.name)} or _is_packed_clock(profile.numbers, steps):
        return None
    if rank == 2:
        # The time of several series starts again with each; a `time` that was measured wanders.
        elapsed = (ordered and (spare or steps.any())) or (spare and profile.first)
    else:
        short = names.tokens(profile.name)[:1] in _ELAPSED and spare
        elapsed = short and (steps > 0).all() and (len(steps) >= 8 or profile.name == "t")
    return names.time_unit(profile.name) if elapsed else None


def _is_packed_date(profile: Profile) -> bool:
    """As an epoch, 2022060323 would be in 2034."""
    texts = (word(cell) or "" for cell in profile.values)
    return all(len(t) in (8, 10, 12, 14) and t[:2] in ("19", "20") and parse_time(t) for t in texts)


def _short_format(profile: Profile) -> str | None:
    """The format of a packed date that has no full year, or no month."""
    texts = [word(cell) or "" for cell in profile.values[:: len(profile.values) // 200 + 1]]
    digits = len(texts[0])
    form = _SHORT_FORMATS.get(digits)
    meant = texts[0] > "21" if digits >= 10 else _DATE_WORDS & {*names.tokens(profile.name)}
    if not (form and meant) or _is_packed_date(profile):
        return None
    return form if all(len(t) == digits and parse_formatted(t, form) for t in texts) else None


def _is_packed_clock(numbers: np.ndarray, steps: np.ndarray) -> bool:
    """As 120059, 120100: it leaps at the end of each minute, and is no count of seconds."""
    leaps = (steps > 40).any() and ((steps > 0) & (steps <= 40)).any()
    return bool(leaps and len(numbers) >= 20 and (numbers % 100 < 60).all() and numbers.min() >= 0)


def _is_serial(profile: Profile, steps: np.ndarray) -> bool:
    """A spreadsheet's days are told from seconds by their name, or by their awkward fractions."""
    numbers = profile.numbers
    if not _SERIALS[0] <= numbers.min() <= numbers.max() <= _SERIALS[1]:
        return False
    if _DATE_WORDS & set(names.tokens(profile.name)):
        return True
    minutes = np.abs(steps[steps != 0]) * 1440
    if not len(minutes) or np.median(minutes) > 1440:
        return False
    awkward = (np.abs(numbers * 1000 - np.rint(numbers * 1000)) > 1e-3).any()
    return bool(awkward or np.median(minutes) in (180, 360))
