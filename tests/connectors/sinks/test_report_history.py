import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamhmm.connectors.core.sink import Results
from streamhmm.connectors.sinks.report import history as report_history
from streamhmm.connectors.sinks.report.history import History


def results(columns, scores=None, keys=(None,), key_index=None, layouts=None):
    size = len(next(iter(columns.values())))
    zeros = np.zeros(size, np.intp)
    key_index = zeros if key_index is None else key_index
    return Results(
        keys=list(keys),
        key_index=key_index,
        columns=columns,
        layouts=layouts or [tuple(columns)],
        layout_index=key_index if layouts else zeros,
        uniform=not layouts,
        times=None,
        zoned=np.zeros(size, bool),
        partitions=None,
        offsets=None,
        states=zeros,
        probabilities=np.ones((size, 1)),
        n_states=zeros + 1,
        anomaly_scores=np.zeros(size) if scores is None else scores,
        log_likelihoods=np.zeros(size),
        changed=np.zeros(size, bool),
    )


def test_a_short_stream_is_kept_whole_and_sorted_by_key():
    history, values = History(), np.arange(30.0)
    whole = results({"x": values}, keys=["unused", "b", "a"], key_index=1 + np.arange(30) % 2)
    for start in range(0, 30, 7):
        history.add(whole.take(slice(start, start + 7)))
    assert history.ranking() == ["b", "a"]
    trace = history.trace("a")
    assert_array_equal(trace.rows.values[:, 0], values[1::2])
    assert_array_equal(trace.rows.number, np.arange(15))
    assert history.trace("unused").count == 0


def test_a_long_stream_keeps_its_spikes_its_alerts_and_its_histogram():
    values, scores = np.arange(1_000_000) % 4.0, np.zeros(1_000_000)
    values[[123, 654_321]] = -50, 70
    scores[[5, 400_000, 999_999]] = 0.995
    history = History()
    history.add(results({"x": values}, scores))
    trace = history.trace(None)
    assert (trace.count, trace.alerts, trace.peak) == (1_000_000, 3, 0.995)
    assert len(trace.rows) <= 20_000
    assert {123, 654_321, 5, 400_000, 999_999} <= set(trace.rows.number.tolist())
    assert_array_equal(trace.rows.values[:, 0], values[trace.rows.number])
    counts = np.histogram(trace.rows.values[:, 0], np.arange(5), weights=trace.rows.weights())[0]
    assert_allclose(counts, 250_000, rtol=0.02)


@pytest.mark.parametrize(("n_keys", "megabytes"), [(1, 40), (100_000, 130)])
@pytest.mark.slow
def test_memory_is_bounded(n_keys, megabytes):
    rng, size = np.random.default_rng(0), 400_000
    keys, index = [str(i) for i in range(n_keys)], np.arange(size) % n_keys
    batch = results({"x": rng.normal(size=size)}, rng.random(size), keys, index)
    history = History()
    tracemalloc.start()
    try:
        for _ in range(5):
            history.add(batch)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert history.readings == 2_000_000  # which would take 178 MB if all were kept
    assert peak < megabytes * 1e6


def test_a_key_that_turns_unusual_late_comes_first_with_a_fair_histogram(monkeypatch):
    monkeypatch.setattr(report_history, "_OTHER_ROWS", 20_000)
    keys, index = [str(i) for i in range(100)], np.arange(300_000) % 100
    history = History()
    history.add(results({"x": np.zeros(300_000)}, None, keys, index))
    assert len(history.trace("77").rows) <= 200
    history.add(results({"x": np.ones(300_000)}, (index == 77) * 0.999, keys, index))
    assert history.ranking()[0] == "77"
    rows = history.trace("77").rows
    assert len(rows) > 3000
    assert np.average(rows.values[:, 0], weights=rows.weights()) == pytest.approx(0.5, abs=0.02)


def test_features_keep_their_columns_when_others_join():
    history, nothing = History(), np.full(2, np.nan)
    symbols = np.array([None, "on"], object)
    columns = {"b": np.array([1.0, np.nan]), "mode": symbols}
    history.add(results(columns, None, ["k", "s"], np.arange(2), [("b",), ("mode",)]))
    history.add(results({"a": np.array([2.0, 3.0]), "b": nothing}, keys=["k"]))
    trace = history.trace("k")
    assert trace.features == ("b", "a")
    assert_array_equal(trace.rows.values[:, :2], [[1, np.nan], [np.nan, 2], [np.nan, 3]])
    assert history.trace("s").rows.symbol.tolist() == ["on"]


def test_a_young_model_s_surprise_does_not_rank_its_key():
    index = np.repeat(np.arange(4), [2000, 2000, 2000, 600])
    scores = np.zeros(6600)
    scores[[50, 3500, 4050, 6050]] = 0.9999, 0.993, 0.992, 0.991
    keys = ["early", "late", "resumed", "short"]
    batch = results({"x": np.zeros(6600)}, scores, keys, index)
    batch.log_likelihoods[[0, 2000, 6000]] = np.nan
    history = History()
    history.add(batch)
    assert history.ranking() == ["late", "resumed", "short", "early"]
    assert history.trace("early").alerts == 1
