"""What every file format in `SINKS` promises. A new one needs only a reader here."""

import csv
import json
from contextlib import closing
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow.parquet as pq
import pytest

from streamhmm.connectors import RunError
from streamhmm.connectors.core.sink import SinkOptions
from streamhmm.connectors.daemon.registry import SINKS, open_sink
from streamhmm.connectors.sinks.records import records
from tests.connectors.sinks.results import made_up


def flat(record):
    reading, probabilities = record.pop("reading"), record.pop("probabilities")
    time = record["time"] and datetime.fromisoformat(record["time"])
    return record | reading | {"time": time, "probability": probabilities[record["state"]]}


def read_json_lines(path):
    return [flat(json.loads(line)) for line in path.read_bytes().splitlines()]


def read_csv(path):
    def parse(name, cell):
        if name in ("key", "other_features"):
            return cell.removeprefix("'").replace(r"\x1b", "\x1b") or None
        return (datetime.fromisoformat if name == "time" else float)(cell) if cell else None

    with path.open(newline="", encoding="utf-8") as file:
        return [{name: parse(name, row[name]) for name in row} for row in csv.DictReader(file)]


READERS = {
    ".jsonl": read_json_lines,
    ".ndjson": read_json_lines,
    ".csv": read_csv,
    ".parquet": lambda path: pq.read_table(path).to_pylist(),
}
FORMATS = {ending: kind for ending, kind in SINKS.items() if ending.startswith(".")}
every_format = pytest.mark.parametrize("ending", FORMATS)
resumable = pytest.mark.parametrize("ending", [one for one in FORMATS if FORMATS[one].resumable])


def comparable(rows):
    """With the late features in their place, and no distinction between absent and empty."""
    rows = [row | json.loads(row.pop("other_features", None) or "{}") for row in rows]
    return [{name: value for name, value in row.items() if value not in (None, "")} for row in rows]


def assert_holds(path, *parts):
    expected = [flat(record) for part in parts for record in records(part)]
    assert comparable(READERS[path.suffix](path)) == comparable(expected)


@pytest.fixture
def path(tmp_path, ending):
    return tmp_path / f"out{ending}"


def write(path, *parts, mark=None, said=None):
    """Returns the mark after the first part, as it comes back from a checkpoint."""
    notify = pytest.fail if said is None else lambda *line: said.append(line)
    with closing(open_sink(str(path), SinkOptions(mark), notify)) as sink:
        for number, part in enumerate(parts):
            sink.write(part)
            if number == 0:
                mark = json.loads(json.dumps(sink.flush()))
    return mark


@every_format
@pytest.mark.parametrize("changes", [{}, {"times": None, "partitions": None, "offsets": None}])
def test_it_replaces_a_file_with_every_record(path, changes):
    path.write_bytes(b"old\n" * 10_000)
    parts = [made_up(size, size, **changes) for size in (1, 50, *[2] * 300)]
    write(path, *parts)
    assert_holds(path, *parts)


@every_format
def test_no_records_make_a_valid_file(path):
    write(path)
    assert_holds(path)


@every_format
def test_features_that_come_and_go_are_kept(path):
    first = made_up(5, uniform=False)
    columns = {"heat": np.arange(3.0), "late": np.array(["a", None, "=b"], dtype=object)}
    second = made_up(3, uniform=False, columns=columns, layouts=[("heat", "late")])
    write(path, first, second)
    assert_holds(path, first, second)


@every_format
def test_a_full_disk_is_a_run_error(path):
    path.symlink_to("/dev/full")
    with pytest.raises(RunError, match="No space left"):
        write(path, made_up(5000))


@resumable
def test_resuming_drops_what_came_after_the_mark_even_in_another_folder(path):
    mark = write(path, made_up(30, 1), made_up(30, 2))
    with path.open("ab") as file:
        file.write(b'{"half a rec')
    moved = path.rename(path.with_stem("moved"))
    write(moved, made_up(30, 3), mark=mark)
    assert_holds(moved, made_up(30, 1), made_up(30, 3))


@resumable
@pytest.mark.parametrize("content", [b"shorter\n", b"longer\n" * 10_000])
def test_a_file_that_has_changed_is_refused_untouched(path, content):
    mark = write(path, made_up(30))
    path.write_bytes(content)
    with pytest.raises(RunError, match="has changed since the checkpoint"):
        write(path, mark=mark)
    assert path.read_bytes() == content


@resumable
def test_a_file_that_is_gone_starts_anew_with_a_warning(path):
    mark, said = write(path, made_up(30, 1)), []
    path.unlink()
    write(path, made_up(30, 2), mark=mark, said=said)
    assert_holds(path, made_up(30, 2))
    assert [level for level, _ in said] == ["warning"]


@resumable
def test_rotation_takes_effect_at_the_next_flush(path):
    with closing(open_sink(str(path), SinkOptions(), pytest.fail)) as sink:
        sink.write(made_up(5, 1))
        rotated = path.rename(path.with_stem("rotated"))
        sink.write(made_up(5, 2))
        sink.flush()
        sink.write(made_up(5, 3))
    assert_holds(rotated, made_up(5, 1), made_up(5, 2))
    assert_holds(path, made_up(5, 3))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+A1", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_text_in_csv_never_becomes_a_formula(tmp_path, text):
    columns = {text: np.array([text], dtype=object), "state": np.array([-1.5])}
    write(tmp_path / "out.csv", made_up(1, keys=[text], columns=columns, layouts=[tuple(columns)]))
    with (tmp_path / "out.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["key"] == row[f"'{text}"] == f"'{text}"
    assert row["reading.state"] == "-1.5"


def test_no_control_code_reaches_csv_raw(tmp_path):
    text, path = "a\x1b[2J\x00\x7f\x9b", tmp_path / "out.csv"
    words = np.array([text], dtype=object)
    first = made_up(1, keys=[text], uniform=False, columns={text: words}, layouts=[(text,)])
    write(path, first, replace(first, columns={"late": words}, layouts=[("late",)]))
    assert path.read_text().replace("\n", "").isprintable()
    with path.open(newline="") as file:
        one, other = csv.DictReader(file)
    assert one["key"] == one[one["key"]] == r"a\x1b[2J\x00\u007f\u009b"
    assert json.loads(other["other_features"]) == {"late": text}
