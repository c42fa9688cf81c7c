"""`streamhmm run --engine quix`."""

import json
import signal
import sys
from contextlib import ExitStack, closing

import numpy as np
import orjson
import pytest
from kafka import TopicPartition

from streamhmm.connectors import RunError, Settings, UsageError
from streamhmm.connectors.cli import invoke
from streamhmm.connectors.quix.worker import Worker
from tests.connectors.kafka.support import (
    PASSWORD,
    Output,
    committed_offsets,
    numbers,
    pumps,
    unique_topic,
    wait_until,
)
from tests.connectors.quix.workers import Workers
from tests.connectors.running import assert_same, named_model, read_records, two_states


@pytest.fixture
def new_group(broker, start, tmp_path):
    with ExitStack() as made:
        yield lambda **how: made.enter_context(closing(Workers(broker, start, tmp_path, **how)))


def test_a_killed_worker_is_replaced_and_each_record_is_written_once(new_group):
    workers, messages = new_group(partitions=4), pumps(sensors=5, readings=9_000)
    workers.send(messages[:40_000])
    first = workers.join()
    first.until(workers.has_written(10_000), 0)
    first.kill()
    second = workers.join()
    second.until(workers.has_written(40_000))
    # A third takes some of the partitions from a live worker.
    third = workers.join()
    third.until(workers.has_members(2), 0.3)
    workers.send(messages[40_000:])
    third.until(workers.has_written(len(messages)))
    second.stop()
    third.stop()
    places = [(record["partition"], record["offset"]) for record in workers.written.records()]
    assert len(set(places)) == len(places) == len(messages)
    workers.assert_equal_to_one_process()


def test_stays_and_events_are_written_once_and_as_by_one_process(broker, new_group, tmp_path):
    workers, flows = new_group(), {key: two_states(3_000, ord(key)).tolist() for key in "abc"}
    messages = [
        (key.encode(), orjson.dumps({"time": 1_700_000_000 + second, "flow": flow[second]}))
        for second in range(3_000)
        for key, flow in flows.items()
        if key != "c" or not 1_495 < second < 2_000
    ]
    topics = {name: unique_topic(broker, 1) for name in ("stays", "events")}
    flags = [part for name, topic in topics.items() for part in (f"--{name}", broker.url(topic))]
    # The second worker takes over while c is away, and before it is missed.
    for first, last in ((0, 4_500), (4_500, len(messages))):
        workers.send(messages[first:last])
        worker = workers.join(*flags)
        worker.until(workers.has_written(last))
        worker.kill()
    files = [f"--{name}={tmp_path / name}.jsonl" for name in topics]
    source = broker.url(workers.topic)
    assert invoke(["run", source, "--no-follow", f"--checkpoint={tmp_path / 'db'}", *files]) == 0
    for name, topic in topics.items():
        expected = read_records(tmp_path / f"{name}.jsonl")
        with Output(broker, topic) as written:
            wait_until(lambda: written.count() >= len(expected))  # noqa: B023
            assert_same([orjson.loads(message.value) for message in written.messages], expected)
    assert {"silent", "resumed", "change"} <= {event["kind"] for event in expected}


def test_keys_start_from_a_model_and_are_forgotten_as_in_one_process(new_group, tmp_path):
    workers, flows = new_group(), two_states(600).tolist()
    messages = [
        (key.encode(), orjson.dumps({"time": 1_700_000_000 + second, "flow": flow}))
        for second, flow in enumerate(flows)
        for key in "ab"
        if key == "a" or not 100 < second < 400
    ]
    options = "--model", str(named_model(tmp_path / "pump.hmm")), "--forget-after=100s"
    for first, last in ((0, 250), (250, len(messages))):
        workers.send(messages[first:last])
        worker = workers.join(*options, "--json")
        worker.until(workers.has_written(last))
        models = json.loads(worker.stop().stdout)["models"]
    assert {one["key"]: one["n_observations"] for one in models} == {"a": 600, "b": 200}
    assert {record["state_name"] for record in workers.written.records()} == {"idle", "running"}
    workers.assert_equal_to_one_process(*options)


def test_a_worker_that_was_frozen_does_not_use_its_old_models(new_group):
    workers, messages = new_group(partitions=2), pumps(sensors=3, readings=10_000)
    workers.send(messages[:25_000])
    frozen = workers.join("--states", 3)
    frozen.until(workers.has_written(1), 0)
    frozen.process.send_signal(signal.SIGSTOP)
    other = workers.join("--states", 3)
    other.until(workers.has_written(25_000))
    other.stop()
    frozen.process.send_signal(signal.SIGCONT)
    workers.send(messages[25_000:])
    frozen.until(workers.has_written(len(messages)))
    frozen.stop()
    workers.assert_equal_to_one_process("--states", 3)


