"""Ordinary messages, and that they are read alike from a topic, a file and a slow pipe."""

import json
import struct
import uuid
from pathlib import Path

import pytest

from streamhmm.connectors.core.source import SourceOptions
from streamhmm.connectors.decode.messages.decoder import first_version
from streamhmm.connectors.files import text_stream
from streamhmm.connectors.files.follow.tail import End

from ..reading import Seen, iso, read_messages, table
from . import devices, more_devices
from .devices import MESSAGES, TIMES, A, B, each, epoch, series

EXPORTS = devices.EXPORTS | more_devices.EXPORTS
UUIDS = [str(uuid.UUID(int=7**40 + n * 11**30)) for n in range(200)]
STAMPS = [f"2025-01-01T00:{n // 60:02}:{n % 60:02}Z" for n in range(200)]


def pair(write):
    """The messages of two senders in turn, from `write(name, time, value, n)`."""
    return [
        m
        for two in each(lambda t, a, b, n: (write("a", t, a, n), write("b", t, b, n)))
        for m in two
    ]


def metric(host, time, value, _):
    tags = {"host": host, "cpu": "all"}
    return {"fields": {"idle": value}, "name": "cpu", "tags": tags, "timestamp": epoch(time)}


def change(sensor, time, value, n):
    row = {"id": 2 * n + (sensor == "b"), "sensor": sensor, "level": value}
    source = {"name": "plant", "ts_ms": epoch(time, 1000), "txId": 900 + 3 * n, "pos": 77 * n}
    before = row | {"level": 0.5} if n > 70 else None
    return {"before": before, "after": row, "source": source, "op": "c", "ts_ms": epoch(time, 1000)}


TELEGRAF = pair(metric)
SHAPES = {
    "a device in the body": pair(lambda d, t, v, n: {"device_id": d, "temp": v}),
    "a label with any name": pair(lambda d, t, v, n: {"ts": epoch(t), "whose": d, "x": v}),
    "a metric and a value": pair(lambda d, t, v, n: {"metric": d, "value": v}),
    "Telegraf": TELEGRAF,
    "Telegraf's batches": [{"metrics": TELEGRAF[n : n + 8]} for n in range(0, 200, 8)],
    "a list": [TELEGRAF[n : n + 2] for n in range(0, 200, 2)],
    "bookkeeping": pair(
        lambda d, t, v, n: (
            {"dev": d, "uptime": n * 61, "frames": n + 50 * (d == "a"), "x": v}
            | {"fCnt": n * 3, "last_seen": epoch(t, 1000), "boot_time": 1_600_000_000}
        )
    ),
    "a numbered device": pair(lambda d, t, v, n: {"device": ord(d), "x": v}),
    "a list called after its sender": pair(lambda d, t, v, n: {d: [{"ts": epoch(t), "x": v}]}),
    "SenML": each(
        lambda t, a, b, n: [{"bn": "m/", "bt": epoch(t), "n": "a", "v": a}, {"n": "b", "v": b}]
    ),
    "a change log": pair(change),
} | {name: list(map(json.loads, values)) for name, (values, _) in MESSAGES.items()}
SHAPES |= more_devices.MESSAGES


@pytest.mark.parametrize("name", SHAPES)
def test_a_model_for_each_series_however_the_messages_come(read, name):
    seen = read_messages(SHAPES[name])
    assert (series(seen), len(set(seen.keys)), seen.bad, seen.warnings) == ([A, B], 2, [], [])
    assert read_messages(SHAPES[name], cut=3).readings == seen.readings
    from_file = read(table("", map(json.dumps, SHAPES[name])))
    assert [(k, v) for k, _, v in from_file.readings] == [(k, v) for k, _, v in seen.readings]
    assert seen.times == (from_file.times if from_file.times[0] else STAMPS)
    assert seen.times[-1] in (STAMPS[-1], *iso(TIMES[-1:]), *iso(TIMES[-1:], "Z"))


class Trickle:
    """A live source that pauses after each line."""

    live, file, compressed = True, None, False

    def __init__(self, content):
        self.lines = iter(content.encode().splitlines(keepends=True))

    def read(self):
        return next(self.lines, End.ALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "content",
    [
        *(table("", map(json.dumps, messages[:100])) for messages in SHAPES.values()),
        *(content for content, _ in EXPORTS.values()),
        table("time,whose,x", TIMES[:50] * 2, "a" * 50 + "b" * 50, A),
        table("time,sky,x", TIMES, ["sun", "sun", "rain", "sun"] * 25, A),
        table("time,room,x", TIMES, [f"r{n}" for n in range(100)], A),
        table("time,nr,x,lat", TIMES, range(40, 140), A, [5.5] * 9 + B[9:]),
        table("", range(0, 1000, 10), A),
    ],
    ids=[*SHAPES, *EXPORTS, "sorted", "weather", "no repeats", "counter", "no header"],
)
def test_a_slow_pipe_gives_what_the_file_does(read, monkeypatch, content):
    monkeypatch.setattr(text_stream, "_SAMPLE_WAIT", 0)
    seen = Seen()
    stream = text_stream.TextStream("-", Trickle(content), SourceOptions(), seen.notify)
    for batch in stream.batches(None):
        seen.add(batch)
    assert seen.readings == read(content).readings


