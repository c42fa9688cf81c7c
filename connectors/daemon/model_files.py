"""Saved models: those that `--model` starts keys from, and those that `--save` writes."""

import hashlib
import os
import re
from collections.abc import Collection, Container, Hashable, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamhmm import HMM
from streamhmm.emissions import family_named
from streamhmm.engine import storage, transfer
from streamhmm.engine.stream import Stream
from streamhmm.limits import MOST_CHOSEN
from streamhmm.settings import FIRST_FIT

from ..core.errors import RunError, UsageError
from ..core.source import Notify
from ..core.text import counted
from .settings import Settings

_SQLITE, _CHECKPOINT_PART = b"SQLite", re.compile(r"(\.lock|-wal|-shm|-journal)$")
#: How a saved model or fleet begins: as a zip archive whose first member names the format.
_SAVED = re.compile(rb'PK.{28}(state\.npy.{,256}|fleet)\{"format": "streamhmm ', re.DOTALL)
_HEAD_BYTES, _LISTED_KEYS = 512, 8
_KINDS = ("numbers", "a family such as gaussian"), ("words", "the categorical family")


class ModelFile:
    """What `HMM.save` or `Fleet.save` wrote. A lone model has the key None."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise RunError(f"cannot read the model {path}: {error.strerror}") from None
        if data.startswith(_SQLITE):
            raise RunError(f"{path} is no saved model; streamhmm export makes one of a checkpoint")
        if data and not data.startswith(b"PK"):
            raise RunError(f"{path} is not a saved streamhmm model; run --save FILE writes one")
        self.digest = hashlib.sha256(data).hexdigest()
        try:
            #: `blank` is None unless it is a fleet.
            self.blank, self.streams = _unpacked(data, path)
        except ValueError as error:
            raise RunError(str(error)) from None

    def models(self) -> dict[str | None, HMM]:
        """Not copies."""
        return {_text(key): HMM._of(stream, None) for key, stream in self.streams.items()}

    def fill_in(self, settings: Settings) -> Settings:
        """The options that were left out are those of the file."""
        saved = (self.blank or self.streams[None]).options
        return replace(
            settings,
            states=settings.states or saved.n_states,
            half_life=settings.half_life or saved.half_life,
            refine=settings.refine and saved.refine,
        )

    def rewrite(self) -> None:
        _write(self.path, self.blank, self.streams)


class Start:
    """The model that one key begins with, or every key."""

    def __init__(self, template: Stream) -> None:
        self.template = template

    def model(self, columns: Mapping[str, bool], whole: bool) -> HMM:
        """For a key whose first reading has these columns, each of symbols or not.

        If they are not `whole`, others may follow. Raises `ValueError` where they do not fit.
        """
        template, family = self.template, family_of(self.template)
        own = [name for name, symbols in columns.items() if symbols == family._symbolic]
        features = self._spelled(own)
        if not own:
            taken, found = _KINDS[family._symbolic], _KINDS[not family._symbolic]
            raise ValueError(
                f"the model is {family._name}, for {taken[0]} in {_listed(features)}, but the "
                f"source has {found[0]} in {_listed(columns)}, which take {found[1]}"
            )
        unnamed = not template.encoder.named and len(own) == len(features)
        if not unnamed and not (set(own) == set(features) if whole else set(own) <= set(features)):
            raise ValueError(_other_features(features, own))
        stream = transfer.begin(template)
        if unnamed or features != template.encoder.features:
            transfer.name_features(stream, own if unnamed else features)
        # A source gives every symbol as text.
        stream.encoder = replace(stream.encoder, symbols=list(map(str, stream.encoder.symbols)))
        return HMM._of(stream, None)

    def vet(self, columns: Mapping[str, np.ndarray]) -> None:
        """Raises `ValueError` if a source's first readings show that it is of another kind."""
        family, features = family_of(self.template), self._spelled(columns)
        named = self.template.encoder.named
        if max(map(len, columns.values()), default=0) < FIRST_FIT:
            return
        if named and set(columns) < set(features):
            raise ValueError(_other_features(features, columns))
        for name, values in columns.items():
            if values.dtype == object or (named and name not in features):
                continue
            values = values[np.isfinite(values)]
            if 2 * np.count_nonzero(refused := self.template.family._refuses(values)) > len(values):
                raise ValueError(
                    f"the model is {family._name}, which takes {family._expects}, but the source "
                    f"has numbers such as {values[refused][0]:g} in {name!r}, which take "
                    f"{_KINDS[0][1]}"
                )

    def _spelled(self, columns: Collection[str]) -> list[Any]:
        """The model's features as the source spells them, which may be in another case."""
        features = self.template.encoder.features
        others = {name.casefold(): name for name in columns if name not in features}
        return [f if f in columns else others.pop(str(f).casefold(), f) for f in features]


