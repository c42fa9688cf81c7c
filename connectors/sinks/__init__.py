"""Where records go. A sink's libraries are loaded only when it is chosen."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core.errors import UsageError

if TYPE_CHECKING:
    from ..core.sink import Sink
    from ..core.source import Notify


class Format(NamedTuple):
    module: str
    #: Built from a path, the last `Sink.flush` that a checkpoint holds, and a `Notify`.
    sink: str
    resumable: bool = True


FORMATS = {
    ".jsonl": Format("json_lines", "JsonLinesSink"),
    ".ndjson": Format("json_lines", "JsonLinesSink"),
    ".csv": Format("csv", "CsvSink"),
    ".parquet": Format("parquet", "ParquetSink", resumable=False),
}


def format_of(path: str) -> Format:
    """By the name's ending. Standard output, a pipe or a device with none gets JSON Lines."""
    from .targets import is_stream

    if scheme := re.match(r"[A-Za-z][\w+.-]+://", path):
        # The rest is not repeated, since it may hold a password.
        raise UsageError(f"cannot write to {scheme[0]}; --output takes a path, - or kafka://…")
    if found := FORMATS.get(PurePath(path).suffix.lower()):
        return found
    if is_stream(path):
        return FORMATS[".jsonl"]
    raise UsageError(
        f"--output takes a path that ends in {', '.join(FORMATS)}, or - for standard output, "
        "or kafka://host:port/topic"
    )


def open_sink(
    target: str,
    mark: Any,
    notify: "Notify",
    kafka_config: str | None = None,
    stopping: Callable[[], bool] = lambda: False,
) -> "Sink":
    """The sink for `--output`. `mark` is what its `flush` gave before the last checkpoint.

    A sink that waits for a server gives up once `stopping()` is true.
    """
    from ..daemon.sources import is_kafka

    if is_kafka(target):
        from ..kafka.sink import KafkaSink

        return KafkaSink(target, kafka_config, notify, stopping)
    chosen = format_of(target)
    return getattr(import_module(f".{chosen.module}", __name__), chosen.sink)(target, mark, notify)
