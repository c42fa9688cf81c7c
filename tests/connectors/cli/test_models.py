"""Models that move: --save, --model, --frozen, export, forget and name."""

import csv
import json
import re
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from streamhmm import HMM, Categorical, Fleet, Parameters
from streamhmm.connectors import Daemon, Settings
from streamhmm.connectors.daemon import checkpointer
from streamhmm.connectors.daemon.checkpoint import Checkpoint
from tests.connectors.daemon import format_1
from tests.connectors.running import append, assert_same, read_records, table, two_states
from tests.emissions.examples import EXAMPLES
from tests.saved.make import readings

SAVED = Path(__file__).parents[2] / "saved"
HOSTILE = '=<img src=x>"\x1b[2J[b]'


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Runs end as a killed one would, with their readings still in the log.
    monkeypatch.setattr(checkpointer, "_LAST_SECONDS", 0.0)


@pytest.fixture
def good(command):
    """A saved model of one sensor."""
    assert command("run", append("good.csv", table(2000, seed=9)), "--save=good.hmm").status == 0
    return "good.hmm"


@pytest.fixture
def named(command, good):
    assert command("name", good, "0=idle", "1=running").status == 0
    return good


@pytest.fixture
def plant(command):
    """A saved fleet of the keys a, b and c, with 300 readings each."""
    append("plant.csv", table(900, "abc"))
    assert command("run", "plant.csv", "--key=sensor", "--save=plant.hmm").status == 0
    return "plant.hmm"


def sizes(path):
    fleet = Fleet.load(path)
    return {key: fleet[key].n_observations for key in fleet}


def written(path):
    return read_records(Path(path))


def lines_of(values, name="flow"):
    return [f"{name}\n", *(f"{value}\n" for value in values)]


def test_one_model_and_a_fleet_are_saved_as_python_reads_them(command):
    one = command("run", append("one.csv", table(300)), "--save=one", "--json").summary
    assert HMM.load("one").parameters.transitions.tolist() == one["models"][0]["transitions"]
    keys = [f"s{k}" for k in range(22)]
    append("in.csv", table(2200, keys))
    assert command("run", "in.csv", "--save=all", "--checkpoint=db").status == 0
    assert command("export", "db", "exported").status == 0
    assert command("export", "db", "last", "--key=s21").status == 0
    saved, exported = Fleet.load("all"), Fleet.load("exported")
    assert list(saved) == list(exported) == keys
    for model in exported["s21"], HMM.load("last"):
        assert_same(model.parameters.to_dict(), saved["s21"].parameters.to_dict())
    shown = command("show", "all", "--json").summary["models"][21]
    assert Parameters.from_dict(shown).emissions == saved["s21"].parameters.emissions


def test_a_frozen_model_filters_the_other_half_and_does_not_change(command, good):
    values = np.append(two_states(3000, 1), np.random.default_rng(0).normal(25, 1, 12_000))
    before, fit = Path(good).read_bytes(), HMM.load(good).parameters
    options = "--frozen", "--output=out.jsonl", "--events=events.jsonl", "--json"
    outcome = command("run", append("in.csv", lines_of(values)), "--model", good, *options)
    states, scores = zip(
        *((r["state"], r["anomaly_score"]) for r in written("out.jsonl")), strict=True
    )
    assert list(states[:3000]) == fit.filter(values[:3000]).argmax(axis=1).tolist()
    assert scores[3000] >= 0.99
    assert min(scores[3000:]) >= 0.9
    kinds = {event["kind"] for event in written("events.jsonl")}
    assert "anomaly" in kinds
    assert "new_regime" not in kinds
    assert Path(good).read_bytes() == before
    (model,) = outcome.summary["models"]
    assert (model["transitions"], model["emissions"]) == (
        fit.transitions.tolist(),
        fit.emissions.to_dict(),
    )


