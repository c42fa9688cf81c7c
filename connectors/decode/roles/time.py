"""Finds the time among a sample's columns, and how it is written."""

import numpy as np

from ...core.source import SourceOptions
from ..values.cell_types import CLOCK, NUMBER, TEXT, TIME
from ..values.cells import word
from ..values.dates import DAY, ORDERS, parse_formatted, parse_time
from . import names
from .layout import LINE_TIME, Layout
from .profile import Profile

#: 1995 to 2065, in seconds.
_EPOCHS = (8e8, 3e9)
#: 1968 to 2119, in a spreadsheet's days.
_SERIALS = (25_000, 80_000)
_ELAPSED = (("t",), ("seconds",), ("sec",), ("secs",), ("ms",))


def choose_time(profiles: dict[str, Profile], options: SourceOptions, layout: Layout) -> None:
    """Fill in the layout's time, with the meaning of bare numbers in it."""
    free = {n: p for n, p in profiles.items() if n not in (*options.columns, *options.key)}
    numeric = sum(profile.type == NUMBER for profile in profiles.values())
    found = {name: _meaning(profile, numeric > 1, options) for name, profile in free.items()}
    dated = [name for name, meaning in found.items() if meaning in ("", "epoch", "serial")]
    elapsed = [name for name, meaning in found.items() if meaning and name not in dated]
    parts = _calendar_parts(free)
    if options.time:
        best = options.time
    elif LINE_TIME in profiles:
        best = LINE_TIME
    elif not dated and len(parts) >= 3:
        layout.time, layout.time_style.numbers = parts, ""
        layout.joints = [joint for _, joint in names.CALENDAR[1 : len(parts)]]
        return
    elif dated or elapsed:
        best = max(dated or elapsed, key=lambda name: _merit(profiles[name]))
    else:
        return
    meaning = _meaning(profiles[best], True, options) if best in profiles else "epoch"
    if meaning is None:
        meaning = names.time_unit(best) if profiles[best].type == NUMBER else ""
    layout.time, layout.time_style.numbers = [best], "epoch" if best == LINE_TIME else meaning
    if best in profiles and (pair := _date_and_clock(profiles[best], free, options)):
        layout.time, layout.joints, layout.time_style.numbers = pair, [" "], ""
    elif best in profiles and profiles[best].type == CLOCK and not options.time_format:
        layout.time = []


def is_dated(profile: Profile, options: SourceOptions) -> bool:
    return profile.name == LINE_TIME or _meaning(profile, False, options) in ("", "epoch")


def _date_and_clock(best: Profile, free: dict[str, Profile], options: SourceOptions) -> list[str]:
    """The two columns that make the time, if `best` is only half of it."""
    clocks = [name for name, profile in free.items() if profile.type == CLOCK]
    clocks.sort(key=names.time_rank, reverse=True)
    if options.time_format and best.type != CLOCK:
        return [best.name, clocks[0]] if clocks and not _format_fits(best, options) else []
    days = [
        p.name
        for p in (best, *free.values())
        if _meaning(p, True, options) == "" and not _has_clock(p)
    ]
    if best.type == CLOCK:
        return [days[0], best.name] if days else []
    clocks += [name for name in free if names.tokens(name) in (("hour",), ("hr",))]
    return [best.name, clocks[0]] if clocks and best.name in days else []


def _merit(profile: Profile) -> tuple[bool, int, int]:
    return profile.distinct > 1, names.time_rank(profile.name), profile.distinct


def _has_clock(profile: Profile) -> bool:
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
    if not rank and not (spare and ordered and placed):
        return None
    texts = (word(cell) or "" for cell in profile.values)
    if all(len(text) in (8, 12, 14) and parse_time(text) for text in texts):
        return ""
    middle = float(np.median(profile.numbers))
    if any(_EPOCHS[0] <= middle / scale <= _EPOCHS[1] for scale in (1, 1e3, 1e6, 1e9)):
        return "epoch"
    if rank and _is_serial(profile, steps):
        return "serial"
    if rank == 2:
        # The time of several series starts again with each; a `time` that was measured wanders.
        elapsed = (ordered and (spare or steps.any())) or (spare and profile.first)
    else:
        short = names.tokens(profile.name)[:1] in _ELAPSED and spare
        elapsed = short and (steps > 0).all() and (len(steps) >= 8 or profile.name == "t")
    return names.time_unit(profile.name) if elapsed else None


def _is_serial(profile: Profile, steps: np.ndarray) -> bool:
    """A spreadsheet's days are told from seconds by their name, or by their awkward fractions."""
    numbers = profile.numbers
    if not _SERIALS[0] <= numbers.min() <= numbers.max() <= _SERIALS[1]:
        return False
    if {"date", "datetime", "datum"} & set(names.tokens(profile.name)):
        return True
    minutes = np.abs(steps[steps != 0]) * 1440
    if not len(minutes) or np.median(minutes) > 1440:
        return False
    awkward = (np.abs(numbers * 1000 - np.rint(numbers * 1000)) > 1e-3).any()
    return bool(awkward or np.median(minutes) in (180, 360))


def _calendar_parts(profiles: dict[str, Profile]) -> list[str]:
    """The columns for year, month, day and so on, as far as they go."""
    parts: list[str] = []
    for spellings, _ in names.CALENDAR:
        fitting = (
            name
            for name, profile in profiles.items()
            if "".join(names.tokens(name)) in spellings and name not in parts and profile.whole
        )
        if not (name := next(fitting, None)):
            break
        parts.append(name)
    return parts
