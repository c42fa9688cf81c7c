"""A run's health and each key's state, served for Prometheus to scrape."""

import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ..core.errors import RunError
from ..core.sink import ALERT, Results
from ..core.status import Status
from ..core.text import printable

#: Every labelled key is three series in Prometheus. The first keys to appear get them.
MAX_LABELLED_KEYS = 1000
_LABEL_CHARACTERS = 200


@dataclass
class _Key:
    label: str
    state: int = 0
    anomaly_score: float = 0.0
    alerts: int = 0


class MetricsSink:
    """Counts what it is given, and reads the rest from `status` at each scrape."""

    def __init__(self, host: str, port: int, status: Status) -> None:
        self._status = status
        self._keys: dict[str | None, _Key] = {}
        self._alerts = 0
        self._lock = threading.Lock()
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            self._server, _ = start_http_server(port, host, registry)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "that is no host name"
            raise RunError(f"cannot serve metrics on {host}, port {port}: {cause}") from None
        self.url = (
            f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_port}/metrics"
        )

    def restore(self, states: Mapping[str | None, int]) -> None:
        """Show the states that a checkpoint holds, until new readings come."""
        with self._lock:
            for name, state in states.items():
                if state >= 0 and (key := self._key(name)):
                    key.state = state

    def write(self, results: Results) -> None:
        alerting = results.key_index[results.anomaly_scores >= ALERT]
        alerts = np.bincount(alerting, minlength=len(results.keys))
        last = np.full(len(results.keys), -1)
        np.maximum.at(last, results.key_index, np.arange(results.size))
        with self._lock:
            self._alerts += len(alerting)
            for index, (name, row) in enumerate(zip(results.keys, last.tolist(), strict=True)):
                if row >= 0 and (key := self._key(name)):
                    key.state = int(results.states[row])
                    key.anomaly_score = float(results.anomaly_scores[row])
                    key.alerts += int(alerts[index])

    def flush(self) -> None:
        """Nothing waits: a scrape sees what is there."""

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _key(self, name: str | None) -> _Key | None:
        if name not in self._keys and len(self._keys) < MAX_LABELLED_KEYS:
            self._keys[name] = _Key(_label(name))
        return self._keys.get(name)

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for name, meaning, count in (
            ("readings", "Readings taken by the models.", status.readings),
            ("bad_records", "Records skipped as bad.", status.skipped),
            ("resolves", "Re-solves, over all models.", status.resolves),
            ("alerts", "Anomaly scores of 0.99 or more, over all keys.", self._alerts),
        ):
            yield CounterMetricFamily(f"streamhmm_{name}", meaning, count)
        yield GaugeMetricFamily("streamhmm_keys", "Keys with a model.", status.keys)
        if status.total is not None:
            lag = max(status.total - status.done, 0)
            yield GaugeMetricFamily(f"streamhmm_lag_{status.unit}", "What is not read yet.", lag)
        if status.saved_at is not None:
            yield GaugeMetricFamily(
                "streamhmm_checkpoint_age_seconds",
                "Time since the checkpoint last held every reading.",
                time.monotonic() - status.saved_at,
            )
        brokers = GaugeMetricFamily(
            "streamhmm_broker_up", "Whether a broker can be reached.", labels=["role"]
        )
        for role, up in status.brokers_up().items():
            brokers.add_metric([role], up)
        states = GaugeMetricFamily("streamhmm_state", "The key's latest state.", labels=["key"])
        scores = GaugeMetricFamily(
            "streamhmm_anomaly_score", "The key's latest anomaly score.", labels=["key"]
        )
        alerts = CounterMetricFamily(
            "streamhmm_key_alerts", "The key's anomaly scores of 0.99 or more.", labels=["key"]
        )
        with self._lock:
            for key in self._keys.values():
                states.add_metric([key.label], key.state)
                scores.add_metric([key.label], key.anomaly_score)
                alerts.add_metric([key.label], key.alerts)
        yield from (brokers, states, scores, alerts)


def _label(key: str | None) -> str:
    """The key itself where it can be. A checksum keeps changed ones apart from all others."""
    if key is None:
        return ""
    label = printable(key, _LABEL_CHARACTERS)
    return label if label == key != "" else f"{label}#{zlib.crc32(key.encode()):08x}"
