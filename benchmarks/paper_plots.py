"""The plots of the paper's experiment."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .paper_methods import METHODS

if TYPE_CHECKING:
    from .paper import Findings, Runs

_ERROR = "mean ‖Â − A‖²"

# Blue is for known emissions and orange for those from EM; dotted is for a random A.
_KNOWN, _EM = "#0072b2", "#e69f00"
_LINES = {
    1: ("#8a9099", "x:"),
    2: (_KNOWN, "o-"),
    3: (_EM, "o-"),
    4: (_KNOWN, "s--"),
    5: (_EM, "s--"),
    6: (_KNOWN, "^:"),
    7: (_EM, "^:"),
    8: ("#009e73", "D-"),
}


def draw(findings: "Findings", folder: Path) -> None:
    figure = Figure((11, 4.6), layout="constrained")
    errors, seconds = figure.subplots(1, 2)
    _methods(errors, findings.errors)
    sizes, means = _means(findings.errors, 2)
    errors.plot(sizes, means[-1] * sizes[-1] / sizes / 10, "k", linewidth=0.7, label="slope of 1/T")
    errors.set(xscale="log", xlabel="readings, T", ylabel=_ERROR)
    _methods(seconds, findings.seconds)
    seconds.set(xscale="log", xlabel="readings, T", ylabel="CPU seconds")
    legend = errors.get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    _save(figure, folder / "paper-readings.png")

    figure = Figure((8, 4.6), layout="constrained")
    axes = figure.subplots()
    _methods(axes, findings.traces)
    counts = sorted({count for _, count in findings.traces})
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set_xticks(counts, map(str, counts))
    axes.set(xlim=(-0.2, counts[-1] * 1.2), xlabel="Baum–Welch iterations", ylabel=_ERROR)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    _save(figure, folder / "paper-iterations.png")

    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    by_size = {(size, epsilon): runs for (epsilon, size), runs in findings.perturbed.items()}
    for size in sorted({size for size, _ in by_size}):
        epsilons, means = _means(by_size, size)
        axes.plot(epsilons, means, "o-", label=f"{size:,} readings")
    axes.plot(epsilons[2:], epsilons[2:] ** 2 / 3, "k", linewidth=0.7, label="slope of ε²")
    axes.set_xscale("symlog", linthresh=epsilons[1], linscale=0.4)
    axes.set_xticks(epsilons, [f"{epsilon:g}" for epsilon in epsilons])
    axes.set(yscale="log", xlabel="ε: error in the given emissions, in spreads", ylabel=_ERROR)
    axes.legend(frameon=False)
    _save(figure, folder / "paper-emissions.png")


def _means(runs: "Runs", row: float) -> np.ndarray:
    return np.array([(x, np.mean(values)) for (r, x), values in runs.items() if r == row]).T


def _methods(axes: Axes, runs: "Runs") -> None:
    for method in sorted({int(method) for method, _ in runs}):
        colour, line = _LINES[method]
        label = f"{method}  {METHODS[method]}"
        axes.plot(*_means(runs, method), line, color=colour, markersize=5, label=label)
    axes.set_yscale("log")


def _save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    for axes in figure.axes:
        axes.grid(color="#e7eaed")
        axes.spines[["top", "right"]].set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
