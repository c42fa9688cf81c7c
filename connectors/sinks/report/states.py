"""Read a final model for a report: each state's level, and each kept reading's state."""

from typing import Any

import numpy as np

from streamhmm import Parameters

from ...core.text import printable
from ..views.wording import number, percent
from .history import Trace
from .thinning import Rows

#: A warm-up is over after this many readings, and states keep their numbers from then on.
_LONGEST_WARM_UP = 10_000

#: A reading this many spreads beyond every state says nothing about which one it was in.
_GLITCH = 1000

_LISTED_SYMBOLS = 4


def means_and_spreads(parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """For a model of numbers: two arrays of states × features."""
    emissions: Any = parameters.emissions
    return emissions.means, np.sqrt(np.einsum("jff->jf", emissions.covariances))


def levels(parameters: Parameters, state: int) -> tuple[list[str], str]:
    """A state's level and spread for each feature, and its first level alone."""
    emissions: Any = parameters.emissions
    if hasattr(emissions, "symbols"):
        chances = emissions.probabilities[state]
        likeliest = np.argsort(-chances, kind="stable")[:_LISTED_SYMBOLS]
        names = [printable(str(emissions.symbols[i]), 40) for i in likeliest]
        listed = [
            f"{name} {percent(chance)}"
            for name, chance in zip(names, chances[likeliest], strict=True)
            if chance >= min(0.005, chances.max())
        ]
        return [", ".join(listed)], names[0]
    means, spreads = (table[state] for table in means_and_spreads(parameters))
    texts = [
        f"{number(mean, spread)} ± {number(spread, spread)}"
        for mean, spread in zip(means.tolist(), spreads.tolist(), strict=True)
    ]
    return texts, number(means[0], spreads[0])


def final_states(trace: Trace, parameters: Parameters) -> np.ndarray:
    """Each kept reading's state, by the numbers of the final model.

    A reading keeps the state that it was given, unless that number may mean something else now:
    it was given in the warm-up, or the state has become a spare. Those are decoded again.
    """
    rows = trace.rows
    states = rows.state.astype(np.intp)
    stale = rows.number < _LONGEST_WARM_UP
    stale |= ~np.isin(states, np.flatnonzero(parameters.stationary))
    if not stale.any():
        return states
    rows = rows[stale]
    # Kept readings are this far apart, so the chain moves this often between two of them.
    stride = int(np.median(np.diff(rows.number))) if len(rows) > 1 else 1
    transitions = np.linalg.matrix_power(parameters.transitions, stride)
    # No step is ruled out, least of all where strides vary.
    doubt = 0.01 if len(trace.rows) < trace.count else 1e-12
    transitions = (1 - doubt) * transitions + doubt * parameters.stationary
    transitions = transitions / transitions.sum(axis=1, keepdims=True)
    states[stale] = Parameters(transitions, parameters.emissions).decode(
        _readings(rows, trace.features, parameters)
    )
    return states


def _readings(rows: Rows, kept: tuple[str, ...], parameters: Parameters) -> dict[Any, np.ndarray]:
    """The model's features. What no state explains is left out, and so goes with its neighbours."""
    emissions: Any = parameters.emissions
    if hasattr(emissions, "symbols"):
        live = parameters.stationary > 0
        known = {
            emissions.symbols[i] for i in np.flatnonzero(emissions.probabilities[live].any(axis=0))
        }
        symbols = [symbol if symbol in known else None for symbol in rows.symbol.tolist()]
        return {parameters.features[0]: np.array(symbols, object)}
    means, spreads = means_and_spreads(parameters)
    lows, highs = (means - _GLITCH * spreads).min(axis=0), (means + _GLITCH * spreads).max(axis=0)
    columns = {}
    for name, low, high in zip(parameters.features, lows, highs, strict=True):
        values = rows.values[:, kept.index(name)] if name in kept else np.full(len(rows), np.nan)
        columns[name] = np.where((low <= values) & (values <= high), values, np.nan)
    return columns
