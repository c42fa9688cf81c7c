"""What compiled code may ask of a family, without knowing which one it is.

A family's kernels are called by their addresses, a block of readings at a time. So inference and
learning are compiled once, for all families.

A state is a row of *values*, the mean of its sufficient statistics, with a *weight*, the number of
readings behind them. Its row of the *table* is twice as long and one more: the values, with floors
and priors applied, then whatever makes densities quick to compute. Readings `x` are features ×
time, with NaN for a missing value, and `breaks` marks those that begin a sequence.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...compiled.arithmetic import fill, total
from ...compiled.jit import callback, inlined, inner
from ...inference.scaled import MISSING

#: How far below the background the outlier density lies. Nearer, and states lose their tails;
#: further, and glitches pull on them. For one feature this makes it 1e-5 / sd.
OUTLIER_NATS = 10.1
#: The log-density of ordinary readings scatters as √features, and outliers must lie below that.
_SCATTER_NATS = 3.0

#: A family as kernels take it: its kernels' addresses, and each feature's floor and background.
Compiled = tuple[np.ndarray, np.ndarray, np.ndarray]

_ROW, _ROWS = types.float64[::1], types.float64[:, ::1]
_BLOCK = _ROWS, _ROWS, types.boolean[::1], types.intp, types.intp
_SIGNATURES = {
    "prepare": types.none(_ROW, _ROW, _ROWS),
    "log_densities": types.none(*_BLOCK, _ROWS),
    "fit": types.none(*_BLOCK, _ROWS, _ROW, _ROWS),
    "pool": types.none(_ROW, _ROW, _ROW, types.float64),
    "divergence": types.none(_ROW, _ROW, _ROW, _ROW),
}
#: transform(constants, values, memory, x, breaks, first, end, out) writes those columns of `out`.
_TRANSFORM = types.none(_ROWS, _ROWS, *_BLOCK, _ROWS)
_PREPARE, _LOG_DENSITIES, _FIT, _POOL, _DIVERGENCE = range(5)


@dataclass(frozen=True)
class Kernels:
    """A family's functions, which are compiled when first needed. Sums in them may be reordered."""

    #: prepare(floor, weights, table) finishes a table whose rows hold the states' values.
    prepare: Callable[..., None]
    #: log_densities(table, x, breaks, first, count, out) writes a row of `out` for each state, of
    #: at least FAR. Missing features are left out; a wholly missing reading may get anything.
    log_densities: Callable[..., None]
    #: fit(table, x, breaks, first, count, shares, weights, values) fits each state to the readings,
    #: weighted by its row of `shares`, whose sum is its weight. With none it keeps its values.
    fit: Callable[..., None]
    #: pool(floor, row, other, share) moves `row` to the fit of both, of which `other` has `share`.
    #: Values that are plain means need none.
    pool: Callable[..., None] | None = None
    #: divergence(floor, row, other, out) writes the Kullback–Leibler divergence between two rows
    #: of tables to `out[0]`. Without it, that is worked out from the readings.
    divergence: Callable[..., None] | None = None
    #: Whether they allocate scratch.
    allocates: bool = False

    @cached_property
    def _callbacks(self) -> list[Any]:
        found = []
        for name, signature in _SIGNATURES.items():
            function = getattr(self, name)
            source = function and inspect.getfile(inspect.getmodule(function))  # type: ignore[arg-type]
            found.append(function and callback(function, signature, source, self.allocates))
        return found

    @cached_property
    def addresses(self) -> np.ndarray:
        return np.array([one.address if one else 0 for one in self._callbacks], np.intp)


@cache
def compiled_transform(function: Callable[..., None]) -> Any:
    """Its `address` is for `transform`."""
    return callback(function, _TRANSFORM, inspect.getfile(function), False)


def _by_address(expected: Any) -> Any:
    """call(address, arguments) runs a family's kernel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds = signature.args[1]
        values = [
            context.cast(builder, builder.extract_value(arguments[1], k), kinds[k], wanted)
            for k, wanted in enumerate(expected.args)
        ]
        shape = ir.FunctionType(context.get_value_type(types.none), [v.type for v in values])
        builder.call(builder.inttoptr(arguments[0], shape.as_pointer()), values)

    @intrinsic
    def call(context: Any, address: Any, arguments: Any) -> Any:
        return types.none(address, arguments), generate

    return call


_prepare, _log_densities, _fit, _pool, _divergence = map(_by_address, _SIGNATURES.values())
transform = _by_address(_TRANSFORM)


@inner
def prepare(family: Compiled, weights: np.ndarray, values: np.ndarray, table: np.ndarray) -> None:
    for j in range(len(values)):
        for k in range(table.shape[1]):
            table[j, k] = values[j, k] if k < values.shape[1] else 0.0
    _prepare(family[0][_PREPARE], (family[1], weights, table))


@inner
def log_densities(
    family: Compiled,
    table: np.ndarray,
    x: np.ndarray,
    breaks: np.ndarray,
    first: int,
    count: int,
    out: np.ndarray,
) -> None:
    """Write a row for each state, and then one for the outlier density.

    A wholly missing reading gets MISSING from the states, and 0 as an outlier.
    """
    _log_densities(family[0][_LOG_DENSITIES], (table, x, breaks, first, count, out))
    d, n, background, missing, usual = len(x), len(table), family[2], 0, 0.0
    for f in range(d):
        usual += background[f]
        for t in range(count):
            missing += x[f, np.uint64(first + t)] != x[f, np.uint64(first + t)]
    fill(out[n], count, usual - OUTLIER_NATS - _SCATTER_NATS * (math.sqrt(d) - 1))
    for t in range(count if missing else 0):
        seen, usual = 0.0, 0.0
        for f in range(d):
            if x[f, first + t] == x[f, first + t]:
                seen, usual = seen + 1, usual + background[f]
        out[n, t] = usual - OUTLIER_NATS - _SCATTER_NATS * (math.sqrt(seen) - 1) if seen else 0.0
        for j in range(0 if seen else n):
            out[j, t] = MISSING


@inlined
def fit(family: Compiled, block: tuple[Any, ...], shares: np.ndarray, result: Any) -> None:
    """Write the weights and values of `result`. `block` is (table, x, breaks, first, count)."""
    for j in range(len(result[0])):
        result[0][j] = total(shares[j], block[4])
    _fit(family[0][_FIT], (*block, shares, result[0], result[1]))


@inner
def pool(family: Compiled, row: np.ndarray, other: np.ndarray, share: float) -> None:
    if family[0][_POOL]:
        _pool(family[0][_POOL], (family[1], row, other, share))
    else:
        for k in range(len(row)):
            row[k] += share * (other[k] - row[k])


@inlined
def divergence(family: Compiled, row: np.ndarray, other: np.ndarray, out: np.ndarray) -> float:
    """NaN if the family has no closed form. `out` is scratch."""
    out[0] = np.nan
    if family[0][_DIVERGENCE]:
        _divergence(family[0][_DIVERGENCE], (family[1], row, other, out))
    return out[0]
