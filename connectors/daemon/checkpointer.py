"""Take up a run from its checkpoint, and keep the checkpoint current."""

import time
from base64 import b64decode, b64encode
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..core.errors import RunError, UsageError
from ..core.source import Batch, Notify, Source
from ..core.status import Status
from ..core.text import counted
from ..events.absences import Absences
from ..events.silences import Silences
from .checkpoint import Checkpoint, RunState
from .journal import Journal, restore
from .keyed_models import MAX_KEYS, KeyedModels
from .model_files import ModelFile, Starts
from .settings import Settings

#: The settings that stored models depend on.
_BINDING = (
    "states",
    "emissions",
    "half_life",
    "refine",
    "columns",
    "key",
    "no_key",
    "exclude",
    "frozen",
)
#: The wait between saves doubles up to the longest, so that a run that is killed soon after
#: every start still gets on. The longest leaves time for a batch and a save within ten seconds.
_FIRST_WAIT, _LONGEST_WAIT = 0.25, 5.0
#: The last save of a run spends up to this long on snapshots, which spare the next run a replay.
#: With more keys than this, it would spare too small a share to be worth the wait.
_LAST_SECONDS, _LAST_KEYS = 0.5, 2000


def inherit(settings: Settings, stored: RunState | None) -> Settings:
    """Fill in the options that were left out from those of the stored models."""
    if stored is None:
        return settings
    unset = Settings(settings.source)
    left_out = [name for name in _BINDING if getattr(settings, name) == getattr(unset, name)]
    return replace(settings, **{n: stored.options[n] for n in left_out if n in stored.options})


