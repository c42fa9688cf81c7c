"""Names, numbers and times as a person reads them."""

import math
import os
import re

import numpy as np

from ...core.text import printable

_UNITS = (("d", 86_400, 2), ("h", 3600, 1.5), ("min", 60, 1.5), ("s", 1, 1))


def supported(value: float, error: float, most: int) -> int:
    """How many decimals a standard error supports, up to `most`; fewer than 0 round to tens.

    Rounding to them moves a value by no more than its error.

    >>> supported(24.36, 0.12, 4), supported(24.36, 0.06, 4), supported(409, 200, 0)
    (1, 1, -2)
    """
    if not error > 0:
        return most
    if error > 1e300:
        return min(-math.floor(math.log10(abs(value) or 1)), most)
    decimals = -math.floor(math.log10(2 * error))
    # A step that was taken once or twice must not seem never to have been.
    return min(decimals + (abs(value) > error / 3 and not round(value, decimals)), most)


def number(value: float, spread: float = 0.0, error: float | None = None) -> str:
    """To the second digit of `spread`; without one, to three significant digits.

    With a standard `error`, as far as that supports, and one digit further at most.

    >>> number(1234.5), number(0.012345), number(1e9 + 10.04, spread=1), number(1e-9, spread=0.5)
    ('1,234', '0.0123', '1,000,000,010.0', '0')
    >>> [number(1234.567, 100, error) for error in (30, 2, 0.001)], number(3.2, 100, 30)
    (['1,230', '1,235', '1,235'], '0')
    """
    if not math.isfinite(value):
        return "–"
    if abs(value) <= spread / (200 if error is None else 2000):
        return "0"
    size = math.floor(math.log10(abs(value)))
    decimals = min(1 - math.floor(math.log10(spread)), 14 - size) if spread > 0 else 2 - size
    if error is not None:
        decimals = supported(value, error, min(decimals + 1, 14 - size))
        if not (value := round(value, decimals if error else max(decimals, 0))):
            return "0"
        size = math.floor(math.log10(abs(value)))
    if not -4 <= size < 15:
        return f"{value:.{max(decimals + size, 0)}e}"
    text = f"{value:z,.{max(decimals, 0)}f}"
    # A constant sensor's spread is next to nothing, which would give it a tail of zeros.
    return text.rstrip("0").rstrip(".") if decimals > 3 and text.endswith("000") else text


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."


def percent(share: float, error: float = 0.0) -> str:
    """A share that is nearly none, or nearly all, does not round to either, unless for its `error`.

    >>> [percent(share) for share in (0, 2e-6, 0.00021, 0.5, 0.99979, 1)]
    ['0%', '<0.01%', '0.02%', '50.0%', '99.98%', '100%']
    >>> percent(0.4321, 0.02), percent(0.4321, 0.1), percent(0.9976, 0.003), percent(0.0002, 0.02)
    ('43%', '40%', '99.8%', '0%')
    """
    rest = min(share, 1 - share)
    most = 2 if rest < 0.01 else 1
    if (decimals := supported(100 * rest, 100 * min(error, 0.25), most)) < most:
        return f"{round(100 * share, decimals):z.{max(decimals, 0)}f}%"
    if rest < 1e-12:
        return f"{abs(share):.0%}"
    if rest < 5e-5:
        return "<0.01%" if share < 0.5 else ">99.99%"
    return f"{share:.{most}%}"


def score(value: float) -> str:
    """Cut rather than rounded, so that 0.99 appears only for an alert.

    >>> score(0.98999), score(0.99)
    ('0.9899', '0.9900')
    """
    return f"{math.floor(value * 10_000 + 1e-9) / 10_000:.4f}"


def duration(seconds: float, error: float = 0.0) -> str:
    """In the unit that suits it, and with the digits that its standard `error` supports.

    >>> duration(0.25), duration(100), duration(86_400)
    ('250 ms', '1.7 min', '24 h')
    """
    for unit, length, least in _UNITS:
        if seconds >= least * length:
            return f"{amount(seconds / length, error / length)} {unit}"
    return f"{amount(seconds * 1000, error * 1000)} ms" if seconds else "0 s"


def hours(seconds: float) -> str:
    """A total, which is counted in hours however long it is.

    >>> hours(600), hours(34_560), hours(9e6)
    ('10 min', '9.6 h', '2,500 h')
    """
    return duration(seconds) if seconds < 3600 else f"{seconds / 3600:,.{int(seconds < 3.6e5)}f} h"


def amount(value: float, error: float = 0.0) -> str:
    """At least one digit, however large the `error`.

    >>> amount(409.4), amount(409.4, 30), amount(409.4, 9000), amount(2.46), amount(2.46, 1)
    ('409', '410', '400', '2.5', '2')
    """
    if error and value > 0:
        value = round(value, max(supported(value, error, 15), -math.floor(math.log10(value))))
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"


def moment(time: np.datetime64, zoned: bool) -> str:
    return np.datetime_as_string(time, "s").replace("T", " ") + (" UTC" if zoned else "")


def key_name(key: str | None) -> str:
    return "(no key)" if key is None else printable(key, 200) or "(empty key)"


def source_name(source: str) -> str:
    """Without a login or the folders above it, since a page may be passed on.

    >>> source_name("/data/flow.csv"), source_name("mqtt://me:secret@broker/plant/#")
    ('flow.csv', 'mqtt://broker/plant/#')
    """
    if "://" in source:
        return printable(re.sub(r"://.*@", "://", source), 200)
    return "standard input" if source == "-" else printable(os.path.basename(source), 200)
