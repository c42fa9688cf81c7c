"""Finds a year, a month, a day and a time of day in columns whose names do not give them away."""

from itertools import dropwhile, takewhile

import numpy as np

from . import names
from .profile import Profile

#: The least and the most of each part of `names.CALENDAR`.
_RANGES = ((1850, 2100), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59))
_SECONDS = (86_400, 3600, 60, 1)
#: How many steps show that a time is regular, and the share of them that must be equal.
_FEWEST_STEPS, _REGULAR = 8, 0.9


def find_unnamed_parts(
    profiles: dict[str, Profile], date: Profile | None = None
) -> dict[str, names.Part]:
    """Neighbouring columns that make a time which moves in equal steps. They may follow a `date`.

    Of several such times it gives the finest.
    """
    run, days = possible_parts(profiles, date), 1 if date else 3
    if not run:
        return {}
    if date:
        # Dates are numbered as they come, so that a day with no rows makes no difference.
        day = np.cumsum(np.diff(date.by_row, prepend=date.by_row[0]) != 0)
    else:
        year, month, of_month = (profile.numbers.astype(int) for profile in run[:3])
        months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        day = months.astype("M8[D]").astype(int) + of_month
    if date and run[1].numbers.max() > 24:
        hours, minutes = np.divmod(run[1].numbers, 100)
        packed = _is_even(day * 1440 + hours * 60 + minutes) and (np.diff(day) == 0).any()
        return {date.name: names.YEAR, run[1].name: names.HOUR_MINUTE} if packed else {}
    found, before = 0, 0
    times = np.zeros(len(day))
    parts = [day, *(profile.numbers for profile in run[days:])]
    for count, (part, seconds) in enumerate(zip(parts, _SECONDS, strict=False), days):
        times = times + part * seconds
        moves = int(np.count_nonzero(np.diff(times)))
        # A part that never moves, such as the minute of an hourly log, has only its name to go by.
        named = not names.CALENDAR[count - days + 2].spellings.isdisjoint(
            names.tokens(run[count - 1].name)
        )
        if _is_even(times) and (moves > before or named):
            found = count
        before = moves
    wanted = (names.YEAR, *names.CALENDAR[3:]) if date else names.CALENDAR
    chosen = dict(zip((profile.name for profile in run[:found]), wanted, strict=False))
    return chosen if found > 1 else {}


def _is_even(times: np.ndarray) -> bool:
    steps = np.diff(times)
    steps = steps[steps != 0]
    return len(steps) >= _FEWEST_STEPS and (steps == np.median(steps)).mean() >= _REGULAR


def possible_parts(profiles: dict[str, Profile], date: Profile | None = None) -> list[Profile]:
    """The columns whose values could be a year, a month, a day and so on, or follow a `date`."""

    def fits(profile: Profile, place: int) -> bool:
        low, high = _RANGES[place]
        words = names.tokens(profile.name)
        unnamed = profile.nameless or not names.CALENDAR[place].spellings.isdisjoint(words)
        filled = unnamed and profile.whole and len(profile.numbers) == len(profile.cells)
        if filled and date and place == 3 and (profile.numbers % 100 < 60).all():
            high = 2400  # with its minutes
        return filled and low <= profile.numbers.min() and profile.numbers.max() <= high

    columns = list(profiles.values())
    if date:
        later = list(dropwhile(lambda profile: profile is not date, columns))[1:]
    else:
        later = list(dropwhile(lambda profile: not fits(profile, 0), columns))
    places = zip(later, range(3 if date else 0, len(_RANGES)), strict=False)
    run = [profile for profile, _ in takewhile(lambda pair: fits(*pair), places)]
    if date:
        return [date, *run] if run and None not in date.cells else []
    return run if len(run) >= 3 else []
