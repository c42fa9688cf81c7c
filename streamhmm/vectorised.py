"""Arithmetic for kernels. LLVM cannot vectorise a loop that calls the C library's exp or log."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import inner, inner_allocating, inner_sum, scalar

_LN2 = float(np.log(2.0))
#: Adding this rounds a small float to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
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


@intrinsic
def four_columns(context: Any, vector: Any, matrix: Any, first: Any) -> Any:
    """`vector[:m] @ matrix[:m, first : first + 4]`, for a matrix of m columns, m even.

    Numba vectorises loops only, and four columns are too few for that.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, matrix = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 1)
        )
        four, m = ir.VectorType(ir.DoubleType(), 4), builder.extract_value(matrix.shape, 1)
        zeros, lane = ir.Constant(four, None), ir.IntType(32)
        everywhere = ir.Constant(ir.VectorType(lane, 4), None)
        sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(2)]
        with cgutils.for_range_slice(builder, m.type(0), m, m.type(2)) as (even, _):
            for offset, running in enumerate(sums):
                i = builder.add(even, m.type(offset))
                entry = builder.insert_element(
                    zeros, builder.load(builder.gep(vector.data, [i])), lane(0)
                )
                row = builder.gep(matrix.data, [builder.add(builder.mul(i, m), arguments[2])])
                row = builder.load(builder.bitcast(row, four.as_pointer()), align=8)
                entry = builder.shuffle_vector(entry, entry, everywhere)
                product = builder.fmul(entry, row, flags=["contract"])
                builder.store(
                    builder.fadd(builder.load(running), product, flags=["contract"]), running
                )
        result = builder.fadd(*map(builder.load, sums))
        entries = [builder.extract_element(result, lane(k)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, entries)

    return types.UniTuple(types.float64, 4)(vector, matrix, first), generate


@scalar
def larger(a: float, b: float) -> float:
    """The larger number, or `b` if `a` is NaN."""
    return a if a > b else b


@scalar
def exp(x: float) -> float:
    """e to the x, for x below 700, to a relative error of 1e-11."""
    rounded = x * (1.0 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    # Even and odd terms apart make two short chains of dependent steps, not one long one.
    s = r * r
    even = 1 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320))))
    series = even + r * (1 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880)))))
    result = series * _from_bits((_bits(rounded) + 1023) << 52)
    return result if x > _NEGLIGIBLE else 0.0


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


@inner_sum
def add_products(a: np.ndarray, b: np.ndarray, count: int, out: np.ndarray) -> None:
    """Add `a @ b.T`, over the first `count` columns, to the square matrix `out`."""
    n = len(out)
    # Two rows of each at a time halve the loads. An odd last row is taken twice, and added once.
    for i in range(0, n, 2):
        for j in range(0, n, 2):
            a0, a1, b0, b1 = a[i], a[min(i + 1, n - 1)], b[j], b[min(j + 1, n - 1)]
            s00 = s01 = s10 = s11 = 0.0
            for t in range(count):
                s00 += a0[t] * b0[t]
                s01 += a0[t] * b1[t]
                s10 += a1[t] * b0[t]
                s11 += a1[t] * b1[t]
            out[i, j] += s00
            if j + 1 < n:
                out[i, j + 1] += s01
            if i + 1 < n:
                out[i + 1, j] += s10
            if i + 1 < n and j + 1 < n:
                out[i + 1, j + 1] += s11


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


@inner
def column_maxima(rows: np.ndarray, n: int, count: int, out: np.ndarray) -> None:
    """The largest of the first `n` rows, in each of the first `count` columns."""
    copy(rows[0], out, count)
    for j in range(1, n):
        row = rows[j]
        for t in range(count):
            out[t] = larger(row[t], out[t])
