"""A fitted model's states, as a person is told of them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamhmm import HMM, Parameters
from streamhmm.engine.diagnosis import diagnose

from ...core.text import printable
from .wording import number, percent

#: A reading this many spreads beyond every state says nothing about which one it was in.
_GLITCH = 1000
_LISTED_SYMBOLS = 4


class State(NamedTuple):
    number: int
    #: Of the readings.
    share: float
    #: In readings; None for a state that has not been seen to end.
    stay: float | None
    #: The level and spread of each feature, and the first level alone.
    levels: list[str]
    brief: str
    name: str | None


class ModelView:
    """Spare states, which are kept for regimes to come, are left out."""

    def __init__(self, parameters: Parameters, shares: np.ndarray) -> None:
        self.parameters, self.shares = parameters, shares
        self.emissions: Any = parameters.emissions
        self.symbols = self.emissions._symbolic
        self.switches = self.emissions._name == "switches"
        self.features = [str(name) for name in parameters.features]
        transforms = self.emissions._transforms
        described = self.emissions.to_dict() if transforms else {}
        #: The features whose levels are rises from one reading to the next.
        self.meters: list[str] = []
        if "meters" in described:
            flags = np.resize(described["meters"] or [True], len(self.features))
            self.meters = [
                name for name, is_one in zip(self.features, flags, strict=True) if is_one
            ]
        #: Whether levels lie on a baseline that moves, so that they hold only for the present.
        self.moving = transforms and not self.meters
        #: The readings that the states account for.
        self.explained = 0.0
        self.choice = ""
        #: By number, the names that states have been given.
        self.names: dict[int, str] = {}
        self.warnings: list[str] = []

    @classmethod
    def of(cls, model: HMM | None) -> "ModelView | None":
        """None before the first fit."""
        if model is None or (parameters := model.parameters) is None:
            return None
        diagnostics = diagnose(model._stream, solving=False)
        assert diagnostics is not None
        self = cls(parameters, diagnostics.shares)
        self.explained = float(diagnostics.counts.sum())
        self.choice, self.names = printable(diagnostics.choice), shown_names(model)
        self.warnings = [printable(warning) for warning in diagnostics.warnings]
        return self

    @property
    def numbers(self) -> list[int]:
        return np.flatnonzero((self.parameters.stationary > 0) | (self.shares > 0)).tolist()

    @property
    def stays(self) -> dict[int, float | None]:
        """As in `State`."""
        stays, seen = self.parameters.expected_stay.tolist(), self.parameters.n_observations
        return {j: stays[j] if stays[j] < seen else None for j in self.numbers}

    @cached_property
    def states(self) -> list[State]:
        return [
            State(j, float(self.shares[j]), stay, *self._levels(j), self.names.get(j))
            for j, stay in self.stays.items()
        ]

    def label(self, state: int) -> str:
        """Its number, and any name."""
        return f"{state} {self.names[state]}" if state in self.names else str(state)

    @property
    def headings(self) -> list[str]:
        """Each feature's name, with what its level means where that is not the reading itself."""
        return [
            printable(name, 60)
            + (", rise per reading" if name in self.meters else ", at present" * self.moving)
            for name in self.features
        ]

    def means_and_spreads(self) -> tuple[np.ndarray, np.ndarray]:
        """For a model of numbers: two arrays of states × features."""
        return self.emissions.means, np.sqrt(np.einsum("jff->jf", self.emissions.covariances))

    def decode(self, columns: Mapping[str, np.ndarray], size: int, stride: int = 1) -> np.ndarray:
        """The states, in hindsight, of readings that lie about `stride` apart."""
        parameters = self.parameters
        transitions = np.linalg.matrix_power(parameters.transitions, stride)
        # No step is ruled out, least of all where strides vary.
        doubt = 0.01 if stride > 1 else 1e-12
        transitions = (1 - doubt) * transitions + doubt * parameters.stationary
        transitions = transitions / transitions.sum(axis=1, keepdims=True)
        readings = {
            feature: self._explained(place, columns.get(str(feature), np.full(size, np.nan)))
            for place, feature in enumerate(parameters.features)
        }
        chain = Parameters(transitions, self.emissions, parameters.stationary)
        if self.moving:
            readings = max(self._anchored(readings), key=chain.log_likelihood)
        return chain.decode(readings)

    def _anchored(self, readings: dict[Any, np.ndarray]) -> Iterator[dict[Any, np.ndarray]]:
        """An earlier baseline is not known, so let the first reading be in each state."""
        firsts = [np.append(values[~np.isnan(values)], 0)[0] for values in readings.values()]
        for shifts in self.emissions.means[self.numbers] - firsts:
            yield {
                name: readings[name] + shift for name, shift in zip(readings, shifts, strict=True)
            }

    def _explained(self, place: int, values: np.ndarray) -> np.ndarray:
        """What no state explains is left out, and so goes with its neighbours."""
        emissions = self.emissions
        if self.symbols:
            used = emissions.probabilities[self.parameters.stationary > 0].any(axis=0)
            known = {emissions.symbols[i] for i in np.flatnonzero(used)}
            return np.array([one if one in known else None for one in values.tolist()], object)
        if self.meters or self.moving:
            return values
        means, spreads = (table[:, place] for table in self.means_and_spreads())
        near = ((means - _GLITCH * spreads).min() <= values) & (
            values <= (means + _GLITCH * spreads).max()
        )
        strict = type(emissions)._of(None, None)
        return np.where(near & np.logical_not(strict._refuses(values)), values, np.nan)

    def likeliest(self, state: int) -> list[tuple[int, str]]:
        """For a model of symbols: the places and names of those that a state is known by."""
        chances = self.emissions.probabilities[state]
        return [
            (i, printable(str(self.emissions.symbols[i]), 40))
            for i in np.argsort(-chances, kind="stable")[:_LISTED_SYMBOLS].tolist()
            if chances[i] >= min(0.005, chances.max())
        ]

    def _levels(self, state: int) -> tuple[list[str], str]:
        if self.symbols:
            chances, listed = self.emissions.probabilities[state], self.likeliest(state)
            return [", ".join(f"{name} {percent(chances[i])}" for i, name in listed)], listed[0][1]
        means, spreads = (table[state].tolist() for table in self.means_and_spreads())
        if self.switches:
            texts = [f"on {percent(mean)}" for mean in means]
            return texts, texts[0]
        texts = [
            f"{number(mean, spread)} ± {number(spread, spread)}"
            for mean, spread in zip(means, spreads, strict=True)
        ]
        return texts, number(means[0], spreads[0])


def shown_names(model: HMM | None) -> dict[int, str]:
    return {j: printable(name, 60) for j, name in model.state_names.items()} if model else {}


def rises(values: np.ndarray) -> np.ndarray:
    """How far a meter rose to each reading; NaN for the first, and for a reset.

    >>> rises(np.array([100.0, 102.0, 107.0, 1.0, 3.0])).tolist()
    [nan, 2.0, 5.0, nan, 2.0]
    """
    before = np.append(np.nan, values[:-1])
    with np.errstate(over="ignore"):
        return np.where((values >= 0) & (values < before / 2), np.nan, values - before)
