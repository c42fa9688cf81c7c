"""The JSON record: for one reading, and for columns of them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import orjson

from ..core.sink import Results
from .column_text import groups, json_cells, time_cells

#: Text that every row shares, or each row's own.
_Part = bytes | list[bytes]
_Rows = np.ndarray | slice


def record(
    key: str | None,
    time: str | None,
    reading: Mapping[str, float | str | None],
    state: int,
    probabilities: list[float],
    anomaly_score: float,
    log_likelihood: float | None,
    partition: int | None = None,
    offset: int | None = None,
) -> dict[str, Any]:
    """One record, ready for `orjson.dumps`. `time` comes from `column_text.time_text`."""
    fields = {
        "key": key,
        "time": time,
        "reading": reading,
        "state": state,
        "probabilities": probabilities,
        "anomaly_score": anomaly_score,
        "log_likelihood": log_likelihood,
    }
    if partition is not None:
        fields.update(partition=partition, offset=offset)
    return fields


def records(results: Results) -> Iterator[dict[str, Any]]:
    """Each reading's record, as a dict."""
    return map(orjson.loads, json_records(results))


def json_records(results: Results) -> list[bytes]:
    """Each reading's record as JSON, with no line end."""
    return json_lines(results).split(b"\n")[:-1]


def json_lines(results: Results) -> bytes:
    """What `record` gives for each reading, as lines of JSON, made a column at a time."""
    keys = np.array([b'{"key":%b,"time":' % orjson.dumps(key) for key in results.keys], object)
    parts: list[_Part] = [
        keys[results.key_index].tolist(),
        time_cells(results.times, results.zoned),
        b',"reading":{',
        *_by_group(results.layout_index, partial(_reading, results)),
        b'},"state":',
        json_cells(results.states),
        b',"probabilities":[',
        *_by_group(results.n_states, partial(_probabilities, results)),
        b'],"anomaly_score":',
        json_cells(results.anomaly_scores),
        b',"log_likelihood":',
        json_cells(results.log_likelihoods),
    ]
    if results.partitions is not None and results.offsets is not None:
        parts += [b',"partition":', json_cells(results.partitions)]
        parts += [b',"offset":', json_cells(results.offsets)]
    return _join([*parts, b"}\n"], results.size)


def _reading(results: Results, layout: int, rows: _Rows) -> list[_Part]:
    parts: list[_Part] = []
    for name in results.layouts[layout]:
        label = (b"," if parts else b"") + orjson.dumps(name) + b":"
        parts += [label, json_cells(results.columns[name][rows])]
    return parts


def _probabilities(results: Results, n_states: int, rows: _Rows) -> list[_Part]:
    matrix = np.ascontiguousarray(results.probabilities[rows, :n_states])
    return [orjson.dumps(matrix, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].split(b"],[")]


def _by_group(labels: np.ndarray, parts_of: Callable[[int, _Rows], list[_Part]]) -> list[_Part]:
    """A field whose form depends on each row's label."""
    if len(labels) and labels.min() == labels.max():
        return parts_of(labels[0], slice(None))
    cells = np.empty(len(labels), object)
    for label, rows in groups(labels):
        lines = _join([*parts_of(label, rows), b"\n"], len(rows)).split(b"\n")
        cells[rows] = np.fromiter(lines, object, len(rows))
    return [cells.tolist()]


def _join(parts: list[_Part], size: int) -> bytes:
    pieces = [part if isinstance(part, bytes) else b"" for part in parts] * size
    for place, part in enumerate(parts):
        if isinstance(part, list):
            pieces[place :: len(parts)] = part
    return b"".join(pieces)
