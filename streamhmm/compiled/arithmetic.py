"""Arithmetic for kernels. LLVM cannot vectorise a loop that calls the C library's exp or log."""

import functools
import math
import threading
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inner, inner_sum, scalar, variable
from .simd import (
    if_above,
    lane_sum,
    load,
    load_four,
    low_bits_as_exponent,
    repeated,
    repeated_four,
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
def smaller(a: float, b: float) -> float:
    """The smaller number, or `b` if `a` is NaN."""
    return a if a < b else b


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


@inner
def digamma(x: float) -> float:
    """The derivative of log Γ, for x above 0. SciPy's cannot be called from a cached kernel."""
    shifted = 0.0
    while x < 12:
        shifted, x = shifted - 1 / x, x + 1
    z = 1 / (x * x)
    series = z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z / 132))))
    return shifted + math.log(x) - 0.5 / x - series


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


@inner
def add_products(
    before: np.ndarray, links: np.ndarray, after: np.ndarray, lag: int, count: int, out: np.ndarray
) -> None:
    """Add `before[i, t - lag] * links[0, t] * after[j, t]` to `out[i, j]`, for lag ≤ t < count.

    With no lag the sums are taken to be symmetric, and are complete only where j ≤ i.
    """
    n = out.shape[1]
    pad(before, n, count, 0.0)
    pad(links, variable(1), count, 0.0)
    pad(after, n, count, 0.0)
    # A block of two rows and four columns stays in registers. Past n, row i or j is repeated.
    for i in range(0, n, 2):
        for j in range(0, n if lag else i + 1, 4):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = repeated_four(0.0)
            for t in range(lag, count, 4):
                a = load_four(before, i, t - lag) * load_four(links, 0, t)
                b = load_four(before, i + (i + 1 < n), t - lag) * load_four(links, 0, t)
                w, x = load_four(after, j, t), load_four(after, j + (j + 1 < n), t)
                y = load_four(after, j + 2 * (j + 2 < n), t)
                z = load_four(after, j + 3 * (j + 3 < n), t)
                s0, s1, s2, s3 = s0 + a * w, s1 + a * x, s2 + a * y, s3 + a * z
                s4, s5, s6, s7 = s4 + b * w, s5 + b * x, s6 + b * y, s7 + b * z
            for k in range(8):
                if i + k // 4 < n and j + k % 4 < n:
                    out[i + k // 4, j + k % 4] += lane_sum((s0, s1, s2, s3, s4, s5, s6, s7)[k])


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


def scratch(rows: int, columns: int) -> np.ndarray:
    """Room for a kernel. Rows begin on cache lines, and have `WIDE` columns and more to spare."""
    columns = (columns // 8 + 3) * 8
    room = np.empty(rows * columns + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + rows * columns].reshape(rows, columns)


@functools.lru_cache(maxsize=16)
def _kept(thread: int, rows: int, columns: int) -> np.ndarray:
    return scratch(rows, columns)


def passing_scratch(rows: int, columns: int) -> np.ndarray:
    """`scratch` that the thread's next call may hand out again, which is quicker for a block."""
    return _kept(threading.get_ident(), rows, 1 << (columns - 1).bit_length())
