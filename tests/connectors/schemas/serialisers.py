"""The same readings in each format, from confluent-kafka's own serialisers."""

import json
from datetime import UTC, datetime, timedelta

from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from tests.connectors.running import two_states

TIME = {"type": "long", "logicalType": "timestamp-millis"}
READING = """name: "reading.proto" dependency: "google/protobuf/timestamp.proto"
message_type { name: "Reading"
  field { name: "time" number: 1 type_name: ".google.protobuf.Timestamp" }
  field { name: "power" number: 2 type: TYPE_FLOAT }
  field { name: "voltage" number: 3 type: TYPE_DOUBLE oneof_index: 0 proto3_optional: true }
  oneof_decl { name: "_voltage" } }"""


def record(name, /, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


def readings(count):
    """The power is exactly zero half of the time, and some voltages are missing."""
    start = datetime(2024, 3, 1, tzinfo=UTC)
    return [
        {
            "time": start + timedelta(seconds=1.5 * n),
            "power": value if value > 5 else 0.0,
            "voltage": None if n % 7 == 3 else round(230 + value / 10, 2),
        }
        for n, value in enumerate(two_states(count).tolist())
    ]


def message_class(name, *files, needs=()):
    """From descriptors in their text form, since the package has no compiler of .proto files."""
    pool = descriptor_pool.DescriptorPool()
    for module in needs:
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    for text in files:
        file = text_format.Parse(f'syntax: "proto3" {text}', descriptor_pb2.FileDescriptorProto())
        pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def bound(serialiser, field="value"):
    return lambda one, headers=None: serialiser(one, SerializationContext("t", field, headers))


def avro(registry, schema, field="value", **conf):
    schema = json.dumps(schema) if isinstance(schema, dict | list | str) else schema
    return bound(AvroSerializer(registry.client(), schema, conf=conf), field)


def protobuf(registry, kind, **conf):
    return bound(ProtobufSerializer(kind, registry.client(), conf))


def serialisers(registry, **conf):
    """By format, what turns one of `readings` into bytes."""
    from google.protobuf import timestamp_pb2

    def plain(one):
        return one | {"time": one["time"].isoformat()}

    kind = message_class("Reading", READING, needs=[timestamp_pb2])
    to_protobuf = protobuf(registry, kind, **conf)
    to_json = bound(JSONSerializer('{"title": "Reading"}', registry.client(), conf=conf))
    schema = record("Reading", time=TIME, power="float", voltage=["null", "double"])
    return {
        "JSON": lambda one, headers=None: json.dumps(plain(one)).encode(),
        "Avro": avro(registry, schema, **conf),
        "Protobuf": lambda one, headers=None: to_protobuf(kind(**one), headers),
        "JSON Schema": lambda one, headers=None: to_json(plain(one), headers),
    }
