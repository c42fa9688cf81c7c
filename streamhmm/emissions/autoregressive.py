"""Threshold autoregressions, whose states differ in how a reading follows from the ones before.

For each feature a state's values are its mean, its variance, and for each *phase* the mean of the
products of (1, lags, reading), less that mean, as a packed lower triangle. The products count zero
outside their phase, and less where the reading was badly predicted, as Student's t has it.

The rest of a row of the table holds, for each feature, its reach and then *predictors*: one for
each phase, and one for each shorter run of lags. A predictor is an intercept, a coefficient for
each lag, 1 / (degrees of freedom × scale²), and the highest log-density.
"""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.arithmetic import larger, log, smaller
from ..compiled.jit import allocating_kernel, formula, inner, scalar
from ..inference.scaled import FAR
from .shared.base import Levels
from .shared.checks import finite_array
from .shared.kernels import Kernels
from .shared.numeric import Numeric

#: Longer lags tell no more regimes apart, and are slower to recover from a change of state.
LAGS = (1, 2, 3, 5, 8, 13)
#: More features than this have too many numbers to learn, and get one lag and one phase.
_FEW_FEATURES = 3
#: The degrees of freedom of the errors. With Gaussian ones, a single spike would change the state.
_FREEDOM = 4.0
_LOG_NORM = math.lgamma((_FREEDOM + 1) / 2) - math.lgamma(_FREEDOM / 2) - math.log(math.pi) / 2
#: Lags are held within this many of a state's spreads, so that a glitch misleads little and no
#: simulation can run away.
REACH = 8.0
#: In readings: how far a phase leans on all phases together, and they on white noise.
_SHARED_PRIOR, _WHITE_PRIOR = 8.0, 0.001
#: The share of a state's variance that no lags are taken to predict.
UNPREDICTABLE = 1e-5
#: No real signal is an autoregression, and for a part of its cycle another state may predict it
#: better. So a state that lasts k times this long is k to this power harder to leave than it was,
#: up to this k.
_LONG_STAY, _RELUCTANCE, _LONGEST = 100, 4, 10
#: The readings simulated for each state, to compare states by. Every refit needs them.
_LONGEST_CLOUD = 1024


@formula
def shape_of(d: int) -> tuple[int, int, int]:
    """For d features: the numbers of lags, of phases, and of products in a phase."""
    lags, phases = (len(LAGS), 4) if d <= _FEW_FEATURES else (1, 1)
    return lags, phases, (lags + 2) * (lags + 3) // 2


