"""The loop: source → batch → keyed models → sinks → checkpoint."""

import math
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from operator import attrgetter

from ..core.errors import RunError, UsageError
from ..core.findings import Event
from ..core.sink import Results
from ..core.source import BadRecord, Batch, Notify
from ..core.status import warn_if_mostly_skipped
from ..core.text import counted
from ..events.absences import Absences
from ..events.findings import Placed, in_order
from ..events.silences import Silences
from . import conflicts, model_files
from .checkpoint import Checkpoint
from .checkpointer import Checkpointer, inherit
from .journal import stored_starts
from .keyed_models import MAX_KEYS, KeyedModels, Learned
from .model_files import ModelFile, Starts
from .outputs import OnRecord, Outputs
from .registry import open_source, scheme
from .runner import CutShort, Runner
from .settings import NOTHING_TO_FREEZE, Settings, model_options, source_options

#: From this size on, a batch is learned in the background while the next is read. Smaller ones
#: come from a source that has caught up, and their records should not wait for the next.
_BACKGROUND_READINGS = 2048
#: After this long a source is taken to be idle, so that a wrong output is not found out late.
_FIRST_BATCH_SECONDS = 2.0
#: How long a stop waits for the readings in hand to be learned.
_GRACE_SECONDS = 0.7

Queue = deque[tuple[Batch, Future[Learned]]]


