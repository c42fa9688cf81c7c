import gzip
import json
import random
import re
from datetime import datetime, timedelta
from itertools import product

import numpy as np
import pyarrow as pa
import pytest

from streamhmm.connectors.core.errors import RunError
from streamhmm.connectors.core.source import MAX_RECORD_BYTES, TOO_LONG
from streamhmm.connectors.decode.values.dates import parse_time
from streamhmm.connectors.decode.values.time_columns import from_iso, from_texts
from streamhmm.connectors.files.formats import delimited

from ..reading import CLEAN, iso, table
from .test_formats import JSON_LINES, RECORDS, as_parquet, as_workbook

FORMS = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]
DEBRIS = [
    b'"',
    b"\n",
    b"\r",
    b",",
    b";",
    b" ",
    b"\0",
    b"\xff",
    b"#",
    b"{",
    b"[",
    b"-",
    b"e9",
    b"NA",
]


def random_table(rng):
    """A file in a random dialect, and the readings in it."""
    delimiter = rng.choice(",;\t| ")
    form = rng.choice(FORMS[:3] if delimiter == " " else FORMS)
    mark = "." if delimiter == "," else rng.choice(".,")
    quote = rng.choice(["{}", "{}", '"{}"'])
    names = rng.sample(["flow", "Température", "p_in", "CO2"], rng.randint(1, 3))
    keys = rng.choice([[None], [None], ["a", "b7", "Küche"]])
    start = datetime(2024, rng.randint(1, 12), 13, rng.randint(0, 23))
    rows, readings = [["time", *["device"] * any(keys), *names]], []
    for step in range(rng.randint(12, 60)):
        time, key = start + timedelta(seconds=433 * step), rng.choice(keys)
        values = {name: round(rng.gauss(0, 500), 2) for name in names if rng.random() < 0.9}
        gap = rng.choice(["NA", "NaN", "null", *[""] * (delimiter != " ")])
        cells = [str(values.get(name, gap)).replace(".", mark) for name in names]
        rows.append([time.strftime(form), *[key] * any(keys), *cells])
        readings.append((key, time.isoformat(), values))
    tail = rng.choice(["", "", delimiter])
    lines = [delimiter.join(map(quote.format, row)) + tail for row in rows]
    if rng.random() < 0.2:
        lines.insert(rng.randint(5, len(lines)), rng.choice([lines[0], ""]))
    title = rng.choice([[], [], ["Plant 7 export"], ["Serial: 991", ""]])
    end = rng.choice(["\n", "\n", "\r\n", "\r"])
    content = (end.join(title + lines) + end).encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )
    return content, readings


def damage(rng, content, start=0):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(min(start, len(content)), len(content))
        content[at : at + rng.choice([0, 1, 1, 7])] = rng.choice([*DEBRIS, b"", rng.randbytes(2)])
    return bytes(content)


def outcome(read, content):
    try:
        seen = read(content)
    except RunError as error:
        return str(error)
    return seen.readings, [(where, index) for where, _, index in seen.bad], seen.rows


@pytest.mark.slow
def test_a_random_dialect_reads_back_in_python_and_with_pyarrow(read, monkeypatch):
    for seed, small in product(range(150), [0, delimited.SMALL]):
        monkeypatch.setattr(delimited, "SMALL", small)
        rng = random.Random(seed)
        content, readings = random_table(rng)
        seen = read(gzip.compress(content) if rng.random() < 0.2 else content)
        assert (seen.readings, seen.bad) == (readings, []), seed


@pytest.mark.slow
def test_pyarrow_agrees_with_python_on_damaged_tables(read, monkeypatch):
    for seed in range(250):
        rng = random.Random(seed)
        content = damage(rng, random_table(rng)[0], start=100)
        monkeypatch.setattr(delimited, "SMALL", 2**30)
        expected = outcome(read, content)
        monkeypatch.setattr(delimited, "SMALL", 0)
        assert outcome(read, content) == expected, seed


@pytest.mark.slow
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode()[:70],
        gzip.compress(CLEAN.encode(), mtime=0),
        JSON_LINES.encode()[:400],
        json.dumps({"data": RECORDS[:4]}, indent=1).encode(),
        b'cpu,host=a idle=9.5,n=3i,s="x" 1711577670000000000\n' * 3,
        as_parquet(pa.Table.from_pylist(RECORDS)),
        as_workbook(),
    ],
    ids=["csv", "short", "gzip", "lines", "json", "line protocol", "parquet", "xlsx"],
)
def test_damage_gives_readings_or_one_sentence(read, content):
    for seed in range(80):
        result = outcome(read, damage(random.Random(seed), content))
        if isinstance(result, str):
            assert re.fullmatch(r".+\.", result), seed
        else:
            readings, bad, rows = result
            assert len(readings) + len(bad) <= rows, seed


def test_pyarrow_rounds_as_python_does(read):
    rng = random.Random(0)
    cells = [
        repr(rng.uniform(1, 10) * rng.choice([-1, 1]) * 10.0 ** rng.randint(-5, 14))
        for _ in range(4000)
    ]
    cells += [f"{rng.randrange(10**9)}.{rng.randrange(10**9)}" for _ in range(4000)]
    cells += ["9007199254740993", "4503599627370497.5", "1e22", "5.", "-0.0"]
    assert read(table("value", cells)).column("value") == [float(cell) for cell in cells]


@pytest.mark.parametrize(("zone", "shift"), [("", 0), ("-01:30", 90)])
def test_a_long_table_knows_the_calendar(read, zone, shift):
    times = [datetime(1800, 1, 1) + timedelta(days=k, seconds=k) for k in range(0, 146_000, 53)]
    expected = iso([time + timedelta(minutes=shift) for time in times], "Z" * bool(zone))
    text = table("time,v", iso(times, zone), [1.5] * len(times))
    assert read(text).times == expected
    seen = read(f"{text}1900-02-29T00:00:00{zone},1.5\n2023-12-31T23:5x:00{zone},1.5\n")
    assert (seen.times, len(seen.bad)) == (expected, 2)


def test_a_line_past_the_limit_among_full_rows(read):
    rows = [f"{1_700_000_000 + k},{k % 9}.5,{'x' * 400}\n" for k in range(4000)]
    rows[3000] = f"1700003000,1.5,{'x' * (MAX_RECORD_BYTES + 9)}\n"
    seen = read("time,flow,note\n" + "".join(rows), columns=("flow",))
    assert seen.bad == [("line 3002", TOO_LONG, 3000)]
    assert seen.column("flow") == [k % 9 + 0.5 for k in range(4000) if k != 3000]


def test_a_list_of_plain_times_is_read_as_each_would_be():
    times = iso(datetime(1900, 1, 1) + timedelta(days=k, microseconds=k**3) for k in range(9000))
    np.testing.assert_array_equal(from_iso(times), from_texts(times, parse_time))
    for odd in ("2023-02-30T00:00:00", "2024-03-01T24:00:00", "2024-03-01T00:00:00Z", ""):
        assert from_iso([*times[:3], odd]) is None
