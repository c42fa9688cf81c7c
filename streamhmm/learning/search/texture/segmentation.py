"""Cut a window into long segments of one texture each, and merge those into states.

All of it works on the summed products of *cells* of readings. From them follows the *cost* of any
stretch: the negative log-likelihood of its own autoregression, but for a constant.
"""

import math

import numpy as np

from ....compiled.jit import allocating_kernel, inner
from ....emissions.autoregressive import (
    REACH,
    UNPREDICTABLE,
    add_products,
    factorise,
    look_back,
    shape_of,
)
from ..fitter import Fitter

#: The window is cut into at most so many cells, of at least so many readings.
_CELLS, _CELL = 80, 16
_SHORTEST_SEGMENT = 32
#: The gain by chance is the median gain from halving a stretch of so many readings, or
#: of this share of the window if that is more.
_STRETCH, _STRETCH_SHARE = 96, 0.04
#: The prices of a segment and of a state, in gains by chance.
_SEGMENT_PRICE, _STATE_PRICE = 3.2, 4.0
#: A state costs at least what a true autoregression gains by chance, and so many standard
#: deviations more, since the search tries every stretch.
_LUCK = 7.0
#: Each phase of a stretch is lent so many of the whole window's readings, lest it overfit.
_PRIOR = 3.0


@allocating_kernel
def _sum_cells(x: np.ndarray, breaks: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Cells × (features × phases) × products, of readings in units of their spread."""
    lags, phases, size = shape_of(len(x))
    sums = np.zeros((len(edges) - 1, len(x) * phases, size))
    past, z = np.empty(lags), np.empty(lags + 2)
    for f in range(len(x)):
        for cell in range(len(sums)):
            for t in range(edges[cell], edges[cell + 1]):
                order, phase = look_back(x[f], breaks, t, past)
                if order == lags and abs(x[f, t]) < REACH:
                    add_products(sums[cell, f * phases + phase], 1.0, past, x[f, t], 0, REACH, z)
    return sums


@inner
def _cost(sums: np.ndarray, prior: np.ndarray, products: np.ndarray, lower: np.ndarray) -> float:
    """`products` and `lower` are scratch."""
    cost = 0.0
    for g in range(len(sums)):
        for k in range(len(products)):
            products[k] = sums[g, k] + prior[g, k]
        cost += products[0] * math.log(factorise(products, UNPREDICTABLE, lower)) / 2
    return cost


@allocating_kernel
def _costs(sums: np.ndarray, sign: float, pairs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The cost of sums[i] + sign × sums[j], for each pair (i, j)."""
    size, costs = int(math.sqrt(2 * prior.shape[1])), np.empty(len(pairs))
    both, products, lower = np.zeros(prior.shape), np.empty(prior.shape[1]), np.empty((size, size))
    nothing = _cost(both, prior, products, lower)
    for p in range(len(pairs)):
        for g in range(len(prior)):
            for k in range(prior.shape[1]):
                both[g, k] = sums[pairs[p, 0], g, k] + sign * sums[pairs[p, 1], g, k]
        costs[p] = _cost(both, prior, products, lower) - nothing
    return costs


class Segmentation:
    """The cost of every stretch of the window's cells, and the price of a state."""

    def __init__(self, fitter: Fitter) -> None:
        size, calibration = fitter.window.size, fitter.calibration
        m, (lags, phases, _) = max(min(_CELLS, size // _CELL), 1), shape_of(len(fitter.x))
        self.edges = np.arange(m + 1) * size // m
        x = fitter.x - fitter.family._levels(fitter.whole[None]).means.T
        x = np.ascontiguousarray(x / calibration.spreads[:, None])
        cells = _sum_cells(x, fitter.window.breaks, self.edges)
        # Noise at the floor is added, so that a stretch of equal readings is no great discovery.
        white = np.eye(lags + 2)[np.tril_indices(lags + 2)]
        floors = ((calibration.floor / calibration.spreads) ** 2).clip(UNPREDICTABLE)
        cells[..., 1:] += cells[..., :1] * floors.repeat(phases)[:, None] * white[1:]
        self.sums = np.concatenate([np.zeros_like(cells[:1]), cells.cumsum(axis=0)])
        whole = self.sums[-1] + 1e-6 * white  # A phase may never come.
        self.prior = _PRIOR * whole / whole[:, :1]
        self.shortest = shortest = min(math.ceil(_SHORTEST_SEGMENT * m / size), m)
        #: From the cell of the row up to that of the column.
        self.costs = np.full((m + 1, m + 1), np.inf)
        starts, ends = np.triu_indices(m + 1, shortest)
        self.costs[starts, ends] = _costs(self.sums, -1.0, np.c_[ends, starts], self.prior)
        half = max(round(max(_STRETCH / size, _STRETCH_SHARE) * m / 2), shortest)
        theory = fitter.family._free_parameters(fitter.whole) / 2
        #: In nats. A window too short to show what chance can do has one state.
        self.state_price = 1e9
        if m >= 3 * half:
            self.state_price = max(
                _STATE_PRICE * self._gain_by_chance(half), theory + _LUCK * math.sqrt(theory)
            )

    def _gain_by_chance(self, half: int) -> float:
        """No real signal is an autoregression, so halves differ by more than theory allows."""
        a, b, c = np.arange(len(self.costs) - 2 * half) + half * np.arange(3)[:, None]
        return float(np.median(self.costs[a, c] - self.costs[a, b] - self.costs[b, c]))

    def labels(self, least: int, most: int) -> np.ndarray:
        """A state for each reading: as many as are worth their price, within these bounds."""
        price = self.state_price * _SEGMENT_PRICE / _STATE_PRICE
        while len(borders := self._borders(price)) <= least and price > 1:
            price = min(price / 2, 1e3)
        if len(borders) <= least:
            return np.arange(self.edges[-1]) * least // self.edges[-1]
        return np.repeat(self._merged(borders, least, most), np.diff(self.edges[borders]))

    def _borders(self, price: float) -> np.ndarray:
        """The cheapest partition into segments, by dynamic programming."""
        best, previous = np.zeros(len(self.costs)), np.zeros(len(self.costs), int)
        for end in range(1, len(best)):
            totals = best[:end] + self.costs[:end, end]
            previous[end] = totals.argmin()
            best[end] = totals[previous[end]] + price
        borders = [len(best) - 1]
        while borders[-1]:
            borders.append(previous[borders[-1]])
        return np.array(borders[::-1])

    def _merged(self, borders: np.ndarray, least: int, most: int) -> np.ndarray:
        """Each segment's state, after merging again and again the two that lose least by it."""
        sums, costs = np.diff(self.sums[borders], axis=0), self.costs[borders[:-1], borders[1:]]
        states = np.arange(len(sums))
        while len(sums) > least:
            pairs = np.column_stack(np.triu_indices(len(sums), 1))
            losses = _costs(sums, 1.0, pairs, self.prior) - costs[pairs].sum(axis=1)
            # A lone, shortest segment may be only the border between two others, so it pays double.
            brief = np.bincount(states, np.diff(borders)) <= self.shortest
            brief[states[-1]] = False
            worth = losses / (1 + brief[pairs].any(axis=1))
            if worth[best := worth.argmin()] > self.state_price and len(sums) <= most:
                break
            i, j = pairs[best]
            sums[i], costs[i] = sums[i] + sums[j], costs[i] + costs[j] + losses[best]
            sums, costs = np.delete(sums, j, axis=0), np.delete(costs, j)
            states = np.where(states == j, i, states - (states > j))
        return states
