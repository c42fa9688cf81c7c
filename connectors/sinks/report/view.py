"""What a report says about one key. Each part is worked out only if the page shows it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamhmm import HMM

from ...core.sink import ALERT
from ...core.text import counted, printable
from ..views.figures import Figures
from ..views.model import ModelView
from ..views.tally import Tally
from ..views.usage import Usage
from ..views.wording import amount, key_name, moment, number, sentence
from .history import Trace
from .plot_data import Plot
from .plots import draw, draw_excerpts
from .states import final_states, opening_states

_LISTED_ALERTS = 5
#: The features that a key shows at once. The others are a click away.
OPEN_FEATURES = 6


class Picture(NamedTuple):
    name: str
    note: str
    image: str | None


class Alert(NamedTuple):
    when: str
    score: float
    values: list[str]


class KeyView:
    def __init__(
        self, key: str | None, trace: Trace, model: HMM | None, tally: Tally | None
    ) -> None:
        self.key, self.name, self.trace = key, key_name(key), trace
        self.model, self._readings = ModelView.of(model), model.n_observations if model else 0
        self.usage = Usage(model, self.model, tally) if model and self.model else None
        self.warnings = list(map(sentence, self.usage.warnings)) if self.usage else []
        #: How many of its features get a plot.
        self.plotted = len(trace.features)

    @cached_property
    def rounded(self) -> Figures | None:
        return None if self.model is None else Figures(self.model)

    @property
    def last_state(self) -> int:
        """As the last record had it, unless the states have been renumbered since; or −1."""
        trace, rows = self.trace, self.trace.rows
        if len(rows) and rows.number[-1] == trace.count - 1:
            return int(self._row_states[-1])
        return (
            trace.state if trace.count and self.model and trace.state in self.model.numbers else -1
        )

    @property
    def facts(self) -> list[str]:
        trace, usage = self.trace, self.usage
        if usage is None or self.model is None:
            return [counted(trace.count, "reading")]
        tallied = usage.tally.readings if usage.tally else 0
        total = max(trace.count, tallied, self._readings)
        readings = counted(total, "reading")
        if total > trace.count:
            readings += f", {trace.count:,} of them in this run"
        facts = readings, usage.span, counted(len(usage.states), "state"), *usage.counts
        return [fact for fact in facts if fact]

    @cached_property
    def figures(self) -> list[Picture]:
        places = range(min(self.plotted, len(self.trace.features)))
        return [picture for place in places for picture in self._figures(place)]

    @property
    def notes(self) -> list[str]:
        notes, trace = [], self.trace
        if len(trace.rows) < trace.count:
            notes.append(
                f"Drawn from {len(trace.rows):,} of the {trace.count:,} readings: an even sample, "
                "and the extremes and highest score of each stretch."
            )
        if self.model and (self._row_states < 0).any():
            notes.append("Grey readings have too few neighbours left to tell their states.")
        if self.plotted < len(trace.features):
            notes.append(f"{self.plotted} of the {len(trace.features)} features are plotted.")
        return notes

    @property
    def alert_features(self) -> list[str]:
        return [printable(name, 60) for name in self.trace.features[: self.plotted]]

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
                [self._value(row, place) for place in range(len(self.alert_features))],
            )
            for row in sorted(highest)
        ]

    def _value(self, row: int, place: int) -> str:
        symbol, value = self.trace.rows.symbol[row], self.trace.rows.values[row, place]
        if symbol is not None and place == 0:
            return printable(symbol, 40)
        return "–" if np.isnan(value) else f"{value:,.{6 if abs(value) < 1e5 else 12}g}"

    def _figures(self, place: int) -> list[Picture]:
        """A histogram goes only with the values whose distribution the states describe."""
        trace, model = self.trace, self.model
        name, values = trace.features[place], trace.rows.values[:, place]
        title, missing = printable(name, 60), np.isnan(values)
        if place == 0:
            missing &= np.equal(trace.rows.symbol, np.array(None))
        if missing.all():
            return [Picture(title, "has no values to show", None)]
        notes = []
        if missing.any() and (weights := trace.rows.weights())[missing].any():
            notes.append(f"{amount(100 * weights[missing].sum() / weights.sum())}% missing")
        plot = Plot(trace, values, self._row_states)
        if model is None or name not in model.features:
            return [_picture(title, notes + ["not part of the model"] * bool(model), plot)]
        feature = model.features.index(name)
        if model.moving:
            notes.append("the states are steps on a baseline that moves")
            return [_picture(title, notes, plot._replace(histogram=False, right=0.985))]
        fitted = plot._replace(model=model, feature=feature)
        if name in model.meters:
            pictures = [_picture(title, notes, plot._replace(histogram=False))]
            if not np.isnan(rises := trace.rows.rises(place)).all():
                pictures.insert(
                    0, _picture(model.headings[feature], [], fitted._replace(values=rises))
                )
            return pictures
        pictures = [_picture(title, notes, fitted)]
        if model.emissions._textured and place == 0 and len(trace.opening):
            image = draw_excerpts(trace.opening.values[:, 0], opening_states(trace, model))
            pictures.append(Picture(f"{title}, close up", "the states differ in texture", image))
        return pictures

    @cached_property
    def _row_states(self) -> np.ndarray:
        if self.model is None:
            return np.full(len(self.trace.rows), -1)
        return final_states(self.trace, self.model)


def _picture(title: str, notes: list[str], plot: Plot) -> Picture:
    image, off_scale = draw(plot)
    if len(off_scale):
        ends = dict.fromkeys(number(value) for value in (off_scale.min(), off_scale.max()))
        notes = [*notes, f"triangles are off the scale, at {' to '.join(ends)}"]
    return Picture(title, " · ".join(notes), image)
