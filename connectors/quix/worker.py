"""`--engine quix`: one of many workers that share a topic."""

import os
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from importlib.util import find_spec

from ..core.errors import RunError, UsageError
from ..core.source import Notify
from ..core.status import warn_if_mostly_skipped
from ..daemon import conflicts
from ..daemon.model_files import with_starts
from ..daemon.registry import is_kafka
from ..daemon.runner import Runner
from ..daemon.settings import Settings, targets
from ..kafka.address import Address, check_name
from ..kafka.client_settings import ClientSettings
from ..kafka.diagnosis import explain_refusal
from ..kafka.topics import TopicFinder, describe, describe_all
from .group_setup import largest_batch, prepare_group

DEFAULT_STATE_DIR = "streamhmm-state"
#: This many failures in a row, each soon after a start, will not pass by themselves.
_MOST_FAILURES = 5
_HEALTHY_SECONDS = 60.0
_LONGEST_PAUSE_SECONDS = 10.0


class Worker(Runner):
    """Its `models` are those that it held when it was stopped."""

    def __init__(self, settings: Settings, notify: Notify, state_dir: str | None = None) -> None:
        _check(settings)
        conflicts.check(settings, notify)
        settings, self._starts = with_starts(settings)
        super().__init__(settings, notify)
        self._state_dir = state_dir or DEFAULT_STATE_DIR
        self._source = Address.parse(settings.source, several=True)
        self._targets = {name: Address.parse(url) for name, url in targets(settings).items()}
        self._group = settings.group or f"streamhmm-quix-{self._source.label}"
        check_name(self._group, "with --engine quix, the name of --group")
        self._start: str = settings.start
        self._client = ClientSettings.read(settings.kafka_config)

    def run(self, summarised: int | None = None) -> None:
        self._check_cluster()
        _make_folder(self._state_dir)
        self._notify("note", f"joining the group {self._group}, with state in {self._state_dir}")
        self.reading = True
        failures = 0
        while not self.stopped:
            began = time.monotonic()
            try:
                self._work()
            except RunError:
                raise
            # Quix, its Kafka client and its store share no base class of errors. Nothing of the
            # open transaction was committed, so a new application goes on from the last one.
            except Exception as error:
                cause = f"{type(error).__name__}: {error.__cause__ or error}".partition(". ")[0]
                if refusal := explain_refusal(f"{error!r} {error} {error.__cause__}"):
                    raise RunError(f"{refusal} ({cause})") from None
                if self.stopped:
                    raise RunError(f"the last transaction did not commit ({cause})") from None
                failures = failures + 1 if time.monotonic() - began < _HEALTHY_SECONDS else 1
                if failures == _MOST_FAILURES:
                    raise RunError(f"the Quix engine keeps failing ({cause})") from None
                self._warnings("warning", f"rejoining the group after a failure ({cause})")
                if self._wait_for_cluster(2.0 ** (failures - 1)):
                    failures = 0
            finally:
                self._bad_records.flush()
                self._warnings.flush()
        self._resolve(summarised)
        warn_if_mostly_skipped(self.status, self._notify)

    def _check_cluster(self) -> None:
        cluster_id, _ = describe_all(self._source, self._client)
        for name, target in self._targets.items():
            if describe(target, self._client, create=True).cluster_id != cluster_id:
                raise UsageError(
                    f"with --engine quix, --{name} must be on the cluster of the source"
                )

    def _work(self) -> None:
        """Until a stop, or until a new topic matches: Quix takes its topics only at the start."""
        sources = list(describe_all(self._source, self._client)[1])
        with closing(TopicFinder(self._source, self._client, sources)) as finder:
            if sources:
                self._consume(sources, lambda: self.stopped or bool(finder.found))
            else:
                self._warnings("warning", f"no topic matches {self._source.topic} so far")
            while not (sources or self.stopped or finder.found):
                time.sleep(0.1)
            for name, _ in list(finder.found):
                self._notify("note", f"reading the new topic {name!r}")
            self._start = "earliest" if finder.found else self._start

    def _consume(self, sources: list[str], ending: Callable[[], bool]) -> None:
        # Quix's own dependencies warn of things that a user can do nothing about.
        with warnings.catch_warnings(record=True):
            from .application import WorkerApplication
            from .stages import StoppedWaiting

        prepare_group(self._source, sources, self._client, self._group, self._start)
        limit = min(largest_batch(target, self._client) for target in self._targets.values())
        topics = {name: target.topic for name, target in self._targets.items()}
        application = WorkerApplication(
            self._source, self._client, self._group, self._state_dir, limit
        )
        stores = application.add_stages(
            self._settings,
            self._starts,
            sources,
            topics,
            self._warnings,
            self._skip,
            self._count,
            ending,
        )
        done = threading.Event()

        def attend() -> None:
            while not done.wait(0.1):
                self._bad_records.tick()
                self._warnings.tick()
                # Again and again, since Quix forgets a stop that comes before its loop begins.
                if ending():
                    application.stop()

        threading.Thread(target=attend, name="streamhmm-stop", daemon=True).start()
        try:
            with suppress(StoppedWaiting):
                application.run()
        finally:
            done.set()
        if not ending():  # A signal handler of Quix's own ended it.
            self.stopped = True
        self.models = {key: model for store in stores for key, model in store.models()}

    def _wait_for_cluster(self, pause: float) -> bool:
        """Pause, then wait until the source can be reached. Returns whether it was away."""
        away = False
        while True:
            deadline = time.monotonic() + pause
            while time.monotonic() < deadline and not self.stopped:
                time.sleep(0.1)
            if self.stopped:
                return away
            try:
                describe_all(self._source, self._client)
                return away
            except RunError as error:
                if not away:
                    self._warnings("warning", f"{error}; retrying until it is back")
            away, pause = True, min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _skip(self, sentence: str) -> None:
        self.status.skipped += 1
        self._bad_records("warning", sentence)

    def _count(self, rows: int) -> None:
        self.status.rows += rows
        self.status.done = self.status.rows


def _check(settings: Settings) -> None:
    for given, flag, reason in (
        (settings.checkpoint is not None, "--checkpoint", "models are kept in Kafka"),
        (settings.follow is False, "--no-follow", "workers run until they are stopped"),
        (settings.strict, "--strict", "one bad record would stop each worker in turn"),
        (settings.report is not None, "--report", "no worker sees every reading"),
        (settings.save is not None, "--save", "no worker sees every key"),
        (settings.serve is not None, "--serve", "no worker sees every key"),
        (settings.webhook is not None, "--webhook", "send --events to a topic instead"),
        (settings.alertmanager is not None, "--alertmanager", "send --events to a topic instead"),
        (settings.metrics_port is not None, "--metrics-port", "watch the group's lag instead"),
    ):
        if given:
            raise UsageError(f"{flag} does not go with --engine quix: {reason}")
    if not is_kafka(settings.source):
        raise UsageError("--engine quix needs a source of the form kafka://host:port/topic")
    for name, target in (targets(settings) or {"output": ""}).items():
        if not is_kafka(target):
            raise UsageError(f"--engine quix needs --{name} kafka://host:port/topic")
    if find_spec("quixstreams") is None:
        raise RunError("--engine quix needs Quix Streams: pip install 'streamhmm[quix]'")


def _make_folder(path: str) -> None:
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise RunError(f"cannot use --state-dir {path}: {error.strerror}") from None
