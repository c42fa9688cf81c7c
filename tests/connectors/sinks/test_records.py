import json
from datetime import datetime

import numpy as np
import pytest

from streamhmm.connectors.sinks.column_text import (
    cells_of,
    joined,
    json_lists,
    json_names,
    json_times,
    json_values,
    time_text,
)
from streamhmm.connectors.sinks.records import json_records, record
from tests.connectors.sinks.results import made_up


def plain(value):
    return None if value != value else value


@pytest.mark.parametrize("size", [0, 1, 200])
def test_columns_give_what_single_records_do(size):
    rng = np.random.default_rng(size)
    words = rng.choice(np.array([None, "a,b", '"],["', "%b"], dtype=object), size)
    results = made_up(
        size,
        columns={
            "100%": words,
            'x"': rng.normal(size=size) * 10.0 ** rng.integers(-300, 300, size),
        },
        layouts=[(), ("100%",), ('x"', "100%")],
        layout_index=rng.integers(3, size=size),
        n_states=rng.integers(1, 4, size),
        zoned=rng.random(size) < 0.5,
    )
    expected = [
        record(
            results.keys[results.key_index[row]],
            time_text(results.times[row].item(), results.zoned[row]),
            {
                name: results.columns[name][row]
                for name in results.layouts[results.layout_index[row]]
            },
            results.states[row],
            results.probabilities[row, : results.n_states[row]].tolist(),
            results.anomaly_scores[row],
            plain(results.log_likelihoods[row]),
            results.partitions[row],
            results.offsets[row],
        )
        for row in range(size)
    ]
    assert [
        json.loads(line, parse_constant=pytest.fail) for line in json_records(results)
    ] == expected


@pytest.mark.parametrize("zoned", [False, True])
@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
def test_times_are_iso_8601_and_exact(unit, zoned):
    ticks = np.random.default_rng(0).integers(-(2**62), 2**62, 300) // unit * unit
    times = np.append(ticks.view("datetime64[ns]"), np.datetime64("NaT", "ns"))
    cells = joined([json_times(times, np.full(301, zoned))], 301).to_pylist()
    *texts, last = map(json.loads, cells)
    assert last is None
    assert texts == [time_text(tick, zoned) for tick in ticks.tolist()]
    assert {datetime.fromisoformat(text).tzinfo is not None for text in texts} == {zoned}
    np.testing.assert_array_equal(np.array([t.rstrip("Z") for t in texts], times.dtype), times[:-1])


def test_names_keep_their_commas_and_line_ends():
    names = ["", None, 'a",\n  "b', "\\", "é\r\n", "]"]
    index = np.random.default_rng(0).integers(len(names), size=50)
    cells = json_names(names, index).to_pylist()
    assert list(map(json.loads, cells)) == [names[k] for k in index]


@pytest.mark.parametrize("size", [0, 1, 2, 200])
def test_columns_are_joined_as_python_would_join_them(size):
    random = np.random.default_rng(size)
    matrix, counts = random.normal(size=(size, 3)), random.integers(4, size=size)
    whole = random.integers(-1000, 1000, size)
    words = [b'"%b"' % (b"a," * k) for k in random.integers(3, size=size + 2)]
    parts = [b"[", b"[", json_lists(matrix, counts), b"],", cells_of(words)[2:], b","]
    rows = joined([*parts, json_values(whole), b"]"], size).to_pylist()
    expected = zip(matrix.tolist(), counts, words[2:], whole.tolist(), strict=True)
    assert list(map(json.loads, rows)) == [[x[:n], json.loads(w), k] for x, n, w, k in expected]
