"""Refuse a call that would harm its own files, before any of them is opened."""

import os
import stat
from collections.abc import Hashable
from itertools import combinations

from ..core.errors import UsageError
from ..core.source import Notify
from ..sinks import format_of
from .settings import Settings
from .sources import is_kafka

_THIS_MACHINE = ("localhost:", "127.0.0.1:", "[::1]:")


def check(settings: Settings, notify: Notify) -> None:
    """Raise `UsageError` for options that cannot go together; warn of those that do nothing."""
    output, checkpoint = settings.output, settings.checkpoint
    resumable = output is None or is_kafka(output) or format_of(output).resumable
    if checkpoint is not None and not resumable:
        raise UsageError(
            "Parquet output cannot be resumed, so it does not go with --checkpoint; "
            "write .jsonl or .csv"
        )
    named = [
        ("the source", _identities(settings.source, 0)),
        ("--kafka-config", _identities(settings.kafka_config)),
        ("--checkpoint", _identities(checkpoint)),
        ("--output", _identities(output, 1)),
        ("--report", _identities(settings.report)),
    ]
    for (first, these), (second, those) in combinations(named, 2):
        if these & those:
            what = "topic" if is_kafka(settings.source) and first == "the source" else "file"
            raise UsageError(f"{second} names the same {what} as {first}, and would write over it")
    from_kafka = is_kafka(settings.source)
    if from_kafka and output is not None and is_kafka(output):
        _check_topics(settings.source, output, settings.kafka_config)
    for idle, flag, needed in (
        (settings.start != "earliest" and not from_kafka, "--start", "a Kafka source"),
        (settings.group and not from_kafka, "--group", "a Kafka source"),
        (settings.kafka_config and not (from_kafka or is_kafka(output)), "--kafka-config", "Kafka"),
        (
            settings.metrics_host != Settings.metrics_host and settings.metrics_port is None,
            "--metrics-host",
            "--metrics-port",
        ),
    ):
        if idle:
            notify("warning", f"{flag} does nothing without {needed}")


def _check_topics(source: str, output: str, config: str | None) -> None:
    """One cluster goes by many names, so ask the brokers where the topics' names are the same."""
    from ..kafka.address import Address
    from ..kafka.client_settings import ClientSettings
    from ..kafka.topics import describe

    reading, writing = Address.parse(source), Address.parse(output)
    if reading.topic == writing.topic:
        client = ClientSettings.read(config)
        if (
            describe(reading, client).cluster_id
            == describe(writing, client, create=True).cluster_id
        ):
            raise UsageError("--output names the same topic as the source, and would write over it")


def _identities(name: str | None, standard_stream: int | None = None) -> set[Hashable]:
    """What two names share if they mean the same thing, through links and redirections too."""
    if name is None:
        return set()
    if is_kafka(name):
        from ..kafka.address import Address

        address = Address.parse(name)
        return {(_spelling(server), address.topic) for server in address.servers}
    try:
        status = os.stat(name if name != "-" or standard_stream is None else standard_stream)
    except OSError:
        return {os.path.realpath(name)}
    return {(status.st_dev, status.st_ino)} if stat.S_ISREG(status.st_mode) else set()


def _spelling(server: str) -> str:
    server = server.lower()
    return server.rpartition(":")[2] if server.startswith(_THIS_MACHINE) else server