class Run(Runner):
    """One process's run, from opening its source to closing its sinks.

    The source, the sinks and the callbacks are only ever called from the thread that calls `run`.
    """

    def __init__(
        self,
        settings: Settings,
        notify: Notify,
        on_record: OnRecord | None = None,
        on_event: OnRecord | None = None,
    ) -> None:
        super().__init__(settings, notify)
        self._on_record, self._on_event = on_record, on_event
        self._silences: Silences | None = None
        self._checkpointer: Checkpointer | None = None
        self._source_failure: RunError | None = None
        self._partial = False
        timed = {"--max-gap": settings.max_gap, "--forget-after": settings.forget_after}
        self._want_times = [flag for flag, seconds in timed.items() if seconds is not None]
        self._refusal = ""
        #: Kept only if `--save` needs it, for the keys that do not report.
        self._fleet: ModelFile | None = None

    def run(self, summarised: int | None = None) -> None:
        with ExitStack() as opened:
            opened.callback(self._warnings.flush)
            opened.callback(self._bad_records.flush)
            self._open(opened)
            at_rest = self._read(opened)
            if self._checkpointer is None and at_rest:
                self._outputs.tell(self._models.finish())
            self._outputs.finish()
            self._save(last=True, at_rest=at_rest)
            self._models.forgotten.tell(self._notify)
            if self._source_failure is not None:
                raise self._source_failure
            # A checkpoint whose keys have all been forgotten may just have nothing new to read.
            caught_up = (
                self._checkpointer and self._checkpointer.state.rows and not self.status.rows
            )
            if not (self.stopped or caught_up or self._models.have_learned()):
                raise RunError(self._why_nothing())
            report, target = self._outputs.report, self._settings.save
            with self._models.lock:
                self._resolve(summarised if report is None and target is None else None)
                if target is not None:
                    self._save_models(target)
            if report is not None:
                keys = self.models.items()
                report.finish({name: (key.model, key.tally) for name, key in keys if key.model})
        warn_if_mostly_skipped(self.status, self._notify)

    def _open(self, opened: ExitStack) -> None:
        settings, status, notify = self._settings, self.status, self._notify
        conflicts.check(settings, notify, self._on_record is not None)
        file = None if settings.model is None else ModelFile(settings.model)
        checkpoint = stored = starts = None
        if settings.checkpoint is not None:
            checkpoint = opened.enter_context(closing(Checkpoint(settings.checkpoint)))
            settings = inherit(settings, stored := checkpoint.state())
            starts = stored_starts(checkpoint)
        conflicts.check_update(settings)
        # A frozen checkpoint's own copy is the same model, with any names given since.
        if file and file.blank and settings.save and not (settings.frozen and stored):
            self._fleet = file
        if file is not None and stored is None:
            settings = file.fill_in(settings)
        new = None
        if file is not None and (stored is None or stored.model != file.digest):
            new = Starts.of(file, settings)
        if settings.frozen and not (stored or new):
            raise UsageError(NOTHING_TO_FREEZE)
        options = source_options(settings)
        if (latest := new or starts) and latest.codes:
            options = replace(options, symbols=True)
        self._source = opened.enter_context(closing(open_source(settings.source, options, notify)))
        self._models = models = KeyedModels(
            model_options(settings), self._warnings, status.count_resolve
        )
        self.models, models.starts = models.by_key, starts if checkpoint else new
        if checkpoint is not None:
            self._checkpointer = Checkpointer(
                checkpoint, settings, self._source, models, status, notify
            )
            if file is not None and new is not None:
                self._checkpointer.start_from(new, file)
        self._outputs = Outputs(
            settings, models, status, notify, self._on_record, opened, self._lasts
        )

    def _read(self, opened: ExitStack) -> bool:
        """Returns False if a stop cut a batch short, which the next run then reads again."""
        stored = None if self._checkpointer is None else self._checkpointer.state
        batches = self._source.batches(self._checkpointer and self._checkpointer.start())
        if close := getattr(batches, "close", None):
            opened.callback(close)
        self._models.vet(first := self._first(batches))
        self._outputs.open(stored.marks if stored else {}, lambda: self.stopped, self._on_event)
        self._watch()
        self.status.ends = {"source": self._source, "output": self._outputs.output}
        background = ThreadPoolExecutor(1, "streamhmm-learning")
        opened.callback(background.shutdown, cancel_futures=True)
        batches = chain([first], self._until_failure(batches))
        if (seconds := self._settings.forget_after) is not None:
            absences = (self._checkpointer.absences if self._checkpointer else Absences)(seconds)
            batches = chain.from_iterable(map(absences.cut, batches))
        try:
            self._learn(batches, background)
        except CutShort:
            background.shutdown(cancel_futures=True)
            return False
        return True

    def _learn(self, batches: Iterator[Batch], background: ThreadPoolExecutor) -> None:
        learning: Queue = deque()
        for batch in batches:
            checkpointer = None if batch.partial else self._checkpointer
            save = checkpointer is not None and checkpointer.due(batch.urgent)
            if batch.size >= _BACKGROUND_READINGS and not save:
                learning.append((batch, background.submit(self._step, batch)))
                self._collect(learning, leave=1)
            else:
                self._collect(learning)
                self._deliver(batch, *self._step(batch))
            if save:
                self._save()
            if self.stopped and not batch.partial:
                break
        self._collect(learning)

    def _step(self, batch: Batch) -> Learned:
        """A batch may hold thousands of fits. Only one that can be read again is ever cut short."""
        follows_part, self._partial = self._partial, batch.partial
        kept = self._checkpointer is not None or not scheme(self._settings.source)
        # The models of a batch that is cut short are in no state to be saved.
        if not kept or batch.position is None or follows_part or self._settings.save:
            return self._models.step(batch)
        with self._cut_short_after(_GRACE_SECONDS):
            return self._models.step(batch)

    def _watch(self) -> None:
        """Look for stays and events only if somebody listens."""
        settings, checkpointer = self._settings, self._checkpointer
        self._models.watch_with(int(settings.lag) if self._outputs.listeners else None)
        if self._outputs.listeners:
            self._silences = checkpointer.silences() if checkpointer else Silences(MAX_KEYS)
        elif settings.lag != Settings.lag:
            self._notify("warning", "--lag does nothing without --stays or --events")

    def _lasts(self, event: Event) -> bool:
        """Any thread may ask."""
        if event.kind == "silent" and (silences := self._silences) is not None:
            if event.figures.get("whole"):
                return silences.is_quiet(event.figures["partition"])
            return silences.is_silent(event.key)
        if (key := self.models.get(event.key)) is None:
            return event.kind == "silent"
        return event.kind != "frozen" or key.watch is None or key.watch.is_frozen

    def _collect(self, learning: Queue, leave: int = 0) -> None:
        """Wait for all but the last `leave` of the batches that are being learned."""
        while len(learning) > leave:
            batch, step = learning.popleft()
            self._deliver(batch, *step.result())

    def _first(self, batches: Iterator[Batch]) -> Batch:
        """Let the source show that it can be read, before an old output file is replaced."""
        deadline = time.monotonic() + _FIRST_BATCH_SECONDS
        for batch in batches:
            self.reading = True
            if not _is_pause(batch) or self.stopped or time.monotonic() > deadline:
                return batch
        self.reading = True
        return Batch()

    def _until_failure(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """What was read before a source failed is still learned and saved."""
        try:
            yield from batches
        except RunError as failure:
            self._source_failure = failure

    def _deliver(
        self, batch: Batch, results: Results, refused: list[BadRecord], found: list[Placed]
    ) -> None:
        bad = sorted(batch.bad + refused, key=attrgetter("index"))
        status = self.status
        status.done, status.total = self._source.progress()
        self._outputs.forget(batch.forgotten)
        if self._silences is not None:
            self._silences.forget(batch.forgotten)
            found = self._silences.hear(batch) + found
            caught_up = _is_pause(batch) or status.done >= (status.total or math.inf)
            if caught_up and self._settings.follow is not False:
                found += [(batch.size, event) for event in self._silences.wait()]
        if bad and self._settings.strict:
            # The models have gone past the bad record, so they are not saved.
            self._outputs.write(results.take(slice(bad[0].index)))
            self._outputs.tell(in_order(one for one in found if one[0] < bad[0].index))
            raise RunError(f"{bad[0].where}: {bad[0].reason}")
        self._outputs.write(results)
        if found:
            self._outputs.tell(in_order(found))
        if self._outputs.report is not None:
            self._outputs.report.note_layout(batch.layout)
        for record in bad:
            self._bad_records("warning", f"skipped {record.where}: {record.reason}")
        self._bad_records.tick()
        self._warnings.tick()
        if refused and self._models.starts is not None:
            self._refusal = refused[-1].reason
        while self._want_times and batch.size:
            flag = self._want_times.pop(0)
            if batch.times is None:
                self._notify("warning", f"{flag} needs times; name their column with --time")
        if batch.forgotten:
            self._models.forgotten.warn_if_early(self._notify)
        if self._checkpointer is not None:
            self._checkpointer.advance(batch, len(bad), bool(found))
        status.rows += batch.rows
        status.readings += batch.size - len(refused)
        status.skipped += len(bad)
        status.keys = len(self.models)

    def _save(self, last: bool = False, at_rest: bool = True) -> None:
        if self._checkpointer is not None:
            self._checkpointer.save(self._outputs.flush, self._outputs.unsaved, last, at_rest)

    def _save_models(self, target: str) -> None:
        models = {name: key.model for name, key in self.models.items() if key.model}
        starts = self._models.starts
        fleet = (self._fleet or starts).streams if starts and starts.of_a_fleet else {}
        if streams := model_files.updated(fleet, models, self._models.dropped):
            model_files.save(target, streams, bool(fleet))
        else:
            self._notify("warning", f"there is no model yet, so {target} is not written")

    def _why_nothing(self) -> str:
        source, status = self._settings.source, self.status
        nothing = f"{'standard input' if source == '-' else source} has no usable reading"
        if not status.rows:
            return nothing
        if status.skipped == status.rows:
            cause = self._refusal and f" for --model: {self._refusal}"
            return f"{nothing}: {counted(status.rows, 'row')} read, and none good{cause}"
        return f"{nothing}: every value is missing"


def _is_pause(batch: Batch) -> bool:
    return not batch.rows and not batch.size and batch.position is None
