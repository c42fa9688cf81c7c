"""Why a reading alerted: which feature, what was expected, and what came.

The score is quick to alert, and healthy readings reach it a few times in 10,000. An event asks for
a reason as well, and these limits are set so that chance seldom supplies one.
"""

import math
from typing import Any

import numpy as np

from ..anomaly.surprise import Yardstick
from ..engine.stream import Stream

#: The readings that the score's moving averages span.
RUN = 16
#: A value must be less likely than e to the minus this. For one feature that is about 5 sd.
_NUMBER_NATS, _SYMBOL_NATS = 10.0, 7.0
#: A run's mean must be this many standard errors off, and its mean surprise this many nats.
_SDS, _NOISE_NATS = 5.0, 1.3
#: A state must have been left this often, and by this route at most in this share of them.
_EXITS, _SHARE = 10, 0.02
#: Where an hour of the day has had fewer readings than this, the clock's test must be this strong.
_SPARSE, _SPARSE_STRENGTH = 25, 1.5


def explain(stream: Stream, at: int, was: int, routes: np.ndarray) -> dict[str, Any] | None:
    """The figures of an alert at this place in the window, or None if there is no clear reason.

    `was` is the index of the state before it, and `routes` counts the steps between states.
    """
    tracker, estimate, window = stream.tracker, stream.estimate, stream.window
    assert tracker is not None
    assert estimate is not None
    family, table, numbers = estimate.parameters.emissions, tracker.table, estimate.numbers
    span = slice(max(at + 1 - RUN - family._lookback, 0), at + 1)
    x, raw = window.x[:, span], window.untransformed().x[:, span]
    logs = tracker.calibration.log_densities(table, x, window.breaks[span])[:, -RUN:]
    x, raw, d = x[:, -RUN:], raw[:, -RUN:], len(x)
    _, _, means, spreads = yardstick = Yardstick.of(family, tracker.calibration, table)
    nearest, whole = logs.argmax(axis=0), ~np.isnan(x).any(axis=0)
    depths = np.where(whole, yardstick.excess(logs, d), 0.0)
    nats = _SYMBOL_NATS if family._symbolic else _NUMBER_NATS
    is_far = depths[-1] > math.sqrt(d * nats) + nats
    state, to, names = numbers[was], numbers[nearest[-1]], stream.encoder.features
    exits, taken = routes[state].sum(), routes[state, to]
    is_new = to != state and exits >= _EXITS and taken <= _SHARE * exits
    if is_new and whole[-1] and not (is_far or window.breaks[at]):
        return {"cause": "step", "state": state, "to": to, "taken": int(taken), "exits": int(exits)}
    if family._symbolic:
        if not is_far:
            return None
        symbols, usual = stream.encoder.symbols, table[was, : table.shape[1] // 2].argmax()
        value = symbols[int(x[0, -1])] if x[0, -1] < len(symbols) else None
        figures = {"feature": names[0], "value": value, "expected": symbols[int(usual)]}
        return {"cause": "value", "state": state, **figures}

    with np.errstate(all="ignore"):
        z = np.nan_to_num((x - means[nearest].T) / spreads[nearest].T).clip(-1e100, 1e100)
    drifts = abs(z.clip(-3, 3).sum(axis=1)) / math.sqrt(RUN)
    # A value that repeats is left to the test for a frozen one.
    stuck = (raw[:, -RUN // 2 :] == raw[:, -1:]).all(axis=1)
    drifts[stuck], loudest = 0.0, (z * z).sum(axis=1).argmax()
    if is_far or (not whole[-1] and abs(z[:, -1]).max() > _SDS):
        # It is still in the state that it was in, unless the other features say otherwise.
        with np.errstate(all="ignore"):
            offs = np.nan_to_num(abs(x[:, -1] - means) / spreads)[[was, nearest[-1]]]
        moved = bool(np.diff(np.sort(offs)[:, :-1].clip(max=1e100).sum(axis=1))[0] < 0)
        f, nearest[-1] = offs[int(moved)].argmax(), nearest[-1] if moved else was
        cause = "combination" if offs[int(moved), f] < 3 and d > 1 else "value"
    elif drifts.max() > _SDS:
        cause, f = "level", drifts.argmax()
    elif (
        depths.clip(max=4 * math.sqrt(d)).mean() > _NOISE_NATS * math.sqrt(d) and not stuck[loudest]
    ):
        cause, f = "noise", loudest
    else:
        return None
    seen = np.flatnonzero(~np.isnan(x[f] + raw[f]))
    if not len(seen):
        return None
    shown = nearest[-1]
    if cause in ("level", "noise"):
        # A run may span several states. The figures are of the one that does most to cause it.
        pulls = z[f, seen].clip(-3, 3)
        blame = pulls * np.sign(pulls.sum()) if cause == "level" else pulls**2
        shown = max(set(nearest[seen]), key=lambda k: blame[nearest[seen] == k].sum())
        seen = seen[nearest[seen] == shown]
    else:
        seen = seen[-1:]
    # Where the family learns from a transform, this is back in the readings' units.
    expected = means[nearest[seen], f] + (raw[f, seen] - x[f, seen])
    figures = {
        "cause": cause,
        "state": numbers[shown],
        "feature": names[f],
        "value": float(raw[f, seen].mean()),
        "expected": float(expected.mean()),
        "spread": float(spreads[shown, f]),
    }
    if cause == "noise":
        figures["scatter"] = math.hypot(*(raw[f, seen] - expected)) / math.sqrt(len(seen))
    return figures


def explain_time(stream: Stream, at: int) -> dict[str, Any] | None:
    """The figures of an alert that the clock has just raised, if it did and has a clear reason."""
    reason = stream.clock.reasons.pop(at, None) if stream.clock else None
    if reason is None or (reason.readings < _SPARSE and reason.strength < _SPARSE_STRENGTH):
        return None
    return {
        "cause": "time_of_week" if reason.weekly else "time_of_day",
        "feature": stream.encoder.features[reason.feature],
        "value": stream.window.untransformed().x.item(reason.feature, at),
        "expected": reason.expected,
        "low": reason.low,
        "high": reason.high,
    }


def was_brief(stream: Stream, at: int, end: int, figures: dict[str, Any]) -> bool:
    """Whether the readings after this far value, up to `end`, went straight back to the usual."""
    if figures["cause"] != "value" or "spread" not in figures:
        return False
    f = stream.encoder.features.index(figures["feature"])
    after = stream.window.untransformed().x[f, at + 1 : end]
    return not (
        abs(after - figures["value"]) < abs(figures["expected"] - figures["value"]) / 4
    ).any()
