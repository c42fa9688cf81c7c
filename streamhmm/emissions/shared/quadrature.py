"""Fixed points for integrating over a state's readings."""

import functools
import math

import numpy as np

# Gauss–Legendre's six-point rule on [0, 1].
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
#: Panels end at these normal scores of each state, which are these quantiles.
SCORES = np.array([-8, -6, *np.arange(-5, 5.1, 0.5), 6, 8])
EDGES = np.array([math.erfc(-z / 2**0.5) / 2 for z in SCORES])
#: A panel with up to this many whole numbers has them all as its points.
_MOST_COUNTS = 16


def panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and widths on the line, between these edges."""
    edges = np.sort(edges.ravel())
    widths = (edges[1:] - edges[:-1])[:, None]
    return (edges[:-1, None] + widths * _POINTS).ravel(), (widths * _WEIGHTS).ravel()


def counts(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers between these edges, and how many each stands for."""
    edges = np.unique(edges)
    points = np.unique(np.linspace(edges, [*edges[1:], edges[-1] + 1], _MOST_COUNTS + 1).round())
    return points, np.gradient(points)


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