@pytest.mark.parametrize("frozen", [[], ["--frozen"]])
@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_a_resumed_run_gives_the_same_records_stays_and_events(command, named, frozen, form):
    """A lower state turns up, so that a learning key is renumbered within a batch."""
    values = two_states(2400, 3) - 20 * (np.arange(2400) // 200 % 4 == 3)
    rows = [{"sensor": "ab"[t % 2], "flow": x} for t, x in enumerate(values.round(3).tolist())]
    lines = [json.dumps(row) + "\n" for row in rows]
    if form == "csv":
        lines = ["sensor,flow\n", *(f"{row['sensor']},{row['flow']}\n" for row in rows)]

    def run(name, *options):
        targets = [f"--{kind}={name}.{kind}.jsonl" for kind in ("output", "stays", "events")]
        outcome = command(
            "run", f"in.{form}", f"--checkpoint={name}", "--key=sensor", *targets, *options
        )
        assert outcome.status == 0, outcome.err

    append(f"in.{form}", lines[:30])
    run("cut", "--model", named, *frozen)
    for first, end in (30, 90), (90, 700), (700, 1500), (1500, None):
        append(f"in.{form}", lines[first:end])
        run("cut", *(["--model", named, *frozen] if first == 90 else []))
    run("whole", "--model", named, *frozen)
    for kind in "output", "stays", "events":
        assert_same(written(f"cut.{kind}.jsonl"), written(f"whole.{kind}.jsonl"))
    records = written("whole.output.jsonl")
    usual = [record for record in records if record["reading"]["flow"] > -4]
    right = [r["state_name"] == ("running" if r["reading"]["flow"] > 5 else "idle") for r in usual]
    assert all(right[:60])
    assert np.mean(right) > 0.99
    assert (max(record["state"] for record in records) == 1) == bool(frozen)


def test_each_key_of_a_saved_fleet_starts_from_its_own(command):
    fleet = Fleet()
    for key, shift in (7, 0), ("high", 10):
        fleet.learn_many([key] * 500, two_states(500) + shift)
    fleet.save("fleet")
    append("in.csv", ["sensor,flow\n", "7,10.1\n", "high,10.1\n", "new,10.1\n"])
    options = "--key=sensor", "--model=fleet", "--output=out.jsonl"
    assert command("run", "in.csv", *options).status == 0
    judged = [(r["state"], r["log_likelihood"] is not None) for r in written("out.jsonl")]
    assert judged == [(1, True), (0, True), (0, False)]
    assert "no model for the key 'new'" in command("run", "in.csv", *options, "--frozen").err
    assert len(written("out.jsonl")) == 2


@pytest.mark.parametrize("symbols", [("off", "on"), (3, 4)])
def test_symbols(command, symbols):
    values = np.array(symbols)[(two_states(600) > 5).astype(int)]
    model = HMM(2, Categorical())
    model.learn_many(values)
    model.save("model")
    append("in.csv", lines_of(values, "mode"))
    for frozen in [], ["--frozen"]:
        assert command("run", "in.csv", "--model=model", "--output=o.jsonl", *frozen).status == 0
        states = [record["state"] for record in written("o.jsonl")]
        assert (states == model.parameters.filter(values).argmax(axis=1)).mean() > 0.99


@pytest.mark.parametrize("frozen", [[], ["--frozen"]])
def test_features_go_by_name_in_any_order_and_case(command, frozen):
    flow, heat = two_states(600), 100 - 3 * two_states(600) + two_states(600, 1) % 1
    model = HMM(2)
    model.learn_many({"flow": flow, "heat": heat})
    model.save("model")
    append("in.csv", ["HEAT,flow\n", *(f"{h},{f}\n" for h, f in zip(heat, flow, strict=True))])
    assert command("run", "in.csv", "--model=model", "--output=o.jsonl", *frozen).status == 0
    states = [record["state"] for record in written("o.jsonl")]
    assert states == model.parameters.filter({"flow": flow, "heat": heat}).argmax(axis=1).tolist()


def test_a_model_can_join_a_checkpoint_and_be_replaced(command, named):
    append("in.csv", table(200, ["old"]))
    assert command("run", "in.csv", "--checkpoint=db", "--key=sensor").status == 0
    for key, name in ("second", "running"), ("third", "on"):
        assert command("name", named, f"1={name}").status == 0
        append("in.csv", [f"2024-03-02T00:00:00,{key},10\n"])
        assert command("run", "in.csv", "--checkpoint=db", "--model", named).status == 0
    models = command("show", "db", "--json").summary["models"]
    assert [one["states"][1].get("name") for one in models] == [None, "running", "on"]
    assert models[0]["n_observations"] == 200


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        (lines_of(two_states(99), "heat"), [], ["'flow'", "'heat'"]),
        (['{"heat": 1.5}\n'] * 9, [], ["'flow'", "'heat'"]),
        (["flow,heat\n", "1.5,2.5\n", "1.7,2.1\n"], [], ["'flow', 'heat'", "--columns"]),
        (lines_of(["on", "off"] * 9), [], ["gaussian", "categorical"]),
        (lines_of(range(9)), ["--emissions=poisson"], ["gaussian", "poisson"]),
        (lines_of(range(9)), ["--states=3"], ["--states 3", "has 2 states"]),
        (lines_of(range(9)), ["--save=good.hmm"], ["same file"]),
        (lines_of(range(9)), ["--save=no/folder"], ["cannot save"]),
        (lines_of(range(9)), ["--model=in.txt"], ["same file"]),
        (lines_of(range(9)), ["--model=good.csv"], ["not a saved streamhmm model"]),
        (lines_of(range(9)), ["--model=absent"], ["cannot read the model absent"]),
    ],
)
def test_a_model_that_does_not_fit_is_refused(command, good, lines, options, words):
    outcome = command("run", append("in.txt", lines), "--model", good, "--frozen", *options)
    error = outcome.error(outcome.status or 1)
    assert all(word in error for word in words), error


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        ("poisson", "the model is poisson, which takes a count.* such as .*gaussian"),
        ("features", "the features 'a', 'b', but the source has 'a'"),
        ("symbols", "the model is categorical.*gaussian"),
        ("unfitted", "enough for a fit"),
    ],
)
def test_messages_of_another_kind_are_refused(command, saved, cause):
    append("in.jsonl", [f'{{"a": {x + 5}}}\n' for x in two_states(99)])
    outcome = command("run", "in.jsonl", "--model", SAVED / f"{saved}-1.hmm")
    assert re.search(cause, outcome.error(1))


