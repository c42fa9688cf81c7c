import logging
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from river.datasets import WaterFlow

from streamhmm.connectors import Daemon, RunError, Settings, UsageError
from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.core.status import Status
from streamhmm.connectors.daemon import checkpointer, loop, runner
from streamhmm.connectors.daemon.checkpoint import Checkpoint
from streamhmm.connectors.daemon.keyed_models import KeyedModels
from streamhmm.connectors.daemon.settings import ModelOptions
from tests.connectors.running import (
    PATIENCE,
    append,
    assert_same,
    finish,
    read_records,
    started,
    table,
    two_states,
    wait_for,
)


def test_it_gives_the_records_and_summary_of_the_command_in_silence(
    command, tmp_path, capfd, caplog
):
    source = append(tmp_path / "in.csv", [*table(500), "2024-03-02T00:00:00,oops\n"])
    expected = command("run", source, "--output", tmp_path / "out.jsonl", "--json").summary
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    seen, threads = [], set()

    def on_record(record):
        seen.append(record)
        threads.add(threading.current_thread())
        assert [signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)] == handlers

    with caplog.at_level(logging.WARNING, "streamhmm"):
        assert_same(Daemon(Settings(source, columns="flow"), on_record).run(), expected)
    assert_same(seen, read_records(tmp_path / "out.jsonl"))
    assert threads == {threading.current_thread()}
    assert "oops" in caplog.text
    assert capfd.readouterr().out == ""


def test_another_thread_reads_parameters_and_stops_it(tmp_path):
    lines = table(30_000, keys="ab")
    source = append(tmp_path / "in.csv", lines[:10])
    daemon = Daemon(Settings(source, states=2, key="sensor", follow=True))

    def fitted():
        known = [one for one in daemon.parameters.values() if one is not None]
        for parameters in known:
            np.testing.assert_allclose(parameters.transitions.sum(axis=1), 1)
        return len(known) == 2 and min(one.n_observations for one in known) > 8000

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(daemon.run)
        try:
            append(source, lines[10:])
            wait_for(lambda: fitted() or running.done())
        finally:
            daemon.stop()
        assert [model["key"] for model in running.result(PATIENCE)["models"]] == ["a", "b"]
    with pytest.raises(RuntimeError, match="runs once"):
        daemon.run()


def test_a_failing_callback_gets_its_records_again(tmp_path):
    settings = Settings(append(tmp_path / "in.csv", table(300)), checkpoint=tmp_path / "state.db")
    with pytest.raises(ZeroDivisionError):
        Daemon(settings, lambda record: 1 / 0).run()
    seen = []
    Daemon(settings, seen.append).run()
    assert len(seen) == 300


class BreakingSource:
    """Five large batches. A first run fails after the third."""

    identity = "breaking"

    def __init__(self):
        self.values, self.committed = two_states(15_000), []

    def batches(self, position):
        for start in range(position or 0, 15_000, 3000):
            if start == 9000 and not position:
                raise RunError("the line is down")
            part = {"v": self.values[start : start + 3000]}
            yield Batch(3000, part, rows=3000, position=start + 3000)
            yield Batch()

    def progress(self):
        return 0, None

    def commit(self, position):
        self.committed.append(position)

    def close(self):
        self.committed.append("closed")


def test_what_was_read_before_a_source_failed_is_saved(tmp_path, monkeypatch):
    source, seen = BreakingSource(), []
    monkeypatch.setattr(loop, "open_source", lambda *_: source)
    settings = Settings("breaking", states=2, checkpoint=tmp_path / "state.db")
    with pytest.raises(RunError, match="the line is down"):
        Daemon(settings, seen.append).run()
    assert source.committed[-2:] == [9000, "closed"]
    Daemon(settings, seen.append).run()
    assert [record["reading"]["v"] for record in seen] == source.values.tolist()


def test_an_output_that_was_long_away_does_not_put_off_the_next_save(tmp_path, monkeypatch):
    clock, source = SimpleNamespace(now=0.0), BreakingSource()
    monkeypatch.setattr(checkpointer, "time", SimpleNamespace(monotonic=lambda: clock.now))
    models = KeyedModels(ModelOptions(), print)
    with closing(Checkpoint(str(tmp_path / "state.db"))) as file:
        saver = checkpointer.Checkpointer(file, Settings("x"), source, models, Status(), print)
        models.step(batch := next(source.batches(None)))
        saver.advance(batch, 0)
        saver.save(lambda: setattr(clock, "now", 3600.0) or {})
    clock.now += 5
    assert saver.due()


@pytest.mark.parametrize(
    "wrong",
    [{"states": 2.5}, {"states": "2"}, {"emissions": "beta"}, {"max_gap": "15m"}, {"start": "now"}],
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(UsageError, match=next(iter(wrong)).replace("_", "-")):
        Settings("in.csv", **wrong)


@pytest.mark.slow
def test_the_monitoring_example_alerts_and_stops_on_sigterm(tmp_path):
    lines = table(3000)
    lines[-1] = lines[-1].split(",")[0] + ",500\n"
    example = Path(__file__).parents[3] / "examples" / "monitoring_daemon.py"
    source, log = append(tmp_path / "in.csv", lines), tmp_path / "log"
    arguments = (source, "--checkpoint", tmp_path / "state.db")
    with (
        log.open("w") as out,
        started(*arguments, program=[sys.executable, example], stdout=out) as process,
    ):
        wait_for(lambda: "ALERT {'flow': 500.0}" in log.read_text(), process)
        process.terminate()
        assert finish(process).status == 0
    assert "state 0 -> 1" in log.read_text()
    assert "stopped after 3000 rows" in log.read_text()


@pytest.mark.parametrize("seconds", [0.0, 1000.0])
def test_a_stop_that_has_waited_long_enough_goes_without_standard_errors(monkeypatch, seconds):
    monkeypatch.setattr(runner, "_SUMMARY_SECONDS", seconds)
    daemon = Daemon(Settings(WaterFlow().path, follow=True), lambda record: daemon.stop())
    (model,) = daemon.run()["models"]
    assert model["transitions"] is not None
    assert (model["standard_errors"] is None) == (seconds == 0)
