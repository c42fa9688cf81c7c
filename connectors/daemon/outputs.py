"""All the sinks of a run, as one."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Protocol, TypeVar

from ..core.errors import RunError
from ..core.findings import Findings, Lasts, Listener, name_of
from ..core.sink import Results, Sink, SinkOptions
from ..core.source import Notify
from ..core.status import Status
from ..sinks.records import records
from ..sinks.report.sink import ReportSink
from ..sinks.roster import Roster
from ..sinks.rows import EventCaller, RowWriter
from .keyed_models import KeyedModels
from .registry import open_couriers, open_sink
from .settings import Settings, targets

OnRecord = Callable[[dict[str, Any]], object]
#: Text for this many records stays in the processor's cache, and bounds the memory that it takes.
_RECORDS_AT_ONCE = 8192
_Opened = TypeVar("_Opened", bound=Sink | Listener)


class _Watcher(Protocol):
    def write(self, results: Results) -> None: ...

    def forget(self, keys: list[str | None]) -> None: ...


class Outputs:
    """Opens the sinks that `settings` ask for; `opened` closes them."""

    def __init__(
        self,
        settings: Settings,
        models: KeyedModels,
        status: Status,
        notify: Notify,
        on_record: OnRecord | None,
        opened: ExitStack,
        lasts: Lasts,
    ) -> None:
        self._settings, self._notify, self._on_record = settings, notify, on_record
        self._opened, self._lasts, self._named = opened, lasts, models.named
        self.output: Sink | None = None
        self.report: ReportSink | None = None
        #: These get every reading, even with --changes-only.
        self._watchers: list[_Watcher] = []
        #: Who hears of stays and events, by the name under which a checkpoint keeps its mark.
        #: With none, a run does not look for them.
        self.listeners: dict[str, Listener] = {}
        self._roster = Roster(lasts)
        self._couriers = status.couriers
        if settings.metrics_port is not None or settings.serve is not None:
            states = {name: key.last_state for name, key in models.by_key.items()}
            names = (name_of(key.names, key.last_state) for key in models.by_key.values())
            self._roster.restore(states, names if models.named else ())
            self._serve(models, status)
        if settings.report is not None:
            self.report = ReportSink(settings.report, settings.source)
            self._watchers.append(self._keep(self.report))

    def _serve(self, models: KeyedModels, status: Status) -> None:
        from ..sinks.live.sink import LiveSink
        from ..sinks.prometheus import Metrics, MetricsServer

        settings, roster, notify = self._settings, self._roster, self._notify
        if settings.metrics_port is not None:
            metrics = Metrics(status, roster)
            server = MetricsServer(settings.metrics_host, settings.metrics_port, metrics)
            self._opened.callback(server.close)
            notify("note", f"metrics are at {server.url}")
        if settings.serve is None:
            self._watchers.append(roster)
            return
        address = settings.serve_host, settings.serve
        page = LiveSink(address, settings.source, status, roster, models, notify)
        self._watchers.append(self._keep(page))
        self.listeners["troubles"] = page
        notify("note", f"the live page is at {page.url} for as long as the run lasts")

    def open(
        self, marks: dict[str, Any], stopping: Callable[[], bool], on_event: OnRecord | None
    ) -> None:
        """Apart from the rest, since it replaces files: wait until the source has proved good."""
        settings = self._settings
        for name, target in targets(settings).items():
            options = SinkOptions(
                marks.get(name), stopping, settings.kafka_config, settings.mqtt_config
            )
            sink = self._keep(open_sink(target, options, self._notify))
            if name == "output":
                self.output = sink
            else:
                self.listeners[name] = RowWriter(name, sink, self._named)
        if on_event is not None:
            self.listeners["on_event"] = EventCaller(on_event)
        for name, courier in open_couriers(settings, marks, self._notify, self._lasts).items():
            self.listeners[name] = self._couriers[name] = self._keep(courier)
        if self.listeners and self._roster in self._watchers:
            self.listeners["troubles"] = self._roster
        if "troubles" in self.listeners:
            self._roster.resume(marks.get("troubles"))

    def write(self, results: Results) -> None:
        if not results.size:
            return
        for sink in self._watchers:
            sink.write(results)
        if self._settings.changes_only:
            results = results.take(results.changed)
        for start in range(0, results.size, _RECORDS_AT_ONCE):
            part = results.take(slice(start, start + _RECORDS_AT_ONCE))
            if self.output is not None:
                self.output.write(part)
            if self._on_record is not None:
                for record in records(part):
                    self._on_record(record)

    def forget(self, keys: list[str | None]) -> None:
        for watcher in self._watchers:
            watcher.forget(keys)

    def tell(self, findings: Findings) -> None:
        if findings.stays or findings.events:
            for listener in self.listeners.values():
                listener.tell(findings)

    def finish(self) -> None:
        """Before the last checkpoint, which then holds only what could not be delivered."""
        for courier in self._couriers.values():
            courier.hurry()
        for courier in self._couriers.values():
            courier.finish()

    @property
    def unsaved(self) -> bool:
        """Whether a mark has changed by itself, with no reading."""
        return any(courier.unsaved for courier in self._couriers.values())

    def flush(self) -> dict[str, Any]:
        """Store all that was written, and give the marks with which `open` goes on from here."""
        ends = {"output": self.output, **self.listeners}
        return {name: mark for name, end in ends.items() if end and (mark := end.flush())}

    def _keep(self, sink: _Opened) -> _Opened:
        def close(failure: type[BaseException] | None, *_: object) -> None:
            try:
                sink.close()
            except RunError:
                if failure is None:  # otherwise the first failure is the one to report
                    raise

        self._opened.push(close)
        return sink
