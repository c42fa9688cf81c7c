import json
import sys

import numpy as np
import pytest
from river import datasets

from tests.connectors.running import append, finish, read_records, started, table, two_states

RECORD = ["key", "time", "reading", "state", "probabilities", "anomaly_score", "log_likelihood"]


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return append(tmp_path / "in.csv", table(600))


def test_the_pipeline_has_a_steady_flow_and_a_disturbed_one(command):
    summary = command("run", datasets.WaterFlow().path, "--states", 2, "--json").summary
    (model,) = summary["models"]
    assert (summary["rows"], summary["skipped"], model["n_observations"]) == (1268, 0, 1268)
    assert (model["key"], model["emissions"]["family"]) == (None, "gaussian")
    disturbed, steady = np.sort(np.ravel(model["emissions"]["means"]))
    assert steady == pytest.approx(102, abs=1)
    assert disturbed < 95
    np.testing.assert_allclose(np.sum(model["transitions"], axis=1), 1)


def test_a_real_temperature_series_runs(command, public_data):
    path = public_data / "nab/data/realKnownCause/ambient_temperature_system_failure.csv"
    outcome = command("run", path)
    assert outcome.status == 0
    assert "7,267 rows read" in outcome.out


def test_the_summary_for_a_person(command):
    out = command("run", "in.csv", "--states=2").out
    assert out.startswith("600 rows read\n\nflow: 2 states from 600 readings")
    rows = [line.split() for line in out.splitlines()]
    assert "state level spread share of time time stays typical stay" in map(" ".join, rows)
    levels = [float(row[1]) for row in rows if row[-1:] == ["readings)"] and row[0].isdigit()]
    np.testing.assert_allclose(sorted(levels), [0, 10], atol=0.3)
    assert ["from", "to", "0", "to", "1"] in rows


def test_several_features_go_down_the_page(command):
    rows = (f"{value},{1000 - 100 * value:.1f}\n" for value in two_states(300) + 20)
    out = command("run", append("wide.csv", ["[red]a,b\n", *rows]), "--states=2").out
    assert "2 features: 2 states from 300 readings" in out
    rows = [line.split() for line in out.splitlines() if line.count("±") == 2]
    assert [row[0] for row in rows] == ["[red]a", "b"]
    np.testing.assert_allclose(sorted(map(float, rows[1][1::3])), [-2000, -1000], atol=30)


def test_a_fleet_is_cut_short_for_a_person_but_not_in_json(command):
    fleet = append("fleet.csv", table(25, keys=[f"pump{number}" for number in range(25)]))
    out = command("run", fleet, "--key=sensor").out
    assert "pump0 (flow): 1 reading, too few for a fit" in out
    assert "and 5 more keys" in out
    models = command("run", fleet, "--key=sensor", "--json").summary["models"]
    assert len(models) == 25
    assert [models[0][name] for name in ("transitions", "stationary", "emissions")] == [None] * 3


def test_records_on_standard_output_move_the_summary_aside(command):
    outcome = command("run", "in.csv", "--states=2", "--output", "-", "--json")
    records = [json.loads(line) for line in outcome.out.splitlines()]
    assert [list(record) for record in records] == [RECORD] * 600
    assert [record["reading"]["flow"] for record in records] == two_states(600).tolist()
    assert {len(record["probabilities"]) for record in records} == {2}
    assert records[0]["time"] == "2024-03-01T00:00:00"
    assert records[0]["log_likelihood"] is None
    assert json.loads(outcome.err.splitlines()[-1])["rows"] == 600


def test_changes_only_keeps_each_key_s_first_record_and_its_changes(command, tmp_path):
    arguments = ("run", append("keyed.csv", table(900, keys="ab")), "--key=sensor", "--states=2")
    command(*arguments, "--output=all.jsonl")
    command(*arguments, "--output=changes.jsonl", "--changes-only")
    last, expected = {}, []
    for record in read_records(tmp_path / "all.jsonl"):
        if last.get(record["key"]) != record["state"]:
            expected.append(record)
        last[record["key"]] = record["state"]
    assert 10 < len(expected) < 200
    assert read_records(tmp_path / "changes.jsonl") == expected


def test_the_model_options_reach_the_model(command):
    def model(*options):
        return command("run", "in.csv", "--states=2", "--json", *options).summary["models"][0]

    assert model() != model("--no-refine") != model("--max-gap=500ms", "--no-refine")
    assert model() == model("--max-gap=1.5m")
    append("in.csv", [line.replace("03-01", "03-02") for line in table(12_000, seed=1)[1:]])
    assert model() != model("--half-life=1000")


def test_counts_and_words(command):
    high = two_states(400) > 5
    counts = np.random.default_rng(0).poisson(np.where(high, 20, 2))
    rows = (f"{n},{'on' if on else 'off'}\n" for n, on in zip(counts, high, strict=True))
    source = append("mixed.csv", ["n,mode\n", *rows, "-4,on\n"])
    arguments = ("run", source, "--states=2", "--json")
    outcome = command(*arguments, "--emissions=poisson")
    assert outcome.summary["skipped"] == 1
    assert "warning: skipped line 402" in outcome.err
    rates = outcome.summary["models"][0]["emissions"]["rates"]
    np.testing.assert_allclose(np.sort(np.ravel(rates)), [2, 20], rtol=0.2)
    (words,) = command(*arguments, "--columns=mode", "--emissions=categorical").summary["models"]
    assert sorted(words["emissions"]["symbols"]) == ["off", "on"]


def test_bad_records_are_all_counted_and_only_some_reported(command):
    append("in.csv", [f"2024-03-02T00:00:{second:02},oops\n" for second in range(25)])
    outcome = command("run", "in.csv", "--columns=flow", "--json")
    assert (outcome.summary["rows"], outcome.summary["skipped"]) == (625, 25)
    assert outcome.err.count("warning: skipped line") == 10
    assert "warning: 15 more bad records not shown" in outcome.err


