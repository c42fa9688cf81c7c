"""A model's figures in text, each with only the digits that its standard error supports."""

from functools import cache
from typing import Any

from .model import ModelView
from .usage import Usage, Use
from .wording import amount, duration, number, percent, supported


class Figures:
    """Making one can take a tenth of a second, so it is for the few models that a person reads."""

    def __init__(self, view: ModelView, hurried: bool = False) -> None:
        """If `hurried`, no errors are worked out, and the figures keep their usual digits."""
        self._view, self._transitions = view, view.parameters.transitions
        self._errors: Any = None if hurried else view.parameters._work_out_errors(rough=True)
        self._moments: Any = () if view.symbols else view.means_and_spreads()
        self.levels = cache(self._levels)

    def share(self, state: int, usage: Usage) -> str:
        """However large its error, only none at all is 0%, and only the whole is 100%."""
        share = usage.states[state].share
        error = 0.0 if usage.counted else self._error("stationary", state)
        return percent(share, min(error, share / 2, (1 - share) / 2))

    def stay(self, state: int, use: Use) -> str:
        if use.stay_readings is None:
            return "never left"
        text = amount(use.stay_readings, error := self._error("expected_stay", state))
        text += " reading" if text == "1" else " readings"
        if (seconds := use.stay_seconds) is None:
            return text
        return f"{duration(seconds, seconds * error / use.stay_readings)} ({text})"

    def chance(self, state: int, to: int) -> str:
        return percent(self._transitions.item(state, to), self._error("transitions", state, to))

    def probability(self, state: int, to: int) -> str:
        """The `chance` as a fraction."""
        value = self._transitions.item(state, to)
        if (rest := min(value, 1 - value)) < 5e-5:
            return f"{value:z.0f}"
        return f"{value:.{max(supported(rest, self._error('transitions', state, to), 4), 1)}f}"

    def level(self, state: int, feature: int) -> tuple[str, str]:
        """For a model of numbers: the mean and the standard deviation."""
        mean, spread = (table.item(state, feature) for table in self._moments)
        of_spread = self._error("covariances", state, feature, feature) / (2 * spread or 1)
        return (
            number(mean, spread, self._error("means", state, feature)),
            number(spread, spread, min(of_spread, spread / 2)),
        )

    def _levels(self, state: int) -> list[str]:
        """As `State.levels`."""
        view, features = self._view, range(len(self._view.features))
        if view.symbols:
            chances = view.emissions.probabilities[state].tolist()
            listed = (
                f"{name} {percent(chances[i], self._error('probabilities', state, i))}"
                for i, name in view.likeliest(state)
            )
            return [", ".join(listed)]
        if view.switches:
            means = self._moments[0][state].tolist()
            return [f"on {percent(means[f], self._error('means', state, f))}" for f in features]
        return [" ± ".join(self.level(state, feature)) for feature in features]

    def _error(self, name: str, *at: int) -> float:
        """A model that was given whole, and has learned nothing, has none."""
        return 0.0 if self._errors is None else getattr(self._errors, name).item(*at)
