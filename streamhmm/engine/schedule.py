"""What happens to a stream at the end of a block, and when a re-solve is due."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..emissions.shared.base import Emissions
from ..input.window import Window
from ..learning.learner import Learner, fit_emissions, fit_transitions
from ..learning.regimes import Regimes
from ..learning.scrapbook import Scrapbook
from ..learning.search.warm_up import mode_of
from ..moments.resolver import Resolver
from ..settings import FIRST_FIT, FIRST_SEARCH
from .resolve import owed, resolve, solve_owed
from .stream import Stream
from .transfer import is_like_its_start, step_frozen
from .transform import Transform


class Refit(NamedTuple):
    #: None if the fit needs the present block after all.
    regimes: Regimes | None
    #: The moments of the same readings, if they are needed and could be had.
    resolver: Resolver | None = None
    #: Their worst clips, if the fit is the last of the warm-up.
    scrapbook: Scrapbook | None = None


class Review(NamedTuple):
    """The learner after another look at the readings before the present block."""

    learner: Learner
    changed: bool = False
    notices: tuple[str, ...] = ()


def has_chores(stream: Stream) -> bool:
    """Whether some of the next step's work can be done ahead, from `chores_begin` on."""
    if stream.ahead is None and (_refits_ahead(stream) or _reviews_ahead(stream)):
        return True
    return bool(owed(stream))


def chores_begin(stream: Stream) -> int:
    """The place in the window where the present block begins."""
    return FIRST_SEARCH if stream.estimate is None else stream.settled


def do_chores(stream: Stream) -> None:
    """Streams that start together have their steps together, but can take turns at this."""
    stream.row = None
    solve_owed(stream)
    if stream.ahead is None and _refits_ahead(stream):
        stream.ahead = _fit_ahead(stream)
    elif stream.ahead is None and _reviews_ahead(stream):
        stream.ahead = _review_ahead(stream)


def _refits_ahead(stream: Stream) -> bool:
    """Whether the next step is a fit that leaves out the present block, and then learns that.

    A texture has no state until a fit has seen it, so those fits take every reading.
    """
    options, end = stream.options, stream.block_end
    if end != stream.due or end > options.window or options.given or stream.guided or stream.frozen:
        return False
    if end == FIRST_FIT and stream.estimate is not None:
        return False
    return options.refits_at(end, False) and not _in_use(stream, stream.family)._textured


def _reviews_ahead(stream: Stream) -> bool:
    """Whether the next step begins with a review, which leaves out the present block."""
    learner, end = stream.learner, stream.block_end
    if end <= stream.options.window or end != stream.dropped + stream.due or stream.frozen:
        return False
    return learner is not None and learner.review_is_due


def step(stream: Stream, on_demand: bool = False) -> bool:
    """Do what is due, and `on_demand` re-solve in any case. Returns whether it re-solved."""
    if stream.frozen:
        step_frozen(stream)
        return False
    options, window, position = stream.options, stream.window, stream.position
    stream.track()
    solve_owed(stream)
    ahead, stream.ahead, stream.row = stream.ahead, None, None
    block_ends = position == stream.block_end
    stream.encoder.is_open, is_ahead, changed = False, False, False
    if block_ends and not on_demand and _refits_ahead(stream):
        ahead = ahead or _fit_ahead(stream)
        if is_ahead := ahead.regimes is not None:
            if stream.estimate is None:
                stream.settled = FIRST_SEARCH
                stream.observed = Window(window.x, window.breaks, FIRST_SEARCH).observed(0)
            _adopt(stream, _family(stream, stream.settled), ahead)
    elif block_ends and _reviews_ahead(stream):
        stream.learner, changed, notices = ahead or _review_ahead(stream)
        stream.notices += notices
    family = _family(stream, window.size)
    textured = _in_use(stream, family)._textured
    # A refit needs every reading, and the step that ends the warm-up drops the oldest.
    if (
        position <= options.window
        and not (stream.dropped or is_ahead)
        and (position == options.window or not stream.guided)
        and (on_demand or (block_ends and options.refits_at(position, textured)))
    ):
        changed = _refit(stream, family, thorough=on_demand or position == options.window)
    elif block_ends or on_demand:
        changed = _learn(stream, family, block_ends, changed) or is_ahead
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


def _family(stream: Stream, end: int) -> Emissions:
    """The family with the stream's features, and the symbols that it has had up to this place."""
    family, encoder, regimes = stream.family, stream.encoder, stream.regimes
    if stream.options.given or not family._symbolic:
        if stream.estimate is not None and stream.options.given:
            return stream.estimate.parameters.emissions
        features = tuple(encoder.features)
        return family if family.features == features else family._with(features=features)
    # The encoder may have seen further ahead, so it cannot say how many symbols there are.
    latest = stream.window.x[:, stream.settled : end]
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