def test_strict_stops_at_the_first_bad_record_whoever_finds_it(command, tmp_path):
    lines = ["sensor,n\n", *(f"{'ab'[row % 2]},{row * 7 % 5}\n" for row in range(200))]
    lines[150], lines[101] = "a,oops\n", "b,-1\n"
    options = ("--key=sensor", "--columns=n", "--emissions=poisson", "--output=out.jsonl")
    assert "line 102" in command("run", append("n.csv", lines), "--strict", *options).error(1)
    assert len(read_records(tmp_path / "out.jsonl")) == 100


def test_text_from_the_input_stays_text_in_a_terminal(command):
    key = "[red]:smile:\x1b[2J\n\x9b"
    rows = [json.dumps({"id": key, "[b]v\x07": value}) + "\n" for value in two_states(200)]
    bad = json.dumps({"id": key, "[b]v\x07": "\x1b]0;x\nerror: no"}) + "\n"
    outcome = command("run", append("in.jsonl", [*rows, bad]), "--key=id")
    assert r"[red]:smile:\x1b[2J\n\x9b ([b]v\x07)" in outcome.out
    assert (outcome.out + outcome.err).replace("\n", "").isprintable()
    assert "\nerror:" not in outcome.err


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("run", 2, "SOURCE"),
        ("in.csv --states 2", 2, "streamhmm run in.csv"),
        ("run in.csv --sates 2", 2, "--states"),
        ("run in.csv --states 0", 2, "--states"),
        ("run in.csv --states 33", 2, "limit of 32 states"),
        ("run in.csv --half-life nan", 2, "--half-life"),
        ("run in.csv --max-gap 15", 2, "90s"),
        ("run in.csv --max-gap 0s", 2, "--max-gap"),
        ("run in.csv --metrics-port 70000", 2, "--metrics-port"),
        ("run in.csv --state-dir here", 2, "--engine quix"),
        ("run in.csv --output out.txt", 2, ".jsonl"),
        ("run in.csv --output out.parquet --checkpoint state.db", 2, "Parquet"),
        ("run in.csv --output ./in.csv", 2, "same file as the source"),
        ("run in.csv --output link.csv", 2, "same file as the source"),
        ("run in.csv --report in.csv", 2, "same file as the source"),
        ("run in.csv --checkpoint in.csv", 2, "same file as the source"),
        ("run in.csv --checkpoint o.csv --output o.csv", 2, "same file as --checkpoint"),
        ("run kafka://localhost:1/t --output kafka://127.0.0.1:1/t", 2, "same topic"),
        ("run amqp://localhost/t", 2, "amqp://"),
        ("run in.csv --output https://me:secret@localhost/o.csv", 2, "cannot write to https://;"),
        ("run absent.csv", 1, "absent.csv"),
        ("run in.csv --output absent/out.csv", 1, "absent/out.csv"),
        ("run in.csv --output absent/out.parquet", 1, "absent/out.parquet"),
        ("run in.csv --checkpoint absent/state.db", 1, "does not exist"),
        ("run in.csv --checkpoint .", 1, "folder"),
        ("show absent.db", 1, "does not exist"),
        ("show in.csv", 1, "neither a saved model nor a checkpoint"),
    ],
)
def test_a_mistake_gets_one_sentence_and_harms_nothing(command, source, arguments, status, cause):
    before = source.read_bytes()
    source.with_name("link.csv").hardlink_to(source)
    assert cause in command(*arguments.split()).error(status)
    assert source.read_bytes() == before


@pytest.mark.parametrize("lines", [[], ["time,flow\n"], ["flow\n", "NA\n", "NA\n"]])
def test_a_source_with_no_usable_reading_is_a_failure(command, lines):
    assert "blank.csv" in command("run", append("blank.csv", lines), "--columns=flow").error(1)


@pytest.mark.parametrize("mistake", [["absent.csv"], ["in.csv", "--columns=absent"]])
def test_a_run_that_cannot_start_leaves_the_old_output(command, tmp_path, mistake):
    output = append(tmp_path / "out.jsonl", ["precious\n"])
    assert command("run", *mistake, "--output", output).status != 0
    assert output.read_text() == "precious\n"


def test_an_option_that_does_nothing_says_so(command):
    source = append("bare.csv", ["v\n", *(f"{value}\n" for value in two_states(50))])
    err = command("run", source, "--max-gap=1h", "--group=g", "--changes-only").err
    for flag in ("--max-gap", "--group", "--changes-only"):
        assert f"warning: {flag}" in err


@pytest.mark.slow
def test_help_loads_nothing_heavy():
    with started(
        "run", "--help", program=[sys.executable, "-Ximporttime", "-m", "streamhmm.connectors.cli"]
    ) as process:
        outcome = finish(process)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in outcome.err.splitlines()}
    assert "--checkpoint" in outcome.out
    assert "click" in loaded
    assert not loaded & {"kafka", "matplotlib", "numba", "numpy", "pyarrow", "rich", "river"}


@pytest.mark.parametrize("bad", [600, 601])
def test_a_run_that_skipped_most_rows_ends_by_saying_so(command, bad):
    append("in.csv", ["2024-03-02T00:00:00,oops\n"] * bad)
    outcome = command("run", "in.csv", "--columns=flow", "--emissions=gaussian", "--json")
    assert outcome.summary["skipped"] == bad
    assert outcome.err.count("most rows") == (bad > 600)
    last = outcome.err.splitlines()[-1]
    assert last.startswith("warning: most rows were skipped (601 of 1,201 rows)") == (bad > 600)
