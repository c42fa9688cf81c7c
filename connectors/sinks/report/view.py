"""What a report says about one key. Each part is worked out only if the page shows it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamhmm import HMM

from ...core.sink import ALERT
from ...core.text import counted, printable
from ..views.wording import amount, duration, moment, number, sentence
from .history import Trace
from .plot_data import Plot
from .plots import draw
from .states import final_states, levels

_LISTED_ALERTS = 5


class State(NamedTuple):
    number: int
    spare: bool
    share: float
    stay: str
    #: In full for each feature, and in brief for the first.
    levels: list[str]
    brief: str


class Picture(NamedTuple):
    name: str
    note: str
    image: str | None


class Alert(NamedTuple):
    when: str
    score: float
    values: list[str]


class KeyView:
    def __init__(self, key: str | None, trace: Trace, model: HMM | None) -> None:
        self.key, self.trace = key, trace
        self.name = "(no key)" if key is None else printable(key, 200) or "(empty key)"
        self.parameters = None if model is None else model.parameters
        self.warnings: list[str] = []
        self.features: list[str] = []
        self._shares = np.empty(0)
        diagnostics = None if model is None else model.diagnostics
        if diagnostics is not None and self.parameters is not None:
            self.warnings = [sentence(printable(warning, 1000)) for warning in diagnostics.warnings]
            self.features = [printable(str(name), 60) for name in self.parameters.features]
            self.symbols = hasattr(self.parameters.emissions, "symbols")
            self._shares = np.asarray(diagnostics.shares)

    @cached_property
    def states(self) -> list[State]:
        assert self.parameters is not None
        return [
            State(
                state,
                bool(self.parameters.stationary[state] == 0 and self._shares[state] == 0),
                float(self._shares[state]),
                self._stay(float(self.parameters.expected_stay[state])),
                *levels(self.parameters, state),
            )
            for state in range(len(self._shares))
        ]

    @property
    def last_state(self) -> int:
        """As the last record had it, unless the states have been renumbered since; or −1."""
        rows = self.trace.rows
        if len(rows) and rows.number[-1] == self.trace.count - 1:
            return int(self._row_states[-1])
        return self.trace.state if self.trace.count and self.trace.state < len(self._shares) else -1

    @property
    def facts(self) -> list[str]:
        trace, times = self.trace, self.trace.rows.time
        facts = [counted(trace.count, "reading") + ("" if trace.count else " in this run")]
        if len(times := times[~np.isnat(times)]):
            facts.append(f"{moment(times.min(), False)} to {moment(times.max(), trace.zoned)}")
        if self.parameters is not None:
            facts.append(counted(sum(not state.spare for state in self.states), "state"))
            facts.append(counted(trace.alerts, "alert"))
            if self.parameters.n_observations > trace.count:
                facts.append(f"learned from {self.parameters.n_observations:,} in all")
        return facts

    @cached_property
    def figures(self) -> list[Picture]:
        return [self._figure(place, name) for place, name in enumerate(self.trace.features)]

    @property
    def notes(self) -> list[str]:
        notes, trace = [], self.trace
        if len(trace.rows) < trace.count:
            notes.append(
                f"Drawn from {len(trace.rows):,} of the {trace.count:,} readings: an even sample, "
                "and the extremes and highest score of each stretch."
            )
        if 0 < len(trace.features) < len(self.features):
            notes.append(f"{len(trace.features)} of the {len(self.features)} features are plotted.")
        return notes

    @cached_property
    def alerts(self) -> list[Alert]:
        """The highest ones, in order of time. A burst is listed once."""
        rows = self.trace.rows
        scores = rows.score.copy()
        highest: list[int] = []
        burst = self.trace.count / 100 if self.trace.alerts > _LISTED_ALERTS else 0
        while len(highest) < _LISTED_ALERTS and scores.max(initial=0) >= ALERT:
            highest.append(int(scores.argmax()))
            scores[np.abs(rows.number - rows.number[highest[-1]]) <= burst] = 0
        return [
            Alert(
                f"reading {rows.number[row] + 1:,}"
                if np.isnat(rows.time[row])
                else moment(rows.time[row], self.trace.zoned),
                rows.score[row],
                [self._value(row, place) for place in range(len(self.trace.features))],
            )
            for row in sorted(highest)
        ]

    def _value(self, row: int, place: int) -> str:
        symbol, value = self.trace.rows.symbol[row], self.trace.rows.values[row, place]
        if symbol is not None and place == 0:
            return printable(symbol, 40)
        return "–" if np.isnan(value) else f"{value:,.{6 if abs(value) < 1e5 else 12}g}"

    def _figure(self, place: int, name: str) -> Picture:
        rows, parameters = self.trace.rows, self.parameters
        missing = np.isnan(rows.values[:, place])
        if place == 0:
            missing &= np.equal(rows.symbol, np.array(None))
        if missing.all():
            return Picture(printable(name, 60), "has no values to show", None)
        notes = []
        if missing.any() and (weights := rows.weights())[missing].any():
            notes.append(f"{amount(100 * weights[missing].sum() / weights.sum())}% missing")
        if parameters is not None and name not in parameters.features:
            parameters = None
            notes.append("not part of the model")
        feature = 0 if parameters is None else list(parameters.features).index(name)
        plot = Plot(self.trace, place, self._row_states, parameters, feature, self._shares)
        image, off_scale = draw(plot)
        if len(off_scale):
            ends = dict.fromkeys(number(value) for value in (off_scale.min(), off_scale.max()))
            notes.append(f"triangles are off the scale, at {' to '.join(ends)}")
        return Picture(printable(name, 60), " · ".join(notes), image)

    @cached_property
    def _row_states(self) -> np.ndarray:
        if self.parameters is None:
            return np.full(len(self.trace.rows), -1)
        return final_states(self.trace, self.parameters)

    @cached_property
    def _seconds_a_reading(self) -> float | None:
        """The mean step between readings, without the outages."""
        rows = self.trace.rows[~np.isnat(self.trace.rows.time)]
        readings = np.diff(rows.number)
        seconds = np.abs(np.diff(rows.time.view(np.int64) / 1e9))
        if not seconds.any():
            return None
        steps = seconds / readings
        usual = steps <= 10 * np.median(steps[steps > 0])
        return float(seconds[usual].sum() / readings[usual].sum())

    def _stay(self, readings: float) -> str:
        if not readings < 1e12:
            return "never left"
        text = f"{amount(readings)} reading{'' if amount(readings) == '1' else 's'}"
        step = self._seconds_a_reading
        return text if step is None else f"{duration(readings * step)} ({text})"