def _fit_ahead(stream: Stream) -> Refit:
    """A fit to the readings before the present block. It changes nothing."""
    options, end = stream.options, chores_begin(stream)
    window = Window(stream.window.untransformed().x, stream.window.breaks, end)
    if stream.estimate is None and np.isnan(window.readings).any():
        return Refit(None)  # A feature may be about to have its first values.
    family = _family(stream, end)
    last = stream.block_end == options.window
    regimes = fit_emissions(options, family, window, stream.regimes, last)
    family, total = regimes.family or family, regimes.total
    if family._transforms or (options.refine and not last):
        return Refit(regimes)
    values = total.floored(regimes.calibration)
    resolver = Resolver.replay(options, family, window, values, total.weights, stream.resolver)
    collector = Learner(copy.copy(regimes))
    if last:
        collector.keep_evidence(options, family, window, 0, 0, None)
    return Refit(regimes, resolver, collector.scrapbook)


def _review_ahead(stream: Stream) -> Review:
    """It changes nothing."""
    assert stream.learner is not None
    window = replace(stream.window, size=stream.settled)
    family = _in_use(stream, _family(stream, window.size))
    learner = copy.copy(stream.learner)
    changed, notices = learner.review(
        stream.options, family, window, stream.dropped, stream.block_end
    )
    return Review(learner, changed, tuple(notices))


def _refit(stream: Stream, family: Emissions, thorough: bool) -> bool:
    """Warm-up: learn everything anew from the window."""
    options, window, resolver = stream.options, stream.window, stream.resolver
    regimes = None
    if not options.given:  # First, so that a search that is broken off changes nothing.
        regimes = fit_emissions(options, family, window.untransformed(), stream.regimes, thorough)
    stream.observed, stream.settled = stream.n_observations, window.size
    if regimes is not None:
        _adopt(stream, family, Refit(regimes))
        return True
    values = family._given
    if stream.transform is None:
        _retransform(stream, family, values)
    # The map's prior is the best π̂ so far, as in the paper's second pass.
    prior = resolver.stationary if resolver else np.ones(len(values))
    resolver = stream.replay(family, values, prior)
    if options.refine:
        resolver.solve(family, values, resolver.sums)
        _restart(stream, fit_transitions(family, window, resolver.transitions))
    return True


def _adopt(stream: Stream, asked: Emissions, refit: Refit) -> None:
    """Take a fit to the readings before the present block."""
    regimes, resolver, scrapbook = refit
    assert regimes is not None
    family, total = regimes.family or asked, regimes.total
    if family._transforms or stream.transform:
        _retransform(stream, family, total.floored(regimes.calibration))
    if stream.keeps_sums and resolver is None:
        resolver = stream.replay(family, total.floored(regimes.calibration), total.weights)
    stream.resolver = resolver
    _restart(stream, regimes).scrapbook = scrapbook


def _restart(stream: Stream, regimes: Regimes) -> Learner:
    stream.learner = stream.learner or Learner(regimes)
    stream.learner.refitted(regimes, stream.options)
    return stream.learner


def _retransform(stream: Stream, family: Emissions, values: np.ndarray) -> None:
    before, stream.transform = stream.transform, Transform.of(family, values, stream.window)
    if before or stream.transform:
        stream.tracker = None  # What it remembers is in other units.


def _learn(stream: Stream, asked: Emissions, block_ends: bool, changed: bool) -> bool:
    """Take the present block, and return whether the states changed, by it or just before.

    Before its end a block is taken only if it brings a new regime.
    """
    options, window, learner = stream.options, stream.window, stream.learner
    first, family = stream.settled, _in_use(stream, asked)
    if first == window.size or not (learner or (block_ends and stream.estimate)):
        return False
    mode, observed = mode_of(options, family), window.observed(first)
    fade, warming_up = options.fade(observed), stream.warming_up
    if learner is not None:
        block = family, window, first, mode, fade
        update = learner.regimes.study(*block)
        if block_ends:
            surprise = update.surprise
            if stream.guided and surprise.misfits and is_like_its_start(stream, family):
                surprise = surprise._replace(misfit=0.0)
            doubtful = learner.is_surprised(options, surprise, window.size - first)
            if not warming_up and learner.since_change is not None:
                learner.since_change += 1
        else:
            doubtful = learner.has_outliers(update.surprise)
        if doubtful and warming_up and not options.given:
            return _refit(stream, asked, thorough=False)
        if doubtful:
            found, notices = learner.challenge(options, family, window, first, stream.position)
            stream.notices += notices
            if not ((changed := changed or found) or block_ends):
                return False
            update = learner.regimes.study(*block)
        elif not block_ends:
            return False
        learner.regimes.take(update)
        if not warming_up:
            learner.keep_evidence(options, family, window, first, stream.dropped, update.work)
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
