from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.events import silences as module
from streamhmm.connectors.events.silences import Silences

START = 1_700_000_000


def site(keys="abcde", seconds=6_000, every=10, away=lambda key, second: False):
    """Readings in order of time, as (key, second)."""
    return [(key, s) for s in range(0, seconds, every) for key in keys if not away(key, s)]


def batch(readings, partition=None):
    keys, index = np.unique([key for key, _ in readings], return_inverse=True)
    times = (np.array([START + second for _, second in readings]) * 1e9).astype("M8[ns]")
    partitions = partition and np.array([partition(key) for key, _ in readings])
    return Batch(len(readings), {}, keys.tolist(), index, times=times, partitions=partitions)


def heard(readings, partition=None):
    """(key, kind, second), which must not depend on batches or restarts."""
    results = []
    for cuts in ([], range(7, len(readings), 97)):
        silences, events = Silences(1_000), []
        for first, end in pairwise([0, *cuts, len(readings)]):
            events += [event for _, event in silences.hear(batch(readings[first:end], partition))]
            silences = Silences(1_000, silences.dump())
        results.append(events)
    assert results[0] == results[1]
    return [(event.key, event.kind, round(event.time / 1e9) - START) for event in events]


def test_a_key_that_stops_is_silent_once_and_then_resumes():
    (silent, resumed) = heard(site(away=lambda key, s: key == "c" and 1_000 < s < 4_000))
    assert silent[:2] == ("c", "silent")
    assert 1_100 <= silent[2] <= 1_120
    assert resumed == ("c", "resumed", 4_000)


def test_one_key_keeps_the_clock_going():
    events = heard(site(away=lambda key, s: key != "c" and s > 1_000))
    assert [event[:2] for event in events] == [(key, "silent") for key in "abde"]
    assert max(event[2] for event in events) <= 1_120


@pytest.mark.parametrize("keys", ["abc", "abcde"])
@pytest.mark.parametrize(
    "wrong",
    [
        lambda s: s + 3e7,
        lambda s: s - 3e7,
        lambda s: s + 3_600 * (s > 500),
        lambda s: s - 3_600 * (s > 500),
        lambda s: s + 3e7 * (s == 500),
        lambda s: 60 * s,
        lambda s: s + 60 * max(s - 500, 0),
        lambda s: min(s, 500),
    ],
)
def test_a_wrong_clock_makes_no_key_silent_and_hides_none(keys, wrong):
    readings = site(keys, away=lambda key, s: key == "c" and s > 5_000)
    events = heard([(key, wrong(s) if key == "a" else s) for key, s in readings])
    assert [event[:2] for event in events] == [("c", "silent")]


def test_a_key_with_a_wrong_clock_can_be_missed_too():
    readings = site(away=lambda key, s: key == "a" and s > 1_000)
    events = heard([(key, s + 3e7 * (key == "a")) for key, s in readings])
    assert [event[:2] for event in events] == [("a", "silent")]


def test_each_key_has_its_own_interval():
    slow = site("s", 90_000, 3_600, lambda _, s: s > 40_000)
    events = heard(sorted(site("ab", 90_000) + slow, key=lambda reading: reading[1]))
    assert events == [("s", "silent", pytest.approx(39_600 + 36_000, abs=100))]


def test_random_arrivals_are_not_silence():
    random = np.random.default_rng(0)
    times = {f"k{k}": np.cumsum(random.exponential(10, 400)) for k in range(40)}
    readings = sorted((s, key) for key in times for s in times[key] if s < 3_000)
    assert len(heard([(key, s) for s, key in readings])) <= 2 * len(readings) / 5_000


def test_a_file_that_holds_one_key_after_another_has_no_silence():
    assert heard(sorted(site())) == []


def test_a_partition_that_is_behind_is_not_silent():
    readings = site("ab", 1_000) + site("cd") + site("ab", away=lambda _, s: s < 1_000)
    assert heard(readings, lambda key: int(key > "b")) == []


def test_a_pause_of_the_whole_site_is_one_event_and_of_a_lone_key_two():
    def away(_, second):
        return 1_000 < second < 4_000

    assert heard(site(away=away)) == [(None, "resumed", 4_000)]
    assert heard(site("a", away=away)) == [("a", "silent", 4_000), ("a", "resumed", 4_000)]


def test_the_wall_clock_gives_one_event_for_a_quiet_partition(monkeypatch):
    wall = SimpleNamespace(now=0.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: wall.now))
    silences, events = Silences(1_000), {}
    silences.hear(batch(site("abcd", 1_000), lambda key: int(key > "b")))
    for second in range(1_000, 1_500):
        wall.now += 1
        silences.hear(batch([("a", second), ("b", second)], lambda _: 0))
        events |= dict.fromkeys(map(lambda event: event.message, silences.wait()), second)  # noqa: C417
        if second == 1_200:
            silences = Silences(1_000, silences.dump())
    message = "Partition 1 has sent nothing for 1.67 min, and it usually reports every 10 s."
    assert events == {message: 1_099}
