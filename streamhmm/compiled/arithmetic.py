"""Arithmetic for kernels. LLVM cannot vectorise a loop that calls the C library's exp or log."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inner, inner_allocating, inner_sum, scalar
from .simd import (
    NATIVE,
    WIDE,
    if_above,
    lane_sum,
    load,
    load_native,
    low_bits_as_exponent,
    repeated,
    repeated_native,
    store,
)

_LN2 = float(np.log(2.0))
#: Adding this rounds a small float to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
#: What a float adds to its exponent.
_BIAS = 1023
#: The bits of √½.
_ROOT_HALF = 0x3FE6A09E667F3BCD
#: Below this, `exp` gives exactly 0, which keeps slow subnormal numbers out of later products.
_NEGLIGIBLE = -200.0
#: `add_products` sums four columns of so many rows at once. AVX-512 has 32 registers, AVX2 only 16.
_BLOCK_ROWS = 4 if NATIVE == WIDE else 2


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    return types.float64(types.int64), _reinterpret


@scalar
def larger(a: float, b: float) -> float:
    """The larger number, or `b` if `a` is NaN. Also lane by lane."""
    return if_above(a, b, a, b)


@scalar
def exp(x: float) -> float:
    """e to the x, for x below 700, to a relative error of 1e-11. Also lane by lane."""
    rounded = x * (1.0 / _LN2) + (_ROUNDER + _BIAS)
    r = x - (rounded - (_ROUNDER + _BIAS)) * _LN2
    # Even and odd terms apart make two short chains of dependent steps, not one long one.
    s = r * r
    even = 1 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320))))
    series = even + r * (1 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880)))))
    return if_above(x, _NEGLIGIBLE, series * low_bits_as_exponent(rounded), 0.0)


@scalar
def log(x: float) -> float:
    """The logarithm of a positive, normal number, to an absolute error of 1e-12."""
    power = (_bits(x) - _ROOT_HALF) >> 52
    mantissa = _from_bits(_bits(x) - (power << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * (1 / 11 + z * (1 / 13))))))
    return (_from_bits(_bits(_ROUNDER) + power) - _ROUNDER) * _LN2 + 2.0 * s * series


def aligned_array(rows: int, columns: int) -> np.ndarray:
    """Scratch that begins on a cache line, so that no wide load straddles two."""
    room = np.empty(rows * columns + 8)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + rows * columns].reshape((rows, columns))


aligned = inner_allocating(aligned_array)


@inner_sum
def dot(a: np.ndarray, b: np.ndarray, count: int) -> float:
    result = 0.0
    for t in range(count):
        result += a[t] * b[t]
    return result


@scalar
def pad(rows: np.ndarray, n: int, count: int, value: float) -> None:
    """Fill the `WIDE` columns after the first `count`, so that loops can take whole vectors."""
    for j in range(n):
        store(rows, j, count, repeated(value))


@scalar
def _four_rows(rows: np.ndarray, first: int, last: int, t: int) -> tuple[Any, ...]:
    a, b = load_native(rows, first, t), load_native(rows, min(first + 1, last), t)
    c, d = load_native(rows, min(first + 2, last), t), load_native(rows, min(first + 3, last), t)
    return a, b, c, d


@scalar
def _plus(sums: tuple[Any, ...], a: Any, b: tuple[Any, ...]) -> tuple[Any, ...]:
    return sums[0] + a * b[0], sums[1] + a * b[1], sums[2] + a * b[2], sums[3] + a * b[3]


@inner
def add_products(
    before: np.ndarray, links: np.ndarray, after: np.ndarray, lag: int, count: int, out: np.ndarray
) -> None:
    """Add `before[i, t - lag] * links[0, t] * after[j, t]` to `out[i, j]`, for lag ≤ t < count.

    With no lag the sums are taken to be symmetric, and are complete only where j ≤ i.
    """
    n, zero = out.shape[1], repeated_native(0.0)
    pad(before, n, count, 0.0)
    pad(links, 1, count, 0.0)
    pad(after, n, count, 0.0)
    # A block of sums stays in registers. Past n, the last row is repeated.
    for i in range(0, n, _BLOCK_ROWS):
        for j in range(0, n if lag else i + 1, 4):
            s0 = s1 = s2 = s3 = zero, zero, zero, zero
            for t in range(lag, count, NATIVE):
                a, b = _four_rows(before, i, n - 1, t - lag), _four_rows(after, j, n - 1, t)
                link = load_native(links, 0, t)
                s0, s1 = _plus(s0, a[0] * link, b), _plus(s1, a[1] * link, b)
                if _BLOCK_ROWS == 4:
                    s2, s3 = _plus(s2, a[2] * link, b), _plus(s3, a[3] * link, b)
            sums = s0 + s1 + s2 + s3
            for row in range(min(_BLOCK_ROWS, n - i)):
                for column in range(min(4, n - j)):
                    out[i + row, j + column] += lane_sum(sums[4 * row + column])


@inner_sum
def total(a: np.ndarray, count: int) -> float:
    result = 0.0
    for t in range(count):
        result += a[t]
    return result


@inner
def fill(a: np.ndarray, count: int, value: float) -> None:
    for t in range(count):
        a[t] = value


@inner
def copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for t in range(count):
        target[t] = source[t]


@scalar
def maxima(rows: np.ndarray, n: int, t: int) -> Any:
    """The largest of the first `n` rows, in the `WIDE` columns from `t` on."""
    best = load(rows, 0, t)
    for j in range(1, n):
        best = larger(load(rows, j, t), best)
    return best
