"""The step, for a `StreamingDataFrame` of the user's own."""

from functools import partial
from typing import TYPE_CHECKING, Any

import orjson

from ..daemon.daemon import log
from ..daemon.model_files import with_starts
from ..daemon.settings import Settings
from ..daemon.throttle import Throttle
from ..decode.messages.decoder import Messages
from .partition_models import PartitionModels

if TYPE_CHECKING:
    from quixstreams.dataframe import StreamingDataFrame

_OPTIONS = (
    *("states", "emissions", "half_life", "refine", "max_gap", "changes_only"),
    *("columns", "key", "time", "missing", "time_format", "no_key", "exclude", "model", "frozen"),
)


def track_dataframe(
    sdf: "StreamingDataFrame", *, name: str = "streamhmm", **options: Any
) -> "StreamingDataFrame":
    """Keep a model for each key of `sdf`, and turn each reading into its record, a dict.

    The models live in the application's keyed state, and move with their partitions. A value is
    a dict, a number, or the bytes of a message. A bad one is skipped, with a warning to the logger
    `streamhmm`. All the readings of one model must be on one partition; if they are not, call
    `sdf.group_by` first.

    Parameters
    ----------
    sdf
        The readings.
    name
        Keeps the models apart from those of another such step on the same topic.
    options
        As in `Settings`: `states`, `emissions`, `half_life`, `refine`, `max_gap`, `changes_only`,
        `columns`, `key`, `time`, `missing`, `time_format`, `no_key`, `exclude`, `model` and
        `frozen`.

    Examples
    --------
    >>> def add_alerts(app):
    ...     records = track_dataframe(app.dataframe(app.topic("sensors")), columns=["flow"])
    ...     records.filter(lambda one: one["anomaly_score"] >= 0.99).to_topic(app.topic("alerts"))
    """
    from quixstreams import message_context

    if unknown := sorted(options.keys() - _OPTIONS):
        raise TypeError(f"track_dataframe takes no {unknown[0]!r}; it takes {', '.join(_OPTIONS)}")
    settings, starts = with_starts(Settings(sdf.stream_id, **options))
    warn = Throttle(log, "warning")
    models = PartitionModels(sdf, settings, name, warn, partial(warn, "warning"), starts)

    def track(value: Any, key: Any, timestamp: int, _headers: Any) -> list[dict[str, Any]]:
        context = message_context()
        messages = Messages(
            context.partition, [context.offset], [timestamp], [_bytes(key)], [_bytes(value)]
        )
        readings, *_ = models.decode(messages)
        return models.track_each(context.partition, readings)

    return sdf.apply(track, metadata=True, expand=True)


def _bytes(value: Any) -> bytes | None:
    """Undo the topic's deserializer, so that a value is read just as the command reads it."""
    if value is None or isinstance(value, bytes):
        return value
    if isinstance(value, str):
        return value.encode(errors="backslashreplace")
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
    try:
        return orjson.dumps(value, default=str, option=options)
    except TypeError:
        return repr(value).encode(errors="backslashreplace")
