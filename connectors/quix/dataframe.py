"""The step, for a `StreamingDataFrame` of the user's own."""

from collections import defaultdict
from contextlib import suppress
from functools import partial
from operator import itemgetter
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

    from .holding import Held

_OPTIONS = (
    *("states", "emissions", "half_life", "refine", "max_gap", "changes_only"),
    *("columns", "key", "time", "missing", "time_format", "no_key", "exclude", "model", "frozen"),
)


def track_dataframe(
    sdf: "StreamingDataFrame", *, name: str = "streamhmm", hold: int = 1000, **options: Any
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
    hold
        While more messages are waiting, up to this many are taken at once, so the steps before
        this one run ahead of those after it. With 1 they never do, and it is far slower.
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

    from .holding import apply_to_many

    if unknown := sorted(options.keys() - _OPTIONS):
        raise TypeError(f"track_dataframe takes no {unknown[0]!r}; it takes {', '.join(_OPTIONS)}")
    if type(hold) is not int or hold < 1:
        raise ValueError(f"hold must be a whole number of messages, 1 or more, not {hold!r}")
    settings, starts = with_starts(Settings(sdf.stream_id, **options))
    warn = Throttle(log, "warning")
    models = PartitionModels(sdf, settings, name, warn, partial(warn, "warning"), starts)

    def keep(value: Any, key: Any, timestamp: int) -> tuple[Any, ...]:
        context = message_context()
        return context.partition, context.offset, timestamp, _bytes(key), _bytes(value)

    return apply_to_many(sdf, keep, partial(_track, models), hold)


def _track(models: PartitionModels, held: "list[Held]") -> "list[tuple[Held, dict[str, Any]]]":
    """Each record after its message, in the order of the messages."""
    by_partition = defaultdict(list)
    for place, one in enumerate(held):
        by_partition[one.kept[0]].append(place)
    found = []
    for partition, places in by_partition.items():
        _, *columns = zip(*(held[place].kept for place in places), strict=True)
        messages, records = models.records(Messages(partition, *columns))
        # The decoder may have kept the first messages of a partition back from an earlier call.
        earlier = len(messages.offsets) - len(places)
        for index, record in records:
            one = held[place := places[max(index - earlier, 0)]]
            if index < earlier:
                key = _like(one.key, messages.keys[index])
                one = one._replace(key=key, timestamp=messages.timestamps[index], headers=None)
            found.append((place, one, record))
    found.sort(key=itemgetter(0))
    return [(one, record) for _, one, record in found]


def _like(example: Any, key: bytes | None) -> Any:
    """Undo `_bytes`, for a key of the same type as `example`."""
    if key is None or example is None or isinstance(example, bytes):
        return key
    if not isinstance(example, str):
        with suppress(ValueError):
            return orjson.loads(key)
    return key.decode(errors="replace")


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
