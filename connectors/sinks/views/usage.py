"""How a key has spent its time: the figures of the summary and the report."""

from typing import NamedTuple

import numpy as np

from streamhmm import HMM

from ...core.text import counted
from .model import ModelView
from .tally import UNEXPLAINED, Tally
from .wording import duration, moment, percent

#: A warning takes this share of unexplained readings, and this many. A good week has a few in a
#: hundred, and one wild reading keeps the score high for a while.
_LARGE_SHARE, _MANY = 0.2, 20


class Use(NamedTuple):
    """Of one state. The seconds are None without times, and a stay's if it was never left."""

    share: float
    seconds: float | None
    stays: int
    stay_readings: float | None
    stay_seconds: float | None


def described_readings(model: HMM, tally: Tally | None) -> int:
    """How many readings `Usage` tells of: the key's own, unless all it has is another's model."""
    borrowed = tally is None and (model.frozen or not model.n_observations)
    fit = model.parameters if borrowed else None
    return model.n_observations if fit is None else fit.n_observations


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
        #: Whether the shares and stays are counts of verdicts, and so no estimates.
        self.counted = bool(judged.any())
        if self.counted:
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
        #: What a frozen model has instead, since it alerts only once for a fault that lasts.
        self.unexplained = tally.high_scores if tally is not None and model.frozen else None
        self.warnings = view.warnings
        if tally and (high := self.unexplained or 0) >= max(_LARGE_SHARE * tally.readings, _MANY):
            misfit = (
                f"the frozen model does not explain {percent(high / tally.readings)} of the "
                f"readings, which score {UNEXPLAINED} or more, so their states mean little; the "
                "sensor has a fault or has changed, or the model is that of another sensor"
            )
            self.warnings = [misfit, *view.warnings]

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
        """Of cycles, outliers or unexplained readings, and alerts."""
        counts = []
        if len(self.states) > 1:
            counts.append(counted(self.cycles, "cycle"))
            if self.cycles > 1 and self.seconds:
                counts[0] += f" of about {duration(self.seconds / self.cycles)}"
        if self.outliers is not None:
            counts.append(counted(self.outliers, "outlier"))
        if self.unexplained is not None:
            counts.append(counted(self.unexplained, "unexplained reading"))
        if self.tally is not None:
            counts.append(counted(self.tally.alerts, "alert"))
        return counts
