"""A run's health and each key's state, for Prometheus to scrape."""

import time
from collections.abc import Iterator

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ..core.errors import RunError
from ..core.status import Status
from .roster import Roster, label

#: Every labelled key is three series in Prometheus, so only those that matter most get them.
MAX_LABELLED_KEYS = 1000
#: A key that others have outlasted by this long gives way to them. Any shorter, and a slow
#: sensor's series would come and go.
_IDLE_SECONDS = 3600.0


class MetricsServer:
    """`--metrics-port`: the metrics, and nothing else."""

    def __init__(self, host: str, port: int, metrics: "Metrics") -> None:
        try:
            self._server, _ = start_http_server(port, host, metrics.registry)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "that is no host name"
            raise RunError(f"cannot serve metrics on {host}, port {port}: {cause}") from None
        self.url = (
            f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_port}/metrics"
        )

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


class Metrics:
    """Reads `status` and `roster` at each scrape."""

    def __init__(self, status: Status, roster: Roster) -> None:
        self._status, self._roster = status, roster
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def collect(self) -> Iterator[Metric]:
        with self._roster.lock:
            return iter([*self._of_the_run(), *self._of_the_keys()])

    def _of_the_run(self) -> Iterator[Metric]:
        status, roster = self._status, self._roster
        alerts = int(roster.table["alerts"].sum()) + roster.past_alerts
        for name, meaning, count in (
            ("readings", "Readings taken by the models.", status.readings),
            ("bad_records", "Records skipped as bad.", status.skipped),
            ("resolves", "Re-solves, over all models.", status.resolves),
            ("alerts", "Anomaly scores of 0.99 or more, over all keys.", alerts),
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
        waiting = GaugeMetricFamily(
            "streamhmm_undelivered_events", "Events that wait to be sent.", labels=["receiver"]
        )
        dropped = CounterMetricFamily(
            "streamhmm_dropped_events", "Events that were given up.", labels=["receiver"]
        )
        for name, courier in status.couriers.copy().items():
            waiting.add_metric([name], courier.undelivered)
            dropped.add_metric([name], courier.dropped)
        yield from (brokers, waiting, dropped)

    def _of_the_keys(self) -> Iterator[Metric]:
        roster, troubles = self._roster, self._roster.troubles()
        events = CounterMetricFamily("streamhmm_events", "Events, over all keys.", labels=["kind"])
        for kind, count in roster.events.items():
            events.add_metric([kind], count)
        states = GaugeMetricFamily("streamhmm_state", "The key's latest state.", labels=["key"])
        scores = GaugeMetricFamily(
            "streamhmm_anomaly_score", "The key's latest anomaly score.", labels=["key"]
        )
        alerts = CounterMetricFamily(
            "streamhmm_key_alerts", "The key's anomaly scores of 0.99 or more.", labels=["key"]
        )
        ailing = GaugeMetricFamily(
            "streamhmm_trouble", "1 while the key has this trouble.", labels=["key", "kind"]
        )
        names = GaugeMetricFamily(
            "streamhmm_state_name",
            "1 for the name of the key's latest state.",
            labels=["key", "name"],
        )
        numbers = _labelled(roster.table, list(troubles))
        rows = roster.table[["state", "score", "alerts"]][numbers].tolist()
        for number, (state, score, count) in zip(numbers.tolist(), rows, strict=True):
            key = roster.labels[number]
            states.add_metric([key], state)
            scores.add_metric([key], score)
            alerts.add_metric([key], count)
            if name := roster.state_names.get(number):
                names.add_metric([key, label(name)], 1)
            for event in troubles.get(number, ()):
                ailing.add_metric([key, event.kind], 1)
        yield from (events, states, names, scores, alerts, ailing)


def _labelled(table: np.ndarray, troubled: list[int]) -> np.ndarray:
    """Keys that alerted just now or are in trouble; then those that still report, by their latest
    alert; then as they came. So the choice changes only when something happens."""
    latest = table["heard"].max(initial=-np.inf)
    idle = table["heard"] < latest - _IDLE_SECONDS
    calm = table["alerted"] < time.monotonic() - _IDLE_SECONDS
    calm[troubled] = False
    order = np.lexsort((-table["alerted"], idle & calm, calm))
    return order[table["state"][order] >= 0][:MAX_LABELLED_KEYS]
