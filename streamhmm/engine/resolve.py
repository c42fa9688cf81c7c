"""The re-solve: publish a model of every reading so far, and hand it to the tracker."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..emissions.shared.base import Emissions
from ..inference.chain import stationary_of
from ..input.window import Window
from ..learning.search.warm_up import mode_of
from ..learning.statistics import PSEUDO_COUNT
from ..moments.resolver import Resolver
from ..parameters import Parameters
from ..uncertainty.evidence import Evidence, gaps_in
from . import names
from .estimate import Estimate, Unsolved, numbered_emissions, numbered_model
from .stream import Stream
from .tracker import NO_VERDICTS, Tracker


def resolve(stream: Stream, family: Emissions, changed: bool, on_demand: bool) -> None:
    """An unfinished block is counted, but not taken, so re-solving often costs no accuracy."""
    options, window, regimes = stream.options, stream.window, stream.regimes
    observed = window.observed(stream.settled)
    fade, resolver = options.fade(observed), stream.resolver if stream.keeps_sums else None
    total = regimes.total if regimes else None
    if regimes and observed:
        total = regimes.study(family, window, stream.settled, mode_of(options, family), fade).total
    if regimes is None or total is None or options.given:
        assert resolver is not None
        calibration, table = resolver.sums.calibration, resolver.sums.table
        values = unfloored = family._given
    else:
        calibration = regimes.calibration
        table = calibration.tabulate(total.weights, total.values)
        values = table[:, : total.values.shape[1]]
        # A stuck sensor is narrower than the floor, and the moments see it as it is.
        unfloored = calibration.tabulate(total.weights, total.values, True)[:, : values.shape[1]]
        if resolver is not None and not changed and resolver.is_stale(family, values):
            resolver = stream.replay(family, values, total.weights)

    if changed:
        names.follow(stream, family, values)
    count, emissions = stream.observed + observed, numbered_emissions(family, values, regimes)
    if (transform := stream.transform) is not None and not options.given:
        transform.values = np.array(values)
        emissions = emissions._with(values=family._present(emissions._given, transform.memory))
    numbers = list(regimes.numbers if regimes else range(len(values)))
    # With fewer readings than unknowns the program is at its slowest, and its answer is noise.
    premature = options.refine and not on_demand and stream.position < len(values) ** 2
    due = Unsolved(values, unfloored, stream.position, premature, resolver is not None)
    if options.refine and total:
        transitions, weights = total.transitions(), total.weights.copy()
        stationary = stationary_of(transitions)
    else:
        assert resolver is not None
        counted = _solve(stream, family, due)
        transitions, stationary = resolver.transitions, resolver.stationary
        weights = total.weights.copy() if total else stationary * counted
    by_moments = not (options.refine and total)
    evidence = evidence_of(stream, emissions, numbers, weights, by_moments)
    reported = numbered_model(transitions, stationary, numbers, emissions, count, evidence)
    # The filter must be able to follow a step, or begin in a state, that has not been seen.
    least = PSEUDO_COUNT / len(table)
    steps = family._steadied(np.maximum(transitions, least / (weights[:, None] + 1)))
    start = np.maximum(stationary, least / (weights.sum() + 1))
    before = stream.tracker
    stream.tracker = Tracker.of(family, calibration, table, steps, start, before)
    if before is None:
        stream.tracker.advance(window, 0, window.size, NO_VERDICTS)
    elif changed:
        stream.tracker.catch_up(window)
    needless = list(regimes.needless) if regimes else []
    resolves = stream.estimate.count if stream.estimate else 0
    moments = reported if by_moments else due
    # One assignment, so that another thread never reads half a model.
    stream.estimate = Estimate(reported, moments, numbers, weights, needless, resolves + 1)
    position = stream.position
    stream.next_resolve = options.next_resolve(position, position - stream.changed, len(values))


def evidence_of(
    stream: Stream, emissions: Emissions, numbers: list[int], weights: np.ndarray, by_moments: bool
) -> Evidence:
    options, counts = stream.options, np.zeros(len(emissions._given))
    # Readings that have faded evenly for long are as good as twice the sum of their weights.
    counts[numbers] = weights * (2 / (1 + options.fade(stream.dropped)))
    return Evidence(counts, mode_of(options, emissions), by_moments, gaps_in(stream.window))


def _solve(stream: Stream, family: Emissions, due: Unsolved) -> float:
    """Refresh the paper's estimate. Returns the readings that it rests on."""
    resolver, window, first = stream.resolver, stream.window, stream.settled
    assert resolver is not None
    sums, window = resolver.sums, Window(window.x, window.breaks, due.size - stream.dropped)
    if first < window.size:
        sums = sums.copy()
        sums.add(family, window, first, window.size, stream.options.fade(window.observed(first)))
    was_sound = resolver.solver.status.startswith(("solved", "unsolved"))
    if not resolver.solve(family, due.values, sums, due.independent) and was_sound:
        status = resolver.solver.status
        stream.notices.append(f"a re-solve failed ({status}); the last good model is kept")
    return sums.n_singles


