"""`streamhmm inspect`, and the options and checkpoints that hold a layout."""

import csv
import io
import shlex

from tests.connectors.decode.devices import EXPORTS, TIMES, A, B
from tests.connectors.reading import table


def test_roles_readings_span_and_options(command, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(EXPORTS["WinCC"][0] + '"Flow_1";"soon";1;1;1\n')
    outcome = command("inspect", path)
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert "VarName key its name suggests it, and it recurs" in lines
    assert "Validity left out a code or flag" in lines
    assert "2023-07-14T20:00:00 Level_2 VarValue=60.5" in lines
    assert "Read: 200 readings, and 1 row skipped." in lines
    assert "Span of time: 2023-07-14T20:00:00 to 2023-07-18T23:00:00." in lines
    assert "would skip line 202" in outcome.err
    pins = shlex.split(lines[-1].partition(": ")[2])
    assert pins == ["--time", "TimeString", "--key", "VarName", "--columns", "VarValue"]
    assert command("inspect", path, *pins).out.split("\n\n")[1:] == outcome.out.split("\n\n")[1:]
    assert list(tmp_path.iterdir()) == [path]


def test_a_column_that_may_hold_words_is_not_said_to(command, tmp_path):
    path = tmp_path / "history.csv"
    path.write_text(table("entity_id,state,last_changed", ["sensor.heat"] * 20, A[:20], TIMES[:20]))
    lines = [" ".join(line.split()) for line in command("inspect", path).out.splitlines()]
    assert "state feature it may hold numbers or words, by key" in lines


def test_more_columns_than_a_model_takes_and_hostile_names(command, tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text(table(",".join(f"c\x1b[2J{n}" for n in range(65)), *[A] * 65))
    outcome = command("inspect", path)
    assert outcome.out.count(" feature ") == 65
    assert "\x1b" not in outcome.out + outcome.err


def test_an_escape_code_in_a_key_is_escaped_in_csv(command, tmp_path):
    (tmp_path / "in.csv").write_text(table("sensor,x", ["\x1b[31ma\x9b"] * 9, A[:9]))
    assert command("run", tmp_path / "in.csv", "--output", tmp_path / "out.csv").status == 0
    with (tmp_path / "out.csv").open() as file:
        assert {row["key"] for row in csv.DictReader(file)} == {"\\x1b[31ma\\u009b"}


def test_no_key_and_exclude_bind_a_checkpoint(command, tmp_path):
    path, kept = tmp_path / "in.csv", ("--checkpoint", tmp_path / "state.db", "--json")
    path.write_text(table("sensor,x,y", "ab" * 10, A[:20], B[:20]))
    first = command("run", path, "--no-key", "--exclude", "y", *kept).summary
    assert [(model["key"], model["features"]) for model in first["models"]] == [(None, ["x"])]
    assert command("run", path, *kept).summary["models"] == first["models"]
    assert "made with --exclude y" in command("run", path, "--exclude", "x", *kept).error(2)
    assert "contradict" in command("run", path, "--no-key", "--key", "sensor").error(2)


def test_a_pipe_goes_on_with_the_keys_and_features_of_its_checkpoint(
    command, tmp_path, monkeypatch
):
    def run(*columns):
        content = table("time,whose,lat,x", *columns).encode()
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
        models = command("run", "-", "--checkpoint", tmp_path / "state.db", "--json").summary[
            "models"
        ]
        return [(model["key"], model["features"], model["n_observations"]) for model in models]

    assert run(TIMES[:20], "ab" * 10, B[:20], A[:20]) == [(k, ["lat", "x"], 10) for k in "ab"]
    # Alone, these rows would have no key and a fixed place.
    assert run(TIMES[20:22], "aa", [5.5] * 2, A[:2])[0] == ("a", ["lat", "x"], 12)
