"""Avro and Protobuf to JSON, and a registry that is locked, down or ignorant."""

import json
import re
import sys
import uuid
from datetime import date, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.confluent.types import decimal_pb2
from google.protobuf import duration_pb2, wrappers_pb2

from streamhmm.connectors import RunError
from streamhmm.connectors.decode.messages.decoder import Messages
from streamhmm.connectors.decode.messages.formats import read_payload
from streamhmm.connectors.decode.messages.record import Hints
from streamhmm.connectors.schemas import translator as module
from streamhmm.connectors.schemas.translator import Translator
from tests.connectors.schemas.serialisers import (
    avro,
    message_class,
    protobuf,
    readings,
    record,
    serialisers,
)
from tests.connectors.web import SECRET, Registry, TokenEndpoint, basic


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(module, "_SECOND_TRY_SECONDS", 0)
    with Registry() as registry:
        yield registry


@pytest.fixture
def translator(registry, tmp_path):
    def build(text="", url=None):
        path = tmp_path / "client.properties"
        path.write_text(f"schema.registry.url={url or registry.url}\n{text}")
        return Translator(str(path), lambda _, sentence: build.said.append(sentence))

    build.said = []
    return build


def result(waiting):
    """With a registry that answers, there is nothing to wait for."""
    with pytest.raises(StopIteration) as done:
        next(waiting)
    return done.value.value


def values(translator, payloads):
    """Each one's JSON, or why it is skipped."""
    texts = result(translator.values(payloads))
    return [
        json.loads(one) if one[0] else read_payload(one, Hints(frozenset()))[0] for one in texts
    ]


def test_avros_logical_types_unions_and_references(registry, translator):
    def logical(base, name, **more):
        return {"type": base, "logicalType": name, **more}

    part = record(
        "plant.Motor", speed="float", mode={"type": "enum", "name": "M", "symbols": ["ON"]}
    )
    registry.client().register_schema("motor/1", Schema(json.dumps(part), "AVRO"))
    whole = record(
        "Reading",
        local=logical("long", "local-timestamp-micros"),
        day=logical("int", "date"),
        price=logical("bytes", "decimal", precision=6, scale=2),
        id=logical("string", "uuid"),
        left="plant.Motor",
        right=["null", "string", "plant.Motor"],
        axes={"type": "array", "items": "float"},
        extra={"type": "map", "values": ["null", "double"]},
        raw="bytes",
    )
    schema = Schema(json.dumps(whole), "AVRO", [SchemaReference("plant.Motor", "motor/1", 1)])
    motor = {"speed": 21.1, "mode": "ON"}
    plain = {"left": motor, "right": motor, "axes": [0.1, 2.0], "id": str(uuid.uuid4())}
    sent = {"local": datetime(2024, 3, 1, 10), "day": date(2024, 3, 1), "price": Decimal("-12.30")}
    payload = avro(registry, schema)(plain | sent | {"extra": {"a": float("nan")}, "raw": b"\xff"})
    read = {"local": "2024-03-01T10:00:00", "day": "2024-03-01", "price": -12.3}
    assert values(translator(), [payload]) == [plain | read | {"extra": {"a": None}, "raw": "ff"}]


def test_protobufs_zeros_nested_types_and_references(registry, translator):
    motor = """name: "plant/motor.proto" package: "plant"
    enum_type { name: "Mode" value { name: "OFF" number: 0 } }
    message_type { name: "Motor" field { name: "speed" number: 1 type: TYPE_FLOAT }
      field { name: "mode" number: 2 type_name: ".plant.Mode" }
      field { name: "spare" number: 3 type_name: ".plant.Motor" } }"""
    top = f"""name: "top.proto" package: "site" dependency: ["plant/motor.proto",
      "google/protobuf/wrappers.proto", "google/protobuf/duration.proto",
      "{decimal_pb2.DESCRIPTOR.name}"]
    message_type {{ name: "Other" }}
    message_type {{ name: "Outer" nested_type {{ name: "Reading"
      field {{ name: "count" number: 1 type: TYPE_INT64 }}
      field {{ name: "motors" number: 2 type_name: ".plant.Motor" label: LABEL_REPEATED }}
      field {{ name: "flow" number: 3 type_name: ".google.protobuf.FloatValue" }}
      field {{ name: "span" number: 4 type_name: ".google.protobuf.Duration" }}
      field {{ name: "price" number: 5 type_name: ".confluent.type.Decimal" }}
      field {{ name: "hot" number: 6 type: TYPE_BOOL oneof_index: 0 }}
      field {{ name: "cold" number: 7 type: TYPE_BOOL oneof_index: 0 }}
      field {{ name: "by" number: 8 type_name: "ByEntry" label: LABEL_REPEATED }}
      nested_type {{ name: "ByEntry" options {{ map_entry: true }}
        field {{ name: "key" number: 1 type: TYPE_INT32 }}
        field {{ name: "value" number: 2 type: TYPE_DOUBLE }} }}
      oneof_decl {{ name: "kind" }} }} }}"""
    needs = [wrappers_pb2, duration_pb2, decimal_pb2]
    kind = message_class("site.Outer.Reading", motor, top, needs=needs)
    full = kind(motors=[{"speed": 21.1}], flow={}, span={"seconds": 2}, cold=False, by={4: 0.0})
    full.price.value, full.price.scale = (-1230).to_bytes(2, signed=True), 2
    assert values(translator(), list(map(protobuf(registry, kind), [kind(), full]))) == [
        {"count": 0, "motors": [], "flow": None, "span": None, "price": None, "by": {}},
        {"count": 0, "motors": [{"speed": 21.1, "mode": "OFF", "spare": None}], "flow": 0}
        | {"span": 2, "price": -12.3, "cold": False, "by": {"4": 0}},
    ]


