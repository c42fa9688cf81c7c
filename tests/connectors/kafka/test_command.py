"""`streamhmm run` on a topic, as an operator runs it."""

import json
import random
import subprocess
import sys
import time
from pathlib import Path

import pytest
from kafka import KafkaProducer

from examples.broker import free_ports
from streamhmm.connectors import Daemon, Settings, UsageError
from streamhmm.connectors.kafka import connection
from tests.connectors.kafka.support import (
    PATIENCE,
    Output,
    assert_same_records,
    committed_offsets,
    numbers,
    pumps,
    read_lines,
    send,
)
from tests.connectors.running import append, table


def lines_in(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def test_the_source_is_refused_as_output_under_another_name(broker, topic):
    send(broker, topic, [(b"a", b"1.5")])
    alias = broker.url(topic).replace("127.0.0.1", "127.1")
    with pytest.raises(UsageError, match="same topic"):
        Daemon(Settings(broker.url(topic), output=alias, follow=False)).run()


def test_output_keeps_the_key_and_names_the_place_of_each_reading(broker, topic, start):
    keys = [b"a", b"\xff", None]
    send(broker, topic, [(key, b"1.5") for key in keys] + [(b"a", None), (b"a", b"2.5")])
    output = f"{topic}-regimes"
    run = start(broker.url(topic), "--no-follow", "--json", "--output", broker.url(output)).finish()
    with Output(broker, output) as written:
        records = written.records()
    assert [message.key for message in written.messages] == [*keys, b"a"]
    assert [(record["key"], record["partition"], record["offset"]) for record in records] == [
        ("a", 0, 0),
        ("hex:ff", 0, 1),
        (None, 0, 2),
        ("a", 0, 4),
    ]
    assert records[0]["time"].endswith("Z")
    summary = json.loads(run.stdout)
    assert (summary["rows"], summary["skipped"], len(summary["models"])) == (5, 1, 3)
    assert "partition 0, offset 3" in run.stderr


@pytest.mark.parametrize("most_bytes", ["1000000", "5000"], ids=["whole", "split"])
def test_records_go_in_order_to_the_partitions_that_the_producer_would_choose(
    broker, new_topic, command, tmp_path, most_bytes
):
    keys = [f"{'é' * (number * 9)}-{number}" for number in range(20)]
    rows = [f"{keys[row % 20]},{row}\n" for row in range(1200)]
    source = tmp_path / "in.csv"
    source.write_text("".join(["sensor,level\n", *rows]), "utf-8")
    output, usual = new_topic(3, max_message_bytes=most_bytes), new_topic(3)
    options = "--key=sensor", "--columns=level", "--output", broker.url(output)
    assert command("run", source, *options).status == 0
    with KafkaProducer(bootstrap_servers=broker.address()) as producer:
        homes = {key: producer.send(usual, b"", key.encode()).get().partition for key in keys}
    with Output(broker, output) as written:
        records = written.records()
    assert {(one.key.decode(), one.partition) for one in written.messages} == {*homes.items()}
    assert all(abs(one.timestamp / 1000 - time.time()) < 600 for one in written.messages)
    for number, key in enumerate(keys):
        levels = [record["reading"]["level"] for record in records if record["key"] == key]
        assert levels == list(range(number, 1200, 20))


def test_a_record_too_large_for_a_message_stops_nothing(broker, new_topic, command):
    topic, output = new_topic(), new_topic()
    send(broker, topic, [(b"k" * 600_000, b"1"), (b"a", b"2")])
    run = command("run", broker.url(topic), "--no-follow", "--output", broker.url(output))
    with Output(broker, output) as written:
        assert [record["key"] for record in written.records()] == ["a"]
    assert run.status == 0
    assert "warning:" in run.err


@pytest.mark.parametrize("count", [5, 40])
def test_records_that_the_broker_refuses_are_an_error_and_stay_to_be_sent(
    broker, new_topic, command, tmp_path, count
):
    topic, narrow, wide = new_topic(), new_topic(max_message_bytes="100"), new_topic()
    send(broker, topic, numbers(range(count)))
    common = ("run", broker.url(topic), "--no-follow", "--checkpoint", tmp_path / "state.db")
    assert "did not reach" in command(*common, "--output", broker.url(narrow)).error(1)
    assert command(*common, "--output", broker.url(wide)).status == 0
    with Output(broker, wide) as written:
        assert [record["offset"] for record in written.records()] == list(range(count))


def test_a_compacted_output_names_the_missing_key(broker, new_topic, command, tmp_path):
    source = append(tmp_path / "in.csv", table(10))
    error = command("run", source, "--output", broker.url(new_topic(cleanup_policy="compact")))
    assert "compacted topic does one with no key" in error.error(1)


def test_an_output_topic_may_take_only_small_batches(broker, new_topic, command, tmp_path):
    source, output = append(tmp_path / "in.csv", table(2000)), new_topic(max_message_bytes="8000")
    assert command("run", source, "--output", broker.url(output)).status == 0
    with Output(broker, output) as written:
        times = [record["time"] for record in written.records()]
    assert times == [line.partition(",")[0] for line in table(2000)[1:]]


def test_a_run_that_cannot_start_names_the_cause_and_never_the_password(
    broker, topic, command, tmp_path, monkeypatch
):
    monkeypatch.setattr(connection, "CONNECT_MS", 1500)
    config = tmp_path / "client.properties"
    config.write_text(
        "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=PLAIN\n"
        "sasl.username=alice\nsasl.password=wrong-secret"
    )
    runs = {
        "no Kafka broker": [f"kafka://127.0.0.1:{free_ports(1)[0]}/{topic}"],
        "no topic 'absent'": [broker.url("absent")],
        "refused the login": [broker.url(topic, "SASL_PLAINTEXT"), "--kafka-config", config],
    }
    for cause, arguments in runs.items():
        outcome = command("run", *arguments)
        assert cause in outcome.error(1)
        assert "wrong-secret" not in outcome.out + outcome.err


def test_ten_kills_change_no_record(broker, new_topic, start, tmp_path):
    topic = new_topic(partitions=3)
    messages = pumps(sensors=3, readings=9_000)
    output, generator = tmp_path / "killed.jsonl", random.Random(4)
    command = (broker.url(topic), "--checkpoint", tmp_path / "state.db", "--output", output)
    group, sent = f"streamhmm-{topic}", 0
    for round_, point in enumerate(sorted(generator.sample(range(100, len(messages)), 10))):
        run = start(*command)
        # Some kills come after a checkpoint of the same run, and the rest before its first.
        if round_ % 3 == 1:
            send(broker, topic, messages[sent : (sent := (sent + point) // 2)])
            run.until(lambda n=sent: sum(committed_offsets(broker, group).values()) == n, 0.3)
        mark = generator.randint(sent + 1, point)
        send(broker, topic, messages[sent : (sent := point)])
        run.until(lambda n=mark: lines_in(output) >= n, 0.005)
        run.kill()
    send(broker, topic, messages[sent:])
    last = start(*command, "--no-follow", "--json").finish()
    Daemon(Settings(broker.url(topic), follow=False, output=tmp_path / "calm.jsonl")).run()
    assert json.loads(last.stdout)["rows"] < len(messages)
    assert lines_in(output) == len(messages)
    assert_same_records(read_lines(output), read_lines(tmp_path / "calm.jsonl"))


@pytest.mark.usefixtures("tools")
def test_the_demo_runs():
    demo = subprocess.run(
        [sys.executable, "-m", "examples.kafka_demo"],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert demo.returncode == 0, demo.stderr
    assert "pump-0" in demo.stdout
    assert "each of 18,000 readings was learned exactly once" in demo.stdout
