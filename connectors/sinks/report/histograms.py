"""The histogram beside a report's timeline, with the fitted states on it."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from ...core.text import printable
from .plot_data import COLOURS, GREY, Plot

_BINS = 50
_LARGEST = 1e150  # keeps the scale's arithmetic from overflowing
_MOST_SYMBOLS = 12
_SWITCH = {1.0: "on", 0.0: "off"}


def number_histogram(plot: Plot, axes: Axes) -> np.ndarray:
    """Draw it, set the scale, and return each reading's height."""
    values, weights = plot.values, plot.trace.rows.weights()
    present = ~np.isnan(values)
    seen, weights = np.clip(values[present], -_LARGEST, _LARGEST), weights[present]
    weights = weights / weights.sum() if weights.any() else np.full(len(seen), 1 / len(seen))
    model, centres = plot.model, np.empty(0)
    if model is not None:
        centres = model.emissions.means[np.unique(plot.states[plot.states >= 0]), plot.feature]
    counts = model is not None and model.emissions._discrete
    edges = _edges(seen, weights, centres, counts)
    width = edges[1] - edges[0]
    shares = np.histogram(seen, edges, weights=weights)[0]
    axes.stairs(shares, edges, orientation="horizontal", fill=True, color=GREY)
    margin = (edges[-1] - edges[0]) / 20
    axes.set_ylim(edges[0] - margin, edges[-1] + margin)
    y = edges[:-1] + width / 2 if counts else np.linspace(*axes.get_ylim(), 300)
    if model is not None:
        # What each state would put in a bin centred on each height, so that bars and curves agree.
        chances = model.emissions._below(y + width / 2) - model.emissions._below(y - width / 2)
        for state in model.numbers:
            curve = model.shares[state] * chances[:, state, plot.feature]
            visible = np.where(curve > 1e-4 * curve.max(), curve, np.nan)
            axes.plot(visible, y, color=COLOURS[state], linewidth=1.5)
    axes.yaxis.set_major_locator(
        ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=bool((seen % 1 == 0).all()))
    )
    _share_axis(axes)
    return values


def _edges(seen: np.ndarray, weights: np.ndarray, centres: np.ndarray, counts: bool) -> np.ndarray:
    """Bins over the readings and states, without glitches that would flatten all else."""
    bulk = np.quantile(seen, [0.005, 0.995], weights=weights, method="inverted_cdf")
    low, high = np.min([*bulk, *centres]), np.max([*bulk, *centres])
    near = seen[(seen >= 2 * low - high) & (seen <= 2 * high - low)] if high > low else seen
    low, high = min(low, near.min()), max(high, near.max())
    if high - low <= max(1e-13 * abs(high), 1 / _LARGEST):
        reach = abs(high) / 100 if abs(high) > 1 / _LARGEST else 1
        return np.linspace(low - reach, high + reach, _BINS)
    # Bins hold whole steps of a quantised sensor; else every other one would be empty.
    levels = np.unique(near)
    step = (high - low) / _BINS
    if counts:
        step = 1
    elif len(levels) > 2:
        step = max(np.diff(levels).min(), (high - low) / 1e6)
    width = step * np.ceil((high - low) / _BINS / step)
    start = levels[0] - step / 2 - width * np.ceil((levels[0] - low) / width)
    return start + width * np.arange(int((high - start) / width) + 2)


def symbol_histogram(plot: Plot, axes: Axes) -> np.ndarray:
    """Draw it, with a lane for each of the commonest symbols, and return each reading's height."""
    rows = plot.trace.rows
    model: Any = plot.model
    switch = model is not None and model.switches
    words = list(map(_SWITCH.get, plot.values.tolist())) if switch else rows.symbol.tolist()
    seen: dict[str, float] = {}
    for symbol, weight in zip(words, rows.weights().tolist(), strict=True):
        if symbol is not None:
            seen[symbol] = seen.get(symbol, 0) + weight
    named = sorted(seen, key=lambda symbol: -seen[symbol])[:_MOST_SYMBOLS]
    named = list(_SWITCH.values()) if switch else named
    lanes = {symbol: lane for lane, symbol in enumerate(named)}
    labels = [printable(symbol, 16) for symbol in named] + ["(others)"] * (len(seen) > len(named))

    def by_lane(symbols: Any, shares: Any) -> np.ndarray:
        places = [lanes.get(str(symbol), len(named)) for symbol in symbols]
        return np.bincount(places, shares, len(named) + 1)[: len(labels)]

    y = np.arange(len(labels))
    total = sum(seen.values()) or 1
    axes.barh(y, by_lane(seen, list(seen.values())) / total, 0.8, color=GREY)
    left = np.zeros(len(labels))
    for state, share, *_ in model.states if model else ():
        emissions = model.emissions
        if switch:
            on = emissions.means[state, plot.feature]
            part = share * np.array([on, 1 - on])
        else:
            part = share * by_lane(emissions.symbols, emissions.probabilities[state])
        axes.barh(y, part, 0.35, left=left, color=COLOURS[state])
        left += part
    axes.set_yticks(y, labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    axes.set_xlabel("share of readings")
    # Each state has its own line within a symbol's lane, so that none hides another.
    shifts = (plot.states - plot.states.max() / 2) * 0.5 / max(plot.states.max() + 1, 3)
    heights = [np.nan if s is None else lanes.get(s, len(named)) for s in words]
    return np.array(heights) + np.where(plot.states < 0, 0, shifts)


def _share_axis(axes: Axes) -> None:
    """A square-root scale keeps a rare state visible beside a sensor's many zeros."""
    most = axes.dataLim.x1 * 1.08
    axes.set_xscale("function", functions=(lambda x: np.sqrt(np.abs(x)), np.square))
    axes.set_xlim(0, most)
    top = next(p for p in (100, 50, 20, 10, 5, 2, 1, 0) if p <= 100 * most)
    ticks = sorted({0, top, {100: 25, 50: 10, 20: 5, 10: 2, 5: 1, 2: 0.5}.get(top, 0)})
    axes.set_xticks([tick / 100 for tick in ticks], [f"{tick:g}%" for tick in ticks])
    axes.set_xlabel("share of readings (√ scale)")
