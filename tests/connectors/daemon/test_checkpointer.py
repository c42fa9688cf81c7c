import shutil
import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from streamhmm.connectors.daemon.key_model import KeyModel
from tests.connectors.daemon import format_1
from tests.connectors.running import (
    Outcome,
    append,
    assert_same,
    read_records,
    started,
    table,
)

LINES = table(1800, keys="abc")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def resume(command):
    def run(lines, *options):
        append("in.csv", lines)
        return command("run", "in.csv", "--key", "sensor", "--checkpoint", "state.db", *options)

    return run


@pytest.mark.parametrize("options", [[], ["--changes-only", "--max-gap", "1m", "--states", "2"]])
def test_stops_change_no_record_and_no_model(command, resume, tmp_path, options):
    for start, stop in pairwise([0, 40, 41, 700, 700, len(LINES)]):
        parts = resume(LINES[start:stop], "--output", "parts.jsonl", "--json", *options).summary
    whole = command("run", "in.csv", "--key=sensor", "--output=whole.jsonl", "--json", *options)
    assert_same(read_records(tmp_path / "parts.jsonl"), read_records(tmp_path / "whole.jsonl"))
    assert_same(parts["models"], whole.summary["models"])
    assert parts["rows"] == len(LINES) - 700
    assert_same(command("show", "state.db", "--json").summary, whole.summary)


def test_only_changed_models_are_written(resume, monkeypatch):
    resume(LINES[:301])
    dumps, dumped = KeyModel.dumps, []
    monkeypatch.setattr(KeyModel, "dumps", lambda key: dumped.append(key) or dumps(key))
    assert resume(LINES[301:302]).status == 0
    assert [key.n_observations for key in dumped] == [101]


@pytest.mark.parametrize(
    "option",
    ["--states=3", "--emissions=poisson", "--half-life=50", "--no-refine", "--columns=time"],
)
def test_an_option_that_contradicts_the_models_is_refused(resume, tmp_path, option):
    resume(LINES[:300], "--states=2", "--output=out.jsonl")
    outcome = resume(LINES[300:], option, "--output=out.jsonl")
    assert f"{option.replace('=', ' ')} contradicts the checkpoint" in outcome.error(2)
    assert len(read_records(tmp_path / "out.jsonl")) == 299


def test_options_may_be_left_out_or_spelled_out(command, resume):
    resume(LINES[:2], "--states=3")
    append("in.csv", LINES[2:])
    options = ["--checkpoint=state.db", "--emissions=gaussian", "--columns=FLOW", "--json"]
    models = command("run", "in.csv", *options).summary["models"]
    assert [len(model["stationary"]) for model in models] == [3, 3, 3]


def test_another_source_is_refused(command, resume):
    resume(LINES[:100])
    outcome = command("run", append("other.csv", LINES), "--checkpoint", "state.db")
    assert "another source" in outcome.error(1)


def test_a_run_that_learned_nothing_binds_no_later_one(resume):
    fractions = ["sensor,flow\n", *(f"a,{number}.5\n" for number in (3, 1, 4, 1, 5))]
    assert "no usable reading" in resume(fractions, "--emissions=poisson").error(1)
    assert resume([], "--json").summary["rows"] == 5


def test_a_strict_failure_loses_and_repeats_nothing(resume, tmp_path):
    resume(LINES[:100], "--output=out.jsonl")
    lines = [*LINES[100:200], "2024-03-01T00:01:06,a,broken\n", *LINES[200:300]]
    assert "broken" in resume(lines, "--output=out.jsonl", "--strict").error(1)
    assert len(read_records(tmp_path / "out.jsonl")) == 199
    assert resume([], "--output=out.jsonl", "--json").summary["skipped"] == 1
    flows = [record["reading"]["flow"] for record in read_records(tmp_path / "out.jsonl")]
    assert flows == [float(line.split(",")[2]) for line in LINES[1:300]]


def damage(where):
    with closing(sqlite3.connect("state.db", isolation_level=None)) as database:
        database.execute(f"UPDATE models SET state = substr(state, 1, 300) WHERE {where}")


def test_a_damaged_model_is_set_aside_and_the_others_go_on(command, resume):
    resume(LINES[:301])
    damage("""key = '"b"'""")
    assert "key b" in command("show", "state.db").error(1)
    outcome = resume(LINES[301:601], "--json")
    assert "warning: key b starts afresh" in outcome.err
    counts = {model["key"]: model["n_observations"] for model in outcome.summary["models"]}
    assert counts == {"a": 200, "b": 100, "c": 200}
    with closing(sqlite3.connect("state.db")) as database:
        assert database.execute("SELECT key FROM damaged_models").fetchall() == [('"b"',)]


def test_a_checkpoint_with_no_readable_model_is_refused(resume):
    resume(LINES[:301])
    damage("1")
    assert "no model in state.db can be read" in resume([]).error(1)


@pytest.mark.slow
def test_format_1_still_shows_and_resumes(command):
    shutil.copyfile(format_1.PATH, "state.db")
    shown = command("show", "state.db", "--json").summary
    assert [(model["key"], model["n_observations"]) for model in shown["models"]] == [
        ("north", 200),
        ("south", 200),
    ]
    more = "".join(table(400, keys=("north", "south"), seed=5))
    with started("run", "-", "--checkpoint=state.db", "--json", stdin=-1) as process:
        streams = process.communicate(more)
    for model in Outcome(process.returncode, *streams).summary["models"]:
        assert model["n_observations"] == 400
        np.testing.assert_allclose(
            np.sort(np.ravel(model["emissions"]["means"])), [0, 10], atol=0.4
        )