class Starts:
    """Each key's `Start`. A checkpoint keeps them, since its logged readings rest on them."""

    def __init__(
        self, blank: Stream | None, templates: Mapping[Any, Stream], digest: str = ""
    ) -> None:
        self.digest = digest
        self._blank, self.of_a_fleet = blank, blank is not None
        self._starts = {key: Start(template) for key, template in templates.items()}
        self._warned = False
        self.frozen = any(template.frozen for template in templates.values())
        self.named = any(template.names for template in templates.values())
        symbols = [symbol for one in templates.values() for symbol in one.encoder.symbols]
        #: Whether the models take symbols that a source would read as numbers.
        self.codes = bool(symbols) and all(map(_is_number, symbols))

    @classmethod
    def of(cls, file: ModelFile, settings: Settings) -> Self:
        fitted = {_text(key): one for key, one in file.streams.items() if one.estimate is not None}
        if not fitted:
            raise RunError(f"no model in {file.path} has had readings enough for a fit")
        templates = {key: _template(one, settings, file.path) for key, one in fitted.items()}
        return cls(file.blank, templates, file.digest)

    def get(self, key: str | None) -> Start | None:
        return self._starts.get(key if self.of_a_fleet else None)

    def templates(self, keys: Collection[str | None] | None) -> list[Stream]:
        """Those that serve only these keys, or with None all."""
        if keys is None:
            return [one.template for one in self._starts.values()]
        return [one.template for key in keys if self.of_a_fleet and (one := self.get(key))]

    def refusal(self, key: str | None) -> str | None:
        if self.frozen and self.get(key) is None:
            return f"the frozen fleet has no model for the key {key or ''!r}"
        return None

    def warn_if_lacking(self, key: str | None, notify: Notify) -> None:
        """Of a new key that starts from nothing. Only of the first, since there may be millions."""
        if self._warned or self.get(key) is not None:
            return
        self._warned, known = True, listed_keys(self._starts)
        whose = "readings without a key" if key is None else f"the key {key!r}"
        advice = "; streamhmm export --key takes one out for all readings" * (key is None)
        notify(
            "warning",
            f"the fleet of --model has no model for {whose}, and every key that it lacks starts "
            f"from nothing; it has {known}{advice}",
        )

    @property
    def streams(self) -> dict[Hashable, Stream]:
        """As `ModelFile.streams`, but without the readings that the models learned from."""
        return {key: one.template for key, one in self._starts.items()}

    def dumps(self) -> bytes:
        return _packed(self._blank, self.streams)

    @classmethod
    def loads(cls, data: bytes) -> Self:
        return cls(*_unpacked(data, "its --model"))


def with_starts(settings: Settings) -> tuple[Settings, Starts | None]:
    """For a run with no checkpoint: its options as `--model` fills them in, and the starts."""
    if settings.model is None:
        return settings, None
    settings = (file := ModelFile(settings.model)).fill_in(settings)
    return settings, Starts.of(file, settings)


def family_of(stream: Stream) -> Any:
    """The one that a fit has chosen."""
    return stream.family if stream.estimate is None else stream.estimate.parameters.emissions


def is_saved(path: str) -> bool:
    """Whether it is a saved model or fleet, even a damaged one."""
    return _SAVED.match(_head(path)) is not None


def is_database(path: str) -> bool:
    return _head(path).startswith(_SQLITE)


def _head(path: str) -> bytes:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return b""
    with open(path, "rb") as file:
        return file.read(_HEAD_BYTES)


