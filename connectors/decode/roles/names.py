"""What a column's name suggests about it, and which column a user's name means."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ...core.errors import UsageError
from ..values.cells import quote


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME = _set(
    "time timestamp ts datetime date epoch unixtime unix stamp tstamp elapsed millis micros "
    "zeit zeitstempel uhrzeit datum fecha hora heure horodatage tijd tid czas 时间 日時 время"
)
_TIME_HINTS = _set("t at dt utc when created updated changed sec secs seconds ms temps tiempo")
_TIME_FILLERS = _set("utc gmt local iso s sec secs seconds ms us ns milliseconds min h in")
_COUNTERS = _set("index idx row rownames rowid record recno seq sequence seqno unnamed")
_COUNTER_HINTS = _set("n i no nr num number sample scan step line count counter frame tick id")
_IDENTIFIERS = _set("id uuid uid guid serial sn mac imei eui version firmware")
_SERIES = _set(
    "sensor device entity host hostname station metric series measurement field tag tagname "
    "channel variable parameter topic node mote machine meter asset signal instance probe logger "
    "key sensorid deviceid stationid"
)
_SERIES_HINTS = _set("id name location room site zone source city place item serial mac")
_NAMING = _set("id name key code no nr number")
_UNITS = {"ms": "ms", "millis": "ms", "milliseconds": "ms", "msec": "ms", "us": "us", "μs": "us"}
_UNITS |= {"micros": "us", "ns": "ns", "min": "min", "minutes": "min", "h": "h", "hours": "h"}
_UNITS |= {"hr": "h", "days": "d", "d": "d"}
#: The parts of a time that can each have a column, and what goes before each when they are joined.
CALENDAR = (
    (_set("year yr yyyy yy jahr"), ""),
    (_set("month mon mo mm monat"), "-"),
    (_set("day dy dd tag"), "-"),
    (_set("hour hr hh stunde"), " "),
    (_set("minute min mn mi mm"), ":"),
    (_set("second sec ss"), ":"),
)
CALENDAR_WORDS = _set("year month day hour minute weekday doy dayofyear dayofweek")


@lru_cache(maxsize=4096)
def tokens(name: str, with_units: bool = False) -> tuple[str, ...]:
    """The words of a name in lower case, by default without what stands in brackets."""
    name = name[:200]
    if not with_units:
        name = re.sub(r"[(\[].*?[)\]]", " ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


def time_rank(name: str) -> int:
    """2 for a name that means the time, 1 for one that may (`t`, `response_time`), else 0."""
    words = set(tokens(name))
    if words & _TIME and all(w in _TIME or w in _TIME_FILLERS or w.isdigit() for w in words):
        return 2
    return int(bool(words & (_TIME | _TIME_HINTS)))


def time_unit(name: str) -> str:
    """The unit of a column of elapsed time."""
    return next((_UNITS[word] for word in tokens(name, True) if word in _UNITS), "s")


def counter_rank(name: str) -> int:
    """2 for a name that means a row counter, 1 for one that may, else 0."""
    words = {word for word in tokens(name) if not word.isdigit()} - {"level"}
    if name == "#" or (words & _COUNTERS and words <= _COUNTERS | _COUNTER_HINTS | {"names"}):
        return 2
    return int(not name or bool(words & (_COUNTERS | _COUNTER_HINTS)))


def is_identifier(name: str) -> bool:
    words = tokens(name)
    if len(words) > 1 and words[-1] in ("number", "no", "nr") and words[-2] in _IDENTIFIERS:
        return True
    return bool(words) and (
        words[-1] in _IDENTIFIERS or words[-1].removesuffix("id") in _SERIES - {words[-1]}
    )


def series_rank(name: str) -> int:
    """2 for a name that means "which series", 1 for one that may, else 0."""
    words = tokens(name)
    if not words:
        return 0
    if words[-1] in _SERIES or (len(words) > 1 and words[-1] in _NAMING and words[-2] in _SERIES):
        return 2
    return int(words[-1] in _SERIES_HINTS)


def fold(name: str) -> str:
    """What is left of a name when case, spacing and the way accents are encoded do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find(wanted: str, names: Sequence[str], option: str) -> str:
    """The column that an option names: exactly, in any case, without its unit, or by position."""
    if wanted in names:
        return wanted
    found = [name for name in names if fold(name) == fold(wanted)]
    if not found and wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    found = found or [n for n in names if fold(re.split(r"[(\[,]", n)[0]) == fold(wanted)]
    if len(found) == 1:
        return found[0]
    if found:
        raise UsageError(f"{option} {quote(wanted)} could mean any of {listing(found)}.")
    several = option != "--time" and "," in wanted
    hint = f" For several, repeat {option}." if several else ""
    raise UsageError(
        f"{option} {quote(wanted)} is not a column. They are: {listing(names, 80)}.{hint}"
    )


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(repr(name[:100]) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
