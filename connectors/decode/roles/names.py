"""What a column's name suggests about it, and which column a user's name means."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from ...core.errors import UsageError
from ..values.cells import quote
from .layout import TAGS


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME = _set(
    "time timestamp ts datetime date epoch unixtime unix stamp tstamp elapsed millis micros "
    "zeit zeitstempel uhrzeit datum fecha hora heure horodatage tijd tid czas 时间 日時 время "
    "yyyymmdd yyyymmddhh yyyymmddhhmm"
)
_TIME_HINTS = _set(
    "t at dt utc when created updated changed modified seen received sent published boot expires "
    "sec secs seconds ms temps tiempo"
)
#: A time only if its numbers are epochs in order, since a `clock` may be a frequency.
_EPOCH_HINTS = _set("clock origin")
_FRACTIONS = _set("msec usec ns nsec nanos")
_TIME_FILLERS = _set("utc gmt local iso s sec secs seconds ms us ns milliseconds min h in")
_COUNTERS = _set("index idx row rownames rowid record recno seq sequence seqno unnamed")
_COUNTER_HINTS = _set(
    "n i no nr num number sample scan step line count cnt counter frame frames tick id "
    "packet msg message"
)
#: What a device or a database keeps for its own sake, and the objects that hold such fields.
_BOOKKEEPING = _set("uptime fcnt fport lsn txid xid crc checksum nonce millitm")
_ASIDES = _set("meta metas metadata settings config headers schema labels rxinfo txinfo")
#: What describes a sensor, unless it changes.
_SETTINGS = _set(
    "lat latitude lon lng long longitude elev elevation alt altitude easting northing breite länge "
    "alti höhe latitud longitud altitud interval period port protocol event alarm marker ok"
)
#: The same, but only as a whole name.
_LONE_SETTINGS = _set("location site address register alias to dr poc mdl qos ttl fw")
_CODES = _set("qc qa qf qn flag flags validity dataintegrity")
#: These are codes only alone, or after another column's name: `air_quality` is a measurement.
_CODE_HINTS = _set("q quality valid code cd status attributes ms")
_NOTES = _set("note notes comment remark description firmware version tz timezone zone op")
_MEASURES = _set(
    "temp temperature hum humidity pressure flow level power energy voltage current speed rpm load "
    "volume total meter odometer pulses rain wind co battery value kwh wh kw"
)
_IDENTIFIERS = _set("id uuid uid guid serial sn mac imei eui version specversion firmware addr")
_SERIES = _set(
    "sensor device entity host hostname station metric series measurement field tag tagname "
    "channel variable parameter topic node mote machine meter asset signal instance probe logger "
    "key sensorid deviceid stationid stn dev estación estacion estação stazione poste"
)
_SERIES_HINTS = _set(
    "id name location room site zone source city place item serial mac eui imei address register"
)
#: What may say which quantity a `value` is.
QUANTITY_WORDS = _set("type kind quantity property label param unit units name")
_NUMBER_WORDS = _set("no nr num number")
_NAMING = _set("id name key code") | _NUMBER_WORDS
#: A number under one of these names it. Under `sensor` it may be a reading.
_SENDERS = _set(
    "device dev node station stn mote machine asset logger host slave estación estacion estação"
)
_NUMBERED = _IDENTIFIERS | _SERIES | _SERIES_HINTS
_UNITS = {"ms": "ms", "millis": "ms", "milliseconds": "ms", "msec": "ms", "us": "us", "μs": "us"}
_UNITS |= {"micros": "us", "ns": "ns", "min": "min", "minutes": "min", "h": "h", "hours": "h"}
_UNITS |= {"hr": "h", "days": "d", "d": "d"}


class Part(NamedTuple):
    """A part of a time that can have a column: its names, and how it joins the parts before."""

    spellings: frozenset[str]
    joint: str
    #: The digits that it has to be padded to.
    width: int = 0


CALENDAR = YEAR, MONTH, DAY, HOUR, MINUTE, SECOND = (
    Part(_set("year yr yyyy yy jahr año ano année annee anno jaar rok"), ""),
    Part(_set("month mon mo mm monat mes mês mois mese maand miesiąc"), "-"),
    Part(_set("day dy dd tag día dia jour giorno dag dzień"), "-"),
    Part(_set("hour hr hh stunde hourending hora heure ora uur godzina"), " "),
    Part(_set("minute min mn mi mm minuto minuut minuta"), ":"),
    Part(_set("second sec ss"), ":"),
)
DAY_OF_YEAR = Part(_set("doy dayofyear yday jday julianday julian day dayrtm"), "-", 3)
HOUR_MINUTE = Part(_set("hhmm hrmn hrmin hourminute hourminutertm time hour"), " ", 4)
PACKED_CLOCK = Part(_set("hhmmss time"), " ", 6)
CALENDAR_WORDS = _set(
    "year yr yyyy month mo day dy hour hh minute weekday dow dayofweek week quarter "
    "doy dayofyear yday jday jul julian julianday"
)


@lru_cache(maxsize=4096)
def tokens(name: str, with_units: bool = False) -> tuple[str, ...]:
    """The words of a name in lower case, by default without what stands in brackets."""
    name = name[:200]
    if not with_units:
        name = re.sub(r"[(\[].*?[)\]]", " ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


@lru_cache(maxsize=4096)
def time_rank(name: str) -> int:
    """2 for a name that means the time, 1 for one that may (`t`, `response_time`), else 0."""
    words = set(tokens(name))
    if words & _TIME and all(w in _TIME or w in _TIME_FILLERS or w.isdigit() for w in words):
        return 2
    return int(bool(words & (_TIME | _TIME_HINTS)))


def may_be_epoch(name: str) -> bool:
    return " ".join(tokens(_leaf(name))) in _EPOCH_HINTS


def is_fraction(name: str) -> bool:
    """Whether a name means the part of a time that is below a second."""
    words = tokens(name)
    about_time = len(words) == 1 or time_rank(name.rpartition(".")[0]) == 2
    return about_time and not _FRACTIONS.isdisjoint(words[-1:])


def time_unit(name: str) -> str:
    """The unit of a column of elapsed time."""
    return next((_UNITS[word] for word in tokens(name, True) if word in _UNITS), "s")


def counter_rank(name: str) -> int:
    """2 for a name that means a row counter, 1 for one that may, else 0."""
    words = {word for word in tokens(_leaf(name)) if not word.isdigit()} - {"level"}
    if words & {"f", "frame", "packet", "msg", "message"} and words & {"cnt", "count", "counter"}:
        return 2
    if name == "#" or (words & _COUNTERS and words <= _COUNTERS | _COUNTER_HINTS | {"names"}):
        return 2
    return int(not name or bool(words & (_COUNTERS | _COUNTER_HINTS)))


def is_identifier(name: str) -> bool:
    words = tokens(name)
    if len(words) == 2 and words[0] == "num" and words[1] in _SERIES:
        return True
    if len(words) > 1 and words[-1] in _NUMBER_WORDS and words[-2] in _NUMBERED:
        return True
    return bool(words) and (
        words[-1] in _IDENTIFIERS
        or " ".join(tokens(_leaf(name))) in _SENDERS
        or words[-1].removesuffix("id") in _NUMBERED - {words[-1]}
    )


@lru_cache(maxsize=4096)
def series_rank(name: str) -> int:
    """2 for a name that means "which series", 1 for one that may, else 0."""
    words = tokens(name)
    if not words:
        return 0
    if words[-1] in _SERIES or (len(words) > 1 and words[-1] in _NAMING and words[-2] in _SERIES):
        return 2
    return int(words[-1] in _SERIES_HINTS)


def is_measure(name: str) -> bool:
    """Whether a name says that it is measured, by a word or by a unit in brackets."""
    words = tokens(_leaf(name))
    return not time_rank(name) and (
        bool(_MEASURES & {*words}) or words != tokens(_leaf(name), True)
    )


def is_setting(name: str) -> bool:
    """Whether a name may describe a sensor, rather than what it measures."""
    words = tokens(_leaf(name))
    alone = " ".join(words) in _LONE_SETTINGS or words[-1:] == ("code",)
    return alone or not _SETTINGS.isdisjoint(words) or series_rank(name) == 2


def is_code(name: str, others: Collection[str]) -> bool:
    """Whether a name means a quality code or a flag."""
    words = tuple(word for word in tokens(_leaf(name)) if not word.isdigit()) or ("",)
    if {words[0], words[-1]} & _CODES:
        return True
    if name[:1] == "Q" and name[1:] in others:
        return True
    stem = tokens(name)[:-1]
    return words[-1] in _CODE_HINTS and (len(words) == 1 or stem in map(tokens, others))


def is_note(name: str) -> bool:
    """Whether a column of words is about its row, and so names no series."""
    words = tokens(name)
    dated = bool(words) and words[0] in CALENDAR_WORDS
    return (
        dated
        or words[:2] == ("unit", "of")
        or (not _NOTES.isdisjoint(words) and not series_rank(name))
    )


def is_bookkeeping(name: str, others: Collection[str]) -> bool:
    *path, leaf = name.split(".")
    if not _BOOKKEEPING.isdisjoint([*tokens(leaf), "".join(tokens(leaf))]):
        return True
    # The `tags` of a metric name its series, and those of a controller are its readings.
    asides = _ASIDES | {"tags"} if TAGS in others else _ASIDES
    ends = ("".join(tokens(part)[-count:]) for part in path for count in (1, 2))
    if not asides.isdisjoint(ends) and not series_rank(leaf):
        return True
    # A database's change log holds the row under `after`, beside an `op`.
    logged = ("op" in others or "payload.op" in others) and any("after." in n for n in others)
    return logged and "after" not in path


def _leaf(name: str) -> str:
    """The last part of a nested field's name."""
    return re.sub(r"^(?:\w+\.)+(?=[^\W\d])", "", name[:200])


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
    bare = re.compile(re.escape(fold(wanted)) + r" ?[(\[,]")
    found = found or [name for name in names if bare.match(fold(name))]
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
