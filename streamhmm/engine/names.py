"""The user's names for states. Each is tied to a distribution, since a refit renumbers them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..emissions.shared.base import Emissions
from ..learning.search.matching import assign
from .stream import Anchor, Stream

_LONGEST_NAME = 200
#: By the Bhattacharyya distance: a state this near to an anchor is the same, and so is one that
#: has kept its number and moved less than this. For equal spreads they are 2.4 and 4 sd.
_SAME, _SAME_NUMBER = 0.75, 2.0
#: In warm-up a state may also be off by this many sd, this share of its level, and this share of
#: the range of all levels, as on another sensor. More would give a fault an absent state's name.
_SDS, _LEVEL_SHARE, _RANGE_SHARE = 3.0, 0.3, 0.1
#: States have moved together if each is then this near to its anchor, which is 1.4 sd.
_TOGETHER = 0.25

#: Means and spreads, states × features.
Levels = tuple[np.ndarray, np.ndarray]


def anchors_of(stream: Stream) -> tuple[Anchor, ...]:
    """One for each state in use, as it is now, and those of the names that have no state."""
    names = dict(enumerate(stream.names))
    states = _states(stream)
    return (
        *(Anchor(names.get(number), number, state) for number, state in states.items()),
        *(replace(a, number=-1) for a in stream.anchors if a.name and a.name not in stream.names),
    )


def give(stream: Stream, names: Mapping[int, str | None], shown: Stream | None = None) -> None:
    """Name states, by their numbers in `shown`, which is this stream or a re-solved copy."""
    if not isinstance(names, Mapping):
        raise ValueError(f"names must be a dict by state number, as {{0: 'idle'}}, not {names!r}")
    anchors = anchors_of(shown or stream)
    numbers = sorted(anchor.number for anchor in anchors if anchor.number >= 0)
    for number, name in names.items():
        if isinstance(number, str):
            raise ValueError(f"a state is given by its number, and not by the text {number!r}")
        if number not in numbers:
            known = f"the states are {', '.join(map(str, numbers))}" if numbers else "it has no fit"
            raise ValueError(f"the model has no state {number!r}: {known}")
        _check(name)
    anchors = tuple(
        replace(anchor, name=names[anchor.number] or None) if anchor.number in names else anchor
        for anchor in anchors
        # A name that is given anew no longer waits for the state that had it.
        if anchor.number >= 0 or anchor.name not in names.values()
    )
    states = _states(stream)
    pairs = _match(anchors, list(states.values()), list(states), stream.warming_up)
    stream.anchors = anchors
    stream.names = _by_number(anchors, pairs, list(states))


def _check(name: object) -> None:
    if name is None:
        return
    if not isinstance(name, str) or len(name) > _LONGEST_NAME:
        raise ValueError(f"a name must be text of at most {_LONGEST_NAME} characters")
    if name != name.encode(errors="replace").decode():
        raise ValueError(f"the name {name!r} is not valid Unicode")


def follow(stream: Stream, family: Emissions, values: np.ndarray) -> None:
    """The states have changed to these, and the stream's estimate is still the one before."""
    stream.guided = False
    if (regimes := stream.regimes) is None or stream.options.given or not stream.anchors:
        return
    # Through the warm-up the anchors stay put, so that one poor fit misleads no later one.
    refitted = stream.changed != stream.position
    anchors = stream.anchors = stream.anchors if refitted else anchors_of(stream)
    states = [family._with(values=row[None]) for row in values]
    pairs = _match(anchors, states, regimes.numbers, refitted)
    numbers = [anchors[k].number for k in sorted(pairs, key=pairs.__getitem__)]
    if refitted and sorted(numbers) == list(range(len(states))):
        regimes.numbers = numbers
    if (names := _by_number(anchors, pairs, regimes.numbers)) != stream.names:
        stream.renamed.append((stream.position, stream.names))
        stream.names = names


