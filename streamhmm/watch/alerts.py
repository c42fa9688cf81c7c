"""Which readings with a high score are anomalies."""

from typing import Any

from ..engine.stream import Stream
from .diary import Diary
from .reasons import RUN, explain, explain_time, was_brief
from .signs import advance
from .stays import Stays

ALERT = 0.99
#: Alerts this soon after another are the same event, unless they are this many times as far out.
_SAME_READINGS, _WORSE = 32, 3.0
#: Until it has had this many readings, a model is likely to meet ordinary states that it lacks.
_YOUNG = 512


def alert(diary: Diary, stays: Stays, stream: Stream, position: int, score: float) -> None:
    """A reading that alerts, or the one at which an earlier alert gets a second look."""
    at = position - stream.dropped
    advance(diary, stays, stream, position)
    figures, young = None, position < _YOUNG and not stream.frozen
    if not young or (score >= ALERT and diary.look_at < position):
        figures = explain(stream, at, int(stays.scores.argmax()), stays.routes[0])
    advance(diary, stays, stream, position + 1)
    if position == diary.look_at:
        release(diary, stream, position + 1)
    if score >= ALERT and (untimely := explain_time(stream, at)) and not stays.is_frozen:
        state = diary.numbers[int(stays.scores.argmax())]
        return _anomaly(diary, position + 1, {**untimely, "state": state, "score": score})
    if score < ALERT:
        score = diary.score
    elif diary.look_at < position and (figures is None or young):
        diary.look_at, diary.score, diary.held = position + RUN, score, figures
    if figures is not None and not young and not stays.is_frozen:
        _anomaly(diary, position + 1, {**figures, "score": score})


def release(diary: Diary, stream: Stream, seen: int) -> None:
    """A young model's far value was an anomaly if it did not turn out to be a state."""
    figures, diary.held, at = diary.held, None, diary.look_at - RUN - stream.dropped
    if figures is not None and was_brief(stream, at, seen - stream.dropped, figures):
        _anomaly(diary, seen, {**figures, "score": diary.score})


def _anomaly(diary: Diary, seen: int, figures: dict[str, Any]) -> None:
    far = 0.0
    if figures["cause"] == "value" and figures.get("spread"):
        far = min(abs(figures["value"] - figures["expected"]) / figures["spread"], 1e100)
    since = seen - (0 if far > _WORSE * diary.far else _SAME_READINGS)
    if diary.alarm(seen, "anomaly", figures, since):
        diary.far = max(far, 3.0)
