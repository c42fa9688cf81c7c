"""The command as a process: signals, pipes, disks and terminals."""

import configparser
import os
import pty
import resource
import shlex
import signal
import subprocess
import time
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from streamhmm.connectors import RunError
from streamhmm.connectors.cli import commands
from streamhmm.connectors.daemon.checkpoint import CheckpointReader
from tests.connectors.running import (
    append,
    assert_same,
    count_lines,
    finish,
    read_records,
    started,
    table,
    wait_for,
)

pytestmark = pytest.mark.slow

FOLLOW = ("run", "in.csv", "--key=sensor", "--follow", "--checkpoint=state.db")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved_rows():
    with suppress(RunError), closing(CheckpointReader("state.db")) as checkpoint:
        return getattr(checkpoint.state(), "rows", 0)
    return 0


def undisturbed(command):
    assert command("run", "in.csv", "--key=sensor", "--output=whole.jsonl").status == 0
    return read_records(Path("whole.jsonl"))


def test_ten_kills_while_following_change_no_record(command):
    rng, output = np.random.default_rng(4), Path("out.jsonl")
    text = "".join(table(30_000, keys="abc"))
    # Cut at any byte, so that the file often ends in half a line.
    cuts = [0, *np.sort(rng.integers(5000, len(text), 50)).tolist(), len(text)]
    pieces = (text[start:stop] for start, stop in pairwise(cuts))
    saves, ahead = set(), 0
    append("in.csv", next(pieces))
    for _ in range(10):
        with started(*FOLLOW, "--output", output) as process:
            append("in.csv", next(pieces))
            rows = count_lines(Path("in.csv")) - 1
            wait_for(lambda rows=rows: count_lines(output) >= rows, process)
            for _ in range(4):
                time.sleep(rng.uniform(0, 0.2))
                append("in.csv", next(pieces))
            time.sleep(rng.uniform(0, 0.1))
        saves.add(saved_rows())
        ahead += count_lines(output) > saved_rows()
    assert len(saves) > 3, "the runs should have resumed from checkpoints"
    assert ahead, "some kill should have left records that the checkpoint does not know"
    assert command(*FOLLOW, "--no-follow", "--output", output).status == 0
    assert_same(read_records(output), undisturbed(command))


def test_signals_in_the_middle_of_the_work_exit_0_and_change_no_record(command):
    lines, output = table(24_000, keys=[f"k{number}" for number in range(12)]), Path("out.jsonl")
    for part, number in enumerate([signal.SIGINT, signal.SIGTERM]):
        start = 12_000 * part
        append("in.csv", lines[start : start + 100])
        with started(*FOLLOW, "--output", output, "--json") as process:
            wait_for(lambda start=start: count_lines(output) == start + 99, process)
            append("in.csv", lines[start + 100 : start + 12_000])
            time.sleep(0.25)
            process.send_signal(number)
            process.send_signal(number)
            outcome = finish(process)
        assert len(outcome.summary["models"]) == 12
        assert saved_rows() == count_lines(output)
    assert command(*FOLLOW, "--no-follow", "--output", output).status == 0
    assert_same(read_records(output), undisturbed(command))


def test_a_running_daemon_saves_unasked_can_be_shown_and_keeps_others_out(command):
    append("in.csv", table(300, keys="ab"))
    with started(*FOLLOW) as process:
        wait_for(lambda: saved_rows() == 300, process)
        assert "b (flow): " in command("show", "state.db").out
        assert "in use by another run" in command(*FOLLOW).error(1)


def test_a_signal_ends_a_start_that_is_waiting():
    os.mkfifo("in.csv")
    with started(*FOLLOW) as process:
        wait_for(Path("state.db").exists, process)
        process.terminate()
        outcome = finish(process)
    assert outcome.status == 0
    assert "error" not in outcome.err


def test_each_record_comes_out_before_the_next_reading_goes_in():
    with started("run", "-", "--output=-", stdin=subprocess.PIPE) as process:
        for value in (1.5, 2.5, 3.5):
            print(f'{{"flow": {value}}}', file=process.stdin, flush=True)
            assert f'"reading":{{"flow":{value}}}' in process.stdout.readline()
        assert finish(process).status == 0


@pytest.mark.parametrize("options", [["--output=-"], []])
def test_a_closed_pipe_is_a_clear_error(options):
    reading, writing = os.pipe()
    os.close(reading)
    with started("run", append("in.csv", table(200)), *options, stdout=writing) as process:
        os.close(writing)
        outcome = finish(process)
    assert "closed the pipe" in outcome.error(1)
    assert "Exception" not in outcome.err


def test_a_summary_that_cannot_be_stored_is_a_clear_error():
    source = append("in.csv", table(200))
    with open("/dev/full", "w") as full, started("run", source, stdout=full) as process:
        assert "cannot write the summary: No space" in finish(process).error(1)


def test_a_disk_that_fills_leaves_the_last_checkpoint_good(command):
    lines, options = table(9000, keys="ab"), (*FOLLOW, "--no-follow", "--output=out.jsonl")
    append("in.csv", lines[:301])
    assert command(*options).status == 0
    append("in.csv", lines[301:])

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    with started(*options, preexec_fn=limit) as process:
        assert "cannot write to out.jsonl" in finish(process).error(1)
    assert saved_rows() <= len(read_records(Path("out.jsonl"))) < 9000
    assert command(*options).status == 0
    assert_same(read_records(Path("out.jsonl")), undisturbed(command))


def test_a_redirected_source_is_not_written_over():
    with (
        open(append("in.csv", table(10))) as source,
        started("run", "-", "--output=in.csv", stdin=source) as process,
    ):
        assert "same file as the source" in finish(process).error(2)


def test_a_terminal_gets_a_progress_bar_and_its_cursor_back():
    append("in.csv", table(1200, keys="ab"))
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    screen = bytearray()

    def shows(text):
        with suppress(OSError):
            screen.extend(os.read(ours, 1 << 16))
        return text in screen

    with started(*FOLLOW, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        wait_for(lambda: shows(b"1,200 rows, 2 keys"), process)
        process.send_signal(signal.SIGINT)
        wait_for(lambda: shows(b"\x1b[?25h"))
        assert b"1,200 rows, 2 keys; stopping" in screen
        assert finish(process).out.startswith("1,200 rows read; 2 keys")
    os.close(ours)
    os.close(theirs)


def test_the_systemd_unit_holds_a_valid_command():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(Path(__file__).parents[3] / "examples" / "streamhmm.service")
    _, verb, *arguments = shlex.split(unit["Service"]["ExecStart"].replace("\\\n", " "))
    options = commands.streamhmm.commands[verb].make_context(verb, arguments).params
    assert options["checkpoint"].startswith(f"%S/{unit['Service']['StateDirectory']}/")