def _states(stream: Stream) -> dict[int, Emissions]:
    """From the tracker, whose levels do not move with a baseline."""
    if stream.estimate is None or stream.tracker is None:
        return {}
    family, table = stream.estimate.parameters.emissions, stream.tracker.table
    rows = zip(stream.estimate.numbers, table[:, : table.shape[1] // 2], strict=True)
    return {number: family._with(values=row[None]) for number, row in rows}


def _by_number(
    anchors: Sequence[Anchor], pairs: dict[int, int], numbers: list[int]
) -> tuple[str | None, ...]:
    """Empty only if the model has no names at all."""
    if not any(anchor.name for anchor in anchors):
        return ()
    found = {numbers[j]: anchors[k].name for k, j in pairs.items()}
    return tuple(found.get(number) for number in range(max(numbers, default=0) + 1))


def _match(
    anchors: Sequence[Anchor], states: list[Emissions], numbers: list[int], refitted: bool
) -> dict[int, int]:
    """The place of each anchor's state, for those that have one."""
    if not states or not anchors:
        return {}
    distances = np.array([[distance(one.state, state) for state in states] for one in anchors])
    near = np.where(distances < _SAME, distances, np.inf)
    if not refitted:
        kept = np.equal.outer([anchor.number for anchor in anchors], numbers)
        return assign(np.where(kept & (distances < _SAME_NUMBER), distances - _SAME_NUMBER, near))
    (was, spreads), (now, _) = both = _levels([one.state for one in anchors]), _levels(states)
    as_many, by_level = (
        len(anchors) == len(states),
        not (states[0]._symbolic or states[0]._textured),
    )
    # A moving baseline is known only up to a shift.
    pairs = {} if as_many and states[0]._needs_gaps else assign(near)
    if was.shape[1] != now.shape[1]:
        return pairs
    if as_many and by_level:
        at_rest = max(distances[k, j] for k, j in pairs.items()) if pairs else np.inf
        if len(pairs) < len(states) or at_rest > _TOGETHER:
            pairs = _moved_together(*both) or pairs
    if len(pairs) == min(distances.shape):
        return pairs
    apart = now - was[:, None]
    reach = _SDS * spreads + _LEVEL_SHARE * abs(was) + _RANGE_SHARE * np.ptp(was, axis=0)
    allowed = (abs(apart) <= reach[:, None]).all(axis=2) | (as_many and not pairs)
    allowed[list(pairs)] = allowed[:, list(pairs.values())] = False
    if not by_level:
        costs, allowed = distances, allowed & (distances < _SAME_NUMBER)
    else:
        # Squares in one unit keep the order of states that have all moved one way.
        unit = reach.max(axis=0) + 1e-300
        costs = (np.clip(apart / unit, -1e6, 1e6) ** 2).sum(axis=2)
        for k, j in pairs.items():  # No sensor is so far off that two states change places.
            allowed &= ((was - was[k]) / unit) @ np.clip((now - now[j]) / unit, -1e6, 1e6).T >= 0
    from scipy.optimize import linear_sum_assignment

    ruled_out = 1 + costs[allowed].sum()
    rows, columns = linear_sum_assignment(np.where(allowed, costs, ruled_out))
    return pairs | {int(k): int(j) for k, j in zip(rows, columns, strict=True) if allowed[k, j]}


def _moved_together(before: Levels, after: Levels) -> dict[int, int]:
    """As `_match`, if one gain or one offset takes all the states there, as on another sensor.

    One state may then have moved to where another was, so the nearest is not the same.
    """
    (was, spreads), now = before, after[0]
    gain = (abs(now).sum(axis=0) + 1e-300) / (abs(was).sum(axis=0) + 1e-300)
    most = _LEVEL_SHARE * abs(was).max(axis=0)
    scaled = was * gain.clip(1 - _LEVEL_SHARE, 1 + _LEVEL_SHARE)
    for moved in scaled, was + (now - was).mean(axis=0).clip(-most, most):
        distances = _distances((moved, spreads), after)
        if len(pairs := assign(np.where(distances < _TOGETHER, distances, np.inf))) == len(was):
            return pairs
    return {}


def _levels(states: list[Emissions]) -> Levels:
    levels = [state._levels(state._given) for state in states]
    variances = np.vstack([one.variances for one in levels])
    return np.vstack([one.means for one in levels]), np.sqrt(abs(variances)) + 1e-150


def distance(a: Emissions, b: Emissions) -> float:
    """Between two states of any families, by the means and spreads that all of them have."""
    if type(a) is type(b) and (a._symbolic or (a._textured and a._given.shape == b._given.shape)):
        return a._distances(a._given, b._given).item()
    if len(a.features or ()) != len(b.features or ()):
        return np.inf
    return _distances(_levels([a]), _levels([b])).item()


def _distances(a: Levels, b: Levels) -> np.ndarray:
    """Of each of `a` from each of `b`, as if they were Gaussian."""
    both = np.hypot(spreads := a[1][:, None], b[1])
    shifts = np.clip((a[0][:, None] - b[0]) / both, -1e100, 1e100)
    return (shifts**2 / 4 - np.log(2 * (spreads / both) * (b[1] / both) + 1e-300) / 2).sum(axis=2)
