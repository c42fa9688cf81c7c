"""A stream that begins with another's model, and either learns on from it or is frozen.

One that learns takes each state as a prior worth a few readings, and refines that online in place
of the warm-up's refits. It is fitted to its own readings when they turn out unlike that start, or
else at the end of the warm-up.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..anomaly import score
from ..anomaly.clock import Clock
from ..anomaly.surprise import Yardstick
from ..emissions.shared.base import CERTAIN, Emissions
from ..input.window import Window
from ..learning.learner import Learner
from ..learning.regimes import Regimes
from ..learning.statistics import Statistics
from ..moments.resolver import Resolver
from ..moments.solver import TransitionSolver
from ..settings import FIRST_FIT, Options
from .names import anchors_of
from .resolve import moment_parameters, solved_resolver
from .stream import Stream
from .tracker import NO_VERDICTS, Tracker

#: A state of the start counts as this many readings, and this many for each number that it has.
#: More steadies a like sensor for longer; less follows an unlike one sooner.
_PRIOR_READINGS, _PRIOR_PER_PARAMETER = 32.0, 4.0
#: A like sensor's readings lie on average less than so many nats further from the states than is
#: usual, which is 1.7 sd for a Gaussian. One reading counts for at most the second number.
_LIKE_NATS, _MOST_NATS = 1.0, 6.0
#: A frozen stream's longest block. Python runs once for each, and the window must hold one.
_FROZEN_BLOCK = 960


def template(
    saved: Stream, frozen: bool, options: Options | None = None, family: Emissions | None = None
) -> Stream:
    """A stream with no readings and the model of `saved`, for `begin` to copy."""
    if (estimate := saved.estimate) is None:
        raise ValueError(
            f"a model that has no fit yet cannot start another: it has {saved.n_observations} "
            f"readings, and is first fitted at {FIRST_FIT} or by resolve()"
        )
    encoder = replace(saved.encoder, ignored=[], symbols=list(saved.encoder.symbols))
    stream = Stream(options or saved.options, family or saved.family, encoder)
    stream.window.rearrange([None] * len(encoder.features))
    stream.window.make_room(FIRST_FIT, FIRST_FIT)
    stream.frozen, stream.guided = frozen, not frozen
    stream.estimate = replace(estimate, moment_parameters=moment_parameters(saved, estimate))
    stream.tracker, stream.transform = _tracker(saved, frozen), copy.deepcopy(saved.transform)
    stream.window.raw = None if saved.transform is None else stream.window.x.copy()
    if frozen and (transform := stream.transform) is not None:
        transform.family._freeze(transform.values, transform.memory)
    stream.names, stream.anchors = saved.names, anchors_of(saved)
    stream.resolver = resolver = _copied(solved_resolver(saved))
    if frozen:
        stream.clock = (saved.clock or Clock.of(len(encoder.features))).fixed()
        return stream
    sums = resolver.sums
    kept = min(_PRIOR_READINGS * len(estimate.numbers) / max(sums.n_singles, 1.0), 1.0)
    sums.singles, sums.pairs = kept * sums.singles, kept * sums.pairs
    sums.n_singles, sums.n_pairs = kept * sums.n_singles, kept * sums.n_pairs
    if stream.options.refine or not stream.options.given:
        stream.learner = Learner(_prior(saved))
    return stream


def begin(blank: Stream) -> Stream:
    """A new stream like one that has had no reading. They share what neither will change."""
    if blank.tracker is None or blank.resolver is None:
        return Stream.of(blank.options, blank.family)
    window, clock = blank.window, blank.clock
    raw = None if window.raw is None else window.raw.copy()
    return replace(
        blank,
        encoder=replace(blank.encoder, ignored=[], symbols=list(blank.encoder.symbols)),
        window=Window(window.x.copy(), window.breaks.copy(), 0, raw),
        learner=blank.learner and Learner(_own(blank.learner.regimes)),
        resolver=blank.resolver if blank.frozen else _copied(blank.resolver),
        tracker=replace(blank.tracker, memory=blank.tracker.memory.copy()),
        transform=blank.transform
        and replace(blank.transform, memory=blank.transform.memory.copy()),
        clock=clock and replace(clock, head=clock.head.copy(), features=clock.features.copy()),
        notices=[],
    )


def name_features(stream: Stream, features: list[Any]) -> None:
    """For a stream that has just begun, with a model that knew them by other names or none."""
    assert stream.estimate is not None
    fit, regimes = copy.copy(stream.estimate.parameters), stream.regimes
    fit._emissions = fit.emissions._with(features=features)
    stream.estimate = replace(stream.estimate, parameters=fit)
    stream.encoder = replace(stream.encoder, features=features, named=True, label=None)
    if regimes is not None and regimes.family is not None:
        regimes.family = regimes.family._with(features=features)


def is_like_its_start(stream: Stream, family: Emissions) -> bool:
    """Whether the readings so far lie about as near to the start's states as its own would.

    A real sensor keeps to a small part of a state for hours. That misfits the state, but a fit to
    those hours would cut them into tiles, and lose every state that they lack.
    """
    assert stream.regimes is not None
    window, calibration = stream.window, stream.regimes.calibration
    states = [anchor.state for anchor in stream.anchors if anchor.number >= 0]
    if {type(state) for state in states} != {type(family)}:  # Named from a copy with its own fit.
        return False
    values = family._widened(np.vstack([state._given for state in states]), window.readings)
    table = calibration.tabulate(np.full(len(values), CERTAIN), values)
    logs = calibration.log_densities(table, window.readings, window.breaks)
    d, whole = len(window.x), ~np.isnan(window.readings).any(axis=0)
    excess = Yardstick.of(family, calibration, table).excess(logs[:, whole], d) / d**0.5
    return bool(np.minimum(excess, _MOST_NATS).sum() < _LIKE_NATS * len(excess))


def step_frozen(stream: Stream) -> None:
    """At the end of a block, only make room for the next."""
    window, position = stream.window, stream.position
    if position < stream.block_end:
        return
    stream.track()
    stream.row, stream.observed = None, stream.n_observations
    length = min(position, _FROZEN_BLOCK)
    window.make_room(length, stream.hindsight + length)
    stream.dropped, stream.block_end = position - window.size, position + length
    stream.tracked = stream.settled = window.size
    stream.due = window.size + length


def _tracker(saved: Stream, frozen: bool) -> Tracker:
    """Its anomaly score knows the ranges of the saved window, as the final model sees that."""
    tracker, window = saved.tracker, saved.window
    assert tracker is not None
    assert saved.estimate is not None
    if saved.frozen or saved.guided:
        saved.track()
        tracker = replace(tracker, memory=tracker.memory.copy())
    else:
        n, family = len(tracker.table), saved.estimate.parameters.emissions
        chain = tracker.chain[:n, :n], tracker.chain[-1, :n]
        tracker = Tracker.of(family, tracker.calibration, tracker.table, *chain, None)
        tracker.advance(window, 0, window.size, NO_VERDICTS)
    score.restart(tracker.memory[tracker.chain.shape[1] :], frozen)
    return tracker


def _prior(saved: Stream) -> Regimes:
    estimate, tracker, before = saved.estimate, saved.tracker, saved.regimes
    assert estimate is not None
    assert tracker is not None
    fit, numbers = estimate.parameters, estimate.numbers
    family, values = fit.emissions, tracker.table[:, : tracker.table.shape[1] // 2].copy()
    most = max(_PRIOR_READINGS, _PRIOR_PER_PARAMETER * family._free_parameters(values))
    weights = estimate.weights.clip(1e-6, most)
    steps = weights[:, None] * fit.transitions[np.ix_(numbers, numbers)]
    model = Statistics(weights, values, np.vstack([steps, fit.stationary[numbers]]))
    regimes = Regimes.of(tracker.calibration, model, np.zeros(len(numbers)), False)
    regimes.numbers = list(numbers)
    regimes.spare_numbers = [j for j in range(len(fit.stationary)) if j not in numbers]
    regimes.spare_values = [family._given[j].copy() for j in regimes.spare_numbers]
    if not (family._symbolic or saved.options.given):
        regimes.family = family._with(values=None)
    if before is not None:
        regimes.coarse, regimes.floors, regimes.choice = before.coarse, before.floors, before.choice
    return regimes


def _own(regimes: Regimes) -> Regimes:
    return copy.deepcopy(regimes, {id(one): one for one in (regimes.calibration, regimes.family)})


def _copied(resolver: Resolver) -> Resolver:
    solver = TransitionSolver(resolver.solver.n_states)
    solver.status = resolver.solver.status
    return replace(resolver, sums=resolver.sums.copy(), solver=solver)
