import sqlite3
from contextlib import closing

import pytest

from streamhmm.connectors import RunError
from streamhmm.connectors.daemon.checkpoint import Checkpoint, CheckpointReader, RunState


@pytest.fixture
def path(tmp_path):
    path = str(tmp_path / "state #1?.db")
    with closing(Checkpoint(path)) as checkpoint:
        checkpoint.save(RunState("source", position=1), [("b", b"1"), (None, b"2"), ("null", b"3")])
    return path


def contents(path):
    with closing(CheckpointReader(path)) as reader:
        return reader.state().position, list(reader.models())


def test_a_save_replaces_only_the_models_that_it_is_given(path):
    with closing(Checkpoint(path)) as checkpoint:
        checkpoint.save(RunState("source", position=2), [("a", b"4"), ("b", b"5")])
    assert contents(path) == (2, [("b", b"5"), (None, b"2"), ("null", b"3"), ("a", b"4")])


def test_a_full_disk_leaves_the_last_save(path):
    before = contents(path)
    with closing(Checkpoint(path)) as checkpoint:
        checkpoint._database.execute("PRAGMA max_page_count = 20")
        with pytest.raises(RunError, match="no space left"):
            checkpoint.save(RunState("source", position=2), [("b", b"5"), ("c", bytes(1 << 20))])
    assert contents(path) == before


def test_a_reader_sees_one_save_and_holds_up_no_writer(path):
    with closing(Checkpoint(path)) as checkpoint, closing(CheckpointReader(path)) as reader:
        assert reader.state().position == 1
        checkpoint.save(RunState("source", position=2), [("b", b"5")])
        assert next(reader.models()) == ("b", b"1")
        assert contents(path)[0] == 2


def test_a_run_starts_while_a_stopped_one_is_being_shown(path):
    with closing(CheckpointReader(path)) as reader:
        models = reader.models()
        assert next(models) == ("b", b"1")
        with closing(Checkpoint(path)) as checkpoint:
            checkpoint.save(RunState("source", position=2), [("null", b"5")])
        assert (list(models), reader.state().position) == ([(None, b"2"), ("null", b"3")], 1)
    assert contents(path)[0] == 2


def test_there_is_one_writer_under_any_name(path, tmp_path):
    (tmp_path / "link").symlink_to(path)
    with closing(Checkpoint(path)), pytest.raises(RunError, match="in use by another run"):
        Checkpoint(str(tmp_path / "link"))
    Checkpoint(path).close()


@pytest.mark.parametrize("opener", [Checkpoint, CheckpointReader])
@pytest.mark.parametrize("content", [b"x", b"time,flow\n" * 500, None])
def test_another_file_is_refused_untouched(tmp_path, opener, content):
    other = tmp_path / "other"
    if content is None:
        with closing(sqlite3.connect(other)) as database:
            database.execute("CREATE TABLE precious (x)")
    else:
        other.write_bytes(content)
    before = other.read_bytes()
    with pytest.raises(RunError, match="not a streamhmm checkpoint"):
        opener(str(other))
    assert other.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [("PRAGMA user_version = 3", "format version 3"), ("UPDATE run SET state = '[1'", "damaged")],
)
def test_a_later_or_damaged_file_is_named_as_such(path, damage, message):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(damage)
    with pytest.raises(RunError, match=message):
        contents(path)


def test_a_file_that_is_cut_short_is_damaged(path):
    with open(path, "r+b") as file:
        file.truncate(5000)
    with pytest.raises(RunError, match="damaged"):
        contents(path)
