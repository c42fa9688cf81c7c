"""What an emission family provides."""

import abc
import inspect
from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...inference.scaled import FAR
from ...limits import MAX_STATES
from .calibration import Calibration, run_transform
from .checks import check_feature_count, frozen
from .kernels import Kernels, compiled_transform

#: The weight of given values: so large that no prior moves them.
CERTAIN = 1e300
#: The step of a finite difference, as a share of what one reading would move the values.
NUDGE = 1e-3


class Levels(NamedTuple):
    means: np.ndarray  # n × d
    covariances: np.ndarray  # n × d × d

    @property
    def variances(self) -> np.ndarray:
        return self.covariances.diagonal(0, 1, 2)


class Emissions(abc.ABC):
    """A family of distributions: with values, one for each state; without, one to be learned.

    The members with a leading underscore are for the estimator. They work on *values*, a row of
    numbers for each state, and on readings `x`, features × time (see `kernels`). A family
    of numbers derives from `Numeric`, which works out most of them.
    """

    _name: ClassVar[str]
    #: Whether readings are symbols, which the estimator sees as their indices.
    _symbolic: ClassVar[bool] = False
    #: Whether they have probabilities, and not densities.
    _discrete: ClassVar[bool] = False
    #: How many earlier readings a density depends on. With any, the family gives `_continuation`.
    _lookback: ClassVar[int] = 0
    #: Whether states differ in texture, not level. They then have a search of their own.
    _textured: ClassVar[bool] = False
    #: Whether it learns from a transform of the readings. It then gives `_memory`,
    #: `_transformer` and `_continuation`, and its kernels see only the transform.
    _transforms: ClassVar[bool] = False
    #: Whether its transform can only follow states that lie well apart.
    _needs_gaps: ClassVar[bool] = False
    #: What a reading must be, for the message that refuses one.
    _expects: ClassVar[str] = "a finite number"
    #: The properties that have standard errors.
    _estimated: ClassVar[tuple[str, ...]] = ("means", "covariances")

    _values: np.ndarray | None = None
    _symbols: tuple[Hashable, ...] | None = None
    #: Numbers that all states share, with a row for each feature or one for all.
    _constants: np.ndarray | None = None
    #: False where `Auto` chose it. What it cannot emit is then an outlier, and no error.
    _strict = True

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
        """The names of the features, in the order of the values.

        >>> from streamhmm import Poisson
        >>> Poisson(features=["errors", "retries"]).features
        ('errors', 'retries')
        """
        return self._features

    def _refuses(self, x: Any) -> Any:
        """Which of these finite numbers cannot be readings. `x` may be an array or a float."""
        return False

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The family's name and its values, as plain lists.

        >>> from streamhmm import Poisson
        >>> Poisson([4, 25]).to_dict()
        {'family': 'poisson', 'rates': [4.0, 25.0]}
        """

    @abc.abstractmethod
    def describe(self) -> list[tuple[str, str]]:
        """Each state's level and spread, in words for a person.

        >>> from streamhmm import Poisson
        >>> Poisson([4, 25]).describe()
        [('4', '2'), ('25', '5')]
        """

    def __repr__(self) -> str:
        arguments = {**self.to_dict(), "features": self._features}
        taken = inspect.signature(type(self)).parameters
        listed = ", ".join(
            f"{k}={v!r}" for k, v in arguments.items() if k in taken and v is not None
        )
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
        constants: np.ndarray | None = None,
        strict: bool = True,
    ) -> Self:
        """An instance with values that need no checking."""
        emissions = cls.__new__(cls)
        emissions._values = None if values is None else frozen(values)
        emissions._features = None if features is None else tuple(features)
        emissions._symbols = None if symbols is None else tuple(symbols)
        emissions._constants, emissions._strict = constants, strict
        return emissions

    @property
    def _fields(self) -> dict[str, Any]:
        """The arguments of `_of`."""
        return {
            "values": self._values,
            "features": self._features,
            "symbols": self._symbols,
            "constants": self._constants,
            "strict": self._strict,
        }

    def _with(self, **changes: Any) -> Self:
        return self._of(**{**self._fields, **changes})

    def _set_constants(self, name: str, constants: np.ndarray, shape: tuple[int, ...]) -> None:
        d = (
            len(self._features or constants)
            if self._values is None
            else self._dimension(self._values)
        )
        if constants.shape not in ((1, *shape), (d, *shape)):
            raise ValueError(f"{name} must have shape {(d, *shape)}, not {constants.shape}")
        self._constants = frozen(constants)

    def _constants_for(self, d: int) -> np.ndarray:
        constants: Any = self._constants
        if len(constants) not in (1, d):
            raise ValueError(
                f"the readings have {d} features, but {self!r} is for {len(constants)}"
            )
        return constants.repeat(d // len(constants), axis=0)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, tuple(self._fields.values())

    @property
    def _given(self) -> np.ndarray:
        if self._values is None:
            raise ValueError(f"{self!r} has no values yet, and they are needed here")
        return self._values

    def _exact(self, values: np.ndarray) -> tuple[Calibration, np.ndarray]:
        """The calibration and table of these values as they are, with no floor and no prior."""
        calibration = self._calibration_for(values)
        return calibration, calibration.tabulate(np.full(len(values), CERTAIN), np.array(values))

    def _evaluate(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Log-densities, states × time."""
        calibration, table = self._exact(values)
        return calibration.log_densities(table, x)

    def _freeze(self, values: np.ndarray, memory: np.ndarray) -> None:  # noqa: B027
        """Keep a transform's memory from getting used to a fault."""

    def _memory(self, values: np.ndarray) -> np.ndarray:
        """What the transform remembers, before the first reading."""
        return np.empty(0)

    def _transformer(self, d: int) -> tuple[Callable[..., None], np.ndarray]:
        """The transform's kernel (see `kernels`), and its constants: a row for each feature."""
        raise TypeError(f"{self._name} emissions have no transform")

    def _transform(self, values: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
        """The first arguments of `run_transform`."""
        function, constants = self._transformer(self._dimension(values))
        return compiled_transform(function).address, np.array(constants, float), values.copy()

    def _present(self, values: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """Values that were learned from the transform, as the user should see them now."""
        return values

    def _signal(
        self,
        values: np.ndarray,
        x: np.ndarray,
        breaks: np.ndarray | None = None,
        memory: np.ndarray | None = None,
    ) -> np.ndarray:
        """What the kernels see of these readings."""
        if not self._transforms:
            return x
        x, size = np.require(x, float, ["C", "W", "A"]), x.shape[1]
        breaks, out = np.zeros(size, bool) if breaks is None else breaks, np.empty_like(x)
        memory = self._memory(values) if memory is None else memory
        run_transform(*self._transform(values), memory, x, breaks, 0, size, out)
        return out

    def _log_densities(self, x: np.ndarray) -> np.ndarray:
        """Time × states, under the given values. A wholly missing reading has zeros."""
        logs = self._evaluate(self._given, self._signal(self._given, x)).T.copy()
        logs[np.isnan(x).all(axis=0)] = 0.0
        logs[logs <= FAR] = -np.inf
        return logs

    @classmethod
    @abc.abstractmethod
    def _kernels(cls, d: int) -> Kernels:
        """The compiled part, for d features."""

    @abc.abstractmethod
    def _dimension(self, values: np.ndarray) -> int:
        """The number of features."""

    def _free_parameters(self, values: np.ndarray) -> int:
        """How many numbers a state has to learn."""
        return values.shape[-1]

    @abc.abstractmethod
    def _calibration_for(self, values: np.ndarray) -> Calibration:
        """The calibration for given values."""

    @abc.abstractmethod
    def _calibration_from(self, x: np.ndarray, known_spreads: np.ndarray) -> Calibration:
        """The calibration for learning from readings like these."""

    @abc.abstractmethod
    def _seed(self, x: np.ndarray, whole: np.ndarray | None) -> np.ndarray:
        """A rough row of values for these readings. `whole` is that of all readings, if known."""

    def _splits(
        self, row: np.ndarray, calibration: Calibration, random: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Ways to part a state in two. With none, the search parts its readings instead."""
        return []

    @abc.abstractmethod
    def _distances(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The Bhattacharyya distance of each row of `values` from each of `others`."""

    @abc.abstractmethod
    def _sample(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A reading from each of these states."""

    def _continuation(
        self, states: np.ndarray, random: np.random.Generator, past: np.ndarray
    ) -> np.ndarray:
        """Paths × steps × features: readings that could follow `past`, in states of paths × steps.

        `past` is features × time. It goes back no further than its sequence, and may be empty.
        """
        return self._sample(states.ravel(), random).reshape(*states.shape, -1)

    @abc.abstractmethod
    def _typical(self, values: np.ndarray) -> np.ndarray:
        """Readings among which each state finds about its highest density."""

    def _levels(self, values: np.ndarray) -> Levels:
        """The states' means and covariances. Symbols have none, and so no columns."""
        return Levels(np.empty((len(values), 0)), np.empty((len(values), 0, 0)))

    def _deviations(self, counts: np.ndarray) -> np.ndarray:
        """Ways × states × values: the independent ways in which a fit to one reading would err.

        Their outer products add up to its covariance. `counts` are the readings behind the states.
        With none, standard errors come from a bootstrap, which is slower.
        """
        return np.empty((0, *self._given.shape))

    def _variances(self, counts: np.ndarray, seen: np.ndarray | None) -> dict[str, np.ndarray]:
        """Of the `_estimated`, from so many readings of known states; `seen` have each feature."""
        found = self._variances_of_one(counts)
        for name, variance in found.items():
            if seen is not None:
                shares = np.minimum.outer(seen, seen) if name == "covariances" else seen
                variance = variance / shares
            found[name] = (variance.T / counts).T
        return found

    def _variances_of_one(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        return self._scatter(self._deviations(counts))

    def _scatter(self, deviations: np.ndarray) -> dict[str, np.ndarray]:
        """The variances of the `_estimated` under these deviations, by the delta method."""
        nudged = self._estimates(np.concatenate([[self._given], self._given + NUDGE * deviations]))
        return {name: (((v[1:] - v[0]) / NUDGE) ** 2).sum(axis=0) for name, v in nudged.items()}

    def _estimates(self, fits: np.ndarray) -> dict[str, np.ndarray]:
        """The `_estimated` of several fits' values, each as fits × states × its own shape."""
        together = self._with(values=fits.reshape(-1, fits.shape[2]))
        found = {name: getattr(together, name) for name in self._estimated}
        return {name: v.reshape(*fits.shape[:2], *v.shape[1:]) for name, v in found.items()}

    def _steadied(self, transitions: np.ndarray) -> np.ndarray:
        """The transitions by which states are told from readings."""
        return transitions

    def _widened(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The values, with room for whatever is new in these readings."""
        return values
