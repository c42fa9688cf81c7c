"""How long a key stays in each state and where it goes next, and whether that has changed.

A change of rhythm is found by a generalised likelihood ratio. Each of the last stays is tried as
its beginning, and the stays since are compared with those before it.
"""

import math

import numpy as np

from ..compiled.jit import inlined, inner, variable

#: Of a state. `stays` and `longest` are of all time, and the sums go back to the last change of
#: rhythm. `former` is the mean length before that change. The rest is the test's scratch.
HABIT = np.dtype(
    [
        (name, "<f8")
        for name in (
            *("stays", "longest", "limit", "count", "total", "squares", "former"),
            *("new_count", "new_total", "new_squares", "length_nats", "route_nats"),
        )
    ]
)
#: One of the last stays, the newest first. Unused ones have no length.
STAY = np.dtype([("state", "<i2"), ("next", "<i2"), ("length", "<f4")])
#: More would find fainter changes of rhythm, at more cost for each stay.
RECENT = 48

#: A stay is overlong at between these multiples of the longest so far. Within them, the multiple
#: is the least that a geometric stay reaches with no more than this chance.
_LEAST_MULTIPLE, _MOST_MULTIPLE, _CHANCE = 4, 8, 1e-4
_FEWEST_STAYS, _SHORTEST_OVERSTAY = 3, 20
#: Stays whose variance is this many times that of geometric ones get the largest multiple.
_HEAVY = 1.5
#: One stay counts as at most this many times the longest, so that a fault hides no later one.
_GROWTH = 1.5
#: The evidence for a change of rhythm, and the price of each state that gives some.
_NATS, _PRICE = 9.0, 1.0
#: Stays shorter than this are tested more often for each reading, so they need more.
_BRIEF = 50
#: It takes this many stays of a state before and since, and a mean length that has moved by this
#: factor, or a route whose share has risen by this much.
_BEFORE, _SINCE, _FACTOR, _RISE = 5, 3, 2.0, 0.4
#: Lengths are taken to scatter as geometric ones do, with the weight of this many stays.
_PRIOR_STAYS, _LEAST_DISPERSION = 4.0, 0.1


@inner
def note(
    habits: np.ndarray, routes: np.ndarray, recent: np.ndarray, state: int, to: int, length: float
) -> None:
    """Count a stay that has ended. `routes[0]` counts steps between states; the rest is scratch."""
    habit = habits[state]
    if habit.stays >= _FEWEST_STAYS and length >= habit.limit:
        length = _GROWTH * habit.longest
    habit.stays, habit.longest = habit.stays + 1, max(habit.longest, length)
    multiple, odds = 0, 1.0
    while multiple < _LEAST_MULTIPLE or (multiple < _MOST_MULTIPLE and odds * _CHANCE < 1):
        multiple += 1
        odds *= (habit.stays + multiple) / multiple
    for k in range(RECENT - 1, 0, -1):
        recent[k] = recent[k - 1]
    recent[0].state, recent[0].next, recent[0].length = state, to, length
    habit.count += 1
    habit.total += length
    habit.squares += length * length
    routes[0, state, to] += 1
    if habit.squares * habit.count > (1 + _HEAVY) * habit.total**2:
        multiple = _MOST_MULTIPLE
    habit.limit = max(multiple * habit.longest, _SHORTEST_OVERSTAY)


@inlined
def is_overlong(habits: np.ndarray, state: int, length: int) -> bool:
    return habits[state].stays >= _FEWEST_STAYS and length >= habits[state].limit


@inner
def _length_nats(habits: np.ndarray, state: int) -> float:
    """The quasi-likelihood ratio of two mean lengths against one."""
    habit = habits[state]
    old, new = habit.count - habit.new_count, habit.new_count
    before, since = (habit.total - habit.new_total) / old, habit.new_total / new
    if before < _FACTOR * since and since < _FACTOR * before:
        return 0.0
    scatter = (habit.squares - habit.new_squares) / before**2 - old
    dispersion = max((scatter + _PRIOR_STAYS) / (old - 1 + _PRIOR_STAYS), _LEAST_DISPERSION)
    both = habit.total / habit.count
    nats = old * math.log(both / before) + new * math.log(both / since)
    return max(nats / dispersion - _PRICE, 0.0)


@inner
def _entropy(hits: float, tries: float) -> float:
    if hits == 0 or hits == tries:
        return 0.0
    return -hits * math.log(hits / tries) - (tries - hits) * math.log(1 - hits / tries)


@inner
def _route_nats(hits: float, tries: float, new_hits: float, new_tries: float) -> float:
    """The likelihood ratio of two shares of a route against one."""
    old_hits, old_tries = hits - new_hits, tries - new_tries
    if new_hits / new_tries - old_hits / old_tries < _RISE:
        return 0.0
    nats = _entropy(hits, tries) - _entropy(old_hits, old_tries) - _entropy(new_hits, new_tries)
    return max(nats - 2 * _PRICE, 0.0)


@inner
def _split(habits: np.ndarray, routes: np.ndarray, recent: np.ndarray, most: int) -> int:
    """Move up to `most` stays into the scratch. Gives the best split, or 0 if none is enough."""
    for habit in habits:
        habit.new_count = habit.new_total = habit.new_squares = 0.0
        habit.length_nats = habit.route_nats = 0.0
    for stay in recent:
        routes[1, stay.state, stay.next] = 0.0
    last = habits[recent[0].state]
    best, nats = 0, 0.0
    bar = _NATS + math.log(max(_BRIEF * last.count / last.total, 1.0))
    for k in range(most):
        i, j, length = recent[k].state, recent[k].next, float(recent[k].length)
        if length == 0:
            break
        habit = habits[i]
        habit.new_count += 1
        habit.new_total += length
        habit.new_squares += length * length
        routes[1, i, j] += 1
        nats -= habit.length_nats + habit.route_nats
        habit.length_nats = habit.route_nats = 0.0
        if habit.new_count >= _SINCE and habit.count - habit.new_count >= _BEFORE:
            habit.length_nats = _length_nats(habits, i)
            # A route to a state that is itself new is no matter of rhythm.
            if habits[j].count >= habit.new_count + _BEFORE:
                habit.route_nats = _route_nats(
                    routes[0, i, j], habit.count, routes[1, i, j], habit.new_count
                )
        nats += habit.length_nats + habit.route_nats
        if nats > bar:
            best, bar = k + 1, nats
    return best


@inlined
def changed(habits: np.ndarray, routes: np.ndarray, recent: np.ndarray) -> int:
    """How many stays ago the rhythm changed, or 0. The scratch is then left with those stays."""
    stays = _split(habits, routes, recent, variable(RECENT))
    if stays:
        _split(habits, routes, recent, stays)
    return stays


def restart(habits: np.ndarray, routes: np.ndarray, recent: np.ndarray, stays: int) -> bool:
    """Take the new rhythm as the usual one. True if it is the one from before the last change."""
    moved = habits[habits["length_nats"] > 0]
    since = moved["new_total"] / moved["new_count"]
    alike = (since < _FACTOR * moved["former"]) & (moved["former"] < _FACTOR * since)
    is_back = bool(len(moved) and alike.all())
    before = np.maximum(habits["count"] - habits["new_count"], 1)
    habits["former"] = 0.0 if is_back else (habits["total"] - habits["new_total"]) / before
    for name in ("count", "total", "squares"):
        habits[name] = habits[f"new_{name}"]
    recent[stays:], routes[:] = 0, 0.0
    np.add.at(routes[0], (recent["state"][:stays], recent["next"][:stays]), 1)
    return is_back
