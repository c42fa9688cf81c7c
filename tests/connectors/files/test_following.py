import gzip
import os
from itertools import islice

import pytest

from streamhmm.connectors.core.source import SourceOptions
from streamhmm.connectors.files import open_file, text_stream
from streamhmm.connectors.files.follow import pipe, tail

from ..reading import CLEAN, Seen, read_path


def rows(*values):
    return "".join(f"2024-03-01 10:00:{value:02},{value}.5\n" for value in values)


def log(*values):
    return "time,v\n" + rows(*values)


def append(path, text):
    with path.open("ab") as file:
        file.write(text.encode() if isinstance(text, str) else text)


class Follower(Seen):
    def __init__(self, path):
        super().__init__()
        self.source = open_file(str(path), SourceOptions(follow=True), self.notify)
        self.batches = self.source.batches()

    def wait_for(self, count):
        """Read until there are `count` readings, and a little longer in case there are more."""
        for batch in islice(self.batches, 200):
            self.add(batch)
            if len(self.readings) >= count and not batch.rows:
                break
        return [int(value) for value in self.column("v") if value is not None]


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(tail, "PATIENCE", 0.002)
    monkeypatch.setattr(pipe, "PATIENCE", 0.02)
    monkeypatch.setattr(text_stream, "_SAMPLE_WAIT", 0.005)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "sensor1.csv"
    path.write_text(log(1, 2))
    return path


@pytest.fixture
def follower(path):
    follower = Follower(path)
    assert follower.wait_for(2) == [1, 2]
    yield follower
    follower.source.close()


def test_a_half_written_line_waits(path, follower):
    append(path, rows(3) + rows(44)[:-4])
    assert follower.wait_for(3) == [1, 2, 3]
    append(path, rows(44)[-4:])
    assert (follower.wait_for(4), follower.bad) == ([1, 2, 3, 44], [])


@pytest.mark.parametrize("values", [(7,), (7, 8, 9, 10)])
def test_truncation_is_seen_even_if_the_file_has_grown_again(path, follower, values):
    path.write_text(log(*values))
    assert follower.wait_for(2 + len(values)) == [1, 2, *values]
    assert "truncated" in follower.warnings[0]


def test_rotation_by_copy_loses_nothing(path, follower):
    append(path, rows(3))
    path.with_suffix(".csv.1").write_bytes(path.read_bytes())
    path.write_text(rows(4))
    assert (follower.wait_for(4), follower.warnings) == ([1, 2, 3, 4], [])


def test_a_rotated_file_is_read_until_its_writer_moves_on(path, follower):
    old = path.rename(path.with_suffix(".csv.1"))
    path.touch()
    follower.wait_for(2)
    append(old, rows(3) + "2024-03-01 10:00:04,4")
    append(path, "V;TIME\n5,5;2024-03-01 10:00:05\n")
    assert follower.wait_for(4) == [1, 2, 3, 5]
    assert [where for where, _, _ in follower.bad] == ["line 5"]


def test_a_longer_copy_in_its_place_is_read_on(path, follower):
    path.with_name("new").write_text(log(1, 2, 3))
    path.with_name("new").replace(path)
    assert follower.wait_for(3) == [1, 2, 3]


def test_a_file_that_is_empty_at_first(path):
    path.write_text("")
    follower = Follower(path)
    assert follower.wait_for(0) == []
    append(path, "Cold store\ntime,v\n")
    for batch in islice(follower.batches, 6):
        follower.add(batch)
    append(path, rows(1))
    assert follower.wait_for(1) == [1]
    follower.source.close()


@pytest.mark.parametrize("first", [log(1), '{"v": 1.5}\n', "time,v\n2024-03-01 10:00:00,oops\n"])
def test_a_slow_pipe_is_not_held_back(tmp_path, first):
    os.mkfifo(tmp_path / "pipe")
    follower = Follower(tmp_path / "pipe")
    follower.add(next(follower.batches))
    with (tmp_path / "pipe").open("w", buffering=1) as writer:
        writer.write(first)
        if "oops" in first:
            for batch in islice(follower.batches, 6):
                follower.add(batch)
            writer.write(rows(1))
        assert follower.wait_for(1) == [1]
        writer.write('{"v": 2.5}\n' if "{" in first else rows(2))
        assert follower.wait_for(2) == [1, 2]
    follower.source.close()


@pytest.mark.parametrize("names", [(".csv.2", ".csv.1"), (".csv-20240301", ".csv-20240302")])
@pytest.mark.parametrize("compressed", [False, True])
def test_resumes_after_two_rotations(path, names, compressed):
    position = read_path(path, resumable=True).position
    append(path, rows(3))
    oldest = path.rename(path.with_suffix(names[0]))
    if compressed:
        oldest.with_name(oldest.name + ".gz").write_bytes(gzip.compress(oldest.read_bytes()))
        oldest.unlink()
    path.with_suffix(names[1]).write_text(log(4))
    path.with_name("sensor2" + names[1]).write_text(log(50))
    path.write_text(log(5))
    seen = read_path(path, position, resumable=True)
    assert (seen.column("v"), seen.warnings) == ([3.5, 4.5, 5.5], [])
    assert read_path(path, seen.position, resumable=True).readings == []


def test_resuming_a_replaced_file_says_what_is_lost(path):
    position = read_path(path, resumable=True).position
    path.write_text(log(7, 8, 9))
    seen = read_path(path, position, resumable=True)
    assert seen.column("v") == [7.5, 8.5, 9.5]
    assert "lost" in seen.warnings[0]


def test_a_last_line_with_no_end_waits_for_the_next_run(path):
    append(path, rows(33)[:-3])
    seen = read_path(path, resumable=True)
    assert seen.column("v") == [1.5, 2.5]
    assert "waits for the next run" in seen.said[-1]


@pytest.mark.parametrize(
    "content",
    [
        (CLEAN + "bad\n").replace("\n", "\r\n").encode(),
        CLEAN.encode("utf-16"),
        b"device,v\n" + b'"a\nb",1.5\nc,2.5\n' * 12,
        b"[" + b",\n".join(b'{"v": %d.5, "w": [7]}' % n for n in range(20)) + b"]\n",
        b"".join(b'{"v": %d.5, "w%d": 1}\n' % (n, n // 15) for n in range(20)),
    ],
    ids=["crlf", "utf-16", "quoted", "array", "lines"],
)
def test_a_run_after_every_few_bytes_reads_what_one_run_does(path, content):
    path.write_bytes(content)
    whole = read_path(path, resumable=True)
    readings, bad, position = [], [], None
    for end in [*range(len(content) // 2, len(content), 3), len(content)]:
        path.write_bytes(content[:end])
        seen = read_path(path, position, resumable=True)
        readings, bad, position = readings + seen.readings, bad + seen.bad, seen.position
    assert readings == whole.readings
    assert [record[:2] for record in bad] == [record[:2] for record in whole.bad]