@pytest.mark.parametrize("frozen", [[], ["--frozen"]])
@pytest.mark.parametrize("saved", ["gaussian", "given"])
def test_a_model_of_the_first_release_can_be_named_and_start_a_run(command, saved, frozen):
    shutil.copyfile(SAVED / f"{saved}-1.hmm", "old.hmm")
    assert command("name", "old.hmm", "0=low", "1=high").status == 0
    append("in.csv", lines_of(values := readings(0, 400)))
    assert command("run", "in.csv", "--model=old.hmm", "--output=out.jsonl", *frozen).status == 0
    names = [record["state_name"] for record in written("out.jsonl")]
    assert names == np.where(values > 13, "high", "low").tolist()


def test_a_checkpoint_of_the_first_release_can_be_named_exported_and_thinned(command):
    shutil.copyfile(format_1.PATH, "db")
    assert command("name", "db", "0=idle", "1=running").status == 0
    assert command("export", "db", "fleet").status == 0
    assert command("forget", "db", "north").status == 0
    for model in Fleet.load("fleet")["north"], Fleet.load("fleet")["south"]:
        assert (model.n_observations, model.state_names[model.predict_one(10)]) == (200, "running")
    assert [one["key"] for one in command("show", "db", "--json").summary["models"]] == ["south"]


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES.values(), ids=EXAMPLES)
def test_each_family_is_saved_named_and_frozen(command, example):
    steps = [[example.stay, 1 - example.stay], [1 - example.stay, example.stay]]
    rows = Parameters(steps, example.emissions).sample(2000, seed=1).reshape(2000, -1)
    names = list("abcde"[: rows.shape[1]])
    for path, part in ("good.csv", rows[:1500]), ("in.csv", rows[1500:]):
        append(path, [",".join(map(str, row)) + "\n" for row in [names, *part.tolist()]])
    family = f"--emissions={example.emissions._name}"
    assert command("run", "good.csv", family, "--no-key", "--states=2", "--save=model").status == 0
    assert command("name", "model", "0=zero", "1=one").status == 0
    fit = HMM.load("model").parameters
    later = rows[1500:].astype(str) if fit.emissions._symbolic else rows[1500:]
    states = fit.filter(dict(zip(names, later.T, strict=True))).argmax(axis=1)
    expected = np.array(["zero", "one"])[states]
    for frozen, least in (True, 0.998), (False, 0.95):
        records = []
        Daemon(Settings("in.csv", no_key=True, model="model", frozen=frozen), records.append).run()
        assert np.mean([one["state_name"] for one in records] == expected) >= least


