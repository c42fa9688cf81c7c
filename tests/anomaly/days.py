"""Readings that go by the clock."""

import numpy as np


def office(days, minutes=5, weekends=True, seed=0):
    """Times from a Monday on, and readings of 25 from about 8 to 18 o'clock and otherwise 5."""
    random = np.random.default_rng(seed)
    elapsed = np.arange(0, days * 1440, minutes)
    day, hour = elapsed // 1440, elapsed % 1440 / 60
    opens, closes = np.array([[8], [18]]) + random.normal(0, 0.3, (2, days))
    busy = (hour > opens[day]) & (hour < closes[day]) & (weekends | (day % 7 < 5))
    times = np.datetime64("2024-03-04T00:00:00") + elapsed.astype("m8[m]")
    return times, 5 + 20 * busy + random.normal(size=len(times))
