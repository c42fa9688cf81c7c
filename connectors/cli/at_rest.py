"""`streamhmm show`, `export`, `forget` and `name`: the commands on stored models."""

import os
from base64 import b64decode, b64encode
from collections.abc import Collection, Hashable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from streamhmm import HMM
from streamhmm.engine import names as state_names
from streamhmm.engine.stream import Stream
from streamhmm.model import dumps, loads

from ..core.errors import RunError, UsageError
from ..core.text import counted
from ..daemon import model_files
from ..daemon.checkpoint import Checkpoint, CheckpointReader, RunState
from ..daemon.journal import restore, stored_starts
from ..daemon.key_model import KeyModel
from ..daemon.keyed_models import MAX_KEYS, KeyedModels
from ..daemon.model_files import ModelFile
from ..daemon.settings import ModelOptions
from ..events.absences import Absences
from ..events.silences import Silences
from .summary import MOST_SHOWN, print_summary
from .terminal import say


def show_command(path: str, as_json: bool) -> None:
    """A checkpoint's models are re-solved as at the end of a run. The file is left as it is."""
    if _is_model(path):
        keys = {name: KeyModel.around(one) for name, one in ModelFile(path).models().items()}
        rows = sum(key.n_described for key in keys.values())
        return print_summary(rows, 0, keys.items(), len(keys), as_json)
    with closing(CheckpointReader(path)) as checkpoint:
        state, every = checkpoint.state() or RunState(""), checkpoint.keys()
        keys = _restored(checkpoint, None if as_json else every[:MOST_SHOWN])
    for key in keys.values():
        key.resolve()
    print_summary(state.rows, state.skipped, keys.items(), len(every), as_json)


def export_command(path: str, target: str, wanted: tuple[str, ...]) -> None:
    saved = _is_model(path)
    model_files.check_target(target, None if saved else path)
    if saved and os.path.exists(target) and os.path.samefile(path, target):
        raise UsageError(f"{target} is the file to export from, and saving would write over it")
    if saved:
        file = ModelFile(path)
        streams = model_files.updated({}, _of_file(file, wanted))
        of_a_fleet = file.blank is not None
    else:
        streams, of_a_fleet = _of_checkpoint(path, wanted)
    if not streams:
        raise RunError(f"{path} has no model to export")
    model_files.save(target, streams, of_a_fleet and not wanted)
    say("note", f"saved {counted(len(streams), 'model')} to {target}")


def _of_file(file: ModelFile, wanted: tuple[str, ...]) -> dict[str | None, HMM]:
    if wanted and file.blank is None:
        raise UsageError(f"{file.path} holds one model, which has no key; leave --key out")
    models = file.models()
    return {key: models[key] for key in _chosen(wanted, models, file.path)}


def _of_checkpoint(path: str, wanted: tuple[str, ...]) -> tuple[dict[Hashable, Stream], bool]:
    """With the keys of its fleet that have not reported, and whether it has a fleet."""
    with closing(CheckpointReader(path)) as checkpoint:
        starts = stored_starts(checkpoint)
        fleet: dict[Any, Stream] = starts.streams if starts and starts.of_a_fleet else {}
        chosen = _chosen(wanted, dict.fromkeys([*checkpoint.keys(), *fleet]), path)
        keys = _restored(checkpoint, chosen)
    for key in keys.values():
        key.resolve()
    models = {name: key.model for name, key in keys.items() if key.model is not None}
    return model_files.updated(fleet, models, fleet.keys() - set(chosen)), bool(fleet)


def forget_command(path: str, wanted: tuple[str, ...]) -> None:
    if _is_model(path):
        raise RunError(
            f"{path} is a saved model or fleet, and forget takes a checkpoint; "
            "streamhmm export --key copies the keys that you want to keep"
        )
    with _locked(path) as (checkpoint, state):
        keys = _chosen(wanted, checkpoint.keys(), path)
        try:
            silences = Silences(MAX_KEYS, [*map(b64decode, state.silences)])
            absences = Absences(0.0, [*map(b64decode, state.absences)])
        except ValueError:
            raise RunError(f"the checkpoint {path} is damaged") from None
        for stored, clock in (state.silences, silences), (state.absences, absences):
            clock.forget(keys)
            stored[:] = [b64encode(part).decode() for part in clock.dump() if stored]
        checkpoint.save(state, (), gone=keys)
    say("note", f"{counted(len(keys), 'key')} will start afresh")