def test_a_model_larger_than_a_message_moves_to_another_worker(broker, new_group):
    workers, generator = new_group(), np.random.default_rng(0)
    values = generator.normal(size=(5_000, 40)) + 10 * (np.arange(5_000) // 50 % 2)[:, None]
    names = [f"f{column}" for column in range(40)]
    messages = [(b"k", orjson.dumps(dict(zip(names, row, strict=True)))) for row in values.tolist()]
    for first, last in ((0, 4_900), (4_900, 5_000)):
        workers.send(messages[first:last])
        worker = workers.join("--states", 2)
        worker.until(workers.has_written(last))
        worker.stop()
    with Output(broker, workers.changelog) as changelog:
        wait_until(lambda: changelog.count() > 30)
    assert max(len(message.value or b"") for message in changelog.messages) < 100_000
    workers.assert_equal_to_one_process("--states", 2)


def in_three_formats(second, flow):
    nested = {"time": 1_700_000_000 + second, "pump": {"flow": flow}}
    return [
        (None, b"%f" % flow),
        (b"\xff", b"\0\0\0\0\x01" + orjson.dumps(nested)),
        (None, b"cpu,host=a load=%f\ncpu,host=b load=%f" % (flow, -flow)),
    ]


def test_formats_and_options_are_those_of_one_process(new_group):
    workers = new_group(partitions=3)
    flows = np.random.default_rng(0).normal(2 + 38 * (np.arange(300) // 25 % 2)).tolist()
    messages = [(b"k", None), (b"k", b"{"), (b"k", b"\0\0\0\0\x01\x0cpump-1")]
    for second, flow in enumerate(flows):
        messages += in_three_formats(second + 100 * (second // 40), flow)
    # Each key ends on a change of state, so that its last record shows that it is done.
    last = len(messages)
    messages += in_three_formats(2_000, 2.0)
    workers.send(messages, partition=1)
    options = ("--states", 2, "--half-life", 500, "--max-gap", "30s", "--changes-only")
    worker = workers.join("--json", *options)
    worker.until(lambda: sum(r["offset"] >= last for r in workers.written.records()) == 4)
    summary = json.loads(worker.stop().stdout)
    assert (summary["skipped"], len(summary["models"])) == (3, 4)
    assert "Avro" in worker.stderr
    workers.assert_equal_to_one_process(*options)


def test_words_are_modelled_as_symbols(new_group):
    workers = new_group()
    words = [b'"on"'] * 7 + [b'"off"'] * 9 + [b"null"]
    workers.send([(key, b'{"mode": %b}' % word) for word in words * 20 for key in (b"k", None)])
    worker = workers.join("--emissions", "categorical")
    worker.until(workers.has_written(40 * len(words)))
    worker.stop()
    workers.assert_equal_to_one_process("--emissions", "categorical")


def test_a_key_in_a_field_has_one_model_whatever_its_partitions(new_group):
    workers = new_group(partitions=3, prepared=False)
    for partition in range(3):
        workers.send([(None, b'{"site": "north", "flow": 1}')] * 10, partition=partition)
    worker = workers.join("--key", "site", "--json")
    worker.until(workers.has_written(30))
    (model,) = json.loads(worker.stop().stdout)["models"]
    assert (model["key"], model["n_observations"]) == ("north", 30)


def test_an_output_topic_may_take_only_small_batches(new_group):
    workers = new_group(max_message_bytes="8000")
    workers.send(pumps(sensors=1, readings=2000))
    worker = workers.join()
    worker.until(workers.has_written(2000))
    assert "warning" not in worker.stop().stderr


def test_a_transactional_id_begins_with_the_group(broker, new_group):
    workers = new_group()
    workers.send(pumps(sensors=1, readings=10))
    workers.join().until(workers.has_written(10))
    with broker.admin() as admin:
        listed = [one for node in admin.list_transactions().values() for one in node]
    assert any(one.transactional_id.startswith(f"{workers.group}-") for one in listed)


def test_a_compacted_output_and_no_key_is_named_at_once(new_group):
    workers = new_group(cleanup_policy="compact")
    workers.send(numbers([1], key=None))
    stderr = workers.join().finish(1).stderr
    assert "compacted topic" in stderr
    assert "rejoining" not in stderr


def test_a_group_starts_at_the_end_reports_expiry_and_keeps_its_options(
    broker, certificates, new_group
):
    workers = new_group()
    workers.send(numbers(range(3)))
    login = f"ssl.ca.location={certificates}/ca.crt\nsasl.username=alice\nsasl.password={PASSWORD}"
    worker = workers.join("--start", "latest", protocol="SASL_SSL", properties=login)
    worker.until(lambda: committed_offsets(broker, workers.group) == {0: 3}, 0.3)
    workers.send(numbers([3]))
    worker.until(workers.has_written(1))
    assert PASSWORD not in worker.stop().stderr

    workers.send(numbers(range(4, 10)))
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(workers.topic, 0): 8})
    assert "--states contradicts" in workers.join("--states", 2).finish(1).stderr
    worker = workers.join("--start", "latest")
    worker.until(workers.has_written(3))
    assert "offsets 4 to 7 of partition 0" in worker.stop().stderr
    assert [record["offset"] for record in workers.written.records()] == [3, 8, 9]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"checkpoint": "state.db"}, "--checkpoint"),
        ({"follow": False}, "--no-follow"),
        ({"strict": True}, "--strict"),
        ({"report": "report.html"}, "--report"),
        ({"save": "models"}, "--save"),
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
