import gzip
import io
import json
import subprocess
import sys
import zipfile
from datetime import UTC

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from streamhmm.connectors.core.errors import RunError

from ..reading import CLEAN, TIMES, VALUES, iso, read_path, table

PAIRS = list(zip(iso(TIMES), VALUES, strict=True))
RECORDS = [{"time": time, "device": 'a]}\\"', "air": {"temp": value}} for time, value in PAIRS]
EXPECTED = [('a]}\\"', time, {"air.temp": value}) for time, value in PAIRS]
JSON_LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


def as_parquet(rows):
    file = io.BytesIO()
    parquet.write_table(rows, file)
    return file.getvalue()


def as_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Cold store"])
    sheet = book.create_sheet("log")
    for row in (["March"], [], ["time", "temp"], *zip(TIMES, VALUES, strict=True)):
        sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        JSON_LINES,
        JSON_LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
        json.dumps(RECORDS),
        "// exported\n" + json.dumps(RECORDS, indent=2),
        json.dumps({"count": 24, "tags": [1], "data": RECORDS, "next": [{"page": 2}]}),
        "".join(json.dumps(record, indent=2) + "\n" for record in RECORDS),
        as_parquet(pa.Table.from_pylist(RECORDS)),
        gzip.compress(as_parquet(pa.Table.from_pylist(RECORDS))),
    ],
    ids=["lines", "utf-16", "array", "indented", "wrapped", "values", "parquet", "parquet.gz"],
)
def test_the_same_records_in_each_format(read, content):
    seen = read(content)
    assert (seen.readings, seen.bad) == (EXPECTED, [])


def test_an_array_longer_than_a_read(read):
    values = [step % 97 + 0.125 for step in range(90_000)]
    assert read(json.dumps([{"value": value} for value in values])).column("value") == values


def test_arrays_of_numbers_and_of_rows(read):
    assert read(json.dumps(VALUES)).column("value") == VALUES
    seen = read(json.dumps(PAIRS))
    assert (seen.times, seen.column("column 2")) == (iso(TIMES), VALUES)


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("around", [lambda t: t, lambda t: {"height": 38.5, "hourly": t}])
def test_json_with_an_array_for_each_column(read, around, indent):
    seen = read(json.dumps(around({"time": iso(TIMES), "v": VALUES}), indent=indent))
    [name] = seen.features
    assert (seen.times, seen.column(name), seen.bad) == (iso(TIMES), VALUES, [])


@pytest.mark.slow
def test_json_with_an_object_for_each_column_and_of_several_megabytes(read):
    values = [step % 97 + 0.125 for step in range(70_000)]
    seen = read(json.dumps({"flow": dict(enumerate(values))}))
    assert seen.column("flow") == values


def test_a_workbook_that_is_mostly_filler(read):
    file = io.BytesIO(as_workbook())
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", b"a" * (40 << 20))
    with pytest.raises(RunError, match="limit of 100 times"):
        read(file.getvalue())


@pytest.mark.slow
@pytest.mark.parametrize("start", ["", CLEAN], ids=["at once", "after rows"])
@pytest.mark.parametrize("filler", [b"\0", b"x", b" " * 99 + b"\n"], ids=len)
def test_compressed_filler(read, start, filler):
    with pytest.raises(RunError, match="limit of 8 MB"):
        read(gzip.compress(start.encode()) + gzip.compress(filler * (10**6 // len(filler))) * 2000)


def test_bad_json_is_located(read):
    seen = read(JSON_LINES + '\n{"air": \n' + "[" * 100 + "]" * 100 + "\n")
    assert [where for where, _, _ in seen.bad] == ["line 26", "line 27"]
    assert "limit of 32 levels" in seen.bad[1][1]
    cut = read(json.dumps(RECORDS, indent=1)[:-20])
    assert (cut.readings, len(cut.bad)) == (EXPECTED[:-1], 1)


def test_line_protocol(read):
    text = 'cpu,host=a,core=0 idle=9.5,n=3i,s="x y" 1711577670000000000\nmem,host=a used=2\n'
    assert read(text).readings == [
        ("cpu,core=0,host=a", "2024-03-27T22:14:30Z", {"idle": 9.5, "n": 3}),
        ("mem,host=a", None, {"used": 2}),
    ]
    seen = read(text, columns=("IDLE",), key=("host",))
    assert (seen.keys, seen.features, seen.bad) == (["a"], ["idle"], [])


@pytest.mark.parametrize("form", ["temp={} hum=40", "temp:{},hum: 40"])
def test_labelled_values(read, form):
    seen = read(table("", map(form.format, VALUES)))
    assert (seen.column("temp"), set(seen.keys)) == (VALUES, {None})


def test_parquet_types(read):
    columns = {
        "at": pa.array([time.replace(tzinfo=UTC) for time in TIMES], pa.timestamp("ms", "+02:00")),
        "sensor": pa.array(["a", "b"] * 12).dictionary_encode(),
        "level": pa.array([3, None, 1] * 8, pa.int8()),
        "v": pa.array([0.5, float("inf"), *[1.5] * 22], pa.float32()),
        "blob": [[1, 2]] * 24,
    }
    seen = read(as_parquet(pa.table(columns)))
    assert seen.readings[0] == ("a", "2024-03-12T21:00:00Z", {"level": 3, "v": 0.5})
    assert [where for where, _, _ in seen.bad] == ["row 2"]


def test_workbook(read):
    seen = read(as_workbook())
    assert (seen.times, seen.column("temp")) == (iso(TIMES), VALUES)
    assert "'log' is read" in seen.said[0]


@pytest.mark.parametrize("content", [as_workbook(), as_parquet(pa.table({"v": VALUES}))], ids=len)
def test_a_container_resumes_only_if_unchanged(read, content):
    position = read(content, resumable=True).position
    assert read(content, position=position, resumable=True).readings == []
    with pytest.raises(RunError, match="has changed"):
        read(as_parquet(pa.table({"v": [1.5]})), position=position, resumable=True)
    with pytest.raises(RunError, match="cannot be read as"):
        read(content[:-30])


def test_what_is_no_file(tmp_path):
    with pytest.raises(RunError, match="no file"):
        read_path(tmp_path / "absent.csv")
    with pytest.raises(RunError, match="is a folder"):
        read_path(tmp_path)


@pytest.mark.parametrize(
    ("text", "unwanted"),
    [
        (CLEAN, "pyarrow"),
        (table("time,device,v", TIMES * 200, "ab" * 2400, VALUES * 200), "pandas"),
    ],
    ids=["small", "large"],
)
@pytest.mark.slow
def test_standard_input_imports_little(text, unwanted):
    program = (
        "import sys; from streamhmm.connectors.files.source import *\n"
        "source = FileSource('-', SourceOptions(), lambda *_: None)\n"
        f"print(sum(batch.size for batch in source.batches()), {unwanted!r} in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", program], input=text.encode(), capture_output=True)
    assert run.stdout.split() == [b"%d" % text.count("2024-"), b"False"]
