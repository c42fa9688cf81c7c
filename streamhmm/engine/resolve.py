"""The re-solve: publish a model of every reading so far, and hand it to the tracker."""

from dataclasses import replace

import numpy as np

from ..emissions.shared.base import Emissions
from ..inference.chain import stationary_of
from ..learning.search.warm_up import mode_of
from ..learning.statistics import PSEUDO_COUNT
from ..moments.resolver import Resolver
from ..parameters import Parameters
from .estimate import Estimate, Moments, numbered_emissions, numbered_model
from .stream import Stream
from .tracker import NO_VERDICTS, Tracker


def resolve(stream: Stream, family: Emissions, changed: bool, on_demand: bool) -> None:
    """An unfinished block is counted, but not taken, so re-solving often costs no accuracy."""
    options, window, regimes = stream.options, stream.window, stream.regimes
    observed = window.observed(stream.settled)
    fade, resolver = options.fade(observed), stream.resolver
    assert resolver is not None
    total = regimes.total if regimes else None
    if regimes and observed:
        total = regimes.study(family, window, stream.settled, mode_of(options, family), fade).total
    if regimes is None or total is None or options.given:
        calibration, table = resolver.sums.calibration, resolver.sums.table
        values = unfloored = family._given
    else:
        calibration = regimes.calibration
        table = calibration.tabulate(total.weights, total.values)
        values = table[:, : total.values.shape[1]]
        # A stuck sensor is narrower than the floor, and the moments see it as it is.
        unfloored = total.floored(replace(calibration, floor=calibration.floor / 100))
        if not changed and resolver.is_stale(family, values):
            resolver = stream.replay(family, values, total.weights)
    # With fewer readings than unknowns the program is at its slowest, and its answer is noise.
    premature = options.refine and not on_demand and stream.position < len(values) ** 2
    sums = resolver.sums.copy()
    if stream.settled < window.size:
        sums.add(family, window, stream.settled, window.size, fade)

    count, emissions = stream.observed + observed, numbered_emissions(family, values, regimes)
    if (transform := stream.transform) is not None and not options.given:
        transform.values = np.array(values)
        emissions = emissions._with(values=family._present(emissions._given, transform.memory))
    numbers = list(regimes.numbers if regimes else range(len(values)))
    moments: Moments | Parameters = Moments(family, unfloored, sums, premature)
    if options.given or not (options.refine and stream.warming_up):
        _solve(stream, resolver, Moments(family, unfloored, sums, premature))
        transitions, stationary = resolver.transitions, resolver.stationary
        reported = moments = numbered_model(transitions, stationary, numbers, emissions, count)
    weights = total.weights.copy() if total else stationary * sums.n_singles
    if options.refine and stream.learner and total:
        transitions = total.transitions()
        stationary = stationary_of(transitions)
        reported = numbered_model(transitions, stationary, numbers, emissions, count)
    # The filter must be able to follow a step, or begin in a state, that has not been seen.
    least = PSEUDO_COUNT / len(table)
    steps = np.maximum(transitions, least / (weights[:, None] + 1))
    start = np.maximum(stationary, least / (weights.sum() + 1))
    before = stream.tracker
    stream.tracker = Tracker.of(family, calibration, table, steps, start, before)
    if before is None:
        stream.tracker.advance(window, 0, window.size, NO_VERDICTS)
    elif changed:
        stream.tracker.catch_up(window)
    needless = list(regimes.needless) if regimes else []
    resolves = stream.estimate.count if stream.estimate else 0
    # One assignment, so that another thread never reads half a model.
    stream.estimate = Estimate(reported, moments, numbers, weights, needless, resolves + 1)
    position = stream.position
    stream.next_resolve = options.next_resolve(position, position - stream.changed, len(values))


def _solve(stream: Stream, resolver: Resolver, moments: Moments) -> None:
    """Refresh the paper's estimate, from its last one."""
    was_sound = resolver.solver.status.startswith(("solved", "unsolved"))
    solved = resolver.solve(moments.family, moments.values, moments.sums, moments.independent)
    if was_sound and not solved:
        status = resolver.solver.status
        stream.notices.append(f"a re-solve failed ({status}); the last good model is kept")
