"""Ordinary exports, with what they hold beside their measurements."""

import json
import shlex
import unicodedata
from datetime import datetime, timedelta

import pytest

from streamhmm.connectors.core.errors import RunError, UsageError
from streamhmm.connectors.core.source import SourceOptions
from streamhmm.connectors.decode.roles.explain import pinning_options
from streamhmm.connectors.files.formats import delimited

from ..reading import iso, table
from . import devices, more_devices
from .devices import TIMES, A, B, epoch, series, text

EXPORTS = devices.EXPORTS | more_devices.EXPORTS
HOUR = timedelta(hours=1)


def hour_ending(time):
    """Midnight is hour 24 of the day before."""
    return f"{time - HOUR:%Y%m%d},{(time - HOUR).hour + 1:4}"


TIMED = {
    "a packed hour": text(
        "SITE_ID;DATUM;QN_3;T;F\n", lambda t, a, b, n: f" 9;{t:%Y%m%d%H}; 1;{a};{b}"
    ),
    "hours to 24": text(
        "# STN,YYYYMMDD,HH,T,U\n", lambda t, a, b, n: f"  7,{hour_ending(t)},{a},{b}"
    ),
    "a day of the year": text(
        "Year,DOY,HHMM,x,y\n", lambda t, a, b, n: f"{t.year},{t:%j},{t.hour * 100},{a},{b}"
    ),
    "a packed date and clock": text(
        "ymd,time,x,y\n", lambda t, a, b, n: f"{t:%Y%m%d},{t.hour * 10_000},{a},{b}"
    ),
    "a date, hour and minute": text(
        "date,hour,minute,x,y\n", lambda t, a, b, n: f"{t:%F},{t.hour},0,{a},{b}"
    ),
    "a short year": text("time,x,y\n", lambda t, a, b, n: f"{t:%y%m%d%H%M},{a},{b}"),
    "unpadded seconds": text("time,x,y\n", lambda t, a, b, n: f"{t:%F %R}:0.000,{a},{b}"),
    "a place and codes": text(
        "time,Lat,lon,elevation (m),x,x_qc,y,y_quality\n",
        lambda t, a, b, n: f"{t},-33.9,18.4,42,{a},{n // 90},{b},0",
    ),
    "a time that stands still": text(
        "timestamp,updated,x,y\n", lambda t, a, b, n: f"2020-01-01 00:00,{t},{a},{b}"
    ),
}


@pytest.fixture(params=[0, delimited.SMALL], ids=["pyarrow", "python"])
def either_reader(request, monkeypatch):
    monkeypatch.setattr(delimited, "SMALL", request.param)


@pytest.mark.parametrize("name", TIMED)
def test_the_time_and_only_the_measurements(read, either_reader, name):
    seen = read(TIMED[name])
    assert (seen.times, series(seen), seen.bad, seen.warnings) == (iso(TIMES), [A, B], [], [])


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_of_loggers(read, name):
    content, keys = EXPORTS[name]
    seen = read(content)
    assert (series(seen), len(set(seen.keys)), seen.bad, seen.warnings) == ([A, B], keys, [], [])
    last = "1970-01-05T03:00:00" if name.startswith("Hioki") else TIMES[-1].isoformat()
    assert seen.times[-1].removesuffix("Z") == last


@pytest.mark.parametrize(
    "content", [*TIMED.values(), *(one for one, _ in EXPORTS.values())], ids=len
)
def test_the_options_that_pin_a_layout_give_the_same_readings(read, content):
    seen = read(content)
    words, options = pinning_options(seen.layout, SourceOptions()), {"key": (), "columns": ()}
    if words[0] == "--no-key":
        options["no_key"] = bool(words.pop(0))
    for flag, value in zip(words[::2], words[1::2], strict=True):
        options[flag[2:]] = value if flag == "--time" else (*options[flag[2:]], value)
    assert read(content, **options).readings == seen.readings, shlex.join(words)


def test_a_fraction_after_unpadded_seconds(read, either_reader):
    seen = read(table("time,v", [f"2023-07-14 20:01:{n}.25" for n in range(60)], A[:60]))
    assert seen.times == [f"2023-07-14T20:01:{n:02}.250000" for n in range(60)]


