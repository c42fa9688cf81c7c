"""Results as a flat table, for CSV and Parquet."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import orjson
import pyarrow as pa

from ..core.sink import Results
from .column_text import has_value

_OWN_NAMES = frozenset(
    (
        *("key", "time", "other_features", "state", "probability", "anomaly_score"),
        *("log_likelihood", "partition", "offset", "state_name"),
    )
)


@dataclass(frozen=True)
class FlatColumns:
    """The columns of a table. They are settled by its first records, and never change."""

    #: Each feature, and whether it holds symbols.
    features: dict[str, bool]
    #: Whether features may turn up later. They then go in `other_features`, as JSON.
    open_ended: bool = False
    from_kafka: bool = False
    named: bool = False

    @classmethod
    def of(cls, results: Results) -> Self:
        names = [name for layout in results.layouts for name in layout]
        features = {name: results.columns[name].dtype == object for name in names}
        if not results.uniform:
            features = dict(sorted(features.items()))
        named = results.name_index is not None
        return cls(features, not results.uniform, results.offsets is not None, named)

    def table(self, results: Results, times: pa.Array) -> pa.Table:
        columns = {
            "key": pa.array(results.keys, pa.string()).take(results.key_index),
            "time": times,
        }
        for name, symbols in self.features.items():
            kind = pa.string() if symbols else pa.float64()
            title = name
            while title in _OWN_NAMES or (title != name and title in self.features):
                title = f"reading.{title}"
            if self._holds(results, name):
                columns[title] = pa.array(results.columns[name], kind, from_pandas=True)
            else:
                columns[title] = pa.nulls(results.size, kind)
        if self.open_ended:
            columns["other_features"] = self._others(results)
        columns["state"] = results.states
        if self.named:
            index = (
                np.zeros(results.size, int) if results.name_index is None else results.name_index
            )
            columns["state_name"] = pa.array(results.names, pa.string()).take(index.clip(0))
        columns |= {
            "probability": results.probabilities[np.arange(results.size), results.states],
            "anomaly_score": results.anomaly_scores,
            "log_likelihood": pa.array(results.log_likelihoods, from_pandas=True),
        }
        if self.from_kafka:
            columns["partition"] = pa.array(results.partitions, pa.int32())
            columns["offset"] = pa.array(results.offsets, pa.int64())
        return pa.table(columns)

    def _holds(self, results: Results, name: str) -> bool:
        values = results.columns.get(name)
        return values is not None and self.features.get(name) == (values.dtype == object)

    def _others(self, results: Results) -> pa.Array:
        others: dict[int, dict[str, float | str]] = {}
        for name in sorted({name for layout in results.layouts for name in layout}):
            if not self._holds(results, name):
                values = results.columns[name]
                for row in np.flatnonzero(has_value(values)).tolist():
                    others.setdefault(row, {})[name] = values.item(row)
        if not others:
            return pa.nulls(results.size, pa.string())
        cells = [
            orjson.dumps(others[row]) if row in others else None for row in range(results.size)
        ]
        return pa.array(cells, pa.string())
