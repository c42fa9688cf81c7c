"""A report's plot: one feature's readings over time, beside their histogram."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import dates, style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.sink import ALERT
from .histograms import number_histogram, symbol_histogram
from .plot_data import COLOURS, GREY, Plot

_ALERT_COLOUR = "#d11a2a"
_RING_SIZE = 8
_MOST_JOINED = 3000
_EXCERPT = 200
_SHORTEST = 0.001  # seconds: matplotlib's dates are too coarse for a shorter span

# Tick labels, for ticks from years to seconds apart; and for a tick that begins a larger unit.
_TIMES = ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%H:%M:%S.%f"]
_ROUND_TIMES = ["", "%Y", "%b %d", "%b %d", "%H:%M", "%H:%M:%S"]

_STYLE = {
    "svg.fonttype": "none",  # the browser has glyphs for every script
    "svg.hashsalt": "streamhmm",
    "text.parse_math": False,  # a user's "$" is a dollar
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a9099",
    "axes.formatter.limits": (-5, 7),
}


@contextmanager
def _figure(height: float) -> Iterator[Figure]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure((11, height))


def _address(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def draw(plot: Plot) -> tuple[str, np.ndarray]:
    """The picture, as the address of an image, and the values that lie off its scale."""
    height = 2.9 if len(plot.trace.features) == 1 else 2.0
    with _figure(height) as figure:
        bottom, tall = 0.45 / height, 1 - 0.65 / height
        symbols = np.isnan(plot.values).all()
        left = 0.12 if symbols else 0.06
        symbols |= plot.model is not None and plot.model.switches
        timeline = figure.add_axes((left, bottom, plot.right - left, tall))
        histogram = figure.add_axes((0.82, bottom, 0.165, tall), sharey=timeline)
        histogram.tick_params(labelleft=False)
        # It sets the scale even where it is not shown.
        heights = (symbol_histogram if symbols else number_histogram)(plot, histogram)
        histogram.set_visible(plot.histogram)
        off_scale = _timeline(plot, timeline, heights, joined=not symbols)
        return _address(figure), off_scale


def draw_excerpts(values: np.ndarray, states: np.ndarray) -> str:
    """Side by side, consecutive readings from the middle of each state's longest stay."""
    borders = np.flatnonzero(np.diff(states, prepend=-1, append=-1))
    stays = sorted(pairwise(borders.tolist()), key=lambda stay: stay[1] - stay[0])
    longest = {int(states[first]): (first, end) for first, end in stays}
    with _figure(1.7) as figure:
        margins = {"left": 0.06, "right": 0.985, "bottom": 0.27, "top": 0.95, "wspace": 0.08}
        row = figure.subplots(1, len(longest), sharey=True, squeeze=False, gridspec_kw=margins)[0]
        for axes, (state, (first, end)) in zip(row, sorted(longest.items()), strict=True):
            first = max(first, (first + end - _EXCERPT) // 2)
            places = np.arange(first, min(end, first + _EXCERPT))
            axes.plot(places + 1, values[places], color=COLOURS[state], linewidth=1)
            axes.xaxis.set_major_locator(ticker.MaxNLocator(3, integer=True, prune="both"))
            axes.set_xlabel(f"state {state}, by reading")
        return _address(figure)


def _timeline(plot: Plot, axes: Axes, heights: np.ndarray, joined: bool) -> np.ndarray:
    rows = plot.trace.rows
    timed = ~np.isnat(rows.time)
    if timed.mean() > 0.5 and np.ptp(rows.time[timed].view(np.int64) / 1e9) >= _SHORTEST:
        # A reading with no time stands between its neighbours.
        x = np.interp(rows.number, rows.number[timed], dates.date2num(rows.time[timed]))
        locator = dates.AutoDateLocator("UTC", minticks=4, maxticks=10)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, "UTC", _TIMES, _ROUND_TIMES, show_offset=False)
        )
        axes.set_xlabel("time (UTC)" if plot.trace.zoned else "time")
    else:
        x = rows.number + 1.0
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set_xlabel("reading")
    axes.margins(x=0.01)
    axes.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)
    low, high = axes.get_ylim()
    y = np.clip(heights, min(low, high), max(low, high))
    if joined and plot.trace.count <= _MOST_JOINED and (np.diff(x) >= 0).all():
        axes.plot(x, y, color=GREY, linewidth=0.7, zorder=1, rasterized=True)
    size = float(np.clip(130 / np.sqrt(len(rows)), 1.6, 4.5))
    dots: dict[str, Any] = {"linestyle": "", "markeredgewidth": 0, "clip_on": False}
    # The rarest state goes on top.
    for state, _ in Counter(plot.states.tolist()).most_common():
        chosen = plot.states == state
        for marker, where, scale in (
            ("o", y == heights, size),
            ("^", heights > y, 6),
            ("v", heights < y, 6),
        ):
            if (shown := chosen & where).any():
                axes.plot(
                    x[shown],
                    y[shown],
                    marker=marker,
                    markersize=scale,
                    color=COLOURS[state],
                    rasterized=True,
                    **dots,
                )
    alerts = rows.score >= ALERT
    _rings(axes, x[alerts], y[alerts])
    return heights[(heights > y) | (heights < y)]


def _rings(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Mark alerts, beneath the dots. Those that would blot each other out share a ring."""
    axes.autoscale_view(scaley=False)
    points = np.column_stack((x, y))[~np.isnan(y)]
    cells = axes.transData.transform(points) // (_RING_SIZE * axes.figure.dpi / 72)
    axes.plot(
        *points[np.unique(cells, axis=0, return_index=True)[1]].T,
        "o",
        markersize=_RING_SIZE,
        markerfacecolor="none",
        color=_ALERT_COLOUR,
        clip_on=False,
        zorder=1.9,
        rasterized=True,
    )