@pytest.mark.parametrize(
    "form", ["%d-%m %H:%M:%S", "%b %d %H:%M:%S", "%m/%d %H:%M", "%d.%m. %H:%M"]
)
def test_no_year_is_invented(read, form):
    seen = read(text("time,x,y\n", lambda t, a, b, n: f"{t:{form}},{a},{b}"))
    assert (set(seen.times), series(seen), set(seen.keys)) == ({None}, [A, B], {None})
    assert any("have no year" in sentence for sentence in seen.said)


@pytest.mark.parametrize(
    ("header", "form"),
    [("time", "12%M%S"), ("date", "%m%d"), ("year,day", "%Y,%d"), ("yr,doy", "%y,%j")],
)
def test_digits_that_are_no_whole_time_give_none(read, header, form):
    times = [TIMES[0] + n * timedelta(days=1, seconds=7) for n in range(100)]
    assert set(read(table(f"{header},x", (f"{time:{form}}" for time in times), A)).times) == {None}


def test_gaps_in_most_rows_and_in_whole_rows(read):
    x, y = ([v if n % every == 0 else "MM" for n, v in enumerate(A)] for every in (9, 2))
    seen = read(table("time,x,y", TIMES, x, y))
    assert (series(seen), seen.times, seen.bad) == (sorted([A[::9], A[::2]]), iso(TIMES), [])


def test_a_log_line_with_no_year(read):
    seen = read(text("", lambda t, a, b, n: f"{t:%b %d %T} pump: x={a} y={b}"))
    assert (set(seen.times), series(seen), set(seen.keys)) == ({None}, [A, B], {"pump"})


@pytest.mark.parametrize(
    "gap", ["MM", "****", "No Data", -999, -7999, -99.9, 9999, 65535, "9.9E37"]
)
def test_a_code_is_a_gap_and_the_other_column_keeps_its_value(read, either_reader, gap):
    seen = read(text("time,x,y\n", lambda t, a, b, n: f"{t},{gap if n % 9 == 0 else a},{b}"))
    assert seen.column("x") == [None if n % 9 == 0 else a for n, a in enumerate(A)]
    assert (seen.column("y"), seen.bad) == (B, [])
    assert any("taken for no value" in sentence for sentence in seen.said)


def test_a_code_that_the_sample_lacks(read):
    seen = read(table("x", [*A * 60, -9999, 8.5]))
    assert seen.column("x")[-2:] == [None, 8.5]


def test_missing_overrules_the_guess_at_a_code(read):
    assert read(table("x", [*A, -999, -999]), missing=("NA",)).column("x")[-1] == -999


@pytest.mark.parametrize(
    "values", [[*A, -200, -200], [*A, 850, 850], [*A[:50], *[999] * 50]], ids=lambda v: v[-1]
)
def test_a_value_that_could_be_real_gets_a_hint(read, values):
    seen = read(table("x", values))
    assert seen.column("x") == values
    assert f"--missing={values[-1]}" in seen.said[-1]


@pytest.mark.parametrize(
    "values", [[0] * 50 + B[:50], [-1200, -999, -999, -640, 300, 999] * 9, [-70, -99, -99, -85] * 9]
)
def test_values_on_their_scale_are_left_alone(read, values):
    seen = read(table("x", values))
    assert (seen.column("x"), len(seen.said)) == (values, 1)


@pytest.mark.parametrize("mark", ["*", " †", "[1]", "E", "¹"])
def test_a_footnote_mark(read, either_reader, mark):
    seen = read(text("time,x,y\n", lambda t, a, b, n: f"{t},{a}{mark * (n % 7 == 3)},{b}"))
    assert (series(seen), seen.bad) == ([A, B], [])
    assert "is read without it" in seen.said[-1]


def test_an_idle_pump_a_meter_and_a_moving_position_stay(read):
    columns = range(500, 600), [0] * 100, [n / 2 for n in range(100)], A, [1, 2, 3, 2] * 25
    seen = read(table("energy,pump,gas,latitude,air_quality", *columns))
    assert seen.features == ["energy", "pump", "gas", "latitude", "air_quality"]


def test_numbered_series_that_follow_one_another(read):
    seen = read(table("turbine,time,x", [7] * 100 + [9] * 100, TIMES * 2, A + B))
    assert (series(seen), set(seen.keys), seen.warnings) == ([A, B], {"7", "9"}, [])
    seen = read(table("time,gear,x", TIMES, [1] * 50 + [2] * 50, A))
    assert (set(seen.keys), seen.features) == ({None}, ["gear", "x"])


def test_dates_that_repeat_get_a_note(read):
    seen = read(text("date,slot,x\n", lambda t, a, b, n: f"{t:%F},{n}h,{a}"))
    assert any("only dates, and most of them repeat" in sentence for sentence in seen.said)


