"""What loggers, boards and dashboards write around their numbers."""

import io
import zipfile

import pytest

from streamhmm.connectors.core.errors import RunError

from ..reading import TIMES, VALUES, iso, table


def lines(form):
    return table("", (form.format(t=t, v=v) for t, v in zip(TIMES, VALUES, strict=True)))


@pytest.mark.parametrize(
    ("form", "key", "zone"),
    [
        ("{t},000 INFO temp={v} hum=40", None, ""),
        ("{t} - pump1 - INFO - temp={v}", "pump1", ""),
        ("{t} pump temp={v}", "pump", ""),
        ("[{t}] INFO: temp={v}", None, ""),
        ("{t:%Y-%m-%dT%H:%M:%S}Z temp={v},hum=40", None, "Z"),
        ("{t:%a %d %b %H:%M:%S} UTC {t:%Y},temp={v}'C", None, "Z"),
        ('{t} {{"temp": {v}, "air": {{"hum": 40}}}}', None, ""),
        ("{t:%H:%M:%S}.123 -> hum: 40 %\ttemp: {v} *C", None, None),
        ("temp: {v} °C, hum: 40 %", None, None),
        ('home/kitchen {{"temp": {v}, "hum": 40}}', "home/kitchen", None),
    ],
)
def test_log_lines(read, form, key, zone):
    seen = read(lines(form))
    assert (seen.column("temp"), set(seen.keys), seen.bad) == (VALUES, {key}, [])
    assert seen.times == ([None] * len(TIMES) if zone is None else iso(TIMES, zone))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,temp,note", "{t},{v},node:1"),
        ("time,note,temp", "{t},node:1,{v}"),
        ("time temp note", "{t:%Y-%m-%dT%H:%M} {v} node=1"),
        ("time\ttemp\tnote", '{t}\t{v}\t{{"node": 1}}'),
    ],
)
def test_a_table_with_a_labelled_cell_is_still_a_table(read, header, form):
    seen = read(f"{header}\n{lines(form)}")
    assert (seen.column("temp"), seen.bad) == (VALUES, [])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["950 W", "1.15 kW", "800 W", "0.002 MW"], [950, 1150, 800, 2000]),
        (["1.5 GiB", "512 MiB", "2 GiB"], [1.5, 0.5, 2]),
        (["20ms", "1.2s", "30ms", "500µs"], [20, 1200, 30, 0.5]),
    ],
)
def test_units_that_differ_by_a_prefix(read, cells, values):
    repeats = len(TIMES) // len(cells)
    seen = read(table("time,x", TIMES, cells * repeats))
    assert (seen.column("x"), seen.bad) == (values * repeats, [])
    assert any("is converted to" in sentence for sentence in seen.said)


def test_another_quantity_is_a_bad_row(read):
    assert len(read(table("time,x", TIMES, ["950 W"] * 23 + ["1 kWh"])).bad) == 1


def test_numbers_taken_as_symbols_get_a_warning(read):
    assert (
        "not read as numbers" in read(table("x", [f"T<{n % 20}>" for n in range(80)])).warnings[0]
    )
    assert not read(table("x", [f"mode{n % 4}" for n in range(80)])).warnings


def test_a_serial_number_is_no_feature(read):
    seen = read(table("time,temp,Serial Number", TIMES, VALUES, ["010012345"] + [""] * 23))
    assert (seen.features, set(seen.keys)) == (["temp"], {None})


@pytest.mark.parametrize(
    ("members", "message"),
    [(["a.csv"], "ZIP archive of 'a.csv'; unpack"), (["mimetype", "content.xml"], "OpenDocument")],
)
def test_an_archive_that_is_no_workbook(read, members, message):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for member in members:
            archive.writestr(member, "1\n")
    with pytest.raises(RunError, match=message):
        read(file.getvalue())


@pytest.mark.parametrize("form", ["%a %d %b %H:%M:%S UTC %Y", "%a %b %d %I:%M:%S %p UTC %Y"])
def test_times_as_the_date_command_prints_them(read, form):
    seen = read(table("time,temp", (time.strftime(form) for time in TIMES), VALUES))
    assert seen.times == iso(TIMES, "Z")


def test_several_columns_in_one_option(read):
    with pytest.raises(RunError, match="For several, repeat --columns"):
        read(table("a,b", VALUES, VALUES), columns=("a,b",))
