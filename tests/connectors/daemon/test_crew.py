"""Helper processes, against the same keys done in this one."""

import time
from contextlib import closing

import numpy as np
import pytest

from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.daemon import crew, errands, helper
from streamhmm.connectors.daemon.keyed_models import KeyedModels
from streamhmm.connectors.daemon.settings import ModelOptions
from streamhmm.connectors.daemon.summary import summarise
from streamhmm.connectors.sinks.records import records
from tests.connectors.running import assert_same, two_states

KEYS, EACH = 70, 70


def batches():
    """Counts with holes, bad values and silences, and a feature that comes too late."""
    rng, size = np.random.default_rng(0), KEYS * EACH
    names, index = [f"k{k}" for k in range(KEYS)], np.arange(size) % KEYS
    for turn in range(3):
        counts = np.abs(two_states(size, rng)).round()
        counts[rng.random(size) < 0.02] = np.nan
        counts[rng.random(size) < 0.01] = -1.0
        columns = {"a": counts} | ({"late": np.ones(size)} if turn == 2 else {})
        seconds = 10**6 * turn + np.cumsum(np.where(rng.random(size) < 0.001, 1000, 1))
        times = seconds.astype("datetime64[s]").astype("datetime64[ns]")
        yield Batch(size, columns, names, index, rows=size, times=times)


def learn(processes, between=lambda _: None):
    told, resolves, found = [], [], []
    options = ModelOptions(2, "poisson", max_gap=500)
    models = KeyedModels(options, lambda *said: told.append(said), resolves.append, True, processes)
    with closing(models):
        for batch in batches():
            results, refused = models.step(batch, judge=True)
            found.append([list(records(results)), [[bad.index, bad.reason] for bad in refused]])
            between(models._crew)
        models.resolve()
    return [found, summarise(0, 0, models.by_key.items()), sorted(map(list, told)), len(resolves)]


@pytest.fixture(scope="module")
def alone():
    return learn(processes=False)


@pytest.fixture
def helpers(monkeypatch):
    """The helpers that get started. Each is waited for, so that it has a share of the work."""
    started = []

    def start():
        started.append(helper.Helper())
        assert started[-1].is_ready(120)
        return started[-1]

    monkeypatch.setattr(crew.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(crew, "has_room_for", lambda _: True)
    monkeypatch.setattr(crew, "Helper", start)
    return started


def test_a_helper_changes_no_record_warning_or_model(alone, helpers, monkeypatch):
    sent, finish = [], errands.finish

    def counted(stepper, jobs, *rest):
        sent.append(stepper is None)
        finish(stepper, jobs, *rest)

    monkeypatch.setattr(errands, "finish", counted)
    assert_same(learn(processes=True), alone)
    assert set(sent) == {False, True}
    assert len(alone[2]) == KEYS
    assert [one._process.poll() is not None for one in helpers] == [True]


def test_a_helper_that_dies_loses_nothing_and_is_not_replaced(alone, helpers):
    assert_same(learn(True, lambda _: helpers[0]._process.kill()), alone)
    assert len(helpers) == 1


def test_an_idle_helper_is_let_go(helpers):
    def wait(workers):
        assert helpers[-1]._process.poll() is None
        workers._needed_at = time.monotonic() - 61
        workers.run(None, [])
        assert helpers[-1]._process.poll() is not None

    learn(True, wait)


def test_a_helper_ends_when_its_parent_has_gone():
    with closing(helper.Helper()) as one:
        assert one.is_ready(120)
        one._connection.close()
        assert one._process.wait(60) is not None


@pytest.mark.parametrize(("limit", "room"), [("max", True), ("9" * 13, True), ("400000000", False)])
def test_a_tight_container_gets_no_helper(tmp_path, monkeypatch, limit, room):
    (tmp_path / "memory.max").write_text(limit + "\n")
    monkeypatch.setattr(helper, "_MEMORY_LIMITS", [tmp_path / "none", tmp_path / "memory.max"])
    assert helper.has_room_for(1) is room
