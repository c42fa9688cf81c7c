"""What compiled code may ask of a family, without knowing which one it is.

A family's *kind* is a named tuple of two arrays with an entry for each feature: `floor`, the
least spread of a state, and `background`, the log-density of a typical reading. Its class selects
the family's functions when a kernel is compiled.

A state is a row of *values*, the mean of its sufficient statistics, with a *weight*, the number of
readings behind them. Readings `x` are features × time, with NaN for a missing value.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from ..compiled.jit import inner, kernel, kernel_holding_gil

#: The log-density that states give a wholly missing reading; a real one gets at least `FAR`.
MISSING = -1e300
FAR = -1e250

#: How far below the background the outlier density lies. Nearer, and states lose their tails;
#: further, and glitches pull on them. For one feature this makes it 1e-5 / sd.
OUTLIER_NATS = 10.1

KINDS: dict[type, dict[str, Callable[..., Any]]] = {}


def register(kind: type, **functions: Callable[..., Any]) -> None:
    """Give a kind its `prepare`, `log_densities`, `fit`, `pool` and `divergence`."""
    KINDS[kind] = functions


def _operation(name: str) -> Callable[..., Any]:
    def operation(kind: Any, *arguments: Any) -> Any:
        raise TypeError(f"{name} can be called from compiled code only")

    @overload(operation, strict=False, jit_options={"no_cfunc_wrapper": True})
    def select(kind: Any, *arguments: Any) -> Callable[..., Any]:
        function = KINDS[kind.instance_class][name]

        def call(kind, *arguments):  # type: ignore[no-untyped-def]
            return function(kind, *arguments)

        return call

    return operation


#: prepare(kind, weights, values, table) fills a row of the table for each state: its values with
#: floors and priors applied, then whatever makes densities quick to compute.
prepare = _operation("prepare")

#: log_densities(kind, table, x, first, count, out) writes a row of `out` for each state, and
#: then one for the outlier density. A wholly missing reading gets MISSING, and 0 as an outlier.
log_densities = _operation("log_densities")

#: fit(kind, table, x, first, count, shares, weights, values) fits each state to the readings,
#: weighted by its row of `shares`. A state with no weight keeps its values.
fit = _operation("fit")

#: pool(kind, row, other, share) moves `row` to the fit of both, of which `other` has `share`.
pool = _operation("pool")

#: divergence(kind, row, other) is the Kullback–Leibler divergence between two rows of tables.
divergence = _operation("divergence")


@inner
def pool_means(kind: Any, row: np.ndarray, other: np.ndarray, share: float) -> None:
    """`pool`, for a family whose values are plain means."""
    for k in range(len(row)):
        row[k] += share * (other[k] - row[k])


@kernel_holding_gil
def tabulate(kind: Any, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The table of these states."""
    table = np.empty((len(values), 2 * values.shape[1] + 1))
    prepare(kind, weights, values, table)
    return table


@kernel
def evaluate(kind: Any, table: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Log-densities, states × time."""
    out = np.empty((len(table) + 1, x.shape[1]))
    log_densities(kind, table, x, np.int64(0), x.shape[1], out)
    return out[:-1]


@kernel_holding_gil
def pool_into(kind: Any, row: np.ndarray, other: np.ndarray, share: float) -> None:
    pool(kind, row, other, share)
