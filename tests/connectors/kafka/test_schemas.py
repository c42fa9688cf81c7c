"""Avro and Protobuf on a real broker."""

import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer
from kafka import KafkaProducer

from tests.connectors.kafka.support import Output, assert_same_records, following, read_lines, send
from tests.connectors.schemas.serialisers import avro, readings, record, serialisers
from tests.connectors.web import Registry

COUNT = 200


@pytest.fixture
def registry(tmp_path):
    with Registry() as registry:
        registry.config = tmp_path / "client.properties"
        registry.config.write_text(f"schema.registry.url={registry.url}")
        yield registry


def fill(broker, topic, registry, names):
    """The formats take turns, and so do the two places for a schema's id."""
    key_schema, in_header = record("Key", plug="string"), header_schema_id_serializer
    styles = [
        (avro(registry, key_schema, "key", **conf), serialisers(registry, **conf))
        for conf in ({}, {"schema.id.serializer": in_header})
    ]
    with KafkaProducer(bootstrap_servers=broker.address()) as producer:
        for n, reading in enumerate(readings(COUNT)):
            (to_key, to_value), headers = styles[n // 5 % 2], [("trace", b"1")]
            key = b"fridge" if names == ["JSON"] else to_key({"plug": "fridge"}, headers)
            value = to_value[names[n % len(names)]](reading, headers)
            producer.send(topic, value, key, headers)
        producer.flush()


def test_every_format_gives_the_same_records_in_both_engines(
    broker, new_topic, registry, command, start, tmp_path
):
    formats, found = list(serialisers(registry)), {}
    options = ["--kafka-config", registry.config]
    for names in [*([name] for name in formats), formats]:
        fill(broker, topic := new_topic(), registry, names)
        out = tmp_path / f"{topic}.jsonl"
        outcome = command("run", broker.url(topic), "--no-follow", "--output", out, *options)
        assert outcome.status == 0, outcome.err
        found[" ".join(names)] = read_lines(out)
    expected = found["JSON"]
    assert [one["reading"]["power"] for one in expected] == [r["power"] for r in readings(COUNT)]
    assert found == dict.fromkeys(found, expected)

    with Output(broker, output := new_topic()) as written:
        worker = start(
            broker.url(topic), "--engine", "quix", "--output", broker.url(output), *options
        )
        worker.until(lambda: written.count() >= COUNT, pause=0)
        assert_same_records(written.records(), expected)
        registry.status = 503
        send(broker, topic, [(b"fridge", b"\0\0\0\0\x63\2")])
        worker.until(lambda: "waiting for it" in worker.stderr)
        worker.stop()


def test_a_stop_while_the_registry_is_down_loses_nothing(broker, topic, registry):
    send(broker, topic, [(b"k", avro(registry, "int")(number)) for number in (1, 2)])
    registry.status, options = 503, {"kafka_config": str(registry.config)}
    with following(broker.url(topic), **options) as first:
        first.until(lambda: first.warnings)
    with following(broker.url(topic), first.position, **options) as second:
        second.until(lambda: second.warnings)
        registry.status = None
        second.until(lambda: second.rows == 2)
    assert (first.rows, second.values) == (0, [1, 2])
