"""Gaussian emissions."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import quadrature, scale
from .base import Emissions, Levels, figure, finite_array
from .multivariate import Multivariate
from .univariate import Univariate

#: The entropy of a standard normal reading.
_ENTROPY = 0.5 * np.log(2 * np.pi * np.e)
#: Where readings are not Gaussian, no state is narrower than this share of the stream's spread.
#: Lower, and states tile a regime; higher, and small regimes melt into their neighbours.
_COARSE_FLOOR = 0.05
#: A split moves the means apart by this many standard deviations each, or scales the variances.
_SPLIT_SHIFT = 0.75
_SPLIT_FACTOR = 2.5


class Gaussian(Emissions):
    """Each state emits numbers from a normal distribution, with full covariance.

    Parameters
    ----------
    means
        States × features, or a flat list for one feature. Leave it out to learn the emissions.
    covariances
        States × features × features, or a flat list of variances for one feature.
    features
        The names of the features, in the order of the means. By default they are sorted by name.

    Examples
    --------
    >>> Gaussian(means=[0, 10], covariances=[1, 4]).describe()
    [('0', '1'), ('10', '2')]
    """

    _name = "gaussian"
    _takes_any_number = True

    def __init__(
        self,
        means: ArrayLike | None = None,
        covariances: ArrayLike | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(features)
        if (means is None) != (covariances is None):
            raise ValueError("give both means and covariances, or neither to learn them")
        if means is not None:
            self._hold(_checked(means, covariances))

    @property
    def means(self) -> np.ndarray | None:
        """States × features."""
        return None if self._values is None else self._levels(self._values).means

    @property
    def covariances(self) -> np.ndarray | None:
        """States × features × features."""
        return None if self._values is None else self._levels(self._values).covariances

    def to_dict(self) -> dict[str, Any]:
        if self._values is None:
            return {"family": self._name, "means": None, "covariances": None}
        means, covariances = self._levels(self._values)
        return {"family": self._name, "means": means.tolist(), "covariances": covariances.tolist()}

    def describe(self) -> list[tuple[str, str]]:
        means, covariances = self._levels(self._given)
        spreads = np.sqrt(np.einsum("jff->jf", covariances))
        return [
            (", ".join(map(figure, mean, spread)), ", ".join(map(figure, spread, spread)))
            for mean, spread in zip(means, spreads, strict=True)
        ]

    def _dimension(self, values: np.ndarray) -> int:
        return int(values.shape[-1] ** 0.5)

    def _free_parameters(self, values: np.ndarray) -> int:
        d = self._dimension(values)
        return d * (d + 3) // 2

    def _levels(self, values: np.ndarray) -> Levels:
        d = self._dimension(values)
        return Levels(values[:, :d], values[:, d:].reshape(-1, d, d))

    def _kind_for(self, values: np.ndarray) -> Any:
        means, covariances = self._levels(values)
        variances = np.einsum("jff->f", covariances) / len(values) + means.var(axis=0)
        return _kind(np.full(len(variances), 1 / scale.HUGE), np.sqrt(variances))

    def _kind_from(self, x: np.ndarray, known_spreads: np.ndarray) -> Any:
        spreads, floors = np.array(list(map(scale.measure, x, known_spreads))).T.copy()
        return _kind(floors, spreads)

    def _coarsen(self, kind: Any) -> Any:
        return kind._replace(floor=np.maximum(kind.floor, _COARSE_FLOOR * _spreads(kind)))

    def _seed(self, x: np.ndarray, whole: np.ndarray | None) -> np.ndarray:
        d = len(x)
        row = np.zeros(d + d * d)
        for f, series in enumerate(map(scale.screen, x)):
            cells = [f, d + f * d + f]
            if len(series):
                deviations = series - series[0]
                row[cells] = series[0] + deviations.mean(), deviations.var()
            elif whole is not None:
                row[cells] = whole[cells]
        return row

    def _splits(
        self, row: np.ndarray, kind: Any, random: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        d = len(kind.floor)
        covariance = row[d:].reshape(d, d)
        splits = []
        for axis in _axes(covariance, _spreads(kind)):
            step = np.concatenate([_SPLIT_SHIFT * axis, np.zeros(d * d)])
            narrower = row.copy()
            narrower[d:] -= np.outer(step[:d], step[:d]).ravel()
            splits.append((narrower - step, narrower + step))
        factor = np.concatenate([np.ones(d), np.full(d * d, _SPLIT_FACTOR)])
        return [*splits, (row / factor, row * factor)]

    def _distances(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        square, log_determinant = self._gaps(values, others)
        own = [np.linalg.slogdet(2 * self._levels(v).covariances)[1] for v in (values, others)]
        return square / 4 + log_determinant / 2 - (own[0][:, None] + own[1]) / 4

    def _log_overlaps(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        square, log_determinant = self._gaps(values, others)
        return -0.5 * (square + log_determinant + self._dimension(values) * np.log(2 * np.pi))

    def _gaps(self, values: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Δᵀ S⁻¹ Δ and log |S| for each pair, where S is the sum of their covariances."""
        a, b = self._levels(values), self._levels(others)
        gaps, sums = a.means[:, None] - b.means, a.covariances[:, None] + b.covariances
        if gaps.shape[2] == 1:
            return (gaps[..., 0] / np.sqrt(sums[..., 0, 0])).clip(-1e99, 1e99) ** 2, np.log(
                sums[..., 0, 0]
            )
        roots = roots_of(sums)
        white = np.linalg.solve(roots, gaps[..., None]).clip(-1e99, 1e99)
        return (white**2).sum(axis=(2, 3)), 2 * np.log(np.einsum("ijff->ijf", roots)).sum(axis=2)

    def _sample(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        means, covariances = self._levels(self._given)
        readings = random.standard_normal((len(states), means.shape[1]))
        for j, root in enumerate(roots_of(covariances)):
            readings[states == j] = means[j] + readings[states == j] @ root.T
        return readings

    def _nodes(
        self, values: np.ndarray, others: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        means, covariances = self._levels(values)
        n, d = means.shape
        if d > 1:
            points = quadrature.normal_points(d, max(size // n, 256))
            return quadrature.own_points(means[..., None] + roots_of(covariances) @ points)
        both = values if values is others else np.vstack([values, others])
        points, widths = quadrature.panels(both[:, 0], np.sqrt(both[:, 1]))
        z = ((points - means) / np.sqrt(covariances[:, 0])).clip(-30, 30)
        weights = np.exp(-0.5 * z * z) * (np.abs(z) < 9) * widths + 1e-300 * (points == means)
        return points[None], weights / weights.sum(axis=1, keepdims=True)


def roots_of(covariances: np.ndarray) -> np.ndarray:
    """Cholesky factors, of matrices that may be singular to within rounding."""
    return np.linalg.cholesky(covariances * (1 + 1e-11 * np.eye(covariances.shape[-1])))


def _kind(floors: np.ndarray, spreads: np.ndarray) -> Any:
    kind = Univariate if len(floors) == 1 else Multivariate
    return kind(floors, -np.log(np.maximum(spreads, floors)) - _ENTROPY)


def _spreads(kind: Any) -> np.ndarray:
    return np.exp(-kind.background - _ENTROPY)


def _axes(covariance: np.ndarray, spreads: np.ndarray) -> list[np.ndarray]:
    """The longest axes of a state, measured against the stream's spreads."""
    if len(spreads) == 1:
        return [np.sqrt(covariance[0])]
    lengths, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    return [
        axes[:, k] * spreads * np.sqrt(max(lengths[k], 0.0))
        for k in range(-1, -min(len(spreads), 3) - 1, -1)
    ]


def _checked(given_means: Any, given_covariances: Any) -> np.ndarray:
    means = finite_array("means", given_means)
    covariances = finite_array("covariances", given_covariances)
    if means.ndim == 1:
        means = means[:, None]
    if means.ndim != 2:
        raise ValueError(f"means must be states × features, not of shape {means.shape}")
    n, d = means.shape
    if d == 1 and covariances.shape in ((n,), (n, 1)):
        covariances = covariances.reshape(n, 1, 1)
    if covariances.shape != (n, d, d):
        raise ValueError(f"covariances must have shape {(n, d, d)}, not {covariances.shape}")
    if np.abs(means).max() > scale.HUGE or np.abs(covariances).max() > scale.HUGE**2:
        raise ValueError(f"means and standard deviations must be within ±{scale.HUGE:g}")
    for j, covariance in enumerate(covariances):
        spreads = np.sqrt(np.abs(np.diag(covariance)))
        correlations = covariance / np.maximum(np.outer(spreads, spreads), 1e-300)
        if (
            not np.allclose(correlations, correlations.T)
            or np.linalg.eigvalsh(correlations)[0] <= 0
        ):
            raise ValueError(
                f"the covariance of state {j} must be symmetric and positive definite, "
                f"but is {covariance.tolist()}"
            )
    return np.hstack([means, ((covariances + covariances.mT) / 2).reshape(n, -1)])