def name_command(path: str, wanted: tuple[str, ...], names: dict[int, str]) -> None:
    if _is_model(path):
        _name(_of_file(file := ModelFile(path), wanted), names, False)
        return file.rewrite()
    with _locked(path) as (checkpoint, state):
        keys = _restored(checkpoint, _chosen(wanted, checkpoint.keys(), path))
        _name({name: key.model for name, key in keys.items() if key.model}, names, True)
        renamed = b""
        # A frozen run takes no other model file, so its new keys can get names only here.
        if (starts := stored_starts(checkpoint)) and starts.frozen:
            for template in starts.templates(keys if wanted else None):
                state_names.give(template, _of_its_states(names, template))
            renamed = starts.dumps()
        checkpoint.save(state, ((name, key.dumps()) for name, key in keys.items()), starts=renamed)


def _name(models: dict[str | None, HMM], names: dict[int, str], resolved: bool) -> None:
    """The numbers are those that `show` prints. A model need not have all, unless it is alone."""
    known: set[int] = set()
    lacking = 0
    for model in models.values():
        # A re-solve of the model itself would change its later records.
        shown = loads(dumps(model)) if resolved else model
        if resolved:
            shown.resolve()
        own = _of_its_states(names, shown._stream)
        try:
            state_names.give(model._stream, own, shown._stream)
        except ValueError as error:
            raise UsageError(str(error)) from None
        known.update(shown._stream.estimate.numbers if shown._stream.estimate else ())
        lacking += own != names
    if missing := sorted(names.keys() - known):
        listed = ", ".join(map(str, sorted(known))) or "not fitted yet"
        raise UsageError(f"there is no state {missing[0]}: the states are {listed}")
    if lacking:
        say("warning", f"{lacking:,} of {len(models):,} models lack some of those states")
    given = sum(map(bool, names.values()))
    for verb, count in ("named", given), ("took the name from", len(names) - given):
        if count:
            say("note", f"{verb} {counted(count, 'state')} in {counted(len(models), 'model')}")


def _of_its_states(names: dict[int, str], stream: Stream) -> dict[int, str]:
    numbers = stream.estimate.numbers if stream.estimate else ()
    return {number: name for number, name in names.items() if number in numbers}


@contextmanager
def _locked(path: str) -> Iterator[tuple[Checkpoint, RunState]]:
    """With the lock of a run, so that neither can undo or damage what the other writes."""
    CheckpointReader(path).close()  # A writer would create one.
    with closing(Checkpoint(path)) as checkpoint:
        if (state := checkpoint.state()) is None:
            raise RunError(f"the checkpoint {path} is empty")
        yield checkpoint, state


def _restored(
    checkpoint: CheckpointReader, keys: list[str | None] | None
) -> dict[str | None, KeyModel]:
    models = KeyedModels(ModelOptions(), say)
    for name, error in restore(checkpoint, models, None if keys is None else set(keys)).items():
        whose = "the model" if name is None else f"the model of key {name}"
        raise RunError(f"{whose} in {checkpoint.path} cannot be read: {error}")
    return models.by_key


def _chosen(wanted: tuple[str, ...], keys: Collection[str | None], path: str) -> list[str | None]:
    """By default all. An empty name stands for the readings that have no key."""
    known = set(keys)
    chosen = [name if name or name in known else None for name in dict.fromkeys(wanted)]
    for name in (name for name in chosen if name not in known):
        raise RunError(f"{path} has no key {name or ''!r}; it has {model_files.listed_keys(keys)}")
    return chosen or list(keys)


def _is_model(path: str) -> bool:
    """False for a checkpoint. What is neither is refused."""
    if (saved := model_files.is_saved(path)) or model_files.is_database(path):
        return saved
    if not os.path.exists(path):
        raise RunError(f"{path} does not exist")
    if not os.path.isfile(path):
        raise RunError(f"{path} is {'a folder' if os.path.isdir(path) else 'not a plain file'}")
    if not os.access(path, os.R_OK):
        raise RunError(f"cannot read {path}: permission denied")
    if not os.path.getsize(path):
        raise RunError(f"{path} is empty")
    raise RunError(f"{path} is neither a saved model nor a checkpoint; run --save FILE writes one")