def test_a_checkpoint_stays_frozen_or_learning(command, good):
    append("in.csv", table(100))
    assert "needs a model" in command("run", "in.csv", "--frozen").error(2)
    assert "needs a model" in command("run", "in.csv", "--frozen", "--checkpoint=new").error(2)
    command("run", "in.csv", "--checkpoint=learning")
    frozen = "--model", good, "--frozen"
    assert "--frozen contradicts" in command("run", "in.csv", "--checkpoint=learning", *frozen).err
    assert "frozen, on 100 readings" in command("run", "in.csv", "--checkpoint=db", *frozen).out
    command("name", good, "0=changed")
    error = command("run", "in.csv", "--checkpoint=db", *frozen).error(2)
    assert "leave --model out to go on with the stored one" in error
    assert "frozen, on 100 readings" in command("run", "in.csv", "--checkpoint=db").out


@pytest.mark.parametrize("stay", [5, 600])
def test_a_frozen_summary_counts_the_readings_that_were_judged(command, good, stay):
    """The model's own stays last 20 readings."""
    states = np.arange(600) // stay % 2
    append("in.csv", lines_of(10 * states + np.random.default_rng(0).normal(0, 0.5, 600)))
    (model,) = command("run", "in.csv", "--model", good, "--frozen", "--json").summary["models"]
    found = [(one["share"], one["stays"]) for one in model["states"]]
    assert found == ([(0.5, 60), (0.5, 60)] if stay == 5 else [(1, 1), (0, 0)])
    assert model["cycles"] == (60 if stay == 5 else 0)
    assert command("run", "in.csv", "--model", good, "--frozen").status == 0


def test_names_given_to_a_frozen_checkpoint_reach_its_new_keys(command, good):
    options = "--key=sensor", "--checkpoint=db", "--model", good, "--frozen", "--output=out.jsonl"
    command("run", append("in.csv", table(100, "ab")), *options)
    assert command("name", "db", "1=running").status == 0
    assert command("name", "db", "--key=a", "1=own").status == 0
    command("run", append("in.csv", [f"2024-03-02T00:00:00,{k},10\n" for k in "abc"]), *options)
    assert [one["state_name"] for one in written("out.jsonl")[-3:]] == ["own", "running", "running"]


def test_a_checkpoint_goes_on_after_its_only_key_is_forgotten(command):
    lines = table(300)
    command("run", append("in.csv", lines[:201]), "--checkpoint=db")
    assert command("forget", "db", "").status == 0
    assert command("run", "in.csv", "--checkpoint=db").status == 0
    outcome = command("run", append("in.csv", lines[201:]), "--checkpoint=db", "--json")
    assert outcome.summary["models"][0]["n_observations"] == 100


def test_a_forgotten_key_starts_afresh_and_the_others_go_on(command):
    lines, options = table(600, "ab"), ("--checkpoint=db", "--key=sensor", "--events=e.jsonl")
    command("run", append("in.csv", lines[:401]), *options)
    assert "has no key 'c'; it has 'a', 'b'" in command("forget", "db", "a", "c").error(1)
    assert command("forget", "db", "a").status == 0
    command("run", append("in.csv", lines[401:]), *options)
    models = command("show", "db", "--json").summary["models"]
    assert [(one["key"], one["n_observations"]) for one in models] == [("b", 300), ("a", 100)]


def test_a_checkpoint_in_use_can_be_exported_but_not_changed(command):
    append("in.csv", table(400, "ab"))
    command("run", "in.csv", "--checkpoint=db", "--key=sensor")

    def stored():
        with closing(sqlite3.connect("db")) as database:
            return list(database.iterdump())

    before = stored()
    with closing(Checkpoint("db")):
        for arguments in ("forget", "db", "a"), ("name", "db", "0=idle"):
            assert "in use by another run" in command(*arguments).error(1)
        for target in "db", "db-wal", "db.lock":
            assert "would write over" in command("export", "db", target).error(2)
            assert "would write over" in command("run", "in.csv", "--save", target).error(2)
        assert command("export", "db", "fleet").status == 0
    assert stored() == before
    assert "does not exist" in command("forget", "absent", "a").error(1)
    assert not Path("absent").exists()


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["idle"], "such as 0=idle"),
        (["0=a", "0=b"], "two names"),
        (["0=a", "5=b"], "no state 5: the states are 0, 1"),
        (["0=" + "x" * 201], "200 characters"),
        (["0=a", "--key=k"], "one model"),
    ],
)
def test_a_wrong_name_changes_nothing(command, good, names, cause):
    before = Path(good).read_bytes()
    assert cause in command("name", good, *names).error(2)
    assert Path(good).read_bytes() == before


