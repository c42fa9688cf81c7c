"""What is read from a real mosquitto, and what is not read twice."""

import json

import pytest

from examples.broker.mosquitto import Mosquitto
from tests.connectors.mqtt.fixtures import subscribed
from tests.connectors.running import read_records, two_states
from tests.connectors.schemas.serialisers import avro, record
from tests.connectors.web import Registry

both_versions = pytest.mark.parametrize("version", ["5", "3.1.1"])


@pytest.fixture
def lasting(tmp_path, version):
    """The options of a run with a checkpoint."""
    (tmp_path / "mqtt.conf").write_text(f"version={version}")
    return {"checkpoint": str(tmp_path / "state.db"), "mqtt_config": str(tmp_path / "mqtt.conf")}


def numbers(topic, values):
    return [(topic, b"%d" % value) for value in values]


def by_topic(reading):
    found = {}
    for one in reading.readings:
        cells = {name: cell for name, cell in one.items() if cell == cell and cell is not None}
        topic = cells.pop("key").partition("/")[2]
        del cells["time"]
        found.setdefault(topic, []).append(cells)
    return found


def test_each_kind_of_topic_under_one_filter_is_read_its_own_way(mosquitto, prefix):
    sent = [
        ("plug", b'{"power": 80.5, "voltage": 230}'),
        ("door", b"ON"),
        ("meter", b"garbage"),
        ("meter", b"\xff\xfe\x01"),
        ("meter", b"21.5"),
        ("door", b"OFF"),
        ("air", b'{"time": "2024-03-01T10:00:00Z", "co2": 415}'),
        ("meter", b"unavailable"),
        ("meter", b""),
        ("meter", b"22"),
        ("tank", b"water level=3.5"),
        ("door", b"ON"),
    ]
    with subscribed(mosquitto.url(f"{prefix}/#"), follow=False) as reading:
        mosquitto.publish((f"{prefix}/{topic}", payload) for topic, payload in sent)
        reading.to_end()
    assert by_topic(reading) == {
        "plug": [{"power": 80.5, "voltage": 230}],
        "door": [{"value": "ON"}, {"value": "OFF"}, {"value": "ON"}],
        "meter": [{"value": 21.5}, {}, {"value": 22}],
        "air": [{"co2": 415}],
        "tank,water": [{"level": 3.5}],
    }
    assert "2024-03-01T10:00:00.000" in [one["time"] for one in reading.readings]
    assert [bad.where.partition(", on ")[2] for bad in reading.bad] == [f"{prefix}/meter"] * 3


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_several_filters_at_any_qos(mosquitto, prefix, qos):
    with subscribed(mosquitto.url(f"{prefix}/+/power,{prefix}/total")) as reading:
        topics = ("a/power", "a/voltage", "total", "b/power")
        mosquitto.publish([(f"{prefix}/{one}", b"1") for one in topics], qos)
        reading.until(lambda: reading.rows == 3)
    assert list(by_topic(reading)) == ["a/power", "total", "b/power"]


@both_versions
def test_what_was_saved_and_not_acknowledged_is_not_learned_again(mosquitto, prefix, lasting):
    """Every payload is the same, so only the packet ids tell the messages apart."""
    url = mosquitto.url(prefix)
    with subscribed(url, **lasting) as first:
        mosquitto.publish(numbers(prefix, [7] * 5))
        first.until(lambda: first.rows == 5)
        saved = first.position
        mosquitto.publish(numbers(prefix, [7] * 3))
        first.until(lambda: first.rows == 8)
    mosquitto.publish(numbers(prefix, [7, 8]))
    with subscribed(url, saved, **lasting) as second:
        second.until(lambda: 8 in second.values)
    assert (second.values, second.warnings) == ([7, 7, 7, 7, 8], [])


@both_versions
def test_a_restart_of_the_broker_repeats_nothing_and_its_amnesia_is_told(mqtt_tools, lasting):
    with Mosquitto() as broker:
        broker.publish(numbers("t", [1]), retain=True)
        with subscribed(broker.url("t"), **lasting) as reading:
            broker.publish(numbers("t", [2, 3]))
            reading.until(lambda: reading.rows == 3)
            broker.stop()
            reading.until(lambda: reading.warnings)
            assert not reading.source.is_connected()
            broker.start()
            broker.publish(numbers("t", [4]))
            reading.until(lambda: 4 in reading.values)
            reading.source.commit(reading.position)
        with subscribed(broker.url("t"), reading.position, **lasting) as resumed:
            broker.stop()
            (broker.folder / "mosquitto.db").unlink()
            broker.start()
            resumed.until(lambda: any("has no session" in one for one in resumed.warnings))
            broker.publish(numbers("t", [5]))
            resumed.until(lambda: resumed.rows)
    assert (reading.values, resumed.values) == ([1, 2, 3, 4], [5])
    assert "lost the MQTT broker" in reading.warnings[0]


