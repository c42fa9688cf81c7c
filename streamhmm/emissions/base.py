"""What an emission family provides."""

import abc
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..limits import MAX_FEATURES, MAX_STATES
from .operations import FAR, evaluate, tabulate

#: The weight of given values: so large that no prior moves them.
CERTAIN = 1e300


class Levels(NamedTuple):
    """Where states lie, for families whose readings are numbers."""

    means: np.ndarray  # n × d
    covariances: np.ndarray  # n × d × d


class Emissions(abc.ABC):
    """A family of distributions: with values, one for each state; without, one to be learned.

    The members with a leading underscore are for the estimator. They work on *values*, a row of
    numbers for each state, and on readings `x`, features × time (see `operations`).
    """

    _name: ClassVar[str]
    #: Whether readings are symbols, which the estimator sees as their indices.
    _symbolic: ClassVar[bool] = False
    #: What a reading must be, for the message that refuses one.
    _expects: ClassVar[str] = "a finite number"
    _takes_any_number: ClassVar[bool] = False

    _values: np.ndarray | None = None
    _symbols: tuple[Hashable, ...] | None = None

    def __init__(self, features: Iterable[Hashable] | None) -> None:
        if isinstance(features, str):
            features = [features]
        self._features = None if features is None else tuple(features)
        if self._features is not None:
            if not self._features or len(set(self._features)) < len(self._features):
                raise ValueError(f"features must be one or more distinct names, not {features!r}")
            check_feature_count(len(self._features))

    @property
    def features(self) -> tuple[Hashable, ...] | None:
        """The names of the features, in the order of the values."""
        return self._features

    def _refuses(self, values: np.ndarray) -> np.ndarray:
        """Which of these numbers cannot be readings of this family. NaN is a missing value."""
        return np.isinf(values)

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The family's name and its values, as plain lists."""

    @abc.abstractmethod
    def describe(self) -> list[tuple[str, str]]:
        """Each state's level and spread, in words for a person."""

    def __repr__(self) -> str:
        arguments = {**self.to_dict(), "family": None, "features": self._features}
        listed = ", ".join(f"{k}={v!r}" for k, v in arguments.items() if v is not None)
        return f"{type(self).__name__}({listed})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Emissions):
            return NotImplemented
        return self.to_dict() == other.to_dict() and self._features == other._features

    def __hash__(self) -> int:
        return hash((self._name, self._features))

    def _hold(self, values: np.ndarray) -> None:
        """Take the values that the user gave."""
        if len(values) > MAX_STATES:
            raise ValueError(f"{len(values)} states are more than the limit of {MAX_STATES}")
        d = self._dimension(values)
        check_feature_count(d)
        if self._features is not None and len(self._features) != d:
            raise ValueError(f"{len(self._features)} features are named, but the values have {d}")
        self._values = frozen(values)

    @classmethod
    def _of(
        cls,
        values: np.ndarray | None,
        features: Iterable[Hashable] | None,
        symbols: Iterable[Hashable] | None = None,
    ) -> Self:
        """An instance with values that need no checking."""
        emissions = cls.__new__(cls)
        emissions._values = None if values is None else frozen(values)
        emissions._features = None if features is None else tuple(features)
        emissions._symbols = None if symbols is None else tuple(symbols)
        return emissions

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._values, self._features, self._symbols)

    @property
    def _given(self) -> np.ndarray:
        if self._values is None:
            raise ValueError(f"{self!r} has no values yet, and they are needed here")
        return self._values

    def _exact(self, values: np.ndarray) -> tuple[Any, np.ndarray]:
        """The kind and table of these values as they are, with no floor and no prior."""
        kind = self._kind_for(values)
        return kind, tabulate(kind, np.full(len(values), CERTAIN), np.array(values))

    def _log_densities(self, x: np.ndarray) -> np.ndarray:
        """Time × states, under the given values. A wholly missing reading has zeros."""
        logs = evaluate(*self._exact(self._given), x).T.copy()
        logs[np.isnan(x).all(axis=0)] = 0.0
        logs[logs <= FAR] = -np.inf
        return logs

    @abc.abstractmethod
    def _dimension(self, values: np.ndarray) -> int:
        """The number of features."""

    @abc.abstractmethod
    def _free_parameters(self, values: np.ndarray) -> int:
        """How many numbers a state has to learn."""

    @abc.abstractmethod
    def _kind_for(self, values: np.ndarray) -> Any:
        """The kind for given values."""

    @abc.abstractmethod
    def _kind_from(self, x: np.ndarray, known_spreads: np.ndarray) -> Any:
        """The kind for learning from readings like these."""

    def _coarsen(self, kind: Any) -> Any:
        """The kind with a floor high enough to ignore the fine structure of a regime."""
        return kind

    @abc.abstractmethod
    def _seed(self, x: np.ndarray, whole: np.ndarray | None) -> np.ndarray:
        """A rough row of values for these readings. `whole` is that of all readings, if known."""

    @abc.abstractmethod
    def _splits(
        self, row: np.ndarray, kind: Any, random: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Ways to part a state in two."""

    @abc.abstractmethod
    def _distances(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The Bhattacharyya distance of each row of `values` from each of `others`."""

    @abc.abstractmethod
    def _sample(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A reading from each of these states."""

    def _levels(self, values: np.ndarray) -> Levels:
        """For numbers: the states' means and covariances."""
        raise TypeError(f"{self._name} readings are not numbers")

    def _nodes(
        self, values: np.ndarray, others: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For numbers: about `size` readings, and each state's weights for integrating over them.

        The integrand is a function of the densities of `others`.
        """
        raise TypeError(f"{self._name} readings are not numbers")

    def _log_overlaps(self, values: np.ndarray, others: np.ndarray) -> np.ndarray | None:
        """log ∫ f g for each f in `values` and g in `others`, if it has a closed form."""
        return None

    def _widened(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The values, with room for whatever is new in these readings."""
        return values


def check_feature_count(count: int) -> None:
    if count > MAX_FEATURES:
        raise ValueError(f"{count} features are more than the limit of {MAX_FEATURES}")


def frozen(array: Any) -> np.ndarray:
    """A read-only copy."""
    result = np.array(array, dtype=float, order="C")
    result.flags.writeable = False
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


def figure(value: float, spread: float) -> str:
    """A number with enough digits to show differences of a tenth of `spread`."""
    if abs(value) < 1e-3 * spread:
        return "0"
    digits = int(
        np.clip(np.log10(max(abs(value), spread, 1e-300) / max(spread, 1e-300)) + 3, 3, 12)
    )
    if 1 <= abs(value) < 1e12:
        digits = max(digits, len(str(round(abs(value)))))
    return f"{value:.{digits}g}"