def test_an_avro_record_may_hold_itself(registry, translator):
    chain = {"flow": 1, "next": {"flow": 2, "next": None}}
    to_avro = avro(registry, record("Node", flow="int", next=["null", "Node"]))
    assert values(translator(), [to_avro(chain)] * 2) == [chain] * 2


def test_each_version_of_a_schema_is_read_and_fetched_once(registry, translator):
    old, new = (
        avro(registry, record("R", a="int")),
        avro(registry, record("R", b="int", a="double")),
    )
    payloads, reader = [old({"a": 1}), new({"a": 2.5, "b": 3}), b"4", old({"a": 5})], translator()
    registry.requests.clear()
    for _ in range(2):
        assert values(reader, payloads) == [{"a": 1}, {"b": 3, "a": 2.5}, 4, {"a": 5}]
    assert registry.requests == ["/schemas/ids/1", "/schemas/ids/2"]


@pytest.mark.parametrize("name", ["Avro", "Protobuf"])
def test_a_damaged_message_costs_only_itself(registry, translator, name):
    payloads = list(map(serialisers(registry)[name], readings(9)))
    expected = values(translator(), payloads)
    # One lacks the byte that the next has too many.
    payloads[4:6] = payloads[4][:-1], payloads[5] + b"\1"
    payloads[7] = b"\0\0\0\0\x63" + payloads[7][5:]
    expected[4:6] = [f"the value does not fit its {name} schema 1"] * 2
    expected[7] = f"schema 99 is unknown to the schema registry at {registry.url[7:]}"
    assert values(translator(), payloads) == expected


def test_keys_are_read_and_binary_numbers_are_left(registry, translator):
    sent = [
        ("string", "pump", b"pump"),
        ("long", 7, b"7"),
        (record("K", id="string"), {"id": "fan"}, b"fan"),
        (record("K", site="string", line="int"), {"site": "a", "line": 2}, b"site=a,line=2"),
    ]
    others = [None, b"", b"plain", (5).to_bytes(8), (10**12).to_bytes(8), (3).to_bytes(4)]
    keys = [avro(registry, schema, "key")(key) for schema, key, _ in sent] + others
    messages = Messages(0, keys=keys, values=[None] * len(keys))
    assert result(translator().messages(messages)).keys == [text for *_, text in sent] + others


@pytest.mark.slow
@pytest.mark.parametrize("status", [503, 404, 200])
def test_a_registry_that_is_down_is_waited_for(registry, translator, status):
    payload, registry.status = avro(registry, "int")(7), status
    waiting = translator().values([payload])
    assert [next(waiting).rows for _ in range(3)] == [0, 0, 0]
    registry.status = None

    def rest():
        assert (yield from waiting) == [b"7"]

    list(rest())
    assert ["waiting for it" in translator.said[0], "is back" in translator.said[1]] == [True] * 2


def test_a_second_server_stands_in_for_the_first(registry, translator):
    with Registry() as gone:
        pass
    waiting = translator(url=f"{gone.url},{registry.url}").values([avro(registry, "int")(7)])
    assert [next(waiting).rows for _ in range(2)] == [0, 0]
    assert result(waiting) == [b"7"]


def test_json_behind_a_header_needs_no_answer(registry, translator):
    registry.status = 401
    assert values(translator(), [b'\0\0\0\0\1{"a": 1}']) == [{"a": 1}]


@pytest.mark.parametrize(
    "text",
    [
        f"basic.auth.credentials.source=USER_INFO\nbasic.auth.user.info=alice:{SECRET}",
        f"schema.registry.basic.auth.user.info=alice:{SECRET}",
        f"basic.auth.credentials.source=SASL_INHERIT\nsasl.username=alice\nsasl.password={SECRET}",
        f"schema.registry.url=http://alice:{SECRET}@{{host}}",
        f"bearer.auth.token=eyJ{SECRET}",
        "bearer.auth.issuer.endpoint.url={tokens}\nbearer.auth.client.id=alice\n"
        f"bearer.auth.client.secret={SECRET}",
    ],
    ids=["Java", "prefixed", "inherited", "in the address", "token", "OAuth"],
)
def test_a_login_is_sent_and_a_wrong_one_is_named(registry, translator, text):
    payloads = [avro(registry, "int")(7)]
    registry.wants = f"{re.escape(basic(f'alice:{SECRET}'))}|Bearer eyJ({SECRET}|hbG.*)"
    with TokenEndpoint() as tokens:
        text = text.format(host=registry.url[7:], tokens=tokens.url)
        assert values(translator(text), payloads) == [7]
        with pytest.raises(RunError, match=r"refused the login|invalid_client") as refusal:
            values(translator(text.replace(SECRET, f"{SECRET}x")), payloads)
    assert SECRET not in str(refusal.value)


def test_a_registrys_certificate_is_checked(registry, translator, certificates):
    payloads = [avro(registry, "int")(7)]
    with Registry(certificates / "broker.pem") as secure:
        secure.schemas = registry.schemas
        trust = f"schema.registry.ssl.truststore.location={certificates}/ca.crt"
        assert values(translator(trust, secure.url), payloads) == [7]
        with pytest.raises(RunError, match=r"certificate of the schema registry .* not trusted"):
            values(translator("", secure.url), payloads)


def test_what_would_fail_for_every_message_ends_the_run(registry, translator, monkeypatch):
    payloads = [avro(registry, "int")(7)]
    registry.schemas[0]["schema"] = '"nonsense"'
    with pytest.raises(RunError, match="Avro schema 1 cannot be read"):
        values(translator(), payloads)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(RunError, match=r"pip install 'streamhmm\[avro\]'"):
        values(translator(), payloads)
