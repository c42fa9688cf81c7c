"""Records to a real mosquitto."""

import json
from contextlib import closing
from dataclasses import replace
from operator import itemgetter

import pytest

from examples.broker.mosquitto import Mosquitto
from streamhmm.connectors import RunError
from streamhmm.connectors.core.sink import SinkOptions
from streamhmm.connectors.daemon.registry import open_sink
from streamhmm.connectors.mqtt import sink as sink_module
from streamhmm.connectors.sinks.records import records
from tests.connectors.mqtt.fixtures import listening, subscribed
from tests.connectors.running import append, read_records, table
from tests.connectors.sinks.results import made_up


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_each_record_goes_under_its_key(mosquitto, prefix, command, tmp_path, version):
    source = append(tmp_path / "in.csv", table(300, ["a/b", "c+d", "#1"]))
    config = append(tmp_path / "mqtt.conf", [f"version = {version}"])
    assert command("run", source, "--output", tmp_path / "out.jsonl").status == 0
    with listening(mosquitto, f"{prefix}/#") as heard:
        target = ["--output", mosquitto.url(prefix), "--mqtt-config", config]
        assert command("run", source, *target).status == 0
        topics, payloads = zip(*heard(300), strict=True)
    assert list(map(json.loads, payloads)) == read_records(tmp_path / "out.jsonl")
    assert topics == (f"{prefix}/a/b", f"{prefix}/c%2Bd", f"{prefix}/%231") * 100


def test_stays_and_events_go_beside_each_other(mosquitto, prefix, command, tmp_path):
    source = append(tmp_path / "in.csv", table(600, ["a", "b"]))
    config = append(tmp_path / "mqtt.conf", [f"client_id = {prefix}"])
    files = {name: tmp_path / f"{name}.jsonl" for name in ("stays", "events")}
    assert command("run", source, *(f"--{n}={path}" for n, path in files.items())).status == 0
    expected = [
        (f"{prefix}/{name}/{row['key']}", row)
        for name in files
        for row in read_records(files[name])
    ]
    with listening(mosquitto, f"{prefix}/#") as heard:
        targets = [f"--{name}={mosquitto.url(f'{prefix}/{name}')}" for name in files]
        assert command("run", source, *targets, "--mqtt-config", config).status == 0
        found = [(topic, json.loads(payload)) for topic, payload in heard(len(expected))]
    assert len(expected) > 20
    assert sorted(found, key=itemgetter(0)) == sorted(expected, key=itemgetter(0))


def test_records_wait_for_a_broker_that_is_away(mqtt_tools, tmp_path, monkeypatch):
    results = made_up(50)
    results = replace(results, keys=[None] * len(results.keys))
    lasting = {"checkpoint": str(tmp_path / "state.db"), "columns": ("anomaly_score",)}
    with Mosquitto() as broker, subscribed(broker.url("out"), **lasting) as reading:
        sink = open_sink(broker.url("out"), SinkOptions(), lambda *_: None)
        broker.stop()
        sink.write(results)
        broker.start()
        sink.flush()
        reading.until(lambda: reading.rows >= 50)
        scores = [one["anomaly_score"] for one in reading.readings]
        assert scores == [one["anomaly_score"] for one in records(results)]

        monkeypatch.setattr(sink_module, "_STOP_SECONDS", 0.2)
        broker.stop()
        sink.write(results)
        with pytest.raises(RunError, match="records did not reach out"):
            sink.close()


def test_a_record_that_the_broker_would_not_take_is_left_out(mqtt_tools):
    said, results = [], made_up(5)
    keys = ["x" * 5000] * len(results.keys)
    with Mosquitto("max_packet_size 4000") as broker, listening(broker, "out/#") as heard:
        options = SinkOptions()
        with closing(open_sink(broker.url("out"), options, lambda *one: said.append(one))) as sink:
            sink.write(replace(results, keys=keys))
            sink.write(replace(results, keys=["/" * 300 + "\0"] * len(keys)))
        assert {topic for topic, _ in heard(5)} == {"out/" + "%2F" * 300 + "%00"}
    assert len(said) == 5


@pytest.mark.parametrize(("source", "target"), [("#", "out"), ("a/+/+", "a/out"), ("x,a", "a")])
def test_a_run_that_would_read_itself_is_refused(command, source, target):
    outcome = command(
        "run", f"mqtt://localhost:1/{source}", "--output", f"mqtt://127.0.0.1:1/{target}"
    )
    assert "would read itself" in outcome.error(2)
