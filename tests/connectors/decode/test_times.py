from datetime import UTC, datetime, timedelta

import pytest

from streamhmm.connectors.core.errors import RunError, UsageError

from ..reading import TIMES, VALUES, iso, table


def written(form, times=TIMES):
    return [time.strftime(form) for time in times]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M",
        "%y.%m.%d %H:%M:%S",
        "%d-%b-%Y %H:%M",
        "%b %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S %d/%m/%Y",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
    ],
)
def test_formats(read, form):
    seen = read(table("when;v", written(form), VALUES, delimiter=";"))
    assert (seen.times, seen.warnings) == (iso(TIMES), [])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Time", "%d/%m/%Y,%H.%M.%S"),
        ("Time,Date", "%I:%M %p,%m/%d/%Y"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
    ],
)
def test_date_and_time_apart(read, header, form):
    seen = read(table(f"{header},v", written(form), VALUES))
    assert (seen.times, seen.features) == (iso(TIMES), ["v"])


@pytest.mark.parametrize(("zone", "hours"), [("Z", 0), ("+02:00", 2), (" -0500", -5), (" UTC", 0)])
def test_zones_become_utc(read, zone, hours):
    seen = read(table("time,v", iso(TIMES, zone), VALUES))
    assert seen.times == iso([time - timedelta(hours=hours) for time in TIMES], "Z")


@pytest.mark.parametrize("scale", [1, 1.0, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("header", ["ts,v", ""])
def test_epochs(read, scale, header):
    epochs = [int(time.replace(tzinfo=UTC).timestamp()) * scale for time in TIMES]
    assert read(table(header, epochs, VALUES)).times == iso(TIMES, "Z")


def test_spreadsheet_days(read):
    days = [(time - datetime(1899, 12, 30)) / timedelta(days=1) for time in TIMES]
    assert read(table("time,v", days, VALUES)).times == iso(TIMES)


def test_elapsed_time_has_the_unit_of_its_name(read):
    seen = read(table("Time (ms),v", range(0, 24_000, 1000), VALUES))
    assert (seen.times[2], seen.features) == ("1970-01-01T00:00:02Z", ["v"])


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_steps_settle_the_order(read, form):
    times = [time - timedelta(days=10) for time in TIMES]
    seen = read(table("time,v", written(form, times), VALUES))
    assert (seen.times, seen.warnings) == (iso(times), [])


def test_rows_beyond_the_sample_settle_the_order(read):
    times = [datetime(2024, 3, 1) + timedelta(seconds=5 * step) for step in range(20_000)]
    seen = read(table("time,v", written("%m/%d/%Y %H:%M:%S", times), [1.5] * len(times)))
    assert (seen.times, seen.warnings) == (iso(times), [])


def test_a_doubt_is_told_and_a_format_ends_it(read):
    text = "time,v\n01/02/2024 10:00,1.5\n01/02/2024 10:01,2.5\n"
    seen = read(text)
    assert seen.times[0] == "2024-02-01T10:00:00"
    assert "day first" in seen.warnings[0]
    assert "--time-format" in seen.warnings[0]
    seen = read(text, time_format="%m/%d/%Y %H:%M")
    assert (seen.times[0], seen.warnings) == ("2024-01-02T10:00:00", [])


def test_a_format_covers_date_and_time_apart(read):
    seen = read("d,c,v\n01/02/24,10:00,1.5\n", time_format="%m/%d/%y %H:%M")
    assert seen.times == ["2024-01-02T10:00:00"]


def test_a_format_that_fits_nothing_is_refused(read):
    with pytest.raises(UsageError, match="%d/%m"):
        read(table("time,v", TIMES, VALUES), time_format="%d/%m")


def test_newest_first_is_learned_oldest_first(read):
    times = [datetime(2024, 3, 1) + timedelta(minutes=step) for step in range(50_000)]
    values = [step % 7 + 0.5 for step in range(len(times))]
    seen = read(table("time,v", times[::-1], values[::-1]))
    assert (seen.times, seen.column("v"), seen.warnings) == (iso(times), values, [])


def test_newest_first_cannot_be_resumed(read):
    with pytest.raises(RunError, match="newest row first"):
        read(table("time,v", TIMES[::-1], VALUES), resumable=True)


def test_a_step_back_is_reported_once(read):
    [warning] = read(table("time,v", TIMES * 3, VALUES * 3)).warnings
    assert "steps back at line 26" in warning
