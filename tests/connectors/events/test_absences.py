"""--forget-after."""

import json
from itertools import pairwise

import numpy as np
import pytest

from streamhmm.connectors.core.source import BadRecord, Batch
from streamhmm.connectors.daemon import checkpointer
from streamhmm.connectors.events.absences import Absences
from tests.connectors.running import append, assert_same, read_records, two_states

LIMIT = 100


def dropped(readings, cuts=(), partitions=None):
    """Of (key, second) pairs: each key that is dropped, with the second at which it is."""
    absences, found = Absences(LIMIT), []
    for first, end in pairwise([0, *cuts, len(readings)]):
        names, seconds = zip(*readings[first:end], strict=True)
        keys, index = np.unique(names, return_inverse=True)
        times = np.array(seconds, "M8[s]").astype("M8[ns]")
        batch = Batch(
            end - first, {"x": np.array(seconds, float)}, keys.tolist(), index, False, times
        )
        batch.partitions = partitions and np.array([partitions[name] for name in names])
        found += [(k, part.columns["x"][0]) for part in absences.cut(batch) for k in part.forgotten]
        absences = Absences(LIMIT, absences.dump())
    return found


def steady(keys, first, end):
    return [(key, second) for second in range(first, end) for key in keys]


def test_a_key_goes_soon_after_the_limit_however_the_readings_are_cut():
    readings = steady("abc", 0, 50) + steady("a", 50, 140) + steady("ab", 140, 400)
    ((key, second),) = found = dropped(readings)
    assert key == "c"
    assert 49 + LIMIT < second <= 50 + LIMIT * 17 / 16
    assert dropped(readings, range(1, len(readings), 7)) == found


def test_a_key_that_returns_after_the_limit_is_new():
    assert dropped(steady("a", 0, 9) + steady("a", 108, 120) + steady("a", 220, 230)) == [
        ("a", 220)
    ]


def test_keys_of_one_reading_each_do_not_pile_up():
    assert len(dropped([(f"job {k}", 5 * k) for k in range(1000)])) > 970


@pytest.mark.parametrize("wrong", [-(10**9), 10**9])
def test_a_wrong_clock_drops_no_other_key(wrong):
    always = [(key, second + wrong * (key == "c")) for key, second in steady("abc", 0, 500)]
    assert not dropped(always)
    once = [*steady("abc", 0, 50), ("c", wrong), *steady("abc", 50, 500)]
    assert [key for key, _ in dropped(once)] == ["c"] * (wrong > 0)


def test_keys_one_after_another_and_partitions_that_lag_are_not_silent():
    assert not dropped(steady("a", 0, 500) + steady("b", 0, 500))
    lagging = steady("ab", 0, 9) + steady("a", 9, 500) + steady("b", 9, 500)
    assert not dropped(lagging, partitions={"a": 0, "b": 1})


def test_the_parts_of_a_batch_share_out_its_bad_records_and_end_at_its_position():
    times = np.array([0, 1, 500, 501], "M8[s]").astype("M8[ns]")
    bad = [BadRecord("", "", index) for index in (1, 2, 4)]
    batch = Batch(4, {"x": np.zeros(4)}, times=times, rows=7, bad=bad, position="end")
    parts = [
        (part.size, [one.index for one in part.bad], part.rows, part.position, part.partial)
        for part in Absences(LIMIT).cut(batch)
    ]
    assert parts == [(2, [1], 0, None, True), (2, [0, 2], 7, "end", False)]


def test_a_run_drops_keys_in_the_same_places_across_restarts(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(checkpointer, "_LAST_SECONDS", 0.0)
    readings = steady("abc", 0, 150) + steady("a", 150, 400) + steady("ab", 400, 600)
    start, values = np.datetime64("2024-03-01T00:00:00"), two_states(len(readings))
    lines = [f"{start + t},{key},{x}\n" for (key, t), x in zip(readings, values, strict=True)]

    def run(name):
        targets = [f"--{kind}={name}.{kind}.jsonl" for kind in ("output", "stays", "events")]
        options = f"--checkpoint={name}", "--key=sensor", "--forget-after=100s", "--json"
        return command("run", "in.csv", *options, *targets).summary["models"]

    append("in.csv", ["time,sensor,flow\n"])
    for first, end in pairwise([0, 300, 500, 800, len(lines)]):
        append("in.csv", lines[first:end])
        models = run("cut")
    assert [(one["key"], one["n_observations"]) for one in models] == [("a", 600), ("b", 200)]
    assert_same(run("whole"), models)
    assert_same(json.loads(command("show", "whole", "--json").out)["models"], models)
    for kind in "output", "stays", "events":
        cut, whole = (read_records(tmp_path / f"{name}.{kind}.jsonl") for name in ("cut", "whole"))
        assert_same(cut, whole)
    silences = [(one["key"], one["kind"]) for one in whole if one["kind"] in ("silent", "resumed")]
    assert silences == [("b", "silent"), ("c", "silent")]
    stays = read_records(tmp_path / "whole.stays.jsonl")
    assert sum(stay["readings"] for stay in stays if stay["key"] == "c") == 150


def test_keys_that_a_run_without_the_option_left_are_dropped_too(command, tmp_path):
    def lines(readings):
        return [f"{1_700_000_000 + t},{key},{t % 7}.5\n" for key, t in readings]

    source = append(tmp_path / "in.csv", ["time,sensor,flow\n", *lines(steady("ab", 0, 20))])
    options = "--key=sensor", "--checkpoint", tmp_path / "db", "--json"
    command("run", source, *options)
    append(source, lines(steady("a", 20, 200)))
    models = command("run", source, *options, "--forget-after=100s").summary["models"]
    assert [one["key"] for one in models] == ["a"]


@pytest.mark.parametrize(
    ("duration", "told", "warnings"),
    [
        ("30s", "dropped 299 keys, 299 of them before", 1),
        ("1h", "dropped 1 key\n", 0),
        ("1d", "", 0),
    ],
)
def test_a_run_tells_how_many_keys_it_dropped(command, tmp_path, duration, told, warnings):
    """A reading a minute, with a pause of two hours."""
    times = 1_700_000_000 + 60 * np.arange(300) + 7200 * (np.arange(300) >= 150)
    lines = [f"{time},{x}\n" for time, x in zip(times, two_states(300), strict=True)]
    source = append(tmp_path / "in.csv", ["time,flow\n", *lines])
    err = command("run", source, "--forget-after", duration).err
    assert (f"note: --forget-after {told}" in err) == bool(told)
    assert err.count("warning: --forget-after keeps dropping keys") == warnings