@both_versions
def test_runs_that_take_turns_give_the_records_of_one(
    mosquitto, prefix, lasting, command, tmp_path
):
    """Under 3.1.1 mosquitto sends 20 messages at a time, and here the first 30 are bad."""
    out, values = tmp_path / "out.jsonl", two_states(300).tolist()
    (tmp_path / "all.jsonl").write_text("".join(f"{json.dumps({'flow': x})}\n" for x in values))
    assert command("run", tmp_path / "all.jsonl", "--output", tmp_path / "one.jsonl").status == 0
    arguments = ["run", mosquitto.url(prefix), "--no-follow", "--output", out]
    arguments += ["--checkpoint", lasting["checkpoint"], "--mqtt-config", lasting["mqtt_config"]]
    assert "no usable reading" in command(*arguments).error(1)
    mosquitto.publish([(prefix, b"{broken")] * 30)
    for part in (values[:100], values[100:]):
        mosquitto.publish((prefix, json.dumps({"flow": x}).encode()) for x in part)
        assert command(*arguments).status == 0
    expected = [one | {"key": prefix} for one in read_records(tmp_path / "one.jsonl")]
    assert [one | {"time": None} for one in read_records(out)] == expected


def test_a_queue_of_several_kinds_keeps_its_order_and_nobody_seems_silent(
    mosquitto, prefix, command, tmp_path
):
    def payloads(minute):
        time = f"2024-03-01T10:{minute:02}:00Z"
        yield "plug", json.dumps({"time": time, "power": minute * 7 % 11 + 0.5})
        yield "air", json.dumps({"time": time, "co2": minute * 5 % 13 + 0.5})
        yield "meter", "{broken" if minute == 30 else f"{minute * 3 % 7}.5"
        yield "door", "ON" if minute % 3 else "OFF"

    out, events = tmp_path / "out.jsonl", tmp_path / "events.jsonl"
    run = [
        "run",
        mosquitto.url(f"{prefix}/+"),
        "--no-follow",
        "--checkpoint",
        tmp_path / "state.db",
    ]
    command(*run)
    sent = [(f"{prefix}/{name}", text.encode()) for n in range(60) for name, text in payloads(n)]
    mosquitto.publish(sent)
    keys = [topic for topic, payload in sent if payload != b"{broken"]
    assert "message 123, on" in command(*run, "--output", out, "--strict").error(1)
    assert [one["key"] for one in read_records(out)] == keys[:122]
    summary = command(*run, "--output", out, "--events", events, "--json").summary
    assert summary["skipped"] == 1
    assert [one["key"] for one in read_records(out)][-100:] == keys[-100:]
    assert [model["n_observations"] for model in summary["models"]] == [60, 60, 59, 60]
    assert not [one for one in read_records(events) if one["kind"] in ("silent", "resumed")]


def test_avro_is_read_through_a_registry_and_known_when_it_comes_again(mosquitto, prefix, tmp_path):
    options = {"checkpoint": str(tmp_path / "state.db"), "kafka_config": tmp_path / "registry"}
    with Registry() as registry:
        options["kafka_config"].write_text(f"schema.registry.url={registry.url}")
        to_avro, position = avro(registry, record("Reading", value="double")), None
        for value in (1.5, 2.5):
            with subscribed(mosquitto.url(prefix), position, **options) as reading:
                mosquitto.publish([(prefix, to_avro({"value": value}))])
                reading.until(lambda reading=reading: reading.rows)
            assert reading.values == [value]
            position = reading.position


def test_two_runs_with_one_client_id_are_told_so(mosquitto, prefix, tmp_path):
    (tmp_path / "mqtt.conf").write_text(f"client_id={prefix}")
    url, config = mosquitto.url(prefix), str(tmp_path / "mqtt.conf")
    with subscribed(url, mqtt_config=config) as one, subscribed(url, mqtt_config=config):
        one.until(lambda: any("the same id" in sentence for sentence in one.warnings))
