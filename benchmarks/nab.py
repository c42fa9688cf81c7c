"""Score anomaly detection on series of the Numenta Anomaly Benchmark, by its standard profile.

    STREAMHMM_DATA=folder python -m benchmarks.nab

The folder holds `nab/data/*/*.csv` and `nab/labels/combined_windows.json`, laid out as in NAB
(Ahmad, Lavin, Purdy and Agha, 2017; MIT licence), whose authors labelled the windows.
"""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from river import anomaly, preprocessing

from streamhmm import HMM

ALERT = 0.99
_FALSE_ALARM = 0.11
#: The start of a series does not count: this share of it, up to this many rows.
_PROBATION, _LONGEST_PROBATION = 0.15, 750


class Series(NamedTuple):
    name: str
    values: np.ndarray
    #: The first and last row of each labelled window.
    windows: list[tuple[int, int]]
    times: np.ndarray | None = None


class Result(NamedTuple):
    score: float
    threshold: float
    found: int
    windows: int
    false_alarms: int


def load(folder: Path) -> list[Series]:
    labels = json.loads((folder / "labels" / "combined_windows.json").read_text())
    loaded = []
    for name, spans in sorted(labels.items()):
        table = pd.read_csv(folder / "data" / name, parse_dates=["timestamp"])
        rows = [np.flatnonzero(table["timestamp"].between(*span)) for span in spans]
        values, times = table["value"].to_numpy(float), table["timestamp"].to_numpy()
        loaded.append(Series(name, values, [(r[0], r[-1]) for r in rows], times))
    return loaded


def _sigmoid(y: np.ndarray | float) -> np.ndarray:
    return np.where(y > 3, -1.0, -np.tanh(2.5 * y))


def worth(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """What an alarm at each row would earn, and the row's window or −1."""
    rows = np.arange(len(series.values))
    earns, window = np.full(len(rows), -_FALSE_ALARM), np.full(len(rows), -1)
    for k, (first, last) in enumerate(series.windows):
        inside, after, length = slice(first, last + 1), slice(last + 1, None), last + 1 - first
        earns[inside] = _sigmoid((rows[inside] - last - 1) / length) / _sigmoid(-1.0)
        earns[after] = _FALSE_ALARM * _sigmoid((rows[after] - last) / (length - 1))
        window[inside] = k
    probation = min(int(_PROBATION * len(rows)), _LONGEST_PROBATION)
    earns[:probation], window[:probation] = 0.0, -1
    return earns, window


def judge(corpus: list[Series], scores: list[np.ndarray], threshold: float | None = None) -> Result:
    """The result of alarms from `threshold` up; by default, from the best one for all series."""
    # A row for each alarm: its score, what it adds to the total, if it finds a window, if false.
    changes, windows = [np.array([[np.inf, 0, 0, 0]])], 0
    for series, score in zip(corpus, scores, strict=True):
        earns, window = worth(series)
        false = (window < 0) & (earns < 0)
        changes.append(np.column_stack([score, earns, np.zeros(len(score)), false])[false])
        for k in np.unique(window[window >= 0]):
            # As the threshold falls, a window's first alarm moves back through its record scores.
            records, places = np.unique(np.maximum.accumulate(score[window == k]), True)
            gains = -np.diff(earns[window == k][places], append=-1.0)
            changes.append(np.column_stack([records, gains, records == records[-1], 0 * gains]))
            windows += 1
    table = np.vstack(changes)
    table = table[np.argsort(-table[:, 0], kind="stable")]
    levels, totals = table[:, 0], table[:, 1:].cumsum(axis=0)
    if threshold is None:
        whole = np.append(levels[1:] < levels[:-1], True)
        threshold = float(levels[whole][totals[whole, 0].argmax()])
    gain, found, false_alarms = totals[np.count_nonzero(levels >= threshold) - 1]
    return Result(50 * gain / windows, threshold, int(found), windows, int(false_alarms))


def hmm(series: Series) -> np.ndarray:
    return HMM().track_many(series.values).anomaly_score


def hmm_with_times(series: Series) -> np.ndarray:
    return HMM().track_many(series.values, times=series.times).anomaly_score


def half_space_trees(series: Series) -> np.ndarray:
    detector, scores = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0), []
    for value in series.values.tolist():
        scores.append(detector.score_one({"value": value}))
        detector.learn_one({"value": value})
    return np.array(scores)


def main() -> None:
    if "STREAMHMM_DATA" not in os.environ:
        sys.exit("STREAMHMM_DATA must name the folder that holds nab/")
    corpus = load(Path(os.environ["STREAMHMM_DATA"]) / "nab")
    detectors: dict[str, Callable[[Series], np.ndarray]] = {
        "HMM(), with times": hmm_with_times,
        "HMM()": hmm,
        "HalfSpaceTrees": half_space_trees,
    }
    print(f"{len(corpus)} series, {sum(len(series.values) for series in corpus):,} readings\n")
    print(
        "| detector | threshold | score | windows found | false alarms | tuning half | other half |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, detector in detectors.items():
        scores = [detector(series) for series in corpus]
        for kind, threshold in ("best", None), ("fixed", ALERT):
            result = judge(corpus, scores, threshold)
            # The clock's constants were chosen on every second series, from the first.
            halves = [judge(corpus[k::2], scores[k::2], result.threshold).score for k in (0, 1)]
            print(
                f"| {name} | {result.threshold:.4f}, {kind} | {result.score:.1f} "
                f"| {result.found} of {result.windows} | {result.false_alarms:,} "
                f"| {halves[0]:.1f} | {halves[1]:.1f} |"
            )


if __name__ == "__main__":
    main()
