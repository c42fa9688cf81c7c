"""Runs that the first release began go on: of a file, of a topic, and of the Quix engine."""

import csv
import json
import zipfile
from base64 import b64decode
from contextlib import closing, suppress

import pytest
from kafka import KafkaProducer
from kafka.errors import RetriableError

from streamhmm.connectors.kafka.group_offsets import set_offsets
from tests.connectors.format_1 import CHANGELOGS, GROUP, LINES, MESSAGES, PATH, STORED, TOPIC
from tests.connectors.kafka.support import send, wait_until
from tests.connectors.quix.workers import Workers
from tests.connectors.running import append, move, read_records


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile(PATH) as archive:
        archive.extractall()


@pytest.fixture(scope="module")
def filled_topic(broker):
    broker.create_topic(TOPIC)
    send(broker, TOPIC, MESSAGES)


def has_coordinator(broker, group):
    with broker.admin() as admin, suppress(RetriableError):
        return group in admin.list_group_offsets(group)


def assert_whole(summary, keys):
    found = {one["key"]: (one["features"], one["n_observations"]) for one in summary["models"]}
    assert found == dict.fromkeys(keys, (["flow"], 1200))


def assert_judged_by_the_stored_models(records):
    assert sorted(record["offset"] for record in records) == list(range(STORED, len(MESSAGES)))
    assert all(record["state"] == (record["reading"]["flow"] > 5) for record in records)


def test_a_file_and_its_output(command, tmp_path):
    move("file.db", "$.source", str(append(tmp_path / "in.csv", LINES).resolve()))
    outcome = command("run", "in.csv", "--checkpoint=file.db", "--output=out.csv", "--json")
    assert_whole(outcome.summary, ["north", "south"])
    assert "warning" not in outcome.err
    with open("out.csv", newline="") as file:
        written = [(row["time"], row["key"], float(row["flow"])) for row in csv.DictReader(file)]
    assert written == [(time, key, float(flow)) for time, key, flow in csv.reader(LINES[1:])]


@pytest.mark.usefixtures("filled_topic")
def test_a_topic(broker, command, tmp_path):
    with broker.admin() as admin:
        cluster = admin.describe_cluster()["cluster_id"]
        move("topic.db", "$.position.topic_id", admin.describe_topics([TOPIC])[0]["topic_id"])
    move("topic.db", "$.source", f"topic {TOPIC} of Kafka cluster {cluster}")
    options = ("--no-follow", "--checkpoint=topic.db", "--output=out.jsonl", "--json")
    outcome = command("run", broker.url(TOPIC), *options)
    assert_whole(outcome.summary, ["north", None])
    assert "warning" not in outcome.err
    assert_judged_by_the_stored_models(read_records(tmp_path / "out.jsonl"))


@pytest.mark.usefixtures("filled_topic")
def test_a_quix_group(broker, start, tmp_path):
    pytest.importorskip("quixstreams")
    with closing(Workers(broker, start, tmp_path, topic=TOPIC)) as workers:
        with KafkaProducer(bootstrap_servers=broker.address()) as producer:
            for name in CHANGELOGS:
                for key, value, headers in json.loads((tmp_path / name).read_text()):
                    headers = [(label, b64decode(text)) for label, text in headers]
                    producer.send(name, value and b64decode(value), b64decode(key), headers)
        # The regrouped topic goes on at the offset that its models have reached.
        regrouped = f"repartition__{GROUP}--{TOPIC}"
        send(broker, regrouped, [(b"k", None)] * (STORED // 2))
        wait_until(lambda: has_coordinator(broker, GROUP))
        with broker.admin() as admin:
            set_offsets(admin, GROUP, TOPIC, {0: STORED})
            set_offsets(admin, GROUP, regrouped, {0: STORED // 2})
        worker = workers.join("--states=2", "--json")
        worker.until(workers.has_written(len(MESSAGES) - STORED))
        assert_whole(json.loads(worker.stop().stdout), ["north", None])
        assert_judged_by_the_stored_models(workers.written.records())
