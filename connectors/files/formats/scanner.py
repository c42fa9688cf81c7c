"""A compiled pass over the plainest delimited text: numbers, and one ISO 8601 or numeric time.

It is several times faster than pyarrow, because it never builds a column of text. It decides
nothing: at the first byte that it does not expect it gives up, and the general readers take over.

Every function relies on the text ending in a line end, which stops each of its loops.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from streamhmm.compiling import kernel, scalar

#: What a field holds. The last three are numbers: with a point, a comma or either as their mark.
SKIP, EMPTY, ISO, ISO_ZONED, WHOLE, POINT, COMMA, EITHER = range(8)
_LF, _CR, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _DOT, _COLON = b'\n\r "+,-.:'
_ZERO, _A, _E, _N, _T, _Z = b"0aenTZ"
_LOWER = 0x20
#: The powers of ten that a float holds exactly.
_POWERS = np.array([float(10**power) for power in range(23)])
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_FAILED, _NEVER = -1, -(1 << 62)
_STRETCH = 128


@intrinsic
def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    return a(a, b, c), lambda context, builder, signature, arguments: builder.fma(*arguments)


@intrinsic
def _word(context: Any, text: Any, at: Any) -> Any:
    """The eight bytes from `at` on, as one number. The caller checks that there are so many."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(text)(context, builder, arguments[0]).data
        place = builder.gep(data, [arguments[1]])
        return builder.load(builder.bitcast(place, arguments[1].type.as_pointer()), align=1)

    return types.int64(text, types.int64), generate


@scalar
def _byte(text: np.ndarray, at: int) -> int:
    # An unsigned index saves the test for a negative one.
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]


@scalar
def _is_digit(byte: int) -> bool:
    return (byte >= _ZERO) & (byte <= _ZERO + 9)


@scalar
def _digits(text: np.ndarray, at: int, value: int) -> tuple[int, int]:
    """Append the digits at `at` to `value`. Returns where they end, and the sum."""
    while _is_digit(_byte(text, at)):
        value = value * 10 + _byte(text, at) - _ZERO
        at += 1
    return at, value


@scalar
def _number(text: np.ndarray, at: int, kind: int, delimiter: int) -> tuple[int, float]:
    """Correctly rounded, as by `float`; NaN for an empty field, NA and NaN."""
    negative = _byte(text, at) == _MINUS
    start = at + negative
    at, mantissa = _digits(text, start, 0)
    count, power, mark = at - start, 0, _byte(text, at)
    if (mark == _DOT and kind != COMMA) or (mark == _COMMA != delimiter and kind != POINT):
        point = at + 1
        at, mantissa = _digits(text, point, mantissa)
        count, power = count + at - point, point - at
    if count == 0:
        if negative or at > start:
            return _FAILED, 0.0
        if mark | _LOWER == _N and _byte(text, at + 1) | _LOWER == _A:
            at += 3 if _byte(text, at + 2) | _LOWER == _N else 2
        return at, np.nan
    if count > 18:
        while _byte(text, start) == _ZERO or (_byte(text, start) == mark and start < at):
            count -= _byte(text, start) == _ZERO
            start += 1
    if _byte(text, at) | _LOWER == _E:
        sign = _byte(text, at + 1)
        start = at + 1 + ((sign == _MINUS) | (sign == _PLUS))
        at, exponent = _digits(text, start, 0)
        if not 0 < at - start <= 3:
            return _FAILED, 0.0
        power += -exponent if sign == _MINUS else exponent
    exact = mantissa <= 1 << 53
    if count > 18 or abs(power) >= len(_POWERS) or (power > 0 and not exact):
        return _FAILED, 0.0
    scale, high = _POWERS[np.uint64(abs(power))], float(mantissa)
    value = high * scale if power > 0 else high / scale
    if not exact:
        # The remainder of the division is exact, and restores what the mantissa lost as a float.
        value += (_fma(-value, scale, high) + float(mantissa - int(high))) / scale
    return at, value * (1 - 2 * negative)  # A branch on the sign would be mispredicted.


@scalar
def _skip(text: np.ndarray, at: int, end: int) -> int:
    while True:
        byte = _byte(text, at)
        if (byte == end) | (byte == _LF) | (byte == _CR) | (byte == _QUOTE):
            return at
        at += 1


@scalar
def _pair(text: np.ndarray, at: int) -> int:
    """Two digits, or a number too large for any part of a time."""
    tens, ones = _byte(text, at), _byte(text, at + 1)
    return tens * 10 + ones - 11 * _ZERO if _is_digit(tens) & _is_digit(ones) else 9999


