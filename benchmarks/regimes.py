"""Score the states that the default model finds against labelled regimes.

    STREAMHMM_DATA=folder python -m benchmarks.regimes

The folder holds `regimes/TSSB/*.csv.gz` (Ermshaus, Schäfer and Leser, 2023) and
`regimes/SKAB/*.csv.gz` (Katser and Kozitsin, 2020): a column for each channel, and `label`.
"""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_mutual_info_score

from streamhmm import HMM

SETS = "TSSB", "SKAB"
FIGURES = "in hindsight", "in hindsight, revisited", "live", "live, revisited"


class Series(NamedTuple):
    readings: np.ndarray
    labels: np.ndarray


def load(folder: Path) -> list[Series]:
    tables = [pd.read_csv(path) for path in sorted(folder.glob("*.csv*"))]
    return [Series(t.drop(columns="label").to_numpy(float), t["label"].to_numpy()) for t in tables]


def revisited(series: Series) -> Series:
    """The first half of every labelled segment, in order, and then the second halves.

    States seldom return in these sets, so as they stand a mere clock would score well.
    """
    segments = np.split(np.arange(len(series.labels)), np.flatnonzero(np.diff(series.labels)) + 1)
    firsts = [rows[: len(rows) // 2] for rows in segments]
    order = np.concatenate(firsts + [rows[len(rows) // 2 :] for rows in segments])
    return Series(series.readings[order], series.labels[order])


def scores(series: Series) -> list[float]:
    """The adjusted mutual information of states and labels, in the order of FIGURES."""
    hindsight, live = [], []
    for readings, labels in series, revisited(series):
        model = HMM()
        live.append(adjusted_mutual_info_score(labels, model.track_many(readings).state))
        hindsight.append(adjusted_mutual_info_score(labels, model.resolve().decode(readings)))
    return hindsight + live


def main() -> None:
    if "STREAMHMM_DATA" not in os.environ:
        sys.exit("STREAMHMM_DATA must name the folder that holds regimes/")
    folder = Path(os.environ["STREAMHMM_DATA"]) / "regimes"
    sets = [np.array([scores(series) for series in load(folder / name)]) for name in SETS]
    columns = {name: table.mean(axis=0) for name, table in zip(SETS, sets, strict=True)}
    columns["mean"] = np.mean(list(columns.values()), axis=0)
    print("| adjusted mutual information |", " | ".join(columns), "|")
    print("| --- " * (len(columns) + 1) + "|")
    for k, figure in enumerate(FIGURES):
        print(f"| {figure} |", " | ".join(f"{column[k]:.2f}" for column in columns.values()), "|")


if __name__ == "__main__":
    main()