class Checkpointer:
    """Restores `models` from a checkpoint, then saves them with the position that they are at."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        settings: Settings,
        source: Source,
        models: KeyedModels,
        status: Status,
        notify: Notify,
    ) -> None:
        self._checkpoint, self._source, self._models = checkpoint, source, models
        self._status = status
        stored = checkpoint.state()
        options = {name: getattr(settings, name) for name in _BINDING}
        self.state = stored or RunState(source.identity, options)
        if stored is not None:
            if stored.source != source.identity:
                raise RunError(
                    f"the checkpoint {checkpoint.path} belongs to another source, {stored.source}, "
                    f"and not to {source.identity}; name another checkpoint"
                )
            self._restore(settings, notify)
        self.journal = Journal(models, checkpoint.logged())
        self._silences: Silences | None = None
        self._absences: Absences | None = None
        self._new_starts = b""
        self._unsaved = self._urgent = False
        self._wait = _FIRST_WAIT
        status.saved_at = self._tried_at = time.monotonic()

    def start(self) -> Any:
        """Where the source goes on. A pipe has no such place, and hears what the models are of."""
        models = self._models.by_key
        if self.state.position is not None or not models:
            return self.state.position
        features = dict.fromkeys(name for model in models.values() for name in model.features)
        return {"precedent": {"keys": list(models), "features": list(features)}}

    def start_from(self, starts: Starts, file: ModelFile) -> None:
        """New keys begin with these from now on, in later runs too."""
        checkpoint, models = self._checkpoint, self._models
        if starts.frozen and models.by_key:
            raise UsageError(
                f"{file.path} differs, if only in its names, from the model that the checkpoint "
                f"{checkpoint.path} is frozen with; leave --model out to go on with the stored "
                "one, whose states streamhmm name can rename, or start another checkpoint"
            )
        if logged := checkpoint.logged():  # Their readings may rest on the start before.
            checkpoint.save(self.state, ((key, models.by_key[key].dumps()) for key in logged))
            self.journal = Journal(models)
        models.starts, self._new_starts = starts, starts.dumps()
        self.state.model, self._unsaved = file.digest, bool(models.by_key)

    def absences(self, seconds: float) -> Absences:
        """As `silences`."""
        try:
            self._absences = Absences(seconds, [*map(b64decode, self.state.absences)])
        except ValueError:
            raise RunError(f"the checkpoint {self._checkpoint.path} is damaged") from None
        spans = {name: key.tally and key.tally.span for name, key in self._models.by_key.items()}
        self._absences.adopt({name: span[1] if span else None for name, span in spans.items()})
        return self._absences

    def silences(self) -> Silences:
        """As they were stored. From now on they are saved too."""
        stored = self.state.silences or []
        try:
            self._silences = Silences(MAX_KEYS, [*map(b64decode, stored)])
        except ValueError:
            raise RunError(f"the checkpoint {self._checkpoint.path} is damaged") from None
        return self._silences

    def advance(self, batch: Batch, skipped: int, found: bool = False) -> None:
        """Hear that the models and the sinks have had a batch."""
        moved = batch.position is not None and batch.position != self.state.position
        if moved:
            self.state.position = batch.position
        self.journal.add(batch)
        self.state.rows += batch.rows
        self.state.skipped += skipped
        self._unsaved = self._unsaved or moved or batch.size > 0 or found

    def due(self, urgent: bool = False) -> bool:
        """An `urgent` save is due at once, and is made even if nothing was learned."""
        self._urgent = urgent
        return urgent or time.monotonic() - self._tried_at >= self._wait

    def save(
        self,
        flush: Callable[[], dict[str, Any]],
        marks_changed: bool = False,
        last: bool = False,
        at_rest: bool = True,
    ) -> None:
        """Unless they are `at_rest`, the models have had more than `advance` has heard of."""
        self._tried_at = time.monotonic()
        self._wait = min(2 * self._wait, _LONGEST_WAIT)
        if self.state.rows and not (self._urgent or self._models.have_learned()):
            return  # probably a wrong option; a corrected call should read these records again
        if self._absences is not None and not at_rest:
            return  # They have heard of readings that the next run must read again.
        if self._unsaved or marks_changed or (last and self.journal.is_behind):
            # Output, checkpoint, source: each may be ahead of the next, and never behind it.
            self.state.marks |= flush()
            self.state.silences, self.state.absences = map(_text, (self._silences, self._absences))
            began = time.monotonic()
            spare = _LAST_SECONDS if last and len(self._models.by_key) <= _LAST_KEYS else 0.0
            changes = self.journal.changes(spare, at_rest)
            self._checkpoint.save(self.state, *changes, starts=self._new_starts)
            # Where saving is slow, as with very many keys, half the time is left for reading.
            self._tried_at = time.monotonic()
            self._wait = max(self._wait, self._tried_at - began)
            self._unsaved, self._new_starts = False, b""
            if self.state.position is not None:
                self._source.commit(self.state.position)
        self._status.saved_at = self._tried_at

    def _restore(self, settings: Settings, notify: Notify) -> None:
        path, models = self._checkpoint.path, self._models
        damaged = restore(self._checkpoint, models)
        if damaged and not models.by_key:
            raise RunError(f"no model in {path} can be read: {next(iter(damaged.values()))}")
        for name in _BINDING:
            self._check(name, getattr(settings, name))
        if damaged:
            self._checkpoint.set_aside(damaged)
        for key, cause in damaged.items():
            notify("warning", f"key {key} starts afresh, since its model cannot be read: {cause}")
        notify(
            "note",
            f"resuming {counted(len(models.by_key), 'model')} from {path}, "
            f"after {counted(self.state.rows, 'row')}",
        )

    def _check(self, name: str, given: Any) -> None:
        stored = self.state.options.get(name, getattr(Settings, name))
        keys = [key for key in self._models.by_key.values() if key.model is not None]
        # An option may spell out what the first run found by itself.
        if name == "emissions" and stored is None:
            agrees = given is None or all(given in key.families for key in keys)
        elif name == "columns" and given and not stored:
            agrees = _folded(given) == _folded([name for key in keys for name in key.features])
        elif name in ("columns", "key", "exclude"):
            agrees = _folded(given) == _folded(stored)
        else:
            agrees = given == stored
        if not agrees:
            made = f"with {_flag(name, stored)}" if stored and name != "refine" else "without it"
            raise UsageError(
                f"{_flag(name, given)} contradicts the checkpoint {self._checkpoint.path}, which "
                f"was made {made}; leave the option out, or name another checkpoint"
            )


def _text(clock: Silences | Absences | None) -> list[str]:
    return [] if clock is None else [b64encode(part).decode() for part in clock.dump()]


def _folded(names: list[str]) -> set[str]:
    return {name.casefold() for name in names}


def _flag(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "--no-refine" if name == "refine" else f"--{name.replace('_', '-')}"
    values = value if isinstance(value, list | tuple) else [value]
    texts = [f"{one:.15g}" if isinstance(one, float) else one for one in values]
    return " ".join(f"--{name.replace('_', '-')} {text}" for text in texts)
