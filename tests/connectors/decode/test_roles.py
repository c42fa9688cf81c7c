import pytest

from streamhmm.connectors.core.errors import UsageError

from ..reading import TIMES, VALUES, table

TWICE = [time for time in TIMES[:12] for _ in "ab"]
SWITCH = ["on", "on", "off"] * 8


def test_what_is_left_out_is_said(read):
    columns = range(7, 31), TIMES, VALUES, [""] * 24, ["fine"] * 24, [81] * 24
    seen = read(table("No,time,v,spare,note,firmware", *columns))
    assert seen.features == ["v"]
    assert seen.said == [
        "note: Time: 'time'. Key: none. Features: 'v'.",
        "note: Left out: 'No' (a row counter); 'spare' (empty); 'note' (text); "
        "'firmware' (an identifier). To model one, see --columns.",
    ]


def test_measurements_with_misleading_names_stay(read):
    seen = read(table("response_time,T,NO,sensor", VALUES, VALUES, [3, 1, 2] * 8, [5, 9, 9] * 8))
    assert (seen.features, set(seen.keys)) == (["response_time", "T", "NO", "sensor"], {None})


@pytest.mark.parametrize("name", ["Temp (°C)", "TEMP (°c)", "temp", "3"])
def test_a_column_by_name_or_position(read, name):
    seen = read(table("time,hum,Temp (°C)", TIMES, [1] * 24, VALUES), columns=(name,))
    assert seen.features == ["Temp (°C)"]


def test_an_unknown_name_lists_the_columns(read):
    with pytest.raises(UsageError, match=r"--key 'site' is not a column.*'time', 'v'"):
        read(table("time,v", TIMES, VALUES), key=("site",))


@pytest.mark.parametrize(
    ("name", "times", "labels"),
    [
        ("device", TIMES, ["a"] * 20 + ["b"] * 4),
        ("sensor_id", TIMES, ["1", "2", "2"] * 8),
        ("whatever", TWICE, ["a", "b", "b", "a"] * 6),
        ("whatever", TIMES[:12] * 2, ["a"] * 12 + ["b"] * 12),
        ("whatever", TIMES, ["a", "b"] * 12),
    ],
)
def test_long_tables(read, name, times, labels):
    seen = read(table(f"time,{name},v", times, labels, VALUES))
    assert (seen.keys, seen.features, seen.warnings) == (labels, ["v"], [])


def test_a_first_row_alone_is_judged_by_its_names(read):
    seen = read("sample,room,v\n1,cellar,2.5\n", resumable=True)
    assert seen.readings == [("cellar", None, {"v": 2.5})]


def test_a_label_is_no_key(read):
    assert set(read(table("time,sky,v", TIMES, ["sun", "sun", "rain"] * 8, VALUES)).keys) == {None}


def test_several_key_columns_cannot_collide(read):
    seen = read('a,b,v\n"x,b=y",,1\nx,y,2\n', key=("a", "b"))
    assert seen.keys == ["a=x\\,b=y", "a=x,b=y"]


def test_keys_stay_text(read):
    keys = ["=1+1", "<b>", 'a"b', "two\nlines", "\x1b[31m", "007", "NA", "#1"] * 3
    quoted = ['"' + key.replace('"', '""') + '"' for key in keys]
    assert read(table("time,who,v", TIMES, quoted, VALUES), key=("who",)).keys == keys


def test_a_column_of_words_is_symbols(read):
    assert read(table("time,pump", TIMES, [*SWITCH[:-1], "NA"])).column("pump") == [
        *SWITCH[:-1],
        None,
    ]
    assert read(table("", SWITCH)).column("value") == SWITCH


def test_symbols_on_request(read):
    text = table("time,v,pump", TIMES, VALUES, SWITCH)
    assert read(text).features == ["v"]
    assert read(text, symbols=True).features == ["pump"]
    assert read(text, columns=("pump",)).column("pump") == SWITCH
    with pytest.raises(UsageError, match="one column at a time"):
        read(text, columns=("v", "pump"))


def test_series_of_numbers_and_of_words_in_one_column(read):
    entities = ["sensor.t"] * 12 + ["switch.p"] * 12
    states = [*VALUES[:11], "oops", *SWITCH[:12]]
    seen = read(table("entity_id,state,last_changed", entities, states, TIMES[:12] * 2))
    assert seen.column("state")[:11] == VALUES[:11]
    assert seen.column("state (text)") == [None] * 11 + SWITCH[:12]
    assert [where for where, _, _ in seen.bad] == ["line 13"]


def test_annotated_csv_with_tables_of_different_columns(read):
    seen = read(
        "#datatype,string,long,dateTime:RFC3339,double,string,string,string\n"
        ",result,table,_time,_value,_field,_measurement,room\n"
        ",,0,2024-03-01T10:00:00Z,1.5,temp,air,a\n"
        ",,1,2024-03-01T10:00:00Z,2.5,temp,air,b\n\n"
        "#datatype,string,long,string,string,dateTime:RFC3339,double,string\n"
        ",result,table,_field,_measurement,_time,_value,room\n"
        ",,2,hum,air,2024-03-01T10:00:00Z,40,a\n"
    )
    assert seen.keys == [
        "air,_field=temp,room=a",
        "air,_field=temp,room=b",
        "air,_field=hum,room=a",
    ]
    assert (seen.column("_value"), seen.bad) == ([1.5, 2.5, 40], [])


def test_what_turns_up_after_the_sample(read):
    early = "a,1.5,\n" * 200_000
    seen = read(f"device,v,spare\n{early}Küche,2.5,7\na,high,\n".encode("cp1252"))
    assert seen.readings[-1] == ("Küche", None, {"v": 2.5})
    assert [where for where, _, _ in seen.bad] == ["line 200003"]
    assert ["'spare' was left out as empty" in one for one in seen.warnings] == [True, False]
    assert "'Küche' is misspelled" in seen.warnings[1]
