"""Checkpoints that hold readings in place of most snapshots, against models that never stopped."""

import sqlite3
import time
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from streamhmm.connectors import Daemon, RunError, Settings
from streamhmm.connectors.daemon import checkpointer, loop
from streamhmm.connectors.daemon.checkpoint import Checkpoint, RunState
from streamhmm.connectors.daemon.journal import Journal, restore
from streamhmm.connectors.daemon.keyed_models import KeyedModels
from streamhmm.connectors.daemon.settings import ModelOptions
from streamhmm.connectors.sinks.records import records
from tests.connectors.daemon.test_keyed_models import batch, ignore, messy_stream
from tests.connectors.running import assert_same, two_states


def reopened(checkpoint, options, lag=None):
    models = KeyedModels(options, ignore)
    assert not restore(checkpoint, models)
    models.watch_with(lag)
    return models, Journal(models, checkpoint.logged())


@pytest.fixture
def checkpoint(tmp_path):
    with closing(Checkpoint(str(tmp_path / "state.db"))) as opened:
        yield opened


@pytest.mark.slow
@pytest.mark.parametrize(("emissions", "lag"), [(None, 8), ("poisson", None), ("categorical", 0)])
def test_a_restart_after_every_save_changes_no_record(checkpoint, emissions, lag):
    rng, size, names = np.random.default_rng(2), 1200, ["y", None, "x"]
    key_index, columns, times = messy_stream(rng, size, emissions)
    options = ModelOptions(emissions=emissions, max_gap=100)
    steady, entries = KeyedModels(options, ignore), []
    steady.watch_with(lag)
    for start, stop in pairwise([0, *np.sort(rng.choice(size, 14)).tolist(), size]):
        part = {name: values[start:stop] for name, values in columns.items()}
        cut = batch(part, names, key_index[start:stop], times=times[start:stop])
        models, journal = reopened(checkpoint, options, lag)
        assert list(models.by_key) == list(steady.by_key)
        ours, theirs = models.step(cut), steady.step(cut)
        assert_same(list(records(ours.results)), list(records(theirs.results)))
        assert [row for row, _ in ours.found] == [row for row, _ in theirs.found]
        journal.add(cut)
        checkpoint.save(RunState("source"), *journal.changes())
        entries.append(len(list(checkpoint.log())))
    assert max(entries) > 1
    assert any(data for _, data in checkpoint.models())


def test_saves_cost_what_changed_and_the_log_stays_short(checkpoint):
    models, journal = reopened(checkpoint, ModelOptions())
    keys, values, written, entries = [f"sensor-{k}" for k in range(20)], two_states(240_000), 0, []
    for part in [values[:170_000], *np.split(values[170_000:], 100)]:
        models.step(cut := batch({"v": part}, keys, np.arange(len(part)) % 20, uniform=True))
        journal.add(cut)
        snapshots, logged, entry, _ = journal.changes()
        snapshots, entry = list(snapshots), entry()
        checkpoint.save(RunState("source"), snapshots, logged, lambda entry=entry: entry)
        written += (len(entry) + sum(len(data) for _, data in snapshots)) * (len(part) < 1000)
        entries.append(len(list(checkpoint.log())))
    assert written / 70_000 < 100
    assert max(entries) < 60


@pytest.fixture
def fleet_file(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointer, "_LAST_SECONDS", 0.0)
    rows = (f"s{t % 30},{value:.3f}\n" for t, value in enumerate(two_states(3000)))
    (tmp_path / "in.csv").write_text("sensor,value\n" + "".join(rows))
    return Settings(tmp_path / "in.csv", key="sensor", checkpoint=tmp_path / "state.db")


def test_a_damaged_log_is_refused(fleet_file):
    Daemon(fleet_file).run()
    with closing(sqlite3.connect(fleet_file.checkpoint)) as database, database:
        assert database.execute("UPDATE log SET readings = substr(readings, 1, 99)").rowcount
    with pytest.raises(RunError, match="is damaged"):
        Daemon(fleet_file).run()


def test_a_stop_cuts_a_slow_batch_short_and_loses_nothing(fleet_file, monkeypatch):
    expected, seen = [], []
    whole = Daemon(Settings(fleet_file.source, key="sensor"), expected.append).run()
    stopped = Daemon(fleet_file, seen.append)
    with monkeypatch.context() as patch:
        patch.setattr(loop, "_GRACE_SECONDS", 0.0)
        patch.setattr(KeyedModels, "_on_resolve", lambda *_: (stopped.stop(), time.sleep(0.02)))
        stopped.run()
    assert len(seen) < len(expected)
    assert_same(Daemon(fleet_file, seen.append).run(), whole)
    assert_same(seen, expected)
