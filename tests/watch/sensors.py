"""Simulated sensors, and a watch over them."""

import warnings

import numpy as np

from streamhmm import HMM
from streamhmm.watch.diary import Alarm, Ended
from streamhmm.watch.watch import Watch


def chain(size, stay, seed, states=2):
    """The states of a chain that leaves for any other state alike."""
    random = np.random.default_rng(seed)
    moves = (random.random(size) > stay) * random.integers(1, states, size)
    return (np.cumsum(moves) + seed) % states


def cycles(count, off, on, random, regular=True):
    """The states of a machine that is off and on in turn, for about these lengths."""
    means = np.tile([off, on], count)
    lengths = (
        means * random.uniform(0.8, 1.2, 2 * count) if regular else random.geometric(1 / means)
    )
    return np.repeat(np.tile([0, 1], count), lengths.astype(int))


def noisy(states, gap, seed):
    return gap * states + np.random.default_rng(seed + 1000).normal(size=len(states))


def watched(x, lag=16, **options):
    model, watch = HMM(**options), Watch(lag)
    with warnings.catch_warnings(action="ignore"):
        watch.track_many(model, x if isinstance(x, dict) else {"x": x}, None)
        watch.finish(model)
    return watch.found


def stays_of(found):
    return [one for one in found if isinstance(one, Ended)]


def states_of(found):
    stays = stays_of(found)
    return np.repeat([stay.state for stay in stays], [stay.readings for stay in stays])


def alarms_of(found, kind=None):
    return [one for one in found if isinstance(one, Alarm) and kind in (None, one.kind)]