@scalar
def _minute(text: np.ndarray, at: int) -> int:
    """2024-03-01T10:00, in minutes since 1970."""
    century, year = _pair(text, at), _pair(text, at + 2)
    month, day = _pair(text, at + 5), _pair(text, at + 8)
    hour, minute = _pair(text, at + 11), _pair(text, at + 14)
    leap = month == 2 and (year if year else century) % 4 == 0
    if not (
        _byte(text, at + 4) == _byte(text, at + 7) == _MINUS
        and (_byte(text, at + 10) == _T) | (_byte(text, at + 10) == _SPACE)
        and _byte(text, at + 13) == _COLON
        and 18 <= century <= 21
        and year < 100
        and 1 <= month <= 12
        and 1 <= day <= _MONTH_DAYS[np.uint64(month)] + leap
        and hour < 24
        and minute < 60
    ):
        return _NEVER
    # Years begin in March here, so that the leap day comes last.
    year += century * 100 - (month < 3)
    day += (153 * (month + (9 if month < 3 else -3)) + 2) // 5
    day += year * 365 + year // 4 - year // 100 + year // 400 - 719_469
    return (day * 24 + hour) * 60 + minute


@scalar
def _rest_of_time(text: np.ndarray, at: int, minute: int, zoned: bool) -> tuple[int, int]:
    """:00 after the minute, perhaps with a fraction; if `zoned`, with Z or +01:00 after it."""
    second = _pair(text, at + 1)
    if (minute == _NEVER) | (_byte(text, at) != _COLON) | (second > 59):
        return _FAILED, 0
    at, fraction = at + 3, 0
    if _byte(text, at) == _DOT:
        start = at + 1
        at, fraction = _digits(text, start, 0)
        if not 0 < at - start <= 9:
            return _FAILED, 0
        fraction *= int(_POWERS[np.uint64(9 - (at - start))])
    if zoned and _byte(text, at) == _Z:
        at += 1
    elif zoned:
        sign = _byte(text, at)
        if (
            (sign != _PLUS) & (sign != _MINUS)
            or at + 7 > len(text)
            or _byte(text, at + 3) != _COLON
        ):
            return _FAILED, 0
        hours, minutes = _pair(text, at + 1), _pair(text, at + 4)
        if hours > 23 or minutes > 59:
            return _FAILED, 0
        minute -= (hours * 60 + minutes) * (1 if sign == _PLUS else -1)
        at += 6
    return at, (minute * 60 + second) * 10**9 + fraction


@kernel
def count_rows(text: np.ndarray) -> int:
    count, whole = 0, len(text) // _STRETCH * _STRETCH
    for start in range(0, whole, _STRETCH):
        # A sum that fits in a byte lets a vector take eight times as many at once.
        ends = np.uint8(0)
        for at in range(_STRETCH):
            ends = np.uint8(ends + np.uint8(_byte(text, start + at) == _LF))
        count += int(ends)
    for at in range(whole, len(text)):
        count += _byte(text, at) == _LF
    return count


@kernel
def scan(
    text: np.ndarray, delimiter: int, kinds: np.ndarray, numbers: np.ndarray, times: np.ndarray
) -> bool:
    """Fill `numbers` (fields of numbers × rows) and `times` (rows). False where it gave up."""
    at, last = 0, len(kinds) - 1
    # A row is mostly in the minute of the one before, which is known by its sixteen bytes.
    minute, first_half, second_half = _NEVER, 0, 0
    for row in range(len(times)):
        # A comment, a title, a total or an empty row begins otherwise.
        first = _byte(text, at + (_byte(text, at) == _QUOTE))
        if not _is_digit(first) and first != _MINUS:
            return False
        column = 0
        for field in range(len(kinds)):
            kind, quoted = kinds[np.uint64(field)], _byte(text, at) == _QUOTE
            at += quoted
            if kind >= POINT:
                at, number = _number(text, at, kind, _LF if quoted else delimiter)
                numbers[np.uint64(column), np.uint64(row)] = number
                column += 1
            elif kind == WHOLE:
                start = at
                at, times[np.uint64(row)] = _digits(text, at, 0)
                if not 0 < at - start <= 18 + (_byte(text, start) < _ZERO + 9):
                    return False
            elif kind >= ISO:
                if at + 20 > len(text):
                    return False
                if _word(text, at) != first_half or _word(text, at + 8) != second_half:
                    first_half, second_half = _word(text, at), _word(text, at + 8)
                    minute = _minute(text, at)
                at, times[np.uint64(row)] = _rest_of_time(text, at + 16, minute, kind == ISO_ZONED)
            elif kind == SKIP:
                at = _skip(text, at, _QUOTE if quoted else delimiter)
            if at == _FAILED or (quoted and _byte(text, at) != _QUOTE):
                return False
            at += quoted
            at += field == last and _byte(text, at) == _CR
            if _byte(text, at) != (_LF if field == last else delimiter):
                return False
            at += 1
    return True
