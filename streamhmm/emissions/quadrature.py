"""Fixed points for integrating over a state's readings."""

import functools

import numpy as np

# Gauss–Legendre's six-point rule on [0, 1].
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_EDGES = np.array([-8, -6, *np.arange(-5, 5.1, 0.5), 6, 8])


def panels(means: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and widths on the line, fine wherever one of these Gaussians changes."""
    edges = np.sort((means[:, None] + spreads[:, None] * _EDGES).ravel())
    widths = (edges[1:] - edges[:-1])[:, None]
    return (edges[:-1, None] + widths * _POINTS).ravel(), (widths * _WEIGHTS).ravel()


@functools.lru_cache(maxsize=16)
def normal_points(d: int, size: int) -> np.ndarray:
    """Evenly spread standard normal points, d × size, with mean 0 and covariance I exactly."""
    # Multiples of the square roots of primes fill the unit cube evenly. SciPy's Sobol points
    # would do as well, but importing them takes longer than a short run.
    primes = [p for p in range(2, 320) if all(p % q for q in range(2, p))][: d + d % 2]
    uniform = np.outer(np.sqrt(primes), np.arange(1, size // 2 + 1)) % 1
    radius, angle = np.sqrt(-2 * np.log(uniform[::2])), 2 * np.pi * uniform[1::2]
    half = np.vstack([radius * np.cos(angle), radius * np.sin(angle)])[:d]
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.hstack([half, -half])


def own_points(clouds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights where each state has its own equally weighted points, n × d × size."""
    n, _, size = clouds.shape
    return np.ascontiguousarray(np.hstack(list(clouds))), np.repeat(np.eye(n) / size, size, axis=1)
