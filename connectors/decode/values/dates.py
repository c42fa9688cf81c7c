"""One date and time, from text to nanoseconds since 1970."""

import re
from calendar import isleap
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

SECOND = 10**9
DAY = 86_400 * SECOND
#: Leaves room to add an hour without passing int64.
LATEST = 9_200_000_000 * SECOND
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

#: Nanoseconds, and whether the text had a zone.
Moment = tuple[int, bool]

# How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    ("jan", "ene", "gen"),
    ("feb", "fév", "fev"),
    ("mar", "mär", "mrz", "maa", "mrt"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mag", "mei"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aoû", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott", "out"),
    ("nov",),
    ("dec", "dez", "déc", "dic"),
)
# Hours east of UTC. One with several meanings (CST, IST, BST) leaves a time without a zone.
_ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4}
_ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_NAME = r"[^\W\d_]{3,10}"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    rf"(?:(\d{{4}}|\d\d?|{_NAME})(?:st|nd|rd|th)?(?:[-/._年]|\.? +|(?=[a-z]))"
    rf"(\d\d?|{_NAME})(?:st|nd|rd|th)?(?:[-/._月]|[.,]? +|(?<=[a-z]))"
    # In "30-05 16:15" the 16 is no year.
    r"(\d{4}|(?<! )\d\d?|\d\d?(?![:.h]\d))(?!\d)[.日]?"
    r"|([12]\d{3})(\d\d)(\d\d)|([12]\d{3})-(\d\d$|\d{3}(?!\d)))"
)
_CLOCK = re.compile(
    r"(?:(\d\d?)(?:([:.h-])(\d\d?)(?:(?:\2|m)(\d\d?))?)?|(\d\d)(\d\d)(\d\d)?)"
    r"(?:(?:(?<=\d\d)|(?<=:\d)(?!:))[.,:](\d+))?\s*(?:([ap])\.? ?m\.?)?"
    r"\s*([a-z]{1,5})? ?(?:([+-])(\d\d?):?(\d\d)?)?(?: [a-z]{3,5}| ?\(.*\)|\[.*\])?"
)
_LONE_CLOCK = re.compile(r"\d\d?(?::\d\d(?::\d\d?(?:[.,:]\d+)?)?|\.\d\d\.\d\d)(?![\d.:,])")
_YEAR_LAST = re.compile(r"(.*(?:[a-z] +\d\d?|\d [a-z]+)) (\d\d?:\d\d\S*(?: [a-z]+){0,2}) (\d{4})")
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d[\d:.]*(?: ?[ap]m)?),? +(.+)")
_NUMERIC_DATE = re.compile(r"(?<![\d/.:-])\d\d?([-/. ])\d\d?\1(?:\d{4}|\d\d)(?![\d:])")
_EPOCH = datetime(1970, 1, 1)


def parse_time(text: str, order: str = "dmy") -> Moment | None:
    """`order` says what the parts of a date are where the date itself does not."""
    if len(text) > 100:
        return None
    text = _bare(text)
    if found := _YEAR_LAST.fullmatch(text):
        text = f"{found[1]} {found[3]} {found[2]}"
    elif found := _CLOCK_FIRST.fullmatch(text):
        text = f"{found[2]} {found[1]}"
    found = _DATE.match(text)
    day = _day(tuple(filter(None, found.groups())), order) if found else None
    if found is None or day is None:
        return None
    rest = text[found.end() :].lstrip(" ,t_:-@").removeprefix("at ")
    clock = _clock(rest) if rest else (0, False)
    if clock is None or abs(day * DAY) > LATEST:
        return None
    return day * DAY + clock[0], clock[1]


def parse_formatted(text: str, time_format: str) -> Moment | None:
    """As `parse_time`, by a `strptime` format."""
    try:
        moment = datetime.strptime(text.strip(), time_format)
        zoned = moment.tzinfo is not None
        moment = moment.astimezone(UTC).replace(tzinfo=None) if zoned else moment
    except (ValueError, OverflowError, re.error):
        return None
    nanoseconds = (moment - _EPOCH) // timedelta(microseconds=1) * 1000
    return (nanoseconds, zoned) if abs(nanoseconds) <= LATEST else None


def is_time(cell: object) -> bool:
    """Whether a cell is a date, in any order, and not also a plain number."""
    if not isinstance(cell, str) or len(cell) < 6 or cell.strip().replace(".", "", 1).isdigit():
        return False
    return any(parse_time(cell, order) for order in ORDERS)


def is_doubtful(text: str) -> bool:
    """Whether a date is all numbers, and does not begin with a full year."""
    return bool(_NUMERIC_DATE.search(text))


def is_clock(cell: object) -> bool:
    """Whether a cell is a time of day."""
    if not isinstance(cell, str) or len(cell) > 40:
        return False
    text = _bare(cell)
    return bool(_LONE_CLOCK.match(text) and _clock(text))


def lacks_year(text: str) -> bool:
    """Whether a text is a day, a month and a time of day, as syslog writes."""
    day, _, clock = text.strip().rpartition(" ")
    return is_clock(clock) and is_time(f"{day.rstrip('.')} 2000") and not is_time(text)


def _bare(text: str) -> str:
    """In lower case, without the brackets that logs put around a time."""
    text = text.strip().lower().removeprefix("[")
    return text if "[" in text else text.removesuffix("]")


@lru_cache(maxsize=4096)
def _day(parts: tuple[str, ...], order: str) -> int | None:
    first, second, third = (*parts, "1")[:3]
    if len(parts) == 2 and len(second) == 3:  # a year, and a day of it
        days = 365 + isleap(int(first))
        start = (date(int(first), 1, 1) - _EPOCH.date()).days
        return start + int(second) - 1 if 1 <= int(second) <= days else None
    if not first.isdigit():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif not second.isdigit() and (order == "mdy" or len(third) == 4):
        order = "dmy"
    year, month, day = ((first, second, third)[order.index(part)] for part in "ymd")
    if not month.isdigit():
        month = next((str(n) for n, names in enumerate(_MONTHS, 1) if month.startswith(names)), "")
    try:
        century = {2: 2000 if int(year) < 69 else 1900, 4: 0}[len(year)]
        return (date(century + int(year), int(month), int(day)) - _EPOCH.date()).days
    except (ValueError, KeyError):
        return None


def _clock(text: str) -> Moment | None:
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    parts = found.group(1, 3, 4) if found[1] else found.group(5, 6, 7)
    hour, minute, second = (int(part or 0) for part in parts)
    fraction, half, zone, sign, zone_hours, zone_minutes = found.groups()[7:]
    if hour > (12 if half else 24) or minute > 59 or second > 60 or (fraction and not parts[2]):
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    east = 60 * _ZONES.get(zone, 0)
    if sign:
        east = int(sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    seconds = (hour * 60 + minute - east) * 60 + second
    return seconds * SECOND + int((fraction or "")[:9].ljust(9, "0")), bool(sign) or zone in _ZONES
