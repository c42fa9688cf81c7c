from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest

from streamhmm import HMM
from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.daemon import keyed_models
from streamhmm.connectors.daemon.key_model import KeyModel
from streamhmm.connectors.daemon.keyed_models import KeyedModels
from streamhmm.connectors.daemon.settings import ModelOptions
from streamhmm.connectors.sinks.records import record, records
from tests.connectors.running import assert_same, two_states


def ignore(*_):
    pass


def batch(columns, keys=(None,), key_index=None, **fields):
    size = len(next(iter(columns.values())))
    return Batch(size, columns, list(keys), key_index, rows=size, **fields)


def step(options, batch):
    models = KeyedModels(options, ignore)
    return models, *models.step(batch)[:2]


def messy_stream(rng, size, emissions):
    """Three keys with different features, holes, a late feature, bad counts and silences."""
    key_index = rng.integers(3, size=size)
    a, b, late = (np.abs(two_states(size, rng)).round() for _ in range(3))
    a[rng.random(size) < 0.1] = np.nan
    a[:12] = np.nan
    a[rng.random(size) < 0.02] = -1.5
    b[key_index != 1] = np.nan
    late[(key_index != 2) | (np.arange(size) < 600)] = np.nan
    columns = {"b": b, "a": a, "late": late}
    if emissions == "categorical":
        columns = {"a": np.where(np.isnan(a), None, np.where(a > 5, "on", "off").astype(object))}
    seconds = np.cumsum(np.where(rng.random(size) < 0.01, 1000, 1))
    times = seconds.astype("datetime64[s]").astype("datetime64[ns]")
    times[rng.random(size) < 0.05] = np.datetime64("NaT", "ns")
    return key_index, columns, times


@pytest.mark.parametrize("states", [None, 2])
@pytest.mark.parametrize("emissions", [None, "poisson", "categorical"])
def test_batches_cut_anywhere_and_reloaded_give_the_records_of_single_steps(emissions, states):
    rng, size, names = np.random.default_rng(1), 1500, [None, "x", "y"]
    key_index, columns, times = messy_stream(rng, size, emissions)
    options = ModelOptions(states, emissions, max_gap=100)

    singles = [KeyModel(options, ignore) for _ in names]
    expected, changes = [], []
    for row, (index, time) in enumerate(zip(key_index, times.tolist(), strict=True)):
        with suppress(ValueError):
            verdict = singles[index].step({n: v.item(row) for n, v in columns.items()}, time)
            expected.append(record(names[index], None, *verdict[:5]))
            changes.append(verdict.changed)

    actual, changed, refused, saved = [], [], 0, {}
    for start, stop in pairwise([0, *np.sort(rng.choice(size, 15)).tolist(), size]):
        part = {name: values[start:stop] for name, values in columns.items()}
        models = KeyedModels(options, ignore)
        for name, data in saved.items():
            models.restore(name, data)
        cut = batch(part, names, key_index[start:stop], times=times[start:stop])
        results, bad, _ = models.step(cut)
        saved |= {name: key.dumps() for name, key in models.by_key.items()}
        actual += [one | {"time": None} for one in records(results)]
        changed += results.changed.tolist()
        refused += len(bad)

    assert_same(actual, expected)
    assert changed == changes
    assert refused == size - len(expected)
    assert (refused > 0) == (emissions == "poisson")


@pytest.mark.parametrize("emissions", [None, "poisson"])
@pytest.mark.parametrize("lag", [None, 8])
def test_new_keys_that_start_together_get_the_records_of_single_steps(emissions, lag):
    rng, size = np.random.default_rng(0), 600
    columns = {"b": rng.poisson(9, size).astype(float), "a": rng.poisson(3, size).astype(float)}
    columns["a"][[1, 2]], columns["b"][[2, 3]] = np.nan, (np.nan, -1.5 if lag else 4.0)
    models = KeyedModels(options := ModelOptions(2, emissions), ignore)
    models.watch_with(lag)
    results = models.step(batch(columns, "pqrstu", np.arange(size) % 6)).results
    singles, expected = {name: KeyModel(options, ignore) for name in "pqrstu"}, []
    for row, name in enumerate("pqrstu" * 100):
        with suppress(ValueError):
            verdict = singles[name].step({n: v.item(row) for n, v in columns.items()})
            expected.append(record(name, None, *verdict[:5]))
    assert_same(list(records(results)), expected)