@scalar
def _at(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@inner
def look_back(x: np.ndarray, breaks: np.ndarray, t: int, past: np.ndarray) -> tuple[int, int]:
    """Fill `past` with the lags before t, up to a gap or a break. Returns how many, and the phase.

    The phase says whether the last reading was a rise, and whether it lay above the other lags.
    """
    back, above = 0, 0.0
    for k in range(len(past)):
        while back < LAGS[k]:
            if back == t or breaks[t - back]:
                return k, 0
            back += 1
        past[k] = x[t - back]
        if past[k] != past[k]:
            return k, 0
        above += past[0] - past[k]
    return len(past), 2 * (above > 0) + (past[0] > past[1]) if len(past) == len(LAGS) else 0


@scalar
def _within(x: float, reach: float) -> float:
    return smaller(larger(x, -reach), reach)


@scalar
def add_products(
    sums: Any, weight: float, past: Any, x: float, mean: float, reach: float, z: Any
) -> None:
    """Add one reading's products. `z` is scratch."""
    z[0], z[len(past) + 1] = 1.0, x - mean
    for k in range(len(past)):
        z[k + 1] = _within(past[k] - mean, reach)
    at = np.uint64(0)
    for i in range(len(z)):
        for j in range(i + 1):
            sums[at] += weight * z[i] * z[j]
            at += np.uint64(1)


@inner
def factorise(products: np.ndarray, least: float, lower: np.ndarray) -> float:
    """Cholesky's factor of packed products, and the variance that the regression leaves.

    Where a column would leave less than `least`, its square in `products` is raised.
    """
    left = 0.0
    for i in range(len(lower)):
        for j in range(i + 1):
            left = products[_at(i, j)] / products[0]
            for k in range(j):
                left -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = left / lower[j, j]
        if i and not left >= least:
            products[_at(i, i)] += (least - left) * products[0]
            left = least
        lower[i, i] = math.sqrt(left)
    return left


@inner
def _solve(lower: np.ndarray, order: int, predictor: np.ndarray) -> None:
    """The regression on the first `order` lags."""
    last, variance = len(lower) - 1, 0.0
    for i in range(last, -1, -1):
        if i > order:
            variance += lower[last, i] ** 2
            continue
        left = lower[last, i]
        for k in range(i + 1, order + 1):
            left -= lower[k, i] * predictor[k]
        predictor[i] = left / lower[i, i]
    predictor[last] = 1 / (_FREEDOM * variance)
    predictor[last + 1] = _LOG_NORM + math.log(predictor[last]) / 2


@inner
def _add_phases(values: np.ndarray, phases: int, shared: np.ndarray) -> None:
    for k in range(len(shared)):
        shared[k] = 0.0
        for g in range(phases):
            shared[k] += values[2 + g * len(shared) + k]


@inner
def _prepare_feature(
    values: Any, extras: Any, d: int, weight: float, floor: float, shared: Any, lower: Any
) -> None:
    """`shared` and `lower` are scratch."""
    lags, phases, size = shape_of(d)
    values[1] = larger(values[1], floor * floor)
    extras[0], least = REACH * math.sqrt(values[1]), larger(UNPREDICTABLE * values[1], floor**2)
    _add_phases(values, phases, shared)
    for i in range(lags + 2):
        shared[_at(i, i)] += _WHITE_PRIOR / (weight + 1) * (values[1] if i else 1.0)
    for g in range(phases):
        products = values[2 + g * size :]
        for k in range(size):
            products[k] += _SHARED_PRIOR / (weight + 1) * (shared[k] / shared[0])
        factorise(products, least, lower)
        _solve(lower, lags, extras[1 + g * (lags + 3) :])
    _add_phases(values, phases, shared)
    factorise(shared, least, lower)
    for order in range(1, lags):
        _solve(lower, order, extras[1 + (phases + order - 1) * (lags + 3) :])


def _prepare(floor: np.ndarray, weights: np.ndarray, table: np.ndarray) -> None:
    d = len(floor)
    width, (lags, _, size) = table.shape[1] // 2 // d, shape_of(d)
    shared, lower = np.empty(size), np.empty((lags + 2, lags + 2))
    for j in range(len(table)):
        for f in range(d):
            values, extras = table[j, f * width :], table[j, (d + f) * width :]
            _prepare_feature(values, extras, d, weights[j], floor[f], shared, lower)


@scalar
def _predict(row: Any, d: int, f: int, past: Any, order: int, phase: int) -> tuple[float, ...]:
    """A feature's expected reading, 1 / (degrees of freedom × scale²), and the peak."""
    lags, phases, size = shape_of(d)
    mean, extras = row[f * (2 + phases * size)], (d + f) * (2 + phases * size)
    if order == 0:
        sharpness = (REACH / row[extras]) ** 2 / (_FREEDOM - 2)
        return mean, sharpness, _LOG_NORM + log(sharpness) / 2
    at = extras + 1 + (phase if order == lags else phases + order - 1) * (lags + 3)
    expected, reach = row[np.uint64(at)], row[np.uint64(extras)]
    for k in range(order):
        expected += row[np.uint64(at + 1 + k)] * _within(past[k] - mean, reach)
    return mean + expected, row[np.uint64(at + lags + 1)], row[np.uint64(at + lags + 2)]


def _log_densities(table: Any, x: Any, breaks: Any, first: int, count: int, out: Any) -> None:
    d, past = len(x), np.empty(shape_of(len(x))[0])
    out[: len(table), :count] = 0.0
    for f in range(d):
        readings = x[f]
        for t in range(count):
            reading = readings[first + t]
            order, phase = look_back(readings, breaks, first + t, past)
            for j in range(len(table) if reading == reading else 0):
                expected, sharpness, peak = _predict(table[j], d, f, past, order, phase)
                square = smaller((reading - expected) ** 2 * sharpness, 1e300)
                out[j, t] = larger(out[j, t] + peak - (_FREEDOM + 1) / 2 * log(1 + square), FAR)


@inner
def recentre(values: np.ndarray, d: int, mean: float) -> None:
    """Take a feature's products around another mean."""
    lags, phases, size = shape_of(d)
    shift, values[0] = values[0] - mean, mean
    for g in range(phases):
        products = values[2 + g * size :]
        for i in range(lags + 1, 0, -1):
            for j in range(1, i + 1):
                sides = products[_at(i, 0)] + products[_at(j, 0)]
                products[_at(i, j)] += shift * (sides + shift * products[0])
            products[_at(i, 0)] += shift * products[0]


def _fit(
    table: Any, x: Any, breaks: Any, first: int, count: int, shares: Any, weights: Any, out: Any
) -> None:
    d = len(x)
    lags, phases, size = shape_of(d)
    width, past, z = 2 + phases * size, np.empty(lags), np.empty(lags + 2)
    for j in range(len(table)):
        for f in range(d if weights[j] > 1e-9 else 0):
            row, readings, sums = table[j], x[f], out[j, f * width : (f + 1) * width]
            mean, reach, seen, whole = row[f * width], row[(d + f) * width], 0.0, 0.0
            sums[:] = 0.0
            for t in range(first, first + count):
                share, reading = shares[j, t - first] / weights[j], readings[t]
                if share * weights[j] < 1e-6 or reading != reading:
                    continue
                seen, deviation = seen + share, _within(reading - mean, REACH * reach)
                sums[0], sums[1] = sums[0] + share * deviation, sums[1] + share * deviation**2
                order, phase = look_back(readings, breaks, t, past)
                if order == lags:
                    expected, sharpness, _ = _predict(row, d, f, past, order, phase)
                    trust = (1 + 1 / _FREEDOM) / (1 + (reading - expected) ** 2 * sharpness)
                    products, whole = sums[2 + phase * size :], whole + share
                    add_products(products, share * trust, past, reading, mean, reach, z)
            # What is missing keeps the present values.
            for k in range(1, width):
                sums[k] += larger(1 - (seen if k == 1 else whole), 0.0) * row[f * width + k]
            shift, sums[0] = sums[0], mean
            sums[1] = larger(sums[1] - shift * shift, 0.0)
            recentre(sums, d, mean + shift)


def _pool(floor: np.ndarray, row: np.ndarray, other: np.ndarray, share: float) -> None:
    d = len(floor)
    width = len(row) // d
    for f in range(d):
        ours, theirs = row[f * width :], other[f * width : (f + 1) * width].copy()
        gap = theirs[0] - ours[0]
        recentre(theirs, d, ours[0] + share * gap)
        recentre(ours, d, theirs[0])
        for k in range(1, width):
            ours[k] += share * (theirs[k] - ours[k])
        ours[1] += share * (1 - share) * gap * gap


@allocating_kernel
def _simulate(table: np.ndarray, states: np.ndarray, x: np.ndarray) -> None:
    """`x` is paths × features × time. Turn the errors at its end into readings of `states`."""
    _, d, size = x.shape
    past, breaks, first = np.empty(shape_of(d)[0]), np.zeros(size, np.bool_), size - states.shape[1]
    for path in range(len(x)):
        for f in range(d):
            readings = x[path, f]
            for t in range(first, size):
                order, phase = look_back(readings, breaks, t, past)
                row = table[states[path, t - first]]
                expected, sharpness, _ = _predict(row, d, f, past, order, phase)
                readings[t] = expected + readings[t] / math.sqrt(_FREEDOM * sharpness)


_KERNELS = Kernels(_prepare, _log_densities, _fit, _pool, allocates=True)


class Autoregressive(Numeric):
    """States that differ in texture: in the pitch, roughness or rhythm of their readings.

    Each state predicts a reading from those 1, 2, 3, 5, 8 and 13 before it, with errors from
    Student's t. It has a rule for each of four phases, rising or falling and high or low, so that
    it can tell the shapes of waves apart (Tong's threshold autoregression). Each feature is
    predicted from its own past; with more than three, from the last reading alone.

    Parameters
    ----------
    means, covariances, products
        The values of a learned model, as `to_dict` gives them. Leave them out to learn them.
    features
        The names of the features, in the order of the values. By default they are sorted by name.

    Examples
    --------
    >>> from streamhmm import HMM
    >>> pitch = np.repeat([0.3, 0.9, 0.3, 0.9], 500)
    >>> hum = np.sin(pitch.cumsum()) + np.random.default_rng(0).normal(0, 0.1, 2000)
    >>> model = HMM(emissions=Autoregressive())
    >>> model.learn_many(hum)
    >>> model.resolve().decode(hum)[250::500]
    array([0, 1, 0, 1])
    """

    _name = "autoregressive"
    _lookback, _textured = LAGS[-1], True
    _estimated = "means", "covariances", "products"

    def __init__(
        self,
        means: ArrayLike | None = None,
        covariances: ArrayLike | None = None,
        products: ArrayLike | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(features)
        given = {"means": means, "covariances": covariances, "products": products}
        if all(value is None for value in given.values()):
            return
        level, spread, sums = (finite_array(name, value) for name, value in given.items())
        n, d = level.reshape(len(level), -1).shape
        shapes = (n, d), (n, d, d), (n, d, *shape_of(d)[1:])
        if (level.shape, spread.shape, sums.shape) != shapes:
            raise ValueError(f"means, covariances and products must have the shapes {shapes}")
        variances = Levels(level, spread).variances
        if min(variances.min(), sums[..., 0].min()) <= 0:
            raise ValueError("variances, and the first product of each phase, must be above 0")
        self._hold(np.dstack([level, variances, sums.reshape(n, d, -1)]).reshape(n, -1))

    @property
    def products(self) -> np.ndarray | None:
        """States × features × phases × products: what the predictions are worked out from.

        They are the mean products of 1, the lags and the reading, each less the state's mean, in
        the order of `numpy.tril_indices`. The first is about the phase's share of the time.

        >>> Autoregressive().products is None
        True
        """
        if self._values is None:
            return None
        parts = self._by_feature(self._values)
        return parts[..., 2:].reshape(*parts.shape[:2], *shape_of(parts.shape[1])[1:])

    def to_dict(self) -> dict[str, Any]:
        return self._listed("means", "covariances", "products")

    @classmethod
    def _kernels(cls, d: int) -> Kernels:
        return _KERNELS

    def _dimension(self, values: np.ndarray) -> int:
        # No row for a few features is as long as one for many.
        few, many = (2 + math.prod(shape_of(d)[1:]) for d in (1, _FEW_FEATURES + 1))
        width = values.shape[-1]
        return width // (few if width % many else many)

    def _free_parameters(self, values: np.ndarray) -> int:
        lags, phases, _ = shape_of(d := self._dimension(values))
        return d * phases * (lags + 2)

    def _by_feature(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), self._dimension(values), -1)

    def _levels(self, values: np.ndarray) -> Levels:
        parts = self._by_feature(values)
        return Levels(parts[..., 0], parts[..., 1:2] * np.eye(parts.shape[1]))

    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        lags, phases, _ = shape_of(len(means))
        white = np.eye(lags + 2)[np.tril_indices(lags + 2)] * variances[:, None]
        white[:, 0] = 1.0
        return np.column_stack([means, variances, np.tile(white / phases, phases)]).ravel()

    def _distribution(self, values: np.ndarray) -> Any:
        """Of a reading whose past is unknown."""
        from scipy import stats

        levels = self._levels(values)
        return stats.t(_FREEDOM, levels.means, np.sqrt(levels.variances * (1 - 2 / _FREEDOM)))

    def _continuation(
        self, states: np.ndarray, random: np.random.Generator, past: np.ndarray
    ) -> np.ndarray:
        past, (paths, steps) = past[:, -self._lookback :], states.shape
        errors = random.standard_t(_FREEDOM, (paths, len(past), steps))
        x = np.concatenate([np.tile(past, (paths, 1, 1)), errors], axis=2)
        _simulate(self._exact(self._given)[1], np.ascontiguousarray(states), x)
        return x[:, :, past.shape[1] :].transpose(0, 2, 1)

    def _cloud(self, values: np.ndarray, size: int) -> np.ndarray:
        states = np.arange(len(values)).repeat(min(size, _LONGEST_CLOUD))
        return self._of(values, None)._sample(states, np.random.default_rng(0)).T

    def _steadied(self, transitions: np.ndarray) -> np.ndarray:
        exits = transitions * (1 - np.eye(len(transitions)))
        exits *= (_LONG_STAY * exits.sum(axis=1, keepdims=True)).clip(
            1 / _LONGEST, 1
        ) ** _RELUCTANCE
        return exits + np.diag((1 - exits.sum(axis=1)).clip(0))

    def _typical(self, values: np.ndarray) -> np.ndarray:
        return self._cloud(values, 4 * self._lookback)
