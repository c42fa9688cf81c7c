"""Each event in one sentence, made from its figures."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from ..core.text import counted

_Figures = Mapping[str, Any]
_WHEN = {"time_of_day": "time of day", "time_of_week": "time of the week"}
_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


def sentence(kind: str, figures: _Figures) -> str:
    """
    >>> sentence("resumed", {"seconds": 600.0})
    'The sensor is reporting again after 10 min.'
    """
    names = {field: name for field in ("state", "to") if (name := figures.get(f"{field}_name"))}
    return _SENTENCES[kind]({**figures, **names})


def _duration(seconds: float) -> str:
    unit, size = next((one for one in _UNITS if seconds >= 1.5 * one[1]), _UNITS[-1])
    return f"{_roughly(seconds / size, 3)} {unit}"


def _length(f: _Figures, readings: float | None = None) -> str:
    """So many readings, as a duration at the pace of the figures' own where they have one."""
    readings = f["readings"] if readings is None else readings
    if (f.get("seconds") or 0) > 0:
        return _duration(f["seconds"] * readings / f["readings"])
    return counted(round(readings), "reading")


def _number(value: float, detail: float = 0.0) -> str:
    """With the digits that it takes to show a difference of `detail`."""
    digits = math.log10(abs(value)) - math.log10(abs(detail)) + 2 if value and detail else 0
    return _roughly(value, round(min(max(digits, 4), 15)))


def _roughly(value: float, digits: int = 2) -> str:
    """Rounded, but as 1200 rather than 1.2e+03."""
    return f"{float(f'{value:.{digits}g}'):.15g}"


@lru_cache(4096)
def change(state: int | str, to: int | str | None, readings: int, seconds: float | None) -> str:
    """By far the commonest event, and mostly in words that have been needed before.

    >>> change(0, 1, 90, 5400.0)
    'Went from state 0 to state 1 after 1.5 h.'
    """
    length = _length({"readings": readings, "seconds": seconds})
    if to is None:
        return f"A gap in the readings ended {length} in state {state}."
    return f"Went from state {state} to state {to} after {length}."


def _anomaly(f: _Figures) -> str:
    cause, state = f["cause"], f["state"]
    if cause == "step":
        seldom = f"only {f['taken']:,}" if f["taken"] else "none"
        return (
            f"Went from state {state} to state {f['to']}, a step that followed {seldom} of its "
            f"{f['exits']:,} earlier stays in state {state}."
        )
    name, value, expected = f["feature"], f["value"], f["expected"]
    if cause in _WHEN:
        came, low, high = (_number(x, value - expected) for x in (value, f["low"], f["high"]))
        usual = low if low == high else f"{low} to {high}"
        return f"{name} read {came}, where {usual} is usual at this {_WHEN[cause]}."
    if "spread" not in f:
        return f"{name} read {value!r} in state {state}, where {expected!r} was expected."
    came, usual = (_number(x, value - expected) for x in (value, expected))
    usual += f" ± {_roughly(f['spread'])}"
    if cause == "noise":
        return (
            f"{name} scatters by {_roughly(f['scatter'])} in state {state}, where {usual} is usual."
        )
    return {
        "value": f"{name} read {came} in state {state}, where {usual} was expected.",
        "level": f"{name} has moved to about {came} in state {state}, where {usual} is usual.",
        "combination": f"{name} read {came} in state {state}, which does not go with the other "
        f"features, though {usual} is usual by itself.",
    }[cause]


def _new_regime(f: _Figures) -> str:
    means = [f"{name} about {_number(mean)}" for name, mean in f["means"].items()]
    level = ", ".join(means[:4]) + (" and more" if means[4:] else "") or f["level"]
    return f"A new state, {f['state']}, has appeared, with {level}."


def _overstay(f: _Figures) -> str:
    return (
        f"Has been in state {f['state']} for {_length(f)}, and its earlier stays there lasted "
        f"up to {_length(f, f['longest'])}."
    )


def _rhythm(f: _Figures) -> str:
    if "to" in f:
        return (
            f"State {f['state']} now leads to state {f['to']} in {f['share']:.0%} of its stays, "
            f"where {f['usual_share']:.0%} was usual."
        )
    return (
        f"Stays in state {f['state']} now last about {_length(f, f['mean_stay'])}, "
        f"where {_length(f, f['usual_stay'])} was usual."
    )


def _frozen(f: _Figures) -> str:
    return (
        f"{f['feature']} has read exactly {f['value']:.15g} for {_length(f)}, and in state "
        f"{f['state']} no value had lasted more than {counted(f['longest'], 'reading')}."
    )


def _silent(f: _Figures) -> str:
    usual = f["usual_seconds"]
    return f"{_subject(f)} has sent nothing for {_duration(f['seconds'])}" + (
        f", and it usually reports every {_duration(usual)}." if usual else "."
    )


def _resumed(f: _Figures) -> str:
    return f"{_subject(f)} is reporting again after {_duration(max(f['seconds'], 0))}."


def _subject(f: _Figures) -> str:
    if not f.get("whole"):
        return "The sensor"
    if f.get("topic"):
        return f"Partition {f['partition']} of {f['topic']}"
    return "The whole source" if f.get("partition") is None else f"Partition {f['partition']}"


_SENTENCES: dict[str, Callable[[_Figures], str]] = {
    "anomaly": _anomaly,
    "new_regime": _new_regime,
    "overstay": _overstay,
    "rhythm": _rhythm,
    "frozen": _frozen,
    "silent": _silent,
    "resumed": _resumed,
}