def owed(stream: Stream) -> Unsolved | None:
    """The program that the last re-solve has left to be solved before the next step."""
    due = stream.estimate and stream.estimate.moment_parameters
    return due if isinstance(due, Unsolved) and due.owed else None


def solve_owed(stream: Stream) -> None:
    if (due := owed(stream)) and (estimate := stream.estimate):
        _solve(stream, _asked(stream, estimate), due)
        stream.estimate = replace(estimate, moment_parameters=_numbered(stream.resolver, estimate))


def solved_resolver(stream: Stream) -> Resolver:
    """With the paper's estimate. Solving it here changes nothing that the stream does later."""
    solve_owed(stream)
    estimate = stream.estimate
    assert estimate is not None
    due = estimate.moment_parameters
    if not isinstance(due, Unsolved):
        assert stream.resolver is not None
        return stream.resolver
    if due.resolver is None:
        made, family = _replayed(stream, estimate, due)
        made.solve(family, due.values, made.sums, due.independent)
        due.resolver = made
    return due.resolver


def unsolved_resolver(stream: Stream) -> Resolver:
    """With the paper's matrices, but not always its estimate, which can take seconds to solve."""
    estimate, own = stream.estimate, stream.resolver
    assert estimate is not None
    if not isinstance(due := estimate.moment_parameters, Unsolved) or due.resolver is not None:
        return solved_resolver(stream)
    if due.owed and own is not None:
        made, family = replace(own), _asked(stream, estimate)
    else:
        made, family = _replayed(stream, estimate, due)
    with suppress(ArithmeticError, ValueError):  # The solve will tell of it.
        made.estimate_stationary(family, due.values, made.sums)
    return made


def _asked(stream: Stream, estimate: Estimate) -> Emissions:
    family = estimate.parameters.emissions
    return family if stream.options.given else family._with(values=None)


def _replayed(stream: Stream, estimate: Estimate, due: Unsolved) -> tuple[Resolver, Emissions]:
    family, window = (
        _asked(stream, estimate),
        Window(stream.window.x, stream.window.breaks, due.size),
    )
    made = Resolver.replay(stream.options, family, window, due.features, estimate.weights, None)
    return made, family


def moment_parameters(stream: Stream, estimate: Estimate) -> Parameters:
    if isinstance(estimate.moment_parameters, Unsolved):
        return _numbered(solved_resolver(stream), estimate)
    return estimate.moment_parameters


def _numbered(solved: Resolver | None, estimate: Estimate) -> Parameters:
    assert solved is not None
    fit = estimate.parameters
    learned = fit.n_observations, fit._evidence and fit._evidence._replace(by_moments=True)
    return numbered_model(
        solved.transitions, solved.stationary, estimate.numbers, fit.emissions, *learned
    )
