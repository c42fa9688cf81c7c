"""`streamhmm run --engine quix`."""

import json
import signal
import sys

import numpy as np
import orjson
import pytest
from kafka import TopicPartition

from streamhmm.connectors import RunError, Settings, UsageError
from streamhmm.connectors.quix.worker import Worker
from tests.connectors.kafka.support import (
    PASSWORD,
    Output,
    assert_same_records,
    committed_offsets,
    numbers,
    pumps,
    read_lines,
    send,
    wait_until,
)

QUICK_TAKEOVER = "session.timeout.ms=6000\ntransaction.timeout.ms=10000\n"


class Fleet:
    """Workers on one topic, each with a new and empty state folder."""

    def __init__(self, broker, topic, output, start, folder):
        self.broker, self.topic, self.written = broker, topic, Output(broker, output)
        self.group = f"streamhmm-quix-{topic}"
        self._output, self._start, self._folder = output, start, folder

    def join(self, *options, protocol="PLAINTEXT", properties=""):
        config = self._folder / "client.properties"
        config.write_text(f"{QUICK_TAKEOVER}security.protocol={protocol}\n{properties}")
        return self._start(
            *(self.broker.url(self.topic, protocol), "--engine", "quix", "--state-dir", "state"),
            *("--output", self.broker.url(self._output, protocol), "--kafka-config", config),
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
        self._start(self.broker.url(self.topic), "--no-follow", "--output", path, *options).finish()
        assert_same_records(self.written.records(), read_lines(path))


@pytest.fixture
def new_fleet(broker, new_topic, start, tmp_path):
    fleets = []

    def create(partitions=1):
        fleets.append(Fleet(broker, new_topic(partitions), new_topic(2), start, tmp_path))
        return fleets[-1]

    yield create
    for fleet in fleets:
        fleet.written.__exit__()


def test_a_killed_worker_is_replaced_and_each_record_is_written_once(new_fleet):
    fleet, messages = new_fleet(partitions=6), pumps(sensors=12, readings=9_000)
    fleet.send(messages[:90_000])
    first = fleet.join()
    first.until(fleet.has_written(25_000), 0)
    first.kill()
    second = fleet.join()
    second.until(fleet.has_written(90_000))
    # A third takes some of the partitions from a live worker.
    third = fleet.join()
    third.until(fleet.has_members(2), 0.3)
    fleet.send(messages[90_000:])
    third.until(fleet.has_written(len(messages)))
    second.stop()
    third.stop()
    places = [(record["partition"], record["offset"]) for record in fleet.written.records()]
    assert len(set(places)) == len(places) == len(messages)
    fleet.assert_equal_to_one_process()


def test_a_worker_that_was_frozen_does_not_use_its_old_models(new_fleet):
    fleet, messages = new_fleet(partitions=2), pumps(sensors=4, readings=15_000)
    fleet.send(messages[:50_000])
    frozen = fleet.join("--states", 3)
    frozen.until(fleet.has_written(1), 0)
    frozen.process.send_signal(signal.SIGSTOP)
    other = fleet.join("--states", 3)
    other.until(fleet.has_written(50_000))
    other.stop()
    frozen.process.send_signal(signal.SIGCONT)
    fleet.send(messages[50_000:])
    frozen.until(fleet.has_written(len(messages)))
    frozen.stop()
    fleet.assert_equal_to_one_process("--states", 3)


def test_a_worker_outlasts_a_restart_of_the_broker(broker, new_fleet):
    fleet, messages = new_fleet(), pumps(sensors=2, readings=500)
    fleet.send(messages[:500])
    worker = fleet.join()
    worker.until(fleet.has_written(500))
    broker.stop()
    try:
        worker.until(lambda: "warning:" in worker.stderr)
    finally:
        broker.start()
    fleet.send(messages[500:])
    worker.until(fleet.has_written(len(messages)))
    worker.stop()
    fleet.assert_equal_to_one_process()


def test_a_model_larger_than_a_message_moves_to_another_worker(broker, new_fleet):
    fleet, generator = new_fleet(), np.random.default_rng(0)
    values = generator.normal(size=(5_000, 40)) + 10 * (np.arange(5_000) // 50 % 2)[:, None]
    names = [f"f{column}" for column in range(40)]
    messages = [(b"k", orjson.dumps(dict(zip(names, row, strict=True)))) for row in values.tolist()]
    for first, last in ((0, 4_900), (4_900, 5_000)):
        fleet.send(messages[first:last])
        worker = fleet.join("--states", 2)
        worker.until(fleet.has_written(last))
        worker.stop()
    with Output(broker, f"changelog__{fleet.group}--{fleet.topic}--default") as changelog:
        wait_until(lambda: changelog.count() > 30)
    assert max(len(message.value or b"") for message in changelog.messages) < 100_000
    fleet.assert_equal_to_one_process("--states", 2)


def in_three_formats(second, flow):
    nested = {"time": 1_700_000_000 + second, "pump": {"flow": flow}}
    return [
        (None, b"%f" % flow),
        (b"\xff", b"\0\0\0\0\x01" + orjson.dumps(nested)),
        (None, b"cpu,host=a load=%f\ncpu,host=b load=%f" % (flow, -flow)),
    ]


def test_formats_and_options_are_those_of_one_process(new_fleet):
    fleet = new_fleet(partitions=3)
    flows = np.random.default_rng(0).normal(2 + 38 * (np.arange(300) // 25 % 2)).tolist()
    messages = [(b"k", None), (b"k", b"{"), (b"k", b"\0\0\0\0\x01\x0cpump-1")]
    for second, flow in enumerate(flows):
        messages += in_three_formats(second + 100 * (second // 40), flow)
    # Each key ends on a change of state, so that its last record shows that it is done.
    last = len(messages)
    messages += in_three_formats(2_000, 2.0)
    fleet.send(messages, partition=1)
    options = ("--states", 2, "--half-life", 500, "--max-gap", "30s", "--changes-only")
    worker = fleet.join("--json", *options)
    worker.until(lambda: sum(r["offset"] >= last for r in fleet.written.records()) == 4)
    summary = json.loads(worker.stop().stdout)
    assert (summary["skipped"], len(summary["models"])) == (3, 4)
    assert "Avro" in worker.stderr
    fleet.assert_equal_to_one_process(*options)


def test_words_are_modelled_as_symbols(new_fleet):
    fleet = new_fleet()
    words = [b'"on"'] * 7 + [b'"off"'] * 9 + [b"null"]
    fleet.send([(key, b'{"mode": %b}' % word) for word in words * 20 for key in (b"k", None)])
    worker = fleet.join("--emissions", "categorical")
    worker.until(fleet.has_written(40 * len(words)))
    worker.stop()
    fleet.assert_equal_to_one_process("--emissions", "categorical")


def test_a_key_in_a_field_has_one_model_whatever_its_partitions(new_fleet):
    fleet = new_fleet(partitions=3)
    for partition in range(3):
        fleet.send([(None, b'{"site": "north", "flow": 1}')] * 10, partition=partition)
    worker = fleet.join("--key", "site", "--json")
    worker.until(fleet.has_written(30))
    (model,) = json.loads(worker.stop().stdout)["models"]
    assert (model["key"], model["n_observations"]) == ("north", 30)


def test_a_group_starts_at_the_end_reports_expiry_and_keeps_its_options(
    broker, certificates, new_fleet
):
    fleet = new_fleet()
    fleet.send(numbers(range(3)))
    login = f"ssl.ca.location={certificates}/ca.crt\nsasl.username=alice\nsasl.password={PASSWORD}"
    worker = fleet.join("--start", "latest", protocol="SASL_SSL", properties=login)
    worker.until(lambda: committed_offsets(broker, fleet.group) == {0: 3}, 0.3)
    fleet.send(numbers([3]))
    worker.until(fleet.has_written(1))
    assert PASSWORD not in worker.stop().stderr

    fleet.send(numbers(range(4, 10)))
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(fleet.topic, 0): 8})
    assert "--states contradicts" in fleet.join("--states", 2).finish(1).stderr
    worker = fleet.join("--start", "latest")
    worker.until(fleet.has_written(3))
    assert "offsets 4 to 7 of partition 0" in worker.stop().stderr
    assert [record["offset"] for record in fleet.written.records()] == [3, 8, 9]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"checkpoint": "state.db"}, "--checkpoint"),
        ({"follow": False}, "--no-follow"),
        ({"strict": True}, "--strict"),
        ({"report": "report.html"}, "--report"),
        ({"metrics_port": 0}, "--metrics-port"),
        ({"output": None}, "--output"),
        ({"output": "out.jsonl"}, "--output"),
        ({"output": "kafka://127.0.0.1:1/in"}, "--output"),
        ({"source": "in.csv"}, "source"),
        ({"group": "a/b"}, "--group"),
    ],
)
def test_an_option_that_cannot_apply_is_refused_by_name(options, named):
    usual = {"source": "kafka://127.0.0.1:1/in", "output": "kafka://127.0.0.1:1/out"}
    with pytest.raises(UsageError, match=named):
        Worker(Settings(**usual | options), print)


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "quixstreams", None)
    with pytest.raises(RunError, match=r"pip install .*\[quix\]"):
        Worker(Settings("kafka://127.0.0.1:1/in", output="kafka://127.0.0.1:1/out"), print)
