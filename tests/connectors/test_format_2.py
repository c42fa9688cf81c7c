"""Runs that were stored in the second formats go on, with their names, open stays and silences."""

import csv
import json
import zipfile
from pathlib import Path

import pytest

from streamhmm.connectors import Daemon, Settings
from streamhmm.connectors.quix.partition_models import key_digest
from streamhmm.connectors.sinks.records import records
from tests.connectors.format_2 import LINES, OPTIONS, PATH, READINGS, ROWS, STORED
from tests.connectors.quix.stores import partition_models
from tests.connectors.running import append, move


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile(PATH) as archive:
        archive.extractall()


def assert_named(written):
    names = [record["state_name"] for record in written]
    assert names == ["running" if flow > 5 else "idle" for *_, flow in ROWS[STORED:]]


def test_a_checkpoint(tmp_path):
    lines = [*LINES, "new,1700000600,10.0\n"]
    move("state.db", "$.source", str(append(tmp_path / "in.csv", lines).resolve()))
    written, events = [], []
    settings = Settings("in.csv", checkpoint="state.db", **OPTIONS)
    summary = Daemon(settings, written.append, events.append).run()
    counts = {one["key"]: one["n_observations"] for one in summary["models"]}
    assert counts == {"north": 600, "south": 600, "new": 1}
    assert written.pop()["state_name"] == "running"
    assert_named(written)
    assert {event["kind"] for event in events} == {"change"}
    with open("stays.csv", newline="") as file:
        stays = [row for row in csv.DictReader(file) if row["key"] == "gone"]
    assert sum(int(stay["readings"]) for stay in stays) == 200


def test_a_quix_partition():
    stored = json.loads(Path("quix.json").read_text())
    store = {name: bytes.fromhex(text) for name, text in stored.items()}
    models = partition_models(store, **OPTIONS)
    parts = list(models.track_and_forget(0, READINGS[STORED:]))
    assert {key: one.n_observations for key, one in models.models()} == {"north": 600, "south": 600}
    assert_named([record for results, _ in parts for record in records(results)])
    last = [stay for _, found in parts for stay in found.stays if stay.key == "gone"][-1]
    assert last.first_reading + last.readings == 200
    gone = key_digest("gone").decode()
    assert [any(gone in name for name in names) for names in (stored, store)] == [True, False]
