import random

import orjson
import pytest

from ..reading import read_messages

PAYLOADS = [
    b"21.5",
    b"null",
    b"oops",
    b"",
    b"[1]",
    b'{"value": 1',
    b'{"value": "21.5", "id": 4, "note": "x"}',
    b'{"value": "high", "other": 2}',
    b'{"value": NaN, "other": "low"}',
    b'{"value": {"deep": 2}}',
    b'{"value": true}',
    b'{"value": "on", "note": "404"}',
    b'{"Value": 3, "ts": 1711577670}',
    b'{"value": 3, "ts": 1711577670123.5, "site": 7}',
    b'{"value": 4, "time": "2024-03-01T10:00:00+01:00", "site": "b"}',
    b'{"value": 4, "time": "03/01/2024 10:00"}',
    b'{"value": 4, "time": "03/02/2024 10:00"}',
    b'{"value": 4, "time": "03/13/2024 10:00"}',
    b'{"value": 4, "time": "soon"}',
    b'{"time": "2024-03-01", "clock": "10:00:00"}',
    b'{"device": "d", "value": -999, "other": "MM"}',
    b'[{"ts": 1711577671, "value": 5, "tags": {"a": "b"}}, {"other": 6}]',
    b"cpu,site=a value=1i 1711577670000000000\nnonsense\nmem used=2",
]


def decode(payloads, cut=None, **options):
    return read_messages(payloads, ["k"] * len(payloads), cut, **options)


def test_objects_numbers_and_line_protocol():
    seen = decode(
        [
            b'{"ts": 1711577670, "seq": 1, "air": {"temp": "21.5"}, "site": "a"}',
            b"7",
            b"a\\ b,t=x v=1u\nc v=2 1711577670000",
        ]
    )
    assert seen.readings == [
        ("k", "2024-03-27T22:14:30Z", {"air.temp": 21.5}),
        ("k", "2025-01-01T00:00:01Z", {"value": 7}),
        ("a b,t=x", "2025-01-01T00:00:02Z", {"v": 1}),
        ("c", "2024-03-27T22:14:30Z", {"v": 2}),
    ]
    assert seen.offsets == [0, 1, 2, 2]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b'{"value": 1', "broken JSON"),
        (b"[1, 2]", "is a list"),
        (b"{}", "holds no number"),
        (b'{"value": "high"}', "'high' is not a number"),
        (b'{"value": true}', "True is not a number"),
        (b'{"value": [1]}', "nested value is not a number"),
        (b'{"value": Infinity}', "not a finite number"),
        (b'{"value": "1,234"}', "not a number"),
        (b'{"a":' * 40 + b"1" + b"}" * 40, "limit of 32 levels"),
        (b"[" * 100_000, "limit of 32 levels"),
        (b'{"value": 1, "pad": "' + b"x" * 2**20 + b'"}', "limit of 1 MB"),
        (orjson.dumps({f"f{n}": n for n in range(2000)}), "limit of 1,024"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_payload_is_named_and_changes_nothing(payload, reason):
    seen = decode([b'{"value": 1}', payload, b'{"value": 2}'])
    [(where, why, index)] = seen.bad
    assert (where, index, seen.column("value")) == ("partition 0, offset 1", 1, [1, 2])
    assert reason in why


def test_a_bad_first_value_does_not_rule_its_field_out():
    seen = decode([b'{"value": "starting"}', b'{"value": 2}', b'{"value": null}'])
    assert (seen.column("value"), len(seen.bad)) == ([2, None], 1)


def test_options_name_fields_in_any_case():
    payload = b'{"Site": 7, "Temp": 1.5, "hum": 40, "At": 5}'
    seen = decode([payload], key=("site",), columns=("temp",), time="at")
    assert seen.readings == [("7", "1970-01-01T00:00:05Z", {"temp": 1.5})]


def test_words_are_symbols_on_request_or_where_there_is_no_number():
    payloads = [b'{"device": "a", "state": "on"}', b'{"device": "a", "state": false}']
    assert decode(payloads, symbols=True).column("state") == ["on", "false"]
    assert decode(payloads).column("state (text)") == ["on", "false"]
    assert "--emissions categorical" in decode([b'{"v": 1.5}', *payloads]).bad[0][1]


def test_a_wrong_guess_at_the_order_of_dates_is_corrected():
    seen = decode([b'{"v": 1, "time": "03/0%d/2024 10:00"}' % day for day in (1, 2, 3)])
    assert seen.times[1:] == ["2024-03-02T10:00:00", "2024-03-03T10:00:00"]
    assert "month first" in seen.warnings[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"symbols": True}, {"columns": ("value",)}, {"key": ("site",)}], ids=str
)
def test_cuts_and_resumes_change_nothing(options):
    for seed in range(60):
        payloads = random.Random(seed).choices(PAYLOADS, k=14)
        whole, cut = decode(payloads, **options), decode(payloads, 1, **options)
        assert (cut.readings, cut.offsets) == (whole.readings, whole.offsets), seed
        assert [(w, i) for w, _, i in cut.bad] == [(w, i) for w, _, i in whole.bad], seed
