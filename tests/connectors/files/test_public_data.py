from statistics import fmean

import pytest

from ..reading import read_path


@pytest.mark.parametrize(
    ("name", "rows", "series", "key", "feature", "count", "mean"),
    [
        ("hobo_title_row.csv", 298, 1, "", "Temp, °C", 298, 10.486977),
        ("campbell_toa5.dat", 296, 1, "", "Asp_temp_L", 296, 13.682770),
        ("home_assistant_history.csv", 299, 1, "sensor.", "state", 299, 5250.544857),
        ("grafana.csv", 299, 1, "", "kWh.first", 299, 28554.381271),
        ("influxdb_annotated.csv", 267, 6, "humidity indoor", "_value", 21, 57.172078),
        ("influxdb_annotated.csv", 267, 6, "humidity outdoor", "_value", 68, 59.038547),
        ("telegraf_line_protocol.out", 171, 9, "cpu=cpu0,", "usage_idle", 19, 97.990505),
        ("uci_air_quality.csv", 299, 1, "", "CO(GT)", 285, 2.581053),
    ],
)
def test_exports(public_data, name, rows, series, key, feature, count, mean):
    seen = read_path(public_data / "exports" / name, missing=("-200",) * name.startswith("uci"))
    assert (seen.rows, len(set(seen.keys)), seen.bad, seen.warnings) == (rows, series, [], [])
    column = seen.column(next(name for name in seen.features if name.startswith(feature)))
    values = [
        value
        for label, value in zip(seen.keys, column, strict=True)
        if value is not None and all(part in label for part in key.split())
    ]
    assert (len(values), fmean(values)) == (count, pytest.approx(mean, abs=1e-6))


@pytest.mark.parametrize(
    ("name", "first", "last", "features"),
    [
        ("exports/hobo_title_row.csv", "2021-04-08T23:00:00", "2021-04-12T01:15:00", 2),
        ("exports/uci_air_quality.csv", "2004-03-10T18:00:00", "2004-03-23T04:00:00", 13),
        ("occupancy/datatest.txt", "2015-02-02T14:19:00", "2015-02-04T10:43:00", 6),
        ("occupancy/datatraining.txt", "2015-02-04T17:51:00", "2015-02-10T09:33:00", 6),
        ("occupancy/datatest2.txt", "2015-02-11T14:48:00", "2015-02-18T09:19:00", 6),
        ("appliances/fridge.csv", "2012-02-01T00:00:00", "2012-02-01T23:59:58", 2),
        ("appliances/dishwasher.csv", "2012-01-23T00:00:02", "2012-01-23T23:59:59", 2),
    ],
)
def test_times_and_columns(public_data, name, first, last, features):
    seen = read_path(public_data / name)
    assert (seen.times[0], seen.times[-1], len(seen.features), seen.bad) == (
        first,
        last,
        features,
        [],
    )
