"""A group of Quix workers on a topic of its own."""

from streamhmm.connectors.cli import invoke
from tests.connectors.kafka.support import (
    Output,
    assert_same_records,
    read_lines,
    send,
    unique_topic,
)

QUICK_TAKEOVER = "session.timeout.ms=3000\ntransaction.timeout.ms=5000\n"


class Workers:
    """Each that joins has a new and empty state folder. `configs` are the output topic's."""

    def __init__(self, broker, start, folder, partitions=1, prepared=True, topic=None, **configs):
        self.broker, self._start, self._folder = broker, start, folder
        self.topic = topic or unique_topic(broker, partitions)
        self.output = unique_topic(broker, 2, **configs)
        self.written = Output(broker, self.output)
        self.group = f"streamhmm-quix-{self.topic}"
        self.changelog = f"changelog__{self.group}--{self.topic}--default"
        if prepared:  # Quix sleeps for a second after each topic that it has to make.
            regrouped = f"changelog__{self.group}--repartition.{self.topic}--default"
            broker.create_topic(f"repartition__{self.group}--{self.topic}", partitions)
            for name in self.changelog, regrouped:
                broker.create_topic(name, partitions, cleanup_policy="compact")

    def close(self):
        self.written.__exit__()

    def join(self, *options, protocol="PLAINTEXT", properties=""):
        config = self._folder / "client.properties"
        config.write_text(f"{QUICK_TAKEOVER}security.protocol={protocol}\n{properties}")
        return self._start(
            *(self.broker.url(self.topic, protocol), "--engine", "quix", "--state-dir", "state"),
            *("--output", self.broker.url(self.output, protocol), "--kafka-config", config),
            *options,
        )

    def send(self, messages, **options):
        send(self.broker, self.topic, messages, **options)

    def has_written(self, count):
        return lambda: self.written.count() >= count

    def has_members(self, count):
        def settled():
            with self.broker.admin() as admin:
                group = admin.describe_groups([self.group])[self.group]
            return group["group_state"] == "Stable" and len(group["members"]) == count

        return settled

    def assert_equal_to_one_process(self, *options):
        path = self._folder / "single.jsonl"
        arguments = ["run", self.broker.url(self.topic), "--no-follow", "--output", path, *options]
        assert invoke(list(map(str, arguments))) == 0
        assert_same_records(self.written.records(), read_lines(path))
