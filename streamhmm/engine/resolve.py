"""The re-solve: publish a model of every reading so far, and hand it to the tracker."""

from typing import Any

import numpy as np

from ..emissions import Emissions
from ..emissions.operations import tabulate
from ..inference.chain import stationary_of
from ..learning.search.warm_up import mode_of
from ..learning.statistics import PSEUDO_COUNT
from ..moments.resolver import Resolver
from .estimate import Published, numbered_emissions, numbered_model
from .stream import Stream
from .tracker import NO_VERDICTS, Tracker


def resolve(stream: Stream, family: Emissions, changed: bool, on_demand: bool) -> None:
    """An unfinished block is counted, but not taken, so re-solving often costs no accuracy."""
    settings, window, regimes = stream.settings, stream.window, stream.regimes
    observed = window.observed(stream.settled)
    fade, resolver = settings.fade(observed), stream.resolver
    assert resolver is not None
    total = regimes.total if regimes else None
    if regimes and observed:
        rest = stream.settled, window.size - stream.settled
        total = regimes.study(family, window, *rest, mode_of(settings), fade).total
    if regimes is None or total is None or settings.given:
        kind, table = resolver.sums.kind, resolver.sums.table
        values = unfloored = family._given
    else:
        kind, table = regimes.kind, tabulate(regimes.kind, total.weights, total.values)
        values = table[:, : total.values.shape[1]]
        # A stuck sensor is narrower than the floor, and the moments see it as it is.
        unfloored = total.floored(kind._replace(floor=kind.floor / 100))
        if not changed and resolver.is_stale(family, values):
            resolver = stream.replay(family, values, total.weights)
    # With fewer readings than unknowns the program is at its slowest, and its answer is noise.
    premature = settings.refine and not on_demand and stream.position < len(values) ** 2
    counted = _solve(stream, resolver, family, unfloored, fade, premature)

    count, emissions = stream.observed + observed, numbered_emissions(family, values, regimes)
    numbers = list(regimes.numbers if regimes else range(len(values)))
    transitions, stationary = resolver.transitions, resolver.stationary
    weights = total.weights.copy() if total else stationary * counted
    reported = moments = numbered_model(transitions, stationary, numbers, emissions, count)
    if settings.refine and stream.learner and total:
        if stream.settled == window.size and not stream.warming_up:
            stream.learner.consider(transitions, window)
        transitions = total.transitions()
        stationary = stationary_of(transitions)
        reported = numbered_model(transitions, stationary, numbers, emissions, count)
    _retrack(stream, kind, table, transitions, stationary, weights, changed)
    needless = list(regimes.needless) if regimes else []
    resolves = stream.published.count if stream.published else 0
    # One assignment, so that another thread never reads half a model.
    stream.published = Published(reported, moments, numbers, weights, needless, resolves + 1)
    position = stream.position
    stream.next_resolve = settings.next_resolve(position, position - stream.changed, len(values))


def _solve(
    stream: Stream,
    resolver: Resolver,
    family: Emissions,
    values: np.ndarray,
    fade: float,
    independent: bool,
) -> float:
    """Refresh the paper's estimate. Returns the readings that it rests on."""
    sums, window = resolver.sums, stream.window
    if stream.settled < window.size:
        sums = sums.copy()
        sums.add(family, window, stream.settled, window.size, fade)
    was_sound = resolver.solver.status.startswith(("solved", "unsolved"))
    if not resolver.solve(family, values, sums, independent) and was_sound:
        status = resolver.solver.status
        stream.notices.append(f"a re-solve failed ({status}); the last good model is kept")
    return sums.n_singles


def _retrack(
    stream: Stream,
    kind: Any,
    table: np.ndarray,
    transitions: np.ndarray,
    stationary: np.ndarray,
    weights: np.ndarray,
    changed: bool,
) -> None:
    # The filter must be able to follow a step, or begin in a state, that has not been seen.
    least = PSEUDO_COUNT / len(table)
    transitions = np.maximum(transitions, least / (weights[:, None] + 1))
    start = np.maximum(stationary, least / (weights.sum() + 1))
    before = stream.tracker
    stream.tracker = Tracker.of(kind, table, transitions, start, before)
    if before is None:
        stream.tracker.advance(stream.window, 0, stream.window.size, NO_VERDICTS)
    elif changed:
        stream.tracker.catch_up(stream.window)