@pytest.mark.parametrize("first", [50, 800])
def test_naming_a_checkpoint_changes_nothing_but_the_names(command, first):
    """At 50 readings only the summary has a fit."""
    lines = table(2000, "ab")
    append("in.csv", lines[: 1 + 2 * first])
    options = "--key=sensor", "--checkpoint=db", "--output=out.jsonl"
    command("run", "in.csv", *options)
    assert command("name", "db", "--key=a", "1=running").status == 0
    command("run", append("in.csv", lines[1 + 2 * first :]), *options)
    records, plain = written("out.jsonl"), []
    for record in records[-300:]:
        expected = "absent" if record["key"] == "b" else [None, "running"][record["state"]]
        assert record.get("state_name", "absent") == expected
    Daemon(Settings("in.csv", key="sensor"), plain.append).run()
    assert_same([{k: v for k, v in r.items() if k != "state_name"} for r in records], plain)


def test_names_reach_tables_and_the_summary_as_text(command, good):
    command("name", good, f"0={HOSTILE}", "1=running")
    targets = "--output=out.csv", "--stays=stays.csv", "--events=events.jsonl"
    outcome = command("run", append("in.csv", table(300)), "--model", good, *targets)
    assert "\x1b" not in outcome.out
    assert "1 running" in outcome.out
    assert "[b]" in outcome.out
    for path in "out.csv", "stays.csv":
        with open(path, newline="") as file:
            pairs = {(row["state"], row["state_name"]) for row in csv.DictReader(file)}
        assert pairs == {("0", "'" + HOSTILE.replace("\x1b", r"\x1b")), ("1", "running")}
    change = next(event for event in written("events.jsonl") if event["state"] == 1)
    assert (change["state_name"], change["to_name"]) == ("running", HOSTILE)
    assert change["message"].startswith(f"Went from state running to state {HOSTILE}")


def test_a_table_that_began_without_names_says_so(command):
    lines, options = table(400), ("--checkpoint=db", "--output=out.csv")
    command("run", append("in.csv", lines[:300]), *options)
    command("name", "db", "0=idle")
    assert "no column state_name" in command("run", append("in.csv", lines[300:]), *options).err
    assert len({line.count(",") for line in Path("out.csv").read_text().splitlines()}) == 1


@pytest.mark.slow
def test_names_in_the_report_and_in_parquet(command, good):
    import pyarrow.parquet

    command("name", good, f"0={HOSTILE}", "1=running")
    targets = "--report=page.html", "--output=out.parquet", "--stays=stays.parquet"
    assert (
        command("run", append("in.csv", table(300)), "--model", good, "--frozen", *targets).status
        == 0
    )
    page = Path("page.html").read_text()
    assert "state 1 running" in page
    assert "<img src=x>" not in page
    assert "&lt;img src=x&gt;" in page
    for path in targets[1:]:
        names = pyarrow.parquet.read_table(path.partition("=")[2])["state_name"].to_pylist()
        assert set(names) == {HOSTILE, "running"}


def test_help_groups_every_option_by_task(command):
    text = command("run", "--help").out
    assert (
        text.index("Keep and reuse models:") < text.index("--save") < text.index("Write results:")
    )
    assert text.partition("Other:")[2].split()[:2] == ["-h,", "--help"]
    assert "Work with stored models:\n  show" in command("--help").out


