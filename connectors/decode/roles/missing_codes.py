"""Numbers that stand for no value, such as -999."""

from collections.abc import Iterable

import numpy as np

from ...core.source import Notify, SourceOptions
from ..values.cells import quote
from ..values.numerals import NumberReader
from .layout import Layout
from .profile import Profile

#: Nines, the ends of 16 and 32 bits, and the huge numbers that instruments give for an overload.
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 10) for part in range(4)]
_CODES = np.array([*_NINES, 6999, 7999, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1])
_CODES = np.append(_CODES, [9.9e37, 9.91e37])
#: A value is far off if it is this many times the range of the others away from them.
_FAR = 10
_LARGEST = float(np.finfo(float).max)


def are_codes(numbers: np.ndarray) -> np.ndarray:
    return np.isin(np.abs(numbers), _CODES)


def is_low_code(number: float | None) -> bool:
    """Whether a number stands for no value, where its column has no other to judge by."""
    return number is not None and number < -100 and bool(are_codes(np.array(number)))


def code_bounds(numbers: np.ndarray) -> list[float]:
    """As `Layout.bounds`. From -999 down, a code need not be in the sample to count later."""
    values, counts = np.unique(numbers, return_counts=True)
    coded = are_codes(values)
    rest, often = values[~coded], set(values[coded & (counts > 1)].tolist())
    low, high = (float(rest[0]), float(rest[-1])) if len(rest) else (0.0, 0.0)
    floor = min(2 * max(low, -_LARGEST / 2), -98 if often & {-99, -99.9, -99.99} else -100)
    # A high one is more likely real: a full load, say, beside a few values for standing still.
    ceiling = min(high + _FAR * (high - low), _LARGEST)
    rare = 4 * counts[coded & (values > ceiling)].sum() < len(numbers) and len(rest) > 2
    return [floor, ceiling if rare and any(code > ceiling for code in often) else _LARGEST]


def find_codes(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """The distinct codes among these values."""
    outside = values[values < low if high == _LARGEST else (values < low) | (values > high)]
    return np.unique(outside[are_codes(outside)]) if len(outside) else outside


def choose_bounds(
    profiles: Iterable[Profile], layout: Layout, options: SourceOptions, notify: Notify
) -> None:
    """Also hints at a far value that recurs, but could be real."""
    hints: dict[float, str] = {}
    for profile in profiles:
        values, counts = np.unique(profile.numbers, return_counts=True)
        if not options.missing:
            bounds = layout.bounds[profile.name] = code_bounds(profile.numbers)
            kept = ~np.isin(values, find_codes(values, *bounds))
            values, counts = values[kept], counts[kept]
        for end, rest in ((0, values[1:]), (-1, values[:-1])) if len(values) > 3 else ():
            gap, spread = np.abs(rest - values[end]).min(), np.ptp(rest)
            far = gap > (1 if are_codes(values[end]) or values[end] < 0 <= rest[0] else 5) * spread
            if far and counts[end] > 1 and values[end]:
                hints.setdefault(float(values[end]), profile.name)
    given = NumberReader(options.missing).codes
    for value, name in [hint for hint in hints.items() if hint[0] not in given][:3]:
        notify(
            "note",
            f"{value:.10g} recurs in {quote(name)}, far from its other values. It is learned; if "
            f"it stands for no value, give --missing={value:.10g}.",
        )
