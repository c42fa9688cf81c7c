"""Short vectors of floats for kernels, held in the processor's registers.

LLVM vectorises an innermost loop over a few arrays, so each sum over states would be a pass of its
own through memory. With these, one pass takes `WIDE` readings at a time through all the states.
LLVM splits a vector that is wider than the processor's. Nothing here checks bounds.
docs/contributing.md has the gain over plain loops.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDE = 8
_LANE = ir.IntType(32)


class Vector(types.Type):
    """Has + − × ÷ with its like and with numbers."""

    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"Vector({size})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.size))


def _widest(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Vector)), types.float64)


def _widened(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments as floats, or all as vectors if one is a vector."""
    widest = _widest(signature.return_type, *signature.args)

    def widen(value: Any, kind: Any) -> Any:
        if isinstance(kind, Vector):
            return value
        value = context.cast(builder, value, kind, types.float64)
        if not isinstance(widest, Vector):
            return value
        one = builder.insert_element(context.get_value_type(widest)(None), value, _LANE(0))
        return builder.shuffle_vector(one, one, ir.VectorType(_LANE, widest.size)(None))

    return list(map(widen, arguments, signature.args))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def typed(context: Any) -> Callable[..., Any]:
        return lambda a, b: _widest(a, b) if isinstance(_widest(a, b), Vector) else None

    @lower_builtin(operation, Vector, Vector)
    @lower_builtin(operation, Vector, types.Number)
    @lower_builtin(operation, types.Number, Vector)
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return getattr(builder, instruction)(*_widened(context, builder, *call), flags=["contract"])


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), "f" + _name[-3:])


def _address(context: Any, builder: Any, signature: Any, arguments: Any, size: int) -> Any:
    rows = context.make_array(signature.args[0])(context, builder, arguments[0])
    start = builder.mul(arguments[1], builder.extract_value(rows.shape, 1))
    entry = builder.gep(rows.data, [builder.add(start, arguments[2])])
    return builder.bitcast(entry, ir.VectorType(ir.DoubleType(), size).as_pointer())


def _is_matrix(kind: Any) -> bool:
    return (kind.dtype, kind.ndim, kind.layout) == (types.float64, 2, "C")


def _loader(size: int) -> Any:
    def generate(*call: Any) -> Any:
        return call[1].load(_address(*call, size=size), align=8)  # type: ignore[misc]

    @intrinsic
    def load(context: Any, rows: Any, row: Any, column: Any) -> Any:
        return (Vector(size)(rows, types.intp, types.intp), generate) if _is_matrix(rows) else None

    return load


#: load(rows, row, column) is `rows[row, column : column + WIDE]`.
load, load_four = _loader(WIDE), _loader(4)


@intrinsic
def store(context: Any, rows: Any, row: Any, column: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, vector.size)
        builder.store(arguments[3], address, align=8)

    signature = types.none(rows, types.intp, types.intp, vector)
    return (signature, generate) if _is_matrix(rows) else None


def _repeater(size: int) -> Any:
    @intrinsic
    def repeated(context: Any, value: Any) -> Any:
        return Vector(size)(value), lambda *call: _widened(*call)[0]

    return repeated


#: A vector with one number in every lane.
repeated, repeated_four = _repeater(WIDE), _repeater(4)


@intrinsic
def lane(context: Any, vector: Any, k: Any) -> Any:
    signature = types.float64(vector, types.intp)
    return signature, lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def lane_sum(context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (sums,), size = arguments, vector.size
        while size := size // 2:
            halves = (ir.VectorType(_LANE, size)(list(range(k, k + size))) for k in (0, size))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, half) for half in halves))
        return builder.extract_element(sums, _LANE(0))

    return types.float64(vector), generate


@intrinsic
def if_above(context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then if a > b else otherwise`, for numbers or lane by lane."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        a, b, then, otherwise = _widened(context, builder, *call)
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    return _widest(a, b, then, otherwise)(a, b, then, otherwise), generate


@intrinsic
def any_above(context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        above = builder.fcmp_ordered(">", *_widened(context, builder, *call))
        bits = builder.bitcast(above, ir.IntType(_widest(a, b).size))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), generate


@intrinsic
def low_bits_as_exponent(context: Any, value: Any) -> Any:
    """The float whose sign and exponent are the twelve lowest bits of this one, or of each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shift = ir.IntType(64)(52)
        if isinstance(value, Vector):
            shift = ir.VectorType(shift.type, value.size)([shift] * value.size)
        bits = builder.shl(builder.bitcast(arguments[0], shift.type), shift)
        return builder.bitcast(bits, arguments[0].type)

    return value(value), generate
