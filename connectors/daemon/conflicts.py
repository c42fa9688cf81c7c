"""Refuse a call that would harm its own files, before any of them is opened."""

import os
import stat
from collections.abc import Hashable
from itertools import combinations

from ..core.errors import UsageError
from ..core.source import Notify
from .model_files import check_target
from .registry import is_kafka, is_mqtt, scheme, sink_kind
from .settings import Settings, targets


def check(settings: Settings, notify: Notify, has_callback: bool = False) -> None:
    """Raise `UsageError` for options that cannot go together; warn of those that do nothing."""
    output, checkpoint = settings.output, settings.checkpoint
    written = targets(settings)
    for name, target in written.items():
        if not sink_kind(target, name).resumable and checkpoint is not None:
            raise UsageError(
                "Parquet output cannot be resumed, so it does not go with --checkpoint; "
                "write .jsonl or .csv"
            )
    named = [
        ("the source", _identities(settings.source, 0)),
        ("--kafka-config", _identities(settings.kafka_config)),
        ("--mqtt-config", _identities(settings.mqtt_config)),
        ("--model", _identities(settings.model)),
        ("--checkpoint", _identities(checkpoint)),
        *((f"--{name}", _identities(target, 1)) for name, target in written.items()),
        ("--report", _identities(settings.report)),
        ("--save", _identities(settings.save)),
    ]
    # Rows that all go to standard output take turns there, even if it is a file.
    sharing = {f"--{name}" for name, target in written.items() if target == "-"}
    for (first, these), (second, those) in combinations(named, 2):
        # The model is read whole at the start, and replaced in one step at the end.
        updating = (first, second) == ("--model", "--save")
        if these & those and not (updating or {first, second} <= sharing):
            raise UsageError(f"{second} names the same file as {first}, and would write over it")
    if settings.save is not None:
        check_target(settings.save, checkpoint)
    from_kafka = is_kafka(settings.source)
    topics = {name: target for name, target in written.items() if is_kafka(target)}
    for name, topic in topics.items() if from_kafka else ():
        from ..kafka.topics import is_same_topic

        if is_same_topic(settings.source, topic, settings.kafka_config):
            raise UsageError(
                f"--{name} names the same topic as the source, and would write over it"
            )
    from_mqtt = is_mqtt(settings.source)
    prefixes = {name: target for name, target in written.items() if is_mqtt(target)}
    for name, prefix in prefixes.items() if from_mqtt else ():
        from ..mqtt.address import Address

        if Address.parse(settings.source).hears(Address.parse(prefix)):
            raise UsageError(f"the source's filter matches --{name}, so the run would read itself")
    for idle, flag, needed in (
        (settings.changes_only and not (output or has_callback), "--changes-only", "--output"),
        (settings.frozen and settings.half_life, "--half-life", "learning"),
        (settings.start != "earliest" and not from_kafka, "--start", "a Kafka source"),
        (settings.group and not from_kafka, "--group", "a Kafka source"),
        (
            settings.kafka_config and not (from_kafka or from_mqtt or topics),
            "--kafka-config",
            "Kafka",
        ),
        (settings.mqtt_config and not (from_mqtt or prefixes), "--mqtt-config", "MQTT"),
        (
            settings.metrics_host != Settings.metrics_host and settings.metrics_port is None,
            "--metrics-host",
            "--metrics-port",
        ),
        (
            settings.serve_host != Settings.serve_host and settings.serve is None,
            "--serve-host",
            "--serve",
        ),
    ):
        if idle:
            notify("warning", f"{flag} does nothing without {needed}")


def check_update(settings: Settings) -> None:
    """Apart from `check`, since a run may be frozen by its checkpoint alone."""
    if settings.frozen and _identities(settings.model) & _identities(settings.save):
        raise UsageError(
            "--save names the same file as --model, which a frozen run has nothing to add to; "
            "leave --save out, or name another file"
        )


def _identities(name: str | None, standard_stream: int | None = None) -> set[Hashable]:
    """What two names share if they mean the same thing, through links and redirections too."""
    if name is None or scheme(name):
        return set()
    try:
        status = os.stat(name if name != "-" or standard_stream is None else standard_stream)
    except OSError:
        return {os.path.realpath(name)}
    return {(status.st_dev, status.st_ino)} if stat.S_ISREG(status.st_mode) else set()
