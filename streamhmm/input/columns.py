"""Users' readings, in whatever form they come, as named columns of checked values."""

import decimal
import math
import numbers
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..emissions.shared.base import Emissions
from ..emissions.shared.scale import HUGE


class Columns(NamedTuple):
    by_name: dict[Hashable, np.ndarray]
    size: int
    #: False where the columns go by position, and their names are only stand-ins.
    named: bool
    #: The name of a lone series, which goes by position all the same.
    label: str | None = None

    def take(self, rows: np.ndarray) -> "Columns":
        return self._replace(by_name={n: x[rows] for n, x in self.by_name.items()}, size=len(rows))


def stand_in_names(count: int) -> list[Hashable]:
    return ["value"] if count == 1 else list(range(count))


def columns_of_many(X: Any) -> Columns:
    """From an array, a data frame, a dict of columns or a list of readings."""
    if isinstance(X, Mapping):
        columns = {name: _array(column) for name, column in X.items()}
    elif hasattr(X, "columns"):
        names = list(getattr(X, "column_names", X.columns))
        if len(set(names)) < len(names):
            raise ValueError(f"the columns must have distinct names, but are {names}")
        columns = {name: _array(X[name]) for name in names}
    elif isinstance(X, str | bytes) or not hasattr(X, "__iter__"):
        raise ValueError(f"expected an array or a data frame of readings, not {X!r}")
    else:
        array = _array(X if hasattr(X, "__len__") else list(X))
        if array.shape[1:] or not array.size or not isinstance(array.flat[0], Mapping):
            label = getattr(X, "name", None) if array.ndim == 1 else None
            return _unnamed(array)._replace(label=label if isinstance(label, str) else None)
        if not all(isinstance(row, Mapping) for row in array):
            raise ValueError("the readings must all be dicts, or none of them")
        names = list({name: None for row in array for name in row})
        columns = {name: _objects([row.get(name) for row in array]) for name in names}
        return Columns(columns, len(array), True)
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise ValueError(f"the columns must be flat and equally long, but have shapes {shapes}")
    return Columns(columns, shapes.pop()[0] if shapes else 0, True)


def columns_of_one(x: Any) -> Columns:
    """From a dict of features, a bare value or a flat array."""
    if hasattr(x, "items"):
        return Columns({name: _objects([value]) for name, value in x.items()}, 1, True)
    if x is None:
        return Columns({}, 1, True)
    if isinstance(x, np.ndarray):
        x = x.tolist()
    values = list(x) if isinstance(x, list | tuple) else [x]
    return _unnamed(_objects(values)[None])


def _unnamed(array: np.ndarray) -> Columns:
    if array.ndim not in (1, 2):
        raise ValueError(f"expected readings × features, but the array has shape {array.shape}")
    if not len(array):
        return Columns({}, 0, True)
    rows = array.T if array.ndim == 2 else array[None]
    return Columns(dict(zip(stand_in_names(len(rows)), rows, strict=True)), len(array), False)


def _objects(values: list[Any]) -> np.ndarray:
    return np.fromiter(values, dtype=object, count=len(values))


def _array(values: Any) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), None, values.data.astype(object))  # type: ignore[call-overload]
    if isinstance(values, list | tuple) and any(map(_is_masked_type, {*map(type, values)})):
        values = [row.tolist() if _is_masked_type(type(row)) else row for row in values]
    try:
        array = np.asarray(values)
    except ValueError:
        return _objects(list(values))
    # NumPy would turn [1, "a"] into two strings.
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        return np.array(values, dtype=object)
    return array


def _is_masked_type(kind: type) -> bool:
    return issubclass(kind, np.ma.MaskedArray)


def is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def present(column: np.ndarray) -> np.ndarray:
    """Which entries are not missing."""
    if column.dtype.kind == "f":
        return ~np.isnan(column)
    if column.dtype.kind == "O":
        return np.array([not is_missing(value) for value in column], dtype=bool)
    return np.ones(len(column), dtype=bool)


def as_numbers(family: Emissions, name: Hashable, column: np.ndarray) -> np.ndarray:
    """The column as floats, with NaN for missing. It may be the caller's own array."""

    def refuse(value: Any) -> ValueError:
        shown = repr(value.item() if isinstance(value, np.generic) else value)
        return ValueError(f"feature {name!r} must be {family._expects}, not {shown[:200]}")

    if column.dtype.kind in "fiub":
        values = column.astype(float, copy=False)
    else:
        values = np.full(len(column), np.nan)
        for t, value in enumerate(column):
            if is_missing(value):
                continue
            if not isinstance(value, numbers.Real | decimal.Decimal | np.bool_) or isinstance(
                value, np.timedelta64
            ):
                raise refuse(value)
            try:
                values[t] = float(value)
            except (OverflowError, ValueError):
                raise refuse(value) from None
    within = _within(values)
    with np.errstate(invalid="ignore"):
        refused = family._refuses(values) | (False if within else np.isinf(values))
    if refused is not False and refused.any():
        raise refuse(column[refused.argmax()])
    return values if within else values.clip(-HUGE, HUGE)


def _within(values: np.ndarray) -> bool:
    # The squares take one pass, and settle it unless a value is missing or near the limit.
    if len(values) > 1000 and np.einsum("t,t", values, values) <= HUGE:
        return True
    least, most = np.fmin.reduce(values, initial=0.0), np.fmax.reduce(values, initial=0.0)
    return bool(least >= -HUGE and most <= HUGE)
