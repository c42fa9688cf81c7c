"""Settles from a sample whether dates have the day, the month or the year first."""

import re
from functools import partial

import numpy as np

from .dates import DAY, parse_time
from .time_columns import NAT, from_texts

#: Slashes with AM and PM, or without leading zeros, are how the United States writes.
_AMERICAN = re.compile(r"/.*[ap]m\b|^\d/|^\d\d?/\d/", re.IGNORECASE)
_FULL_YEAR = re.compile(r"(?<![:.+\d])\d{4}|\.\d\d?\.\d{4}")
_YEAR_FIRST = re.compile(r"\d{4}")
#: An order is out if its longest step is this many times that of another.
_ROUGHER = 3


def choose_orders(texts: list[str]) -> list[str]:
    """The orders that fit these times about equally well, the likeliest first."""
    if all(map(_YEAR_FIRST.match, texts)):
        return ["dmy", "mdy"]  # they agree
    # One time from each hour shows every date.
    texts = [t for t, before in zip(texts, ["", *texts], strict=False) if t[:13] != before[:13]]
    orders = ["mdy", "dmy"] if any(map(_AMERICAN.search, texts[:50])) else ["dmy", "mdy"]
    if not any(map(_FULL_YEAR.search, texts[:5])):
        orders.append("ymd")
    parsed = {order: from_texts(texts, partial(parse_time, order=order))[0] for order in orders}
    days = {order: times[times != NAT] / DAY for order, times in parsed.items()}
    most = max(map(len, days.values()))
    steps = {order: np.abs(np.diff(times)) for order, times in days.items() if len(times) == most}
    roughness = {order: _roughness(lengths) for order, lengths in steps.items()}
    fitting = [order for order in steps if roughness[order] <= _ROUGHER * min(roughness.values())]
    return sorted(fitting, key=lambda order: round(np.log2(1 + steps[order].sum())))


def _roughness(steps: np.ndarray) -> float:
    """The longest step, as a multiple of the usual one."""
    steps = steps[steps > 0]
    if len(steps) < 3:
        return max(1.0, steps.max(initial=0))
    return float(steps.max() / np.median(steps))
