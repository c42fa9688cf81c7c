"""The JSON record: for one reading, and for columns of them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import orjson

from ..core.findings import name_of
from ..core.sink import Results
from ..decode.values.cells import take
from .column_text import (
    Part,
    cells_of,
    groups,
    joined,
    json_lists,
    json_names,
    json_times,
    json_values,
    merged,
    text_of,
)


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
    names: tuple[str | None, ...] = (),
) -> dict[str, Any]:
    """One record, ready for `orjson.dumps`. `time` comes from `column_text.time_text`."""
    fields = {
        "key": key,
        "time": time,
        "reading": reading,
        "state": state,
        **({"state_name": name_of(names, state)} if names else {}),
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
    return bytes(json_lines(results)).split(b"\n")[:-1]


def json_lines(results: Results) -> memoryview:
    """What `record` gives for each reading, as lines of JSON."""
    return text_of(joined([*json_parts(results), b"\n"], results.size))


def json_parts(results: Results) -> list[Part]:
    """Each reading's record, a column at a time."""
    parts = [
        *(b'{"key":', json_names(results.keys, results.key_index)),
        *(b',"time":', json_times(results.times, results.zoned)),
        *(b',"reading":{', *_readings(results)),
        *(b'},"state":', json_values(results.states), *_state_names(results)),
        *(b',"probabilities":[', json_lists(results.probabilities, results.n_states)),
        *(b'],"anomaly_score":', json_values(results.anomaly_scores)),
        *(b',"log_likelihood":', json_values(results.log_likelihoods)),
    ]
    if results.partitions is not None and results.offsets is not None:
        parts += [b',"partition":', json_values(results.partitions)]
        parts += [b',"offset":', json_values(results.offsets)]
    return [*parts, b"}"]


def _state_names(results: Results) -> list[Part]:
    if results.name_index is None:
        return []
    fields = [b"", *(b',"state_name":' + orjson.dumps(name) for name in results.names)]
    return [take(cells_of(fields), results.name_index + 1)]


def _readings(results: Results) -> list[Part]:
    """Each reading shows the features of its layout."""

    def fields(layout: int, rows: np.ndarray | slice) -> list[Part]:
        parts: list[Part] = []
        for name in results.layouts[layout]:
            label = (b"," if parts else b"") + orjson.dumps(name) + b":"
            parts += [label, json_values(results.columns[name][rows])]
        return parts

    index = results.layout_index
    if not len(index):
        return []
    if index.min() == index.max():
        return fields(index[0], slice(None))
    return [merged([(rows, fields(k, rows)) for k, rows in groups(index)])]
