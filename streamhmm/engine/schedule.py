"""What happens to a stream at the end of a block, and when a re-solve is due."""

import numpy as np

from ..emissions import Emissions
from ..learning.learner import Learner, fit_emissions, fit_transitions
from ..learning.search.warm_up import mode_of
from .resolve import resolve
from .stream import Stream


def step(stream: Stream, on_demand: bool = False) -> bool:
    """Do what is due, and `on_demand` re-solve in any case. Returns whether it re-solved."""
    settings, window, position = stream.settings, stream.window, stream.position
    stream.track()
    family, block_ends = _family(stream), position == stream.block_end
    # A refit needs every reading, and the step that ends the warm-up drops the oldest.
    if (
        position <= settings.window
        and not stream.dropped
        and (on_demand or (block_ends and settings.refits_at(position)))
    ):
        changed = _refit(stream, family, thorough=on_demand or position == settings.window)
    else:
        changed = (block_ends or on_demand) and _learn(stream, family, block_ends)
    resolving = changed or on_demand or position >= stream.next_resolve
    if resolving:
        resolve(stream, family, changed, on_demand)
    block_end = position + settings.block(position) if block_ends else stream.block_end
    if block_ends:
        window.make_room(block_end - position, settings.window)
        stream.dropped, stream.tracked, stream.settled = (
            position - window.size,
            window.size,
            window.size,
        )
    stream.block_end, stream.due = block_end, min(block_end, stream.next_resolve) - stream.dropped
    return resolving


def _family(stream: Stream) -> Emissions:
    """The family with the stream's features, and with the symbols that it has had so far."""
    family, encoder, regimes = stream.settings.family, stream.encoder, stream.regimes
    encoder.is_open = False
    if stream.settings.given or not family._symbolic:
        if stream.published is not None and stream.settings.given:
            return stream.published.parameters.emissions
        return family._of(family._values, encoder.features, family._symbols)
    # The encoder may have seen further ahead, so it cannot say how many symbols there are.
    latest = stream.window.x[:, stream.settled : stream.window.size]
    if regimes is None or stream.resolver is None:
        m = family._widened(np.zeros((1, len(family._symbols or ()))), latest).shape[1]
    else:
        regimes.widen(family, latest)
        stream.resolver.sums.widen(m := regimes.total.values.shape[1])
    return family._of(None, encoder.features, encoder.symbols[:m])


def _refit(stream: Stream, family: Emissions, thorough: bool) -> bool:
    """Warm-up: learn everything anew from the window."""
    settings, window, resolver = stream.settings, stream.window, stream.resolver
    stream.observed, stream.settled = stream.n_observations, window.size
    if not settings.given:
        regimes = fit_emissions(settings, family, window, stream.regimes, thorough)
        stream.replay(family, regimes.total.floored(regimes.kind), regimes.total.weights)
    else:
        values = family._given
        # The map's prior is the best π̂ so far, as in the paper's second pass.
        prior = resolver.stationary if resolver else np.ones(len(values))
        resolver = stream.replay(family, values, prior)
        if not settings.refine:
            return True
        resolver.solve(family, values, resolver.sums)
        regimes = fit_transitions(family, window, resolver.transitions)
    stream.learner = stream.learner or Learner(regimes)
    stream.learner.refitted(regimes, settings)
    return True


def _learn(stream: Stream, family: Emissions, block_ends: bool) -> bool:
    """Take the present block, and return whether the states changed.

    Before its end a block is taken only if it brings a new regime.
    """
    settings, window, learner, first = (
        stream.settings,
        stream.window,
        stream.learner,
        stream.settled,
    )
    if first == window.size or stream.resolver is None or not (block_ends or learner):
        return False
    changed, mode, observed = False, mode_of(settings), window.observed(first)
    fade, warming_up = settings.fade(observed), stream.warming_up
    if learner is not None:
        block = family, window, first, window.size - first, mode, fade
        lesson = learner.regimes.study(*block)
        if block_ends:
            doubtful = learner.is_surprised(settings, lesson.surprises[0], window.size - first)
            doubtful |= not warming_up and learner.wants_review(settings)
        else:
            doubtful = learner.has_outliers(lesson.surprises[0])
        if doubtful and warming_up and not settings.given:
            return _refit(stream, family, thorough=False)
        if doubtful:
            changed, notices = learner.challenge(settings, family, window, first, stream.position)
            stream.notices += notices
            if not (changed or block_ends):
                return False
            lesson = learner.regimes.study(*block)
        elif not block_ends:
            return False
        learner.regimes.take(lesson)
        if settings.half_life is not None and not warming_up:
            notices = learner.age(settings, family, window, stream.position)
            stream.notices += notices
            changed |= bool(notices)
    stream.observed, stream.settled = stream.observed + observed, window.size
    if changed and learner is not None:
        total, stream.changed = learner.regimes.total, stream.position
        stream.replay(family, total.floored(learner.regimes.kind), total.weights)
    else:
        stream.resolver.sums.add(family, window, first, window.size, fade)
    return changed
