"""Checks of the values that users give."""

from typing import Any

import numpy as np

from ...limits import MAX_FEATURES


def check_feature_count(count: int) -> None:
    if count > MAX_FEATURES:
        raise ValueError(f"{count} features are more than the limit of {MAX_FEATURES}")


def frozen(array: Any) -> np.ndarray:
    """A read-only copy."""
    result = np.array(array, dtype=float, order="C")
    result.setflags(write=False)
    return result


def finite_array(name: str, given: Any) -> np.ndarray:
    """An argument as a non-empty array of finite numbers."""
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {given!r}") from None
    if array.ndim == 0 or array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be an array of finite numbers, not {given!r}")
    return array


def by_state_and_feature(**arguments: Any) -> list[np.ndarray]:
    """Arguments as arrays of states × features, or none if all are left out."""
    names = " and ".join(arguments)
    if all(given is None for given in arguments.values()):
        return []
    if any(given is None for given in arguments.values()):
        raise ValueError(f"give {names} together, or none of them to learn them")
    arrays = [finite_array(name, given) for name, given in arguments.items()]
    shaped = [array.reshape(len(array), -1) for array in arrays]
    if any(array.ndim > 2 for array in arrays) or len({array.shape for array in shaped}) > 1:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise ValueError(f"{names} must have a number for each state and feature, not {shapes}")
    return shaped


def stochastic_rows(name: str, given: Any) -> np.ndarray:
    """An argument as a matrix whose rows are probability distributions."""
    matrix = finite_array(name, given)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix with a row for each state")
    for i, row in enumerate(matrix):
        if row.min() < 0 or abs(row.sum() - 1) > 1e-5:
            raise ValueError(
                f"row {i} of {name} must be non-negative and sum to 1, but is {row.tolist()}"
            )
    return matrix / matrix.sum(axis=1, keepdims=True)