@pytest.mark.parametrize(
    ("message", "key"),
    [
        (21, "k"),
        ({"temp": 20.5, "humidity": 40, "unit_of_measurement": "C"}, None),
        ({"time": "2024-03-01T10:00:00Z", "sensor": "pump-7", "flow": 3, "seq": 1}, "pump-7"),
        ({"device_id": "a", "x": 1.5}, None),
        (TELEGRAF[0], None),
    ],
)
def test_a_message_beyond_doubt_is_not_held_back(message, key):
    assert len(read_messages([message], [key], final=False).readings) == 1


def test_a_doubt_holds_messages_back_with_a_note_and_an_option_ends_it():
    messages = [{"ts": epoch(t), "whose": "a", "x": a} for t, a in zip(TIMES, A, strict=True)]
    seen = read_messages([b"{", *messages[:63]], final=False)
    assert (seen.readings, len(seen.bad)) == ([], 1)
    assert "whether 'whose' tells series apart" in seen.said[0]
    assert read_messages(messages[63:], state=seen.position, final=False).column("x") == A
    assert read_messages(messages[:1], final=False, no_key=True).column("x") == A[:1]


@pytest.mark.parametrize("keys", [UUIDS, [f"event-{n}" for n in range(200)]], ids=["uuid", "count"])
@pytest.mark.parametrize("field", ["sensor", "name"])
def test_a_message_key_that_never_repeats(field, keys):
    seen = read_messages(pair(lambda d, t, v, n: {field: d, "x": v}), keys, cut=7)
    assert (seen.keys, seen.warnings) == (["a", "b"] * 100, [])
    assert "No message's key has come twice" in seen.said[-1]


def test_many_senders_are_given_time_to_come_round():
    keys = [f"pump-{n % 100}" for n in range(200)]
    seen = read_messages(pair(lambda d, t, v, n: {"host": d, "x": v}), keys, cut=50)
    assert (len(set(seen.keys)), seen.keys[0], seen.warnings) == (100, "pump-0,host=a", [])


def test_message_keys_that_come_round_late_rejoin_the_key():
    messages, keys = pair(lambda d, t, v, n: {"sensor": d, "x": v}), UUIDS[:100] * 2
    seen = read_messages(messages, keys)
    assert seen.keys[-2:] == [f"{keys[-2]},sensor=a", f"{keys[-1]},sensor=b"]
    assert ["recur after all" in warning for warning in seen.warnings] == [True]
    assert read_messages(messages, keys, cut=1).readings == seen.readings


@pytest.mark.parametrize("field", ["metric", "name", "type"])
def test_a_message_key_that_recurs_stays_in_the_key(field):
    names = ["t", "h", "h", "t", "t"] * 20
    seen = read_messages(
        [{field: n, "value": a} for n, a in zip(names, A, strict=True)], ["gw"] * 100
    )
    assert seen.keys == [f"gw,{field}={name}" for name in names]


def test_a_field_that_only_goes_with_the_message_key_is_not_added():
    messages = pair(lambda d, t, v, n: {"device": d, "site": f"{d}-hall", "x": v})
    assert read_messages(messages, ["pump-a", "pump-b"] * 100).keys == ["pump-a", "pump-b"] * 100
    assert set(read_messages(messages, ["pump-a", "pump-b"] * 100, no_key=True).keys) == {None}


def test_a_device_that_only_later_messages_name():
    seen = read_messages([{"x": 1.5}, {"device": "a", "x": 2.5}, {"device": "b", "x": 3.5}])
    assert seen.keys == [None, "a", "b"]


def test_each_sample_of_a_burst_is_a_reading():
    seen = read_messages([{"battery": 3.1, "wave": A}, {"battery": 3.0, "wave": B}, A], ["k"] * 3)
    assert (seen.column("wave")[:200], seen.column("value")[200:], seen.bad) == (A + B, A, [])
    assert seen.column("battery")[99:101] == [3.1, 3.0]
    assert read_messages([{"accel": [0.5, 1.5, 9.5]}]).features == ["accel.0", "accel.1", "accel.2"]


