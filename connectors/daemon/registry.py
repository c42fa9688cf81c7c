"""The table of sources and the table of sinks. A line's libraries load only when it is chosen."""

import re
from importlib import import_module
from pathlib import PurePath
from typing import Any, NamedTuple

from ..core.errors import UsageError
from ..core.findings import Lasts
from ..core.sink import SinkOptions
from ..core.source import Notify, Source, SourceOptions
from ..sinks.targets import is_stream
from .settings import Settings


class SourceKind(NamedTuple):
    #: "module:name" of what builds it from its name, `SourceOptions` and a `Notify`.
    opener: str
    #: How a user writes one, and what `Source.progress` counts.
    form: str
    unit: str


class SinkKind(NamedTuple):
    #: "module:name" of what builds it from its name, `SinkOptions` and a `Notify`.
    opener: str
    resumable: bool = True


#: By the scheme of the source's name.
SOURCES = {
    "": SourceKind("files:open_file", "a path, - for standard input", "bytes"),
    "kafka://": SourceKind("kafka.source:open_kafka", "kafka://host:port/topic", "messages"),
    "mqtt://": SourceKind("mqtt.source:MqttSource", "mqtt://host:port/filter", "messages"),
    "mqtts://": SourceKind("mqtt.source:MqttSource", "mqtts://host:port/filter", "messages"),
}
#: By the scheme of the target's name, or else by its ending.
SINKS = {
    ".jsonl": SinkKind("sinks.json_lines:JsonLinesSink"),
    ".ndjson": SinkKind("sinks.json_lines:JsonLinesSink"),
    ".csv": SinkKind("sinks.csv:CsvSink"),
    ".parquet": SinkKind("sinks.parquet:ParquetSink", resumable=False),
    "kafka://": SinkKind("kafka.sink:KafkaSink"),
    "mqtt://": SinkKind("mqtt.sink:MqttSink"),
    "mqtts://": SinkKind("mqtt.sink:MqttSink"),
}
#: By the setting that holds a receiver's address.
COURIERS = {
    "webhook": "sinks.delivery.webhook:Webhook",
    "alertmanager": "sinks.delivery.alertmanager:Alertmanager",
}


def scheme(name: str | None) -> str:
    """Such as "kafka://", or "". An error quotes no more, as the rest may hold a password."""
    match = re.match(r"[A-Za-z][\w+.-]+://", name or "")
    return match[0].lower() if match else ""


def is_kafka(name: str | None) -> bool:
    return scheme(name) == "kafka://"


def is_mqtt(name: str | None) -> bool:
    return scheme(name) in ("mqtt://", "mqtts://")


def source_kind(name: str) -> SourceKind:
    if scheme(name) not in SOURCES:
        forms = ", or ".join(kind.form for kind in SOURCES.values())
        raise UsageError(f"cannot read from {scheme(name)}; a source is {forms}")
    return SOURCES[scheme(name)]


def sink_kind(name: str, setting: str = "output") -> SinkKind:
    """Standard output, a pipe or a device with no known ending gets JSON Lines."""
    label = scheme(name) or PurePath(name).suffix.lower()
    if label not in SINKS and not is_stream(name):
        raise UsageError(
            f"cannot write to {scheme(name) or name}; --{setting} takes - for standard output, "
            f"or a name that begins or ends with one of {', '.join(SINKS)}"
        )
    return SINKS.get(label, SINKS[".jsonl"])


def open_source(name: str, options: SourceOptions, notify: Notify) -> Source:
    return _load(source_kind(name).opener)(name, options, notify)


def open_sink(name: str, options: SinkOptions, notify: Notify) -> Any:
    """Each is both a `Sink` and a `RowSink`."""
    return _load(sink_kind(name).opener)(name, options, notify)


def open_couriers(
    settings: Settings, marks: dict[str, Any], notify: Notify, lasts: Lasts
) -> dict[str, Any]:
    resumable = settings.checkpoint is not None
    return {
        name: _load(opener)(url, marks.get(name), notify, resumable, lasts)
        for name, opener in COURIERS.items()
        if (url := getattr(settings, name)) is not None
    }


def _load(opener: str) -> Any:
    module, _, name = opener.partition(":")
    return getattr(import_module(f"..{module}", __package__), name)