def test_each_key_gets_what_its_own_hmm_gives():
    values, key_index = two_states(4000), np.arange(4000) % 4
    _, results, _ = step(ModelOptions(2), batch({"v": values}, "abcd", key_index, uniform=True))
    for index in range(4):
        alone = HMM(2).track_many(values[index::4])
        np.testing.assert_array_equal(results.states[index::4], alone.state)
        np.testing.assert_allclose(results.anomaly_scores[index::4], alone.anomaly_score, atol=1e-6)


@pytest.mark.parametrize(("max_gap", "crosses"), [(None, True), (3600, True), (60, False)])
def test_no_transition_is_counted_across_a_gap(max_gap, crosses):
    burst = np.arange(2000) // 20
    values = burst % 2 * 10 + np.random.default_rng(0).normal(size=2000)
    times = (np.arange(2000) + burst * 600).astype("datetime64[s]").astype("datetime64[ns]")
    models, *_ = step(ModelOptions(2, max_gap=max_gap), batch({"v": values}, times=times))
    leaving = 1 - np.diag(models.by_key[None].model.resolve().transitions)
    assert (leaving > 0.03).all() if crosses else (leaving < 0.005).all()


def test_a_refused_value_is_located_and_costs_only_itself():
    counts = np.random.default_rng(0).poisson(4, 500).astype(float)
    counts[[0, 77, 499]] = -3, 2.5, -1
    readings = batch({"n": counts}, "ab", np.arange(500) % 2, locate="line {}".format)
    _, results, refused = step(ModelOptions(2, "poisson"), readings)
    assert [bad.where for bad in refused] == ["line 0", "line 77", "line 499"]
    assert "2.5" in refused[1].reason
    np.testing.assert_array_equal(results.columns["n"], np.delete(counts, [0, 77, 499]))


def test_keys_of_words_and_keys_of_numbers_share_a_source():
    door = np.arange(400) % 2 == 0
    words = np.where(door, np.where(two_states(400) > 5, "open", "shut").astype(object), None)
    columns = {"door": words, "heat": np.where(door, np.nan, two_states(400))}
    models, results, refused = step(ModelOptions(2), batch(columns, "ab", np.arange(400) % 2))
    assert not refused
    assert [key.family for key in models.by_key.values()] == ["categorical", "auto"]
    assert [list(one["reading"]) for one in records(results)][:2] == [["door"], ["heat"]]


def test_keys_past_the_limit_are_refused_in_order_of_arrival(monkeypatch):
    monkeypatch.setattr(keyed_models, "MAX_KEYS", 2)
    readings = batch({"v": np.arange(5.0)}, "abc", np.array([2, 1, 0, 2, 0]))
    models, results, refused = step(ModelOptions(), readings)
    assert list(models.by_key) == ["c", "b"]
    assert [bad.index for bad in refused] == [2, 4]
    assert "limit of 2 keys" in refused[0].reason
    assert results.size == 3


def test_one_failing_model_does_not_stop_the_others(monkeypatch):
    readings = batch({"v": two_states(200)}, "ab", np.arange(200) % 2)
    models = KeyedModels(ModelOptions(2), ignore)
    models.step(readings)
    monkeypatch.setattr(models.by_key["a"].model, "_step", lambda *_: 1 / 0)
    results, refused, _ = models.step(readings)
    assert {one["key"] for one in records(results)} == {"b"}
    assert (results.size, len(refused)) == (100, 100)
    assert "ZeroDivisionError" in refused[0].reason


@pytest.mark.parametrize("keep", [0, 20, 200])
def test_damaged_state_is_a_value_error(keep):
    models, *_ = step(ModelOptions(2), batch({"v": two_states(200)}))
    with pytest.raises(ValueError, match=r"\w"):
        KeyModel.loads(models.by_key[None].dumps()[:keep], ModelOptions(2), ignore)