def check_target(path: str, checkpoint: str | None) -> None:
    """Before a long run, and so that nothing but a saved model is replaced."""
    folder = os.path.dirname(real := os.path.realpath(path))
    if path == "-" or "://" in path or (os.path.exists(path) and not os.path.isfile(path)):
        raise UsageError(f"models are saved to a plain file, which {path} is not")
    owner = os.path.realpath(checkpoint) if checkpoint else None
    if any(one == owner or is_database(one) for one in (real, _CHECKPOINT_PART.sub("", real))):
        raise UsageError(f"{path} belongs to a checkpoint, and saving would write over it")
    if os.path.isfile(path) and os.path.getsize(path) and not is_saved(path):
        raise UsageError(
            f"{path} is not a saved model, and saving would write over it; name another file"
        )
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)):
        raise RunError(f"cannot save to {path}: its folder does not exist, or is read-only")


def updated(
    fleet: Mapping[Hashable, Stream],
    models: Mapping[str | None, HMM],
    dropped: Container[str | None] = (),
) -> dict[Hashable, Stream]:
    """A run's models, then those of the fleet that it started from whose keys had no reading."""
    keys = {_text(key): key for key in fleet}
    streams = {
        keys.get(name, name): model._stream
        for name, model in models.items()
        if model.n_observations or name not in keys
    }
    kept = (key for name, key in keys.items() if key not in streams and name not in dropped)
    return streams | {key: fleet[key] for key in kept}


def save(path: str, streams: dict[Hashable, Stream], as_fleet: bool) -> None:
    """One model as `HMM.load` reads it; several, or with `as_fleet` any, as `Fleet.load` does."""
    first = next(iter(streams.values()))
    if len(streams) == 1 and not as_fleet:
        return _write(path, None, {None: first})
    # A fleet's verdicts have room for no more states than its blank allows.
    alike = all(one.options.n_states == first.options.n_states for one in streams.values())
    options = first.options if alike else replace(first.options, n_states=None)
    blank = Stream.of(options, first.family)
    blank.frozen = first.frozen
    _write(path, blank, streams)


def _template(saved: Stream, settings: Settings, path: str) -> Stream:
    assert saved.estimate is not None
    options, family, asked = saved.options, saved.family, settings.emissions
    n, chosen = len(saved.estimate.parameters.stationary), family_of(saved)._name
    if asked not in (None, family._name, chosen):
        raise UsageError(f"--emissions {asked} contradicts the model {path}, which is {chosen}")
    if settings.states not in (None, n):
        raise UsageError(
            f"--states {settings.states} contradicts the model {path}, which has "
            f"{counted(n, 'state')}"
        )
    if n > (settings.states or MOST_CHOSEN):
        raise UsageError(
            f"the model {path} has {n} states, but a run without --states has at most {MOST_CHOSEN}"
        )
    if asked not in (None, family._name):
        family = family_named(asked)(features=family.features)
    if not options.given:
        options = replace(options, n_states=settings.states)
    options = replace(options, half_life=settings.half_life, refine=settings.refine)
    return transfer.template(saved, settings.frozen, options, family)


def _packed(blank: Stream | None, streams: dict[Any, Stream]) -> bytes:
    return storage.pack(streams[None]) if blank is None else storage.pack_fleet(blank, streams)


def _unpacked(data: bytes, source: str) -> tuple[Stream | None, dict[Hashable, Stream]]:
    if storage.is_fleet(data):
        return storage.unpack_fleet(data, source)
    return None, {None: storage.unpack(data, source)}


def _write(path: str, blank: Stream | None, streams: dict[Any, Stream]) -> None:
    try:
        storage.write_atomically(path, _packed(blank, streams))
    except OSError as error:
        raise RunError(f"cannot save to {path}: {error.strerror}") from None


def _text(key: Hashable) -> str | None:
    """A key from Python, as a source would give it."""
    if isinstance(key, bytes):
        return key.decode(errors="backslashreplace")
    return None if key is None else str(key)


def _other_features(wanted: Collection[Any], found: Collection[str]) -> str:
    advice = "; choose with --columns" if set(found) > set(wanted) else ""
    both = f"the features {_listed(wanted)}, but the source has {_listed(found)}"
    return f"the model has {both}{advice}"


def listed_keys(keys: Collection[str | None]) -> str:
    listed = _listed(key or "" for key in islice(keys, _LISTED_KEYS)) or "none"
    return listed + " and more" * (len(keys) > _LISTED_KEYS)


def _listed(names: Any) -> str:
    return ", ".join(map(repr, names))


def _is_number(symbol: Any) -> bool:
    try:
        float(symbol)
    except ValueError:
        return False
    return True
