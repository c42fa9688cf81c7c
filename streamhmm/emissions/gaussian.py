"""Gaussian emissions."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from . import multivariate, univariate
from .shared import quadrature, scale
from .shared.base import Levels
from .shared.calibration import Calibration
from .shared.checks import finite_array
from .shared.kernels import Kernels
from .shared.numeric import Numeric

#: A split moves the means apart by this many standard deviations each, or scales the variances.
_SPLIT_SHIFT = 0.75
_SPLIT_FACTOR = 2.5


class Normal(NamedTuple):
    """`scipy.stats.norm`, which takes longer to import than a short run."""

    means: np.ndarray
    spreads: np.ndarray

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return scipy.special.ndtr((x - self.means) / self.spreads)

    def ppf(self, shares: np.ndarray) -> np.ndarray:
        return self.means + self.spreads * scipy.special.ndtri(shares)


class Gaussian(Numeric):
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

    def to_dict(self) -> dict[str, Any]:
        return self._listed("means", "covariances")

    @classmethod
    def _kernels(cls, d: int) -> Kernels:
        return univariate.KERNELS if d == 1 else multivariate.KERNELS

    def _dimension(self, values: np.ndarray) -> int:
        return int(values.shape[-1] ** 0.5)

    def _free_parameters(self, values: np.ndarray) -> int:
        d = self._dimension(values)
        return d * (d + 3) // 2

    def _levels(self, values: np.ndarray) -> Levels:
        d = self._dimension(values)
        return Levels(values[:, :d], values[:, d:].reshape(-1, d, d))

    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return np.concatenate([means, np.diag(variances).ravel()])

    def _distribution(self, values: np.ndarray) -> Any:
        levels = self._levels(values)
        return Normal(levels.means, np.sqrt(levels.variances))

    def _edges(self, values: np.ndarray) -> np.ndarray:
        means, spreads = self._distribution(values)
        return means + spreads * quadrature.SCORES[:, None, None]

    def _at_scores(self, values: np.ndarray, states: np.ndarray, z: np.ndarray) -> np.ndarray:
        (means, covariances), readings = self._levels(values), np.empty_like(z)
        for j, root in enumerate(roots_of(covariances)):
            readings[states == j] = means[j] + z[states == j] @ root.T
        return readings

    def _typical(self, values: np.ndarray) -> np.ndarray:
        return self._levels(values).means.T

    def _splits(
        self, row: np.ndarray, calibration: Calibration, random: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        d = len(calibration.floor)
        splits = []
        for axis in _axes(row[d:].reshape(d, d), calibration.spreads):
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

    def _deviations(self, counts: np.ndarray) -> np.ndarray:
        axes = roots_of(self._levels(self._given).covariances).transpose(2, 0, 1)
        (d, n, _), (f, g) = axes.shape, np.triu_indices(len(axes))
        products = axes[f, :, :, None] * axes[g, :, None]
        products = (products + products.mT) / np.sqrt(1 + (f == g))[:, None, None, None]
        deviations = np.zeros((d + len(f), n, d + d * d))
        deviations[:d, :, :d], deviations[d:, :, d:] = axes, products.reshape(len(f), n, -1)
        return deviations

    def _variances_of_one(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        levels = self._levels(self._given)
        both = levels.variances[:, :, None] * levels.variances[:, None]
        return {"means": levels.variances, "covariances": both + levels.covariances**2}

    def _gaps(self, values: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Δᵀ S⁻¹ Δ and log |S| for each pair, where S is the sum of their covariances."""
        a, b = self._levels(values), self._levels(others)
        gaps, sums = a.means[:, None] - b.means, a.covariances[:, None] + b.covariances
        if gaps.shape[2] == 1:
            z = gaps[..., 0] / np.sqrt(sums[..., 0, 0])
            return z.clip(-1e99, 1e99) ** 2, np.log(sums[..., 0, 0])
        roots = roots_of(sums)
        white = np.linalg.solve(roots, gaps[..., None]).clip(-1e99, 1e99)
        return (white**2).sum(axis=(2, 3)), 2 * np.log(np.einsum("ijff->ijf", roots)).sum(axis=2)


def roots_of(covariances: np.ndarray) -> np.ndarray:
    """Cholesky factors, of matrices that may be singular to within rounding."""
    return np.linalg.cholesky(covariances * (1 + 1e-11 * np.eye(covariances.shape[-1])))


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
