"""Finds the time among a sample's columns, and how it is written."""

import re
from typing import Any

import numpy as np

from .. import names
from ..assemble import time_column
from ..base import SourceOptions
from ..cells import Table, to_list, word
from ..dates import ORDERS, parse_formatted, parse_time
from ..layout import Layout
from ..line_protocol import TIME as LINE_TIME
from ..numerals import parse_number
from ..time_columns import NAT, from_texts
from .header import CLOCK, NUMBER, TIME
from .profile import Profile

#: 1995 to 2065, in seconds.
_EPOCHS = (8e8, 3e9)
#: 1968 to 2119, in a spreadsheet's days.
_SERIALS = (25_000, 80_000)
_AMERICAN = re.compile(r"(?i)[ap]m\b|^\d/|^\d\d?/\d/")


def choose_time(profiles: dict[str, Profile], options: SourceOptions, layout: Layout) -> None:
    """Fill in the layout's time, with the meaning of bare numbers in it."""
    free = {n: p for n, p in profiles.items() if n not in (*options.columns, *options.key)}
    numeric = sum(profile.kind == NUMBER for profile in profiles.values())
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
        meaning = names.time_unit(best) if profiles[best].kind == NUMBER else ""
    layout.time, layout.time_style.numbers = [best], "epoch" if best == LINE_TIME else meaning
    clocks = [name for name, profile in free.items() if profile.kind == CLOCK]
    days = [name for name in dated if found[name] == "" and not _has_clock(profiles[name])]
    if best in days and clocks and not _format_fits(profiles[best], options, whole=True):
        layout.time, layout.joints = [best, max(clocks, key=names.time_rank)], [" "]
    elif best in profiles and profiles[best].kind == CLOCK and days:
        layout.time, layout.joints, layout.time_style.numbers = [days[0], best], [" "], ""
    elif best in days and (hours := [n for n in free if names.tokens(n) in (("hour",), ("hr",))]):
        layout.time, layout.joints = [best, hours[0]], [" "]
    elif options.time_format and clocks and not _format_fits(profiles[best], options):
        layout.time, layout.joints = [best, clocks[0]], [" "]


def _merit(profile: Profile) -> tuple[bool, int, int]:
    return profile.distinct > 1, names.time_rank(profile.name), profile.distinct


def _has_clock(profile: Profile) -> bool:
    moments = (parse_time(str(cell), order) for cell in profile.values[:50] for order in ORDERS)
    return any(moment and moment[0] % (86_400 * 10**9) for moment in moments)


def _format_fits(profile: Profile, options: SourceOptions, whole: bool = False) -> bool:
    """Whether --time-format reads the column; with `whole`, also to the hour."""
    given = options.time_format
    if not given or (whole and not re.search("%[HI]", given)):
        return bool(given) and whole
    return any(parse_formatted(word(cell) or "", given) for cell in profile.values[:20])


def _meaning(profile: Profile, spare: bool, options: SourceOptions) -> str | None:
    """As `TimeStyle.numbers`, or None for a column that is no time. `spare`: other numbers remain."""
    rank = names.time_rank(profile.name)
    if profile.kind == TIME or (
        _format_fits(profile, options) and (rank or profile.kind != NUMBER)
    ):
        return ""
    if profile.kind != NUMBER:
        return "" if options.time_format and rank == 2 and profile.kind != CLOCK else None
    numbers = profile.numbers
    steps = np.diff(numbers)
    ordered = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.95 * len(steps)
    nameless = spare and ordered and profile.nameless and (profile.first or steps.any())
    if not rank and not nameless and not (spare and profile.first and ordered and steps.all()):
        return None
    texts = [word(cell) or "" for cell in profile.values]
    if all(len(text) in (8, 12, 14) and parse_time(text) for text in texts) and (rank or nameless):
        return ""
    middle = float(np.median(numbers))
    if any(_EPOCHS[0] <= middle / scale <= _EPOCHS[1] for scale in (1, 1e3, 1e6, 1e9)):
        return "epoch" if rank or nameless or len(steps) >= 8 else None
    if rank and _SERIALS[0] <= numbers.min() and numbers.max() <= _SERIALS[1]:
        fine = len(steps) and 0 < np.median(np.abs(steps)) < 0.05 and (numbers * 1000 % 1).any()
        if fine or {"date", "datetime", "datum"} & set(names.tokens(profile.name)):
            return "serial"
    rising = ordered and (not len(steps) or np.median(np.abs(steps)) > 0 or rank == 2)
    if rank == 2 and (rising or (spare and (np.abs(steps) <= 0).any() and profile.first)):
        return names.time_unit(profile.name) if spare or options.time or steps.any() else None
    lone = names.tokens(profile.name)[:1] in (("t",), ("seconds",), ("sec",), ("secs",), ("ms",))
    if lone and spare and (steps > 0).all() and (len(steps) >= 8 or profile.name == "t"):
        return names.time_unit(profile.name)
    return None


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


def time_texts(table: Table, layout: Layout) -> list[str]:
    column = time_column(table, layout)
    return [] if column is None else [word(cell) or "" for cell in to_list(column)]


def choose_orders(texts: list[str], layout: Layout) -> list[str]:
    """The orders of day, month and year that fit these times equally well, the likeliest first."""
    # The first time of each run that begins alike is enough to see every date.
    texts = [t for t, before in zip(texts, ["", *texts], strict=False) if t[:13] != before[:13]]
    texts = [
        text
        for text in texts
        if text and (layout.time_style.numbers == "" or parse_number(text) is None)
    ]
    if not texts:
        return layout.time_style.orders
    preferred = ["dmy", "mdy", "ymd"]
    if any("/" in text and _AMERICAN.search(text) for text in texts[:50]):
        preferred = ["mdy", "dmy", "ymd"]
    if len(layout.joints) > 1:
        return ["ymd"]
    readings = {order: _read(texts, order) for order in preferred}
    if all(np.array_equal(times, readings["dmy"]) for times in readings.values()):
        # Every order agrees on 2024-03-01, and none has been put to the test by 01/03/2024.
        return preferred[:2] if len(readings["dmy"]) == 0 or _is_fixed(texts) else preferred
    if re.search(r"\d{4}", " ".join(re.sub(r"\d\d?:\S+", "", text) for text in texts[:5])):
        del readings["ymd"]
    most = max(map(len, readings.values()))
    spans = {order: _roughness(times) for order, times in readings.items() if len(times) == most}
    least = min(rough for rough, _ in spans.values())
    fitting = [order for order, (rough, _) in spans.items() if rough <= 3 * least]
    return sorted(fitting, key=lambda order: round(np.log2(1 + spans[order][1])))


def _is_fixed(texts: list[str]) -> bool:
    return any(re.search(r"\d{4}|[a-z]{3}", text.lower()) for text in texts[:5])


def _read(texts: list[str], order: str) -> Any:
    times = from_texts(texts, lambda text: parse_time(text, order))[0]
    return times[times != NAT] / 1e9


def _roughness(times: Any) -> tuple[float, float]:
    """The longest step as a multiple of the usual one, and the whole way in days."""
    steps = np.abs(np.diff(times))
    steps = steps[steps > 0]
    if not len(steps):
        return 1, 0
    return float(steps.max() / min(np.median(steps), 86_400 if len(steps) < 3 else np.inf)), float(
        steps.sum() / 86_400
    )
