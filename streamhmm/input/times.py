"""Users' times, in whatever form they come, as whole hours since 1970."""

import datetime
import numbers
from typing import Any

import numpy as np

#: The hour of a reading that has no time. It is NumPy's NaT as a whole number.
NO_HOUR = -(2**63)
#: More seconds than this are past the year 5000, and more likely milliseconds.
_MOST_SECONDS = 1e11
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def hour_of(time: Any) -> int:
    """A time with a zone counts in UTC, and one without as it is written.

    >>> hour_of("1970-01-02T03:30+01:00"), hour_of(7200.5)
    (26, 2)
    """
    if type(time) is int and -_MOST_SECONDS < time < _MOST_SECONDS:
        return time // 3600
    if isinstance(time, str):
        try:
            time = datetime.datetime.fromisoformat(time)
        except ValueError:
            raise ValueError(f"a time in text must be in ISO 8601, not {time!r}") from None
    if isinstance(time, np.datetime64):
        return int(time.astype("M8[h]").view(np.int64))
    if isinstance(time, datetime.date | numbers.Real | None) and (time is None or time != time):
        return NO_HOUR
    if isinstance(time, datetime.datetime):
        minutes = time.minute - (time.utcoffset() or datetime.timedelta()).total_seconds() / 60
        return (time.toordinal() - _EPOCH) * 24 + time.hour + int(minutes // 60)
    if isinstance(time, datetime.date):
        return (time.toordinal() - _EPOCH) * 24
    is_number = isinstance(time, numbers.Real) and not isinstance(time, bool)
    if is_number and -_MOST_SECONDS < time < _MOST_SECONDS:
        return int(time // 3600)
    raise ValueError(f"a time must be a datetime, or seconds since 1970, not {time!r}")


def hours_of(times: Any, size: int) -> np.ndarray | None:
    """`hour_of` for the times of so many readings."""
    if times is None:
        return None
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = times.to_numpy("M8[us]")  # pandas would make an object of each
    array = np.asarray(times if hasattr(times, "__len__") or np.isscalar(times) else list(times))
    if array.shape != (size,):
        raise ValueError(f"there are {size} readings, but the times have shape {array.shape}")
    if array.dtype.kind == "M":
        return array.astype("M8[h]").view(np.int64)
    if array.dtype.kind in "iuf" and (abs(array) < _MOST_SECONDS).all():
        return (array // 3600).astype(np.int64)
    return np.fromiter(map(hour_of, array.tolist()), np.int64, size)
