import gc
import io
import json
import pickle
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

from benchmarks.chains import TWO_STATES
from streamhmm import HMM
from streamhmm.engine import storage
from streamhmm.model import dumps, loads
from tests.saved.make import FAMILIES, KINDS, ONE_OF_EACH, readings, size_of, truth_of


@pytest.fixture(scope="module")
def model():
    model = HMM(2, half_life=4000, seed=3)
    model.learn_many({"flow": TWO_STATES.sample(300, 0)})
    return model


def test_a_loaded_model_has_its_options_and_takes_a_hook(model, tmp_path):
    model.save(tmp_path / "model")
    heard = []
    loaded = HMM.load(tmp_path / "model", on_resolve=heard.append)
    assert (loaded.n_states, loaded.half_life, loaded.seed) == (2, 4000, 3)
    np.testing.assert_array_equal(loaded.parameters.transitions, model.parameters.transitions)
    assert [loaded.resolve()] == heard
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_pickle_holds_the_same_state(model):
    assert dumps(pickle.loads(pickle.dumps(model))) == dumps(model)


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "model"
    path.write_bytes(b"before")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space.*model"):
        model.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"before"]


def test_damage_is_noticed_or_harmless(model):
    data, random, refused = dumps(model), np.random.default_rng(0), []
    for place in random.integers(len(data), size=200):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]):
            try:
                assert dumps(loads(damaged)) == data
            except ValueError as error:
                refused.append(str(error))
    assert len(refused) > 350
    assert all("streamhmm model" in message or "empty" in message for message in refused)


@pytest.mark.parametrize(("data", "cause"), [(b"", "is empty"), (pickle.dumps(1), "not a saved")])
def test_other_files_are_refused_by_name(data, cause, tmp_path):
    (tmp_path / "other").write_bytes(data)
    with pytest.raises(ValueError, match=f"other .*{cause}"):
        HMM.load(tmp_path / "other")


def test_a_later_version_is_refused():
    state, file = json.dumps({"format": storage.FORMAT, "version": 99}).encode(), io.BytesIO()
    np.savez(file, state=np.frombuffer(state, np.uint8), arrays=np.empty(0))
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        loads(file.getvalue())


@pytest.mark.parametrize("version", range(1, storage.VERSION + 1))
@pytest.mark.parametrize("kind", KINDS)
def test_every_version_opens_and_goes_on_learning(kind, version):
    _, form, size = KINDS[kind]
    model = HMM.load(Path(__file__).parents[1] / "saved" / f"{kind}-{version}.hmm")
    assert model.n_observations == size
    if kind != "unfitted":
        np.testing.assert_allclose(np.diag(model.parameters.transitions), 0.96, atol=0.03)
        later = readings(size, size + 40)
        verdicts = model.track_many(form(later))
        assert (verdicts.state == (later > 13)).mean() > 0.9
        assert verdicts.anomaly_score.max() < 0.99
        size += 40
    model.learn_many(form(readings(size, 3000)))
    assert model.resolve().n_observations == 3000
    np.testing.assert_allclose(np.diag(model.parameters.transitions), 0.96, atol=0.02)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("family", ONE_OF_EACH)
def test_a_kept_model_of_each_family_goes_on_with_its_names(family, frozen):
    with zipfile.ZipFile(FAMILIES) as archive:
        model = loads(archive.read(f"{family}{'-frozen' * frozen}.hmm"))
    assert (model.frozen, model.n_observations) == (frozen, 20 if frozen else size_of(family))
    later = (truth := truth_of(family)).sample(600, seed=2)
    model.end_sequence()
    same = np.mean(model.track_many(later).state == truth.filter(later).argmax(axis=1))
    assert max(same, 1 - same) > 0.85
    assert model.state_names == {0: "zero", 1: "one"}


def test_saving_and_loading_leave_no_arrays_to_the_collector_of_cycles():
    model = HMM(2)
    model.learn_many(TWO_STATES.sample(9000, 0))
    loads(dumps(model))
    gc.disable()
    tracemalloc.start()
    try:
        for _ in range(20):
            loads(dumps(model))
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert kept < 5 * len(dumps(model))
