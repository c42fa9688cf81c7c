"""`--stays`, `--events` and `on_event`."""

import csv
import json
import os
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from streamhmm.connectors import Daemon, Settings
from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.daemon.keyed_models import KeyedModels
from streamhmm.connectors.daemon.settings import ModelOptions
from tests.anomaly.days import office
from tests.connectors.running import (
    append,
    assert_same,
    count_lines,
    read_records,
    started,
    table,
    wait_for,
)
from tests.watch.sensors import cycles, noisy

BOTH = "--stays=stays.jsonl", "--events=events.jsonl"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plant(size=3_000):
    """The lines of a file of pumps, a minute apart. Each but the last is named for its fault."""
    random, half, flows = np.random.default_rng(0), size // 2, {}
    for seed, key in enumerate(["silent", "frozen", "overstay", "rhythm", "anomaly", "=well"]):
        states = cycles(size // 40, 40, 20, random)[:size]
        if key == "overstay":
            states[half : half + 250] = 1
        if key == "rhythm":
            states[half:] = cycles(size // 10, 10, 5, random)[: size - half]
        flows[key] = (5 + noisy(states, 20, seed)).round(3)
    flows["frozen"][half:], flows["anomaly"][half] = flows["frozen"][half], 90
    times = np.datetime64("2024-03-01T00:00") + np.arange(size)
    rows = [
        f"{times[t]}:00Z,{key},{flow[t]}\n"
        for t in range(size)
        for key, flow in flows.items()
        if key != "silent" or t < half
    ]
    return ["time,pump,flow\n", *rows]


def rows(name):
    return read_records(Path(name))


def test_each_fault_raises_its_event_once_with_its_sentence(command):
    events = []
    Daemon(Settings(append("in.csv", plant()), key="pump"), on_event=events.append).run()
    faults = {event["key"]: event for event in events if event["kind"] != "change"}
    kinds = [(event["key"], event["kind"]) for event in events if event["kind"] != "change"]
    assert sorted(kinds) == [(k, k) for k in ("anomaly", "frozen", "overstay", "rhythm", "silent")]
    assert all("2024-03-02T01:00:00Z" <= e["time"] < "2024-03-02T04" for e in faults.values())
    for key, words in {
        "anomaly": "flow read 90 in state",
        "frozen": f"flow has read exactly {faults['frozen']['value']} for 20 min",
        "overstay": "Has been in state 1 for",
        "rhythm": "min was usual",
        "silent": "it usually reports every 60 s",
    }.items():
        assert words in faults[key]["message"]
    assert command("run", "in.csv", "--key=pump", "--events=-").out.splitlines() == [
        json.dumps(event, separators=(",", ":"), ensure_ascii=False) for event in events
    ]


def test_a_daytime_level_at_night_is_one_event():
    times, flow = office(10)
    flow[(times >= np.datetime64("2024-03-12T01")) & (times < np.datetime64("2024-03-12T03"))] += 20
    lines, events = [f"{time},{value:.3f}\n" for time, value in zip(times, flow, strict=True)], []
    Daemon(Settings(append("in.csv", ["time,flow\n", *lines])), on_event=events.append).run()
    (event,) = [event for event in events if event["kind"] != "change"]
    assert (event["time"], event["cause"]) == ("2024-03-12T01:00:00", "time_of_day")
    assert event["low"] < event["expected"] < event["high"] < 15 < event["value"]
    assert event["message"].endswith("is usual at this time of day.")


def test_stays_tile_the_readings_and_a_gap_ends_one(command):
    lines = table(900)
    append("in.csv", lines[:400] + lines[600:])
    assert command("run", "in.csv", *BOTH, "--max-gap=1m", "--output=out.jsonl").status == 0
    stays, records = rows("stays.jsonl"), rows("out.jsonl")
    assert sum(stay["readings"] for stay in stays) == len(records)
    for stay in stays:
        first, end = stay["first_reading"], stay["first_reading"] + stay["readings"]
        last = end - 1 if end in (399, len(records)) else end
        assert (stay["start"], stay["end"]) == (records[first]["time"], records[last]["time"])
        assert stay["seconds"] == last - first
        flows = [record["reading"]["flow"] for record in records[first:end]]
        assert stay["means"] == pytest.approx({"flow": np.mean(flows)})
        assert stay["state"] == (np.mean(flows) > 5)
    changes = [event for event in rows("events.jsonl") if event["kind"] == "change"]
    assert [event["state"] for event in changes] == [stay["state"] for stay in stays[:-1]]


def test_tables_hold_the_same_rows(command):
    append("in.csv", plant(300))
    for ending in "jsonl", "csv", "parquet":
        targets = f"--stays=stays.{ending}", f"--events=events.{ending}"
        assert command("run", "in.csv", "--key=pump", *targets).status == 0
    stays, events = rows("stays.jsonl"), rows("events.jsonl")
    flat = pq.read_table("stays.parquet").to_pylist()
    assert [(r["key"], r["start"].isoformat()[:19], r["mean.flow"]) for r in flat] == [
        (r["key"], r["start"][:19], r["means"]["flow"]) for r in stays
    ]
    with open("events.csv", encoding="utf-8") as file:
        flat = list(csv.DictReader(file))
    assert {row["key"] for row in flat if "well" in row["key"]} == {"'=well"}
    assert [
        {**row, "key": row["key"].lstrip("'"), **json.loads(row["figures"])} for row in flat
    ] == [{**event, "figures": row["figures"]} for event, row in zip(events, flat, strict=True)]
    assert pq.read_table("events.parquet")["message"].to_pylist() == [e["message"] for e in events]
    assert count_lines(Path("stays.csv")) == len(stays) + 1


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["jsonl", "csv"])
def test_stops_change_no_stay_and_no_event(command, ending):
    lines = plant(1_000)

    def run(name):
        targets = f"--stays={name}-s.{ending}", f"--events={name}-e.{ending}"
        assert command("run", "in.csv", "--key=pump", f"--checkpoint={name}", *targets).status == 0

    for first, end in pairwise([0, 200, 201, 390, 3_020, 3_030, 3_100, 3_100, len(lines)]):
        append("in.csv", lines[first:end])
        run("parts")
    run("whole")
    for kind in "se":
        parts, whole = (Path(f"{name}-{kind}.{ending}") for name in ("parts", "whole"))
        if ending == "jsonl":
            assert_same(read_records(parts), read_records(whole))
        assert count_lines(parts) == count_lines(whole) > 100


@pytest.mark.slow
def test_each_finding_comes_with_the_reading_that_raised_it():
    table = pyarrow.csv.read_csv(append("in.csv", plant(1_400)))
    keys, index = np.unique(table["pump"].to_numpy(), return_inverse=True)
    flow, times = table["flow"].to_numpy(), table["time"].to_numpy().astype("M8[ns]")

    def found_in(size):
        models, found = KeyedModels(ModelOptions(), print), []
        models.watch_with(16)
        for first in range(0, len(flow), size):
            rows = slice(first, first + size)
            batch = Batch(len(flow[rows]), {"flow": flow[rows]}, [*keys], index[rows], True)
            batch.times = times[rows]
            found += [[first + row, one._asdict()] for row, one in models.step(batch).found]
        return sorted(found, key=lambda one: one[0])

    whole = found_in(len(flow))
    assert {one.get("kind") for _, one in whole} >= {"anomaly", "frozen", "overstay", "rhythm"}
    assert_same(found_in(7), whole)


@pytest.mark.slow
def test_kills_lose_and_repeat_nothing(command):
    lines, stays = plant(), Path("stays.jsonl")
    options = "in.csv", "--key=pump", "--checkpoint=state.db", *BOTH
    for first, end in pairwise([0, 6_000, 9_040, 13_000]):
        append("in.csv", lines[first:end])
        with started("run", *options, "--follow") as process:
            wait_for(lambda: count_lines(stays) > 0.9 * end / 30 - 20, process)  # noqa: B023
    append("in.csv", lines[13_000:])
    assert command("run", *options).status == 0
    assert command("run", "in.csv", "--key=pump", "--stays=s.jsonl", "--events=e.jsonl").status == 0
    for killed, whole in ("stays.jsonl", "s.jsonl"), ("events.jsonl", "e.jsonl"):
        # A run with no checkpoint also writes each key's last stays.
        assert_same(rows(killed), rows(whole)[: len(rows(killed))])
        assert len(rows(whole)) - len(rows(killed)) <= 6 + 8


def test_a_checkpoint_made_without_them_goes_on_with_them(command):
    lines, options = table(2_000), ("run", "in.csv", "--checkpoint=state.db")
    for (first, end), more in zip(
        pairwise([0, 501, 1_001, 1_501, 2_001]), [(), BOTH, (), (*BOTH, "--lag=4")], strict=True
    ):
        append("in.csv", lines[first:end])
        assert command(*options, *more).status == 0
    starts = {stay["first_reading"] for stay in rows("stays.jsonl")}
    ends = {stay["first_reading"] + stay["readings"] for stay in rows("stays.jsonl")}
    assert starts - ends == {500, 1_500}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--stays=in.csv"], "--stays names the same file as the source"),
        (["--stays=a.csv", "--events=a.csv"], "--events names the same file as --stays"),
        (["--events=a.txt"], "--events takes - for standard output"),
        (["--stays=a.parquet", "--checkpoint=db"], "cannot be resumed"),
        (["--lag=-1"], "--lag must be from 0 to 2,048"),
    ],
)
def test_a_wrong_call_is_refused(command, options, words):
    assert words in command("run", append("in.csv", table(9)), *options).error(2)


@pytest.mark.slow
@pytest.mark.skipif("STREAMHMM_DATA" not in os.environ, reason="needs the public data")
def test_a_fridge_s_time_on(command):
    path = Path(os.environ["STREAMHMM_DATA"], "appliances", "fridge.csv")
    assert command("run", path, "--columns=2", *BOTH, "--output=out.parquet").status == 0
    records = pq.read_table("out.parquet")
    steps, watts = np.diff(records["time"].to_numpy()), records[2].to_numpy()
    on = [stay["seconds"] for stay in rows("stays.jsonl") if max(stay["means"].values()) > 30]
    assert sum(on) == pytest.approx(steps[watts[:-1] > 30].sum() / np.timedelta64(1, "s"), rel=0.03)