def test_a_constant_beside_others_gets_a_note(read):
    assert "constant so far: 'F'. --exclude" in read(table("x,F", A, [0] * 100)).said[-1]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("clock", [2_400_000_000 - n % 3 * 10**8 for n in range(100)]),
        ("NS", [n * 7 % 40 for n in range(100)]),
        ("register", [5000 + n * n for n in range(100)]),
    ],
    ids=["a frequency", "traffic", "a meter"],
)
def test_a_name_alone_drops_no_measurement(read, header, values):
    assert read(table(f"time,{header},value", TIMES, values, A)).features == [header, "value"]


def test_unnamed_numbers_that_move_unevenly_are_no_time(read):
    small = [1 + n * n % 11 for n in range(100)]
    seen = read(table("", [2000 + n % 3 for n in range(100)], small, small[::-1], A))
    assert (set(seen.times), len(seen.features)) == ({None}, 4)
    days = [(TIMES[0] + timedelta(n)).date() for n in range(100)]
    assert series(read(table("", days, small))) == [small]


@pytest.mark.parametrize(("step", "form"), [(24, "%a"), (1, "%A"), (1, "h%H")])
def test_a_label_that_follows_from_the_time_is_no_key(read, step, form):
    times = [TIMES[0] + n * step * HOUR for n in range(400)]
    seen = read(table("date,tag,x", times, [f"{time:{form}}" for time in times], A * 4))
    assert set(seen.keys) == {None}


def test_a_range_query_of_prometheus(read):
    result = [
        {
            "metric": {"__name__": "fan", "rack": rack},
            "values": [[epoch(t), str(v)] for t, v in zip(TIMES, values, strict=True)],
        }
        for rack, values in (("r1", A), ("r2", B))
    ]
    seen = read(
        json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})
    )
    assert (series(seen), seen.times) == ([A, B], iso(TIMES, "Z") * 2)
    assert set(seen.keys) == {"fan,rack=r1", "fan,rack=r2"}


@pytest.mark.parametrize("form", ["{}", "{:02}:00", "H{:02}"])
def test_a_row_for_each_day_and_a_column_for_each_hour(read, form):
    days = [(datetime(2023, 7, 1) + timedelta(n)).date() for n in range(30)]
    header = ",".join(["date", *map(form.format, range(1, 25))])
    with pytest.raises(RunError, match="a column for each hour"):
        read(table(header, days, *(A[n : n + 30] for n in range(24))))


def test_too_many_columns_are_listed(read):
    with pytest.raises(RunError, match=r"'c0', 'c1'.* and 59 more.*streamhmm inspect"):
        read(table(",".join(f"c{n}" for n in range(65)), *[A] * 65))


def test_a_name_with_a_comma_is_found_without_its_unit(read):
    content = table('"Temp, air (°C)","Temp, soil (°C)"', A, B)
    assert series(read(content, columns=("temp, soil",))) == [B]


def test_no_key_and_exclude(read):
    content = table("time,sensor,x,y", TIMES, "ab" * 50, A, B)
    seen = read(content, no_key=True, exclude=("Y",))
    assert (set(seen.keys), seen.features) == ({None}, ["x"])
    seen = read(content, exclude=("sensor", "time"))
    assert (set(seen.keys), set(seen.times), seen.features) == ({None}, {None}, ["x", "y"])
    with pytest.raises(UsageError, match="--exclude 'z' is not a column"):
        read(content, exclude=("z",))
    with pytest.raises(UsageError, match="another option asks for"):
        read(content, exclude=("x",), columns=("X",))


@pytest.mark.parametrize("other", ["KÜCHE", unicodedata.normalize("NFD", "Küche")])
def test_a_key_in_a_second_spelling(read, other):
    [warning] = read(table("time,sensor,x", TIMES, [*["Küche"] * 99, other], A)).warnings
    assert "differ only in letter case" in warning


@pytest.mark.parametrize(
    ("name", "code_page"), [("Давление", "cp1251"), ("Ciśnienie", "cp1250"), ("温度", "shift_jis")]
)
@pytest.mark.parametrize("form", ["time,{}\n2023-07-14,1.5\n", '{{"sensor": "{}", "x": 1.5}}\n'])
def test_a_name_in_a_legacy_code_page(read, form, name, code_page):
    [warning] = read(form.format(name).encode(code_page)).warnings
    assert "iconv" in warning
