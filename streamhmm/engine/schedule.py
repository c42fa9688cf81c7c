"""What happens to a stream at the end of a block, and when a re-solve is due."""

import numpy as np

from ..emissions.shared.base import Emissions
from ..learning.learner import Learner, fit_emissions, fit_transitions
from ..learning.search.warm_up import mode_of
from .resolve import resolve
from .stream import Stream
from .transfer import step_frozen
from .transform import Transform


def step(stream: Stream, on_demand: bool = False) -> bool:
    """Do what is due, and `on_demand` re-solve in any case. Returns whether it re-solved."""
    if stream.frozen:
        step_frozen(stream)
        return False
    options, window, position = stream.options, stream.window, stream.position
    stream.track()
    stream.row = None
    family, block_ends = _family(stream), position == stream.block_end
    textured = _in_use(stream, family)._textured
    # A refit needs every reading, and the step that ends the warm-up drops the oldest.
    if (
        position <= options.window
        and not stream.dropped
        and (position == options.window or not stream.guided)
        and (on_demand or (block_ends and options.refits_at(position, textured)))
    ):
        changed = _refit(stream, family, thorough=on_demand or position == options.window)
    else:
        changed = (block_ends or on_demand) and _learn(stream, family, block_ends)
    resolving = changed or on_demand or position >= stream.next_resolve
    if resolving:
        resolve(stream, _in_use(stream, family), changed, on_demand)
    block_end = stream.block_end
    if block_ends:
        block_end = options.block_end(position, _in_use(stream, family)._textured)
        window.make_room(block_end - position, options.window)
        stream.dropped = position - window.size
        stream.tracked = stream.settled = window.size
    stream.block_end, stream.due = block_end, min(block_end, stream.next_resolve) - stream.dropped
    return resolving


def _family(stream: Stream) -> Emissions:
    """The family with the stream's features, and with the symbols that it has had so far."""
    family, encoder, regimes = stream.family, stream.encoder, stream.regimes
    encoder.is_open = False
    if stream.options.given or not family._symbolic:
        if stream.estimate is not None and stream.options.given:
            return stream.estimate.parameters.emissions
        return family._with(features=encoder.features)
    # The encoder may have seen further ahead, so it cannot say how many symbols there are.
    latest = stream.window.x[:, stream.settled : stream.window.size]
    if regimes is None:
        m = family._widened(np.zeros((1, len(family._symbols or ()))), latest).shape[1]
    else:
        regimes.widen(family, latest)
        m = regimes.total.values.shape[1]
        if stream.resolver is not None:
            stream.resolver.sums.widen(m)
    return family._of(None, encoder.features, encoder.symbols[:m])


def _in_use(stream: Stream, asked: Emissions) -> Emissions:
    """A fit may have chosen the family that was `asked` for, or its constants."""
    regimes = stream.regimes
    return asked if regimes is None or regimes.family is None else regimes.family


def _refit(stream: Stream, family: Emissions, thorough: bool) -> bool:
    """Warm-up: learn everything anew from the window."""
    options, window, resolver = stream.options, stream.window, stream.resolver
    stream.observed, stream.settled = stream.n_observations, window.size
    if not options.given:
        regimes = fit_emissions(options, family, window.untransformed(), stream.regimes, thorough)
        family, values = regimes.family or family, regimes.total.floored(regimes.calibration)
        _retransform(stream, family, values)
        if stream.keeps_sums:
            stream.replay(family, values, regimes.total.weights)
        else:
            stream.resolver = None
    else:
        values = family._given
        if stream.transform is None:
            _retransform(stream, family, values)
        # The map's prior is the best π̂ so far, as in the paper's second pass.
        prior = resolver.stationary if resolver else np.ones(len(values))
        resolver = stream.replay(family, values, prior)
        if not options.refine:
            return True
        resolver.solve(family, values, resolver.sums)
        regimes = fit_transitions(family, window, resolver.transitions)
    stream.learner = stream.learner or Learner(regimes)
    stream.learner.refitted(regimes, options)
    return True


def _retransform(stream: Stream, family: Emissions, values: np.ndarray) -> None:
    before, stream.transform = stream.transform, Transform.of(family, values, stream.window)
    if before or stream.transform:
        stream.tracker = None  # What it remembers is in other units.


def _learn(stream: Stream, asked: Emissions, block_ends: bool) -> bool:
    """Take the present block, and return whether the states changed.

    Before its end a block is taken only if it brings a new regime.
    """
    options, window, learner = stream.options, stream.window, stream.learner
    first, family = stream.settled, _in_use(stream, asked)
    if first == window.size or stream.estimate is None or not (block_ends or learner):
        return False
    changed, mode, observed = False, mode_of(options, family), window.observed(first)
    fade, warming_up = options.fade(observed), stream.warming_up
    if learner is not None:
        block = family, window, first, mode, fade
        update = learner.regimes.study(*block)
        if block_ends:
            doubtful = learner.is_surprised(options, update.surprise, window.size - first)
            doubtful |= not warming_up and learner.wants_review(family, window)
        else:
            doubtful = learner.has_outliers(update.surprise)
        if doubtful and warming_up and not options.given:
            return _refit(stream, asked, thorough=False)
        if doubtful:
            changed, notices = learner.challenge(options, family, window, first, stream.position)
            stream.notices += notices
            if not (changed or block_ends):
                return False
            update = learner.regimes.study(*block)
        elif not block_ends:
            return False
        learner.regimes.take(update)
        if options.half_life is not None and not warming_up:
            notices = learner.age(options, family, window, stream.position)
            stream.notices += notices
            changed |= bool(notices)
    stream.observed, stream.settled = stream.observed + observed, window.size
    if changed and learner is not None:
        total, stream.changed = learner.regimes.total, stream.position
        stream.replay(family, total.floored(learner.regimes.calibration), total.weights)
    elif stream.resolver is not None:
        stream.resolver.sums.add(family, window, first, window.size, fade)
    return changed
