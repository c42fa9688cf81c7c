"""How a key has spent its time: the figures of the summary and the report."""

from typing import NamedTuple

import numpy as np

from streamhmm import HMM

from ...core.text import counted
from .model import ModelView
from .tally import Tally
from .wording import duration, moment


class Use(NamedTuple):
    """Of one state. The seconds are None without times, and a stay's if it was never left."""

    share: float
    seconds: float | None
    stays: int
    stay_readings: float | None
    stay_seconds: float | None


class Usage:
    def __init__(self, model: HMM, view: ModelView, tally: Tally | None) -> None:
        """Without a tally it has no times, and no count of alerts."""
        parameters, fading = view.parameters, model.half_life is not None
        self.tally = tally = tally if tally is not None and tally.readings else None
        readings, seconds = view.shares * parameters.n_observations, None
        # A frozen model's shares and transitions are those of other readings.
        judged, counted_stays = np.zeros((2, 0))
        if tally is not None and model.frozen:
            judged, counted_stays = tally.judged(len(readings))
        if tally is not None and judged.any():
            readings, seconds = tally.by_state(judged / judged.sum(), False)
        elif tally is not None:
            readings, seconds = tally.by_state(view.shares, fading)
        steps = readings[:, None] * parameters.transitions * (1 - np.eye(len(readings)))
        entries, exits = (np.round(steps.sum(axis)).astype(int) for axis in (0, 1))
        unfinished = np.arange(len(exits)) == (tally and tally.last_state(len(exits)))
        stays = np.maximum(entries, exits + unfinished).clip(1)
        if judged.any():
            stays, exits = counted_stays, counted_stays - unfinished
        spent = readings if seconds is None else seconds
        self.states: dict[int, Use] = {}
        for j, stay in view.stays.items():
            total = None if seconds is None else float(seconds[j])
            self.states[j] = Use(
                float(spent[j] / spent.sum()),
                total,
                int(stays[j]),
                stay,
                total * stay / float(readings[j]) if total and stay else None,
            )
        #: How often it left the state in which it spends most time.
        self.cycles = int(exits[spent.argmax()])
        self.seconds = None if seconds is None else float(seconds.sum())
        #: The readings that no state explains. A model that forgets has no count of them.
        self.outliers = None
        if model.refine and not (fading or model.frozen):
            self.outliers = max(round(parameters.n_observations - view.explained), 0)

    @property
    def span(self) -> str | None:
        if self.tally is None or (span := self.tally.span) is None:
            return None
        first, last = (np.datetime64(end, "ns") for end in span[:2])
        length = duration((span[1] - span[0]) / 1e9)
        if self.tally.outages:
            length += f", with no readings for {duration(self.tally.outages)}"
        return f"{moment(first, False)} to {moment(last, span[2])} ({length})"

    @property
    def counts(self) -> list[str]:
        """Of cycles, outliers and alerts."""
        counts = []
        if len(self.states) > 1:
            counts.append(counted(self.cycles, "cycle"))
            if self.cycles > 1 and self.seconds:
                counts[0] += f" of about {duration(self.seconds / self.cycles)}"
        if self.outliers is not None:
            counts.append(counted(self.outliers, "outlier"))
        if self.tally is not None:
            counts.append(counted(self.tally.alerts, "alert"))
        return counts
