"""The JSON record: for one reading, and for columns of them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import orjson

from .base import Results
from .cells import groups, json_cells, time_cells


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
    """One record, ready for `orjson.dumps`. `time` comes from `cells.time_text`."""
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
    """Each reading's record as JSON, with no line end: what `record` gives, a column at a time."""
    keys = np.array([orjson.dumps(key) for key in results.keys], dtype=object)
    template = (
        b'{"key":%b,"time":%b,"reading":%b,"state":%b,"probabilities":[%b],'
        b'"anomaly_score":%b,"log_likelihood":%b'
    )
    cells = [
        keys[results.key_index].tolist(),
        time_cells(results.times, results.zoned),
        _readings(results),
        json_cells(results.states),
        _probabilities(results),
        json_cells(results.anomaly_scores),
        json_cells(results.log_likelihoods),
    ]
    if results.partitions is not None and results.offsets is not None:
        template += b',"partition":%b,"offset":%b'
        cells += [json_cells(results.partitions), json_cells(results.offsets)]
    return list(map((template + b"}").__mod__, zip(*cells, strict=True)))


def _readings(results: Results) -> list[bytes]:
    readings = np.full(results.size, b"{}", dtype=object)
    for layout, rows in groups(results.layout_index):
        if names := results.layouts[layout]:
            fields = [orjson.dumps(name).replace(b"%", b"%%") + b":%b" for name in names]
            template = b"{" + b",".join(fields) + b"}"
            cells = [json_cells(results.columns[name][rows]) for name in names]
            readings[rows] = _objects(list(map(template.__mod__, zip(*cells, strict=True))))
    return readings.tolist()


def _probabilities(results: Results) -> list[bytes]:
    lists = np.empty(results.size, dtype=object)
    for width, rows in groups(results.n_states):
        matrix = np.ascontiguousarray(results.probabilities[rows, :width])
        text = orjson.dumps(matrix, option=orjson.OPT_SERIALIZE_NUMPY)
        lists[rows] = _objects(text[2:-2].split(b"],["))
    return lists.tolist()


def _objects(cells: list[bytes]) -> np.ndarray:
    return np.fromiter(cells, dtype=object, count=len(cells))