def test_saving_replaces_only_a_saved_model_or_an_empty_file(command, good):
    command("run", append("in.csv", table(100)), "--checkpoint=db")
    for path, member in ("book.xlsx", "[Content_Types].xml"), ("data.zip", "fleet.csv"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(member, "1,2")
    np.savez("arrays.npz", state=np.zeros(3))
    for path in "good.csv", "book.xlsx", "data.zip", "arrays.npz":
        before = Path(path).read_bytes()
        for call in ("export", "db"), ("run", "in.csv", "--save"):
            assert f"{path} is not a saved model" in command(*call, path).error(2)
        assert Path(path).read_bytes() == before
    kept = [path.read_bytes() for path in (SAVED / "gaussian-1.hmm", SAVED / "fleet-1.fleet")]
    for data in b"", Path(good).read_bytes()[:1000], *kept:
        Path("target").write_bytes(data)
        assert command("export", "db", "target").status == 0
        assert HMM.load("target").n_observations == 100


@pytest.mark.parametrize("options", [[], ["--frozen"], ["--checkpoint=db"], ["--states=2"]])
def test_a_run_from_a_fleet_saves_the_keys_that_did_not_report(command, plant, options):
    append("in.csv", [*table(100, "b"), "2024-03-01T00:01:41,c,\n"])
    outcome = command("run", "in.csv", "--key=sensor", "--model", plant, "--save=next", *options)
    assert outcome.status == 0
    assert sizes("next") == {"a": 300, "b": 100, "c": 300}
    before, after = Fleet.load(plant), Fleet.load("next")
    assert after["a"].parameters.to_dict() == before["a"].parameters.to_dict()
    assert after._blank.options.n_states is None
    assert command("run", "plant.csv", "--key=sensor", "--model=next", "--frozen").status == 0


def test_a_fleet_of_one_stays_a_fleet_with_its_own_key(command):
    fleet = Fleet()
    fleet.learn_many([7] * 500, two_states(500))
    fleet.save("fleet")
    command("run", append("in.csv", table(100, "7")), "--key=sensor", "--model=fleet", "--save=new")
    assert sizes("new") == {7: 100}


def test_a_key_that_was_forgotten_leaves_the_saved_fleet(command, plant):
    append("in.csv", [*table(20, "ab"), *table(300, "b")[21:]])
    command("run", "in.csv", "--key=sensor", "--model", plant, "--forget-after=60s", "--save=next")
    assert set(sizes("next")) == {"b", "c"}


@pytest.mark.parametrize("frozen", [[], ["--frozen"]])
def test_a_checkpoint_gives_back_the_whole_fleet_that_it_started_from(command, plant, frozen):
    append("in.csv", table(100, "b"))
    command("run", "in.csv", "--key=sensor", "--checkpoint=db", "--model", plant, *frozen)
    assert command("run", "in.csv", "--checkpoint=db", "--save=saved").status == 0
    assert command("export", "db", "exported").status == 0
    assert command("export", "db", "one", "--key=a").status == 0
    fit = Fleet.load(plant)["a"].parameters.to_dict()
    assert HMM.load("one").parameters.to_dict() == fit
    for path in "saved", "exported":
        assert set(sizes(path)) == set("abc")
        assert Fleet.load(path)["a"].parameters.to_dict() == fit
        again = command("run", "plant.csv", "--key=sensor", "--model", path, "--json").summary
        assert [len(one["states"]) for one in again["models"]] == [2, 2, 2]


def test_a_model_can_be_updated_in_place_unless_it_is_frozen(command, plant):
    lines, options = table(200, "b"), ("--key=sensor", "--model", plant, "--save", plant)
    assert command("run", append("in.csv", lines[:81]), *options).status == 0
    assert sizes(plant) == {"a": 300, "b": 80, "c": 300}
    for part in lines[81:151], lines[151:]:
        assert command("run", append("in.csv", part), *options, "--checkpoint=db").status == 0
    assert sizes(plant) == {"a": 300, "b": 200, "c": 300}
    before = Path(plant).read_bytes()
    command("run", "in.csv", *options[:3], "--frozen", "--checkpoint=frozen")
    for frozen in "--frozen", "--checkpoint=frozen":
        assert "leave --save out" in command("run", "in.csv", *options, frozen).error(2)
    assert Path(plant).read_bytes() == before


def test_export_takes_keys_out_of_a_saved_fleet(command, plant):
    assert command("export", plant, "one", "--key=b").status == 0
    assert HMM.load("one").parameters.to_dict() == Fleet.load(plant)["b"].parameters.to_dict()
    assert command("export", plant, "two", "--key=a", "--key=c").status == 0
    assert sizes("two") == {"a": 300, "c": 300}
    assert "has no key 'z'" in command("export", plant, "new", "--key=z").error(1)
    assert "holds one model" in command("export", "one", "new", "--key=b").error(2)
    assert "would write over" in command("export", plant, plant, "--key=b").error(2)
    assert "forget takes a checkpoint" in command("forget", plant, "b").error(1)
    assert "is a saved model" in command("run", "plant.csv", "--checkpoint", plant).error(1)
    assert len(sizes(plant)) == 3


@pytest.mark.parametrize("call", ["show", "name 0=a", "export new", "forget a"])
def test_a_file_that_is_no_checkpoint_is_not_called_one(command, call):
    verb, *rest = call.split()
    append("empty", [])
    append("in.csv", table(9))
    for path, cause in ("empty", "is empty"), ("absent", "does not exist"), (".", "is a folder"):
        assert command(verb, path, *rest).error(1) == f"error: {path} {cause}"
    assert "neither a saved model nor a checkpoint" in command(verb, "in.csv", *rest).error(1)


@pytest.mark.parametrize(("faulty", "warned"), [(0, False), (60, False), (500, True), (1000, True)])
def test_a_frozen_summary_counts_what_the_model_does_not_explain(command, good, faulty, warned):
    lines = lines_of(two_states(1000, 1) + 400 * (np.arange(1000) >= 1000 - faulty))
    options = "--model", good, "--frozen", "--checkpoint=db", "--output=out.jsonl"
    command("run", append("in.csv", lines[:800]), *options)
    outcome = command("run", append("in.csv", lines[800:]), *options)
    (model,) = command("show", "db", "--json").summary["models"]
    high = sum(record["anomaly_score"] >= 0.9 for record in written("out.jsonl"))
    assert faulty <= model["unexplained"] == high <= faulty + 30
    assert f"{high:,} unexplained reading" in outcome.out
    for text in outcome.out, str(model["warnings"]):
        assert ("the frozen model does not explain" in text) == warned
    assert command("run", "in.csv", "--json").summary["models"][0]["unexplained"] is None


@pytest.mark.slow
def test_the_report_says_that_a_frozen_model_knows_none_of_the_words(command):
    words = np.where(two_states(600) > 5, "on", "off")
    command("run", append("good.csv", lines_of(words, "mode")), "--save=model")
    append("in.csv", lines_of(np.char.upper(words), "mode"))
    assert command("run", "in.csv", "--model=model", "--frozen", "--report=page.html").status == 0
    page = Path("page.html").read_text()
    assert "600 unexplained readings" in page
    assert "The frozen model does not explain 100% of the readings" in page


def test_a_model_saved_from_a_frozen_run_tells_only_of_what_it_learned_from(command, good):
    command("run", append("in.csv", table(300)), "--model", good, "--frozen", "--save=frozen")
    shown = command("show", "frozen").out
    assert shown.startswith("2,000 rows read\n\nflow: 2 states from 2,000 readings, frozen\n")
    (one,), (other,) = (command("show", f, "--json").summary["models"] for f in (good, "frozen"))
    for name in "n_observations", "cycles", "states":
        assert_same(other[name], one[name])


@pytest.mark.parametrize(
    ("keys", "whose"),
    [("", "readings without a key"), ("bxyz", "the key 'x'"), ("ab", None)],
)
def test_keys_that_the_fleet_lacks_get_one_warning(command, plant, keys, whose):
    options = "--model", plant, "--checkpoint=db", *["--key=sensor"] * bool(keys)
    err = command("run", append("in.csv", table(100, keys)), *options).err
    found = re.findall(r"warning: .* no model for (.*), and .* it has 'a', 'b', 'c'", err)
    assert found == [whose] * bool(whose)
    assert "no model for" not in command("run", "in.csv", *options).err


@pytest.mark.parametrize("blank", ["", " ", "\t\u00a0"])
def test_a_blank_is_no_name(command, named, blank):
    assert (
        command("name", named, f"0={blank}").err == "note: took the name from 1 state in 1 model\n"
    )
    assert HMM.load(named).state_names == {1: "running"}
