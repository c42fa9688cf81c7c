"""A model in keyed state, on Quix's own store."""

import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from streamhmm.connectors.daemon.key_model import KeyModel
from streamhmm.connectors.daemon.settings import ModelOptions
from streamhmm.connectors.quix.stored_model import StoredModel

OPTIONS = ModelOptions(states=2, max_gap=5.0)


@pytest.fixture
def transaction(tmp_path):
    from quixstreams.state.rocksdb import RocksDBStorePartition

    with RocksDBStorePartition(str(tmp_path / "store")) as store:

        @contextmanager
        def transaction():
            with store.begin() as opened:
                yield opened.as_state(prefix=b"key")

        yield transaction


def readings(count):
    generator = np.random.default_rng(0)
    values = 10.0 * (np.cumsum(generator.random(count) < 0.05) % 2) + generator.normal(size=count)
    times = np.cumsum(generator.choice([1, 10], count, p=[0.99, 0.01])) * 10**9
    return [({"x": x}, time) for x, time in zip(values.tolist(), times.tolist(), strict=True)]


def step(stored, reading, time):
    stored.log(reading, time)
    return stored.key_model.step(reading, time)


def load(state):
    return StoredModel.load(state, OPTIONS, print)


def test_a_model_loaded_at_any_point_goes_on_as_one_that_was_never_stored(transaction):
    stream, plain, start = readings(12_000), KeyModel(OPTIONS, print), 0
    for size in [1, 1, 30, 2, 500, 1500, 3, 700, 6000, 1, 40, 3222]:
        with transaction() as state:
            stored = load(state)
            for reading, time in stream[start : start + size]:
                got, wanted = step(stored, reading, time), plain.step(reading, time)
                assert got.state == wanted.state
                assert abs(got.anomaly_score - wanted.anomaly_score) < 1e-6
            stored.save(state)
        start += size
    assert stored.key_model.n_observations == len(stream)


def test_a_model_in_memory_is_void_after_an_aborted_transaction(transaction):
    with transaction() as state:
        stored = load(state)
        step(stored, {"x": 1.0}, None)
        stored.save(state)

    def abort():
        with transaction() as state:
            assert stored.is_current(state)
            step(stored, {"x": 2.0}, None)
            stored.save(state)
            raise InterruptedError

    with pytest.raises(InterruptedError):
        abort()
    with transaction() as state:
        assert not stored.is_current(state)
        assert load(state).key_model.n_observations == 1


def test_a_missing_part_is_noticed(transaction):
    with transaction() as state:
        stored = load(state)
        for reading, time in readings(100):
            step(stored, reading, time)
        stored.save(state)
        state.delete(b"0")
        with pytest.raises(ValueError, match="missing"):
            load(state)


def test_state_of_format_1_is_resumed(transaction):
    """The archive holds each value of one key's state, saved after every one of 900 readings."""
    stream = readings(3000)
    with zipfile.ZipFile(Path(__file__).with_name("format_1.zip")) as kept, transaction() as state:
        for name in kept.namelist():
            state.set_bytes(name.encode(), kept.read(name))
        stored = load(state)
    assert stored.key_model.n_observations == 900
    for reading, time in stream[900:]:
        assert step(stored, reading, time).state == (reading["x"] > 5)