def test_an_item_does_not_hide_the_id_of_its_batch():
    def batch(d, t, v, n):
        return {"id": d, "values": [{"id": "heat", "v": v, "t": epoch(t, 1000)}]}

    seen = read_messages(pair(batch))
    assert (series(seen), seen.times[-1]) == ([A, B], iso(TIMES, "Z")[-1])


@pytest.mark.parametrize(
    ("fields", "times"),
    [
        (lambda t: {"updated_at": f"{t}Z"}, [time for time in iso(TIMES, "Z") for _ in "ab"]),
        (lambda t: {}, STAMPS),
        (lambda t: {"elapsed": t.hour + 24.0 * t.day}, STAMPS),
    ],
    ids=["updated_at", "no other", "elapsed"],
)
def test_the_time_is_one_that_moves(fields, times):
    def write(d, t, v, n):
        return {"device": d, "created_at": f"2020-01-0{1 + (d == 'a')}T00:00Z", "x": v} | fields(t)

    seen = read_messages(pair(write))
    assert (seen.times, series(seen)) == (times, [A, B])


@pytest.mark.parametrize(
    ("field", "word"), [("status", "ok"), ("mode", "auto"), ("battery", "LOW")]
)
@pytest.mark.parametrize("order", [lambda m: m, lambda m: m[::2] + m[1::2]], ids=["mixed", "late"])
def test_a_field_that_is_a_number_for_one_device_and_a_word_for_another(field, word, order):
    messages = pair(lambda d, t, v, n: {"device": d, "temp": v, field: 0 if d == "a" else word})
    seen = read_messages(order(messages))
    assert (sorted(seen.column("temp")), seen.bad) == (sorted(A + B), [])


@pytest.mark.parametrize("option", [{"key": ("sit",)}, {"time": "sit"}, {"columns": ("sit",)}])
def test_an_option_that_names_no_field(option):
    [warning] = read_messages([{"site": "a", "x": 1.5}], final=False, **option).warnings
    assert "'sit'. The fields are: 'site', 'x'" in warning


def test_time_steps_back():
    messages = pair(lambda d, t, v, n: {"ts": epoch(t) - 7200 * (n // 40 * (d == "b")), "x": v})
    [warning] = read_messages(messages, ["a", "b"] * 100).warnings
    assert "steps back at partition 0, offset 81" in warning


@pytest.mark.parametrize("timed", [True, False])
def test_every_message_comes_twice(timed):
    messages = pair(lambda d, t, v, n: {"device": d, "x": v} | ({"ts": epoch(t)} if timed else {}))
    [warning] = read_messages([one for one in messages for _ in "12"]).warnings
    assert "comes twice" in warning


@pytest.mark.parametrize("number", [0.0, 3.25, 20.3, 29.3, -1e-9])
def test_a_binary_double_is_named(number):
    [(_, reason, _)] = read_messages([struct.pack(">d", number)]).bad
    assert f"({number:g} as a big-endian float)" in reason


def test_a_message_in_a_legacy_code_page():
    [warning] = read_messages(['{"sensor": "Котёл", "x": 1.5}'.encode("cp1251")]).warnings
    assert "iconv" in warning


FIRST_RELEASE = json.loads(Path(__file__).with_name("first_release.json").read_text())


@pytest.mark.parametrize("name", FIRST_RELEASE["topics"])
def test_a_topic_of_the_first_release_keeps_its_keys_and_features(name):
    """The file has that release's state after some messages, and what it made of the next."""
    kept = FIRST_RELEASE["topics"][name]
    for state in (kept["state"], first_version(SourceOptions())):
        seen = read_messages(kept["next"], ["gw"] * len(kept["next"]), cut=1, state=state)
        assert set(seen.keys) == {"gw"}
        if state is kept["state"]:
            assert [values for _, _, values in seen.readings] == kept["values"]


@pytest.mark.parametrize("name", FIRST_RELEASE["files"])
def test_a_file_of_the_first_release_keeps_its_keys_and_features(read, name):
    kept = FIRST_RELEASE["files"][name]
    seen = read(kept["content"], position=kept["position"], resumable=True)
    assert [[key, values] for key, _, values in seen.readings] == kept["readings"]


@pytest.mark.parametrize("odd", [b"# m v=1", b"m v=1\nm v=2\n", b"m\x01 v=1", b"m v=", b"\xe9 v=1"])
def test_a_line_is_read_alike_among_plain_ones_and_among_odd_ones(odd):
    lines = [b"m,host=a v=%d.5 170000000%d000000000\n" % (n, n) for n in range(8)] + [odd]
    plain, mixed = read_messages(lines, cut=1), read_messages([*lines, b"{"])
    assert (plain.readings, plain.bad) == (mixed.readings, mixed.bad[:-1])
    assert plain.column("v")[:8] == [n + 0.5 for n in range(8)]
