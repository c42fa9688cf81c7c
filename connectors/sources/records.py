"""Readings from JSON objects and bare numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import orjson

from .base import BadRecord, Batch, Notify, SourceOptions


class RecordDecoder:
    """Turns payloads into batches."""

    def __init__(self, options: SourceOptions, notify: Notify, state: Any = None) -> None:
        self._options = options

    def state(self) -> Any:
        """JSON from which a new decoder goes on as this one would."""
        return {}

    def decode(
        self,
        payloads: list[bytes],
        locate: Callable[[int], str],
        keys: list[str | None] | None = None,
    ) -> tuple[Batch, np.ndarray]:
        """The readings, and for each the index of its payload."""
        options = self._options
        rows: list[dict[str, float]] = []
        origins, labels, times, bad = [], [], [], []
        for index, payload in enumerate(payloads):
            try:
                record = orjson.loads(payload)
                record = record if isinstance(record, dict) else {"value": record}
                time = record.pop(options.time or "time", record.pop("timestamp", None))
                time = np.datetime64(time.rstrip("Z") if isinstance(time, str) else "NaT", "ns")
                key = ",".join(str(record.pop(name)) for name in options.key)
                values = {name: record.get(name) for name in options.columns or record}
                row = {n: np.nan if v in (None, "") else float(v) for n, v in values.items()}
            except (ValueError, TypeError, KeyError) as error:
                bad.append(BadRecord(locate(index), str(error), len(rows)))
                continue
            rows.append(row)
            origins.append(index)
            times.append(time)
            labels.append(key or (keys[index] if keys else None))
        codes = {key: code for code, key in enumerate(dict.fromkeys(labels))}
        names = dict.fromkeys(name for row in rows for name in row)
        batch = Batch(
            size=len(rows),
            columns={n: np.array([row.get(n, np.nan) for row in rows]) for n in names},
            keys=list(codes) or [None],
            key_index=np.array([codes[key] for key in labels], dtype=np.intp),
            times=np.array(times, dtype="datetime64[ns]"),
            locate=lambda reading: locate(origins[reading]),
            rows=len(payloads),
            bad=bad,
        )
        return batch, np.array(origins, dtype=np.intp)
