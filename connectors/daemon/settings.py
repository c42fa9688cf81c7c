"""Everything that a run is told. Importing it loads nothing heavy."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import urlsplit

from streamhmm.emissions import FAMILIES
from streamhmm.limits import MAX_FEATURES, MAX_LAG, MAX_STATES

from ..core.errors import UsageError

if TYPE_CHECKING:
    from ..core.source import SourceOptions

_TARGETS = ("output", "stays", "events")
NOTHING_TO_FREEZE = "--frozen needs a model to judge by; name one with --model"
_FILES = ("checkpoint", "report", "kafka_config", "mqtt_config", "model", "save")


@dataclass(frozen=True)
class ModelOptions:
    """How each key's model is built and fed."""

    states: int | None = None
    #: None: `for_numbers` for numbers, categorical for words.
    emissions: str | None = None
    half_life: float | None = None
    refine: bool = True
    #: In seconds.
    max_gap: float | None = None
    for_numbers: str = "auto"


@dataclass(frozen=True)
class Settings:
    """The options of `streamhmm run`, under the names of its flags; durations are in seconds.

    A wrong value raises `UsageError`.

    >>> Settings("plant.csv", key="pump", max_gap=900).key
    ('pump',)
    """

    source: str
    states: int | None = None
    emissions: str | None = None
    half_life: float | None = None
    refine: bool = True
    columns: tuple[str, ...] = ()
    key: tuple[str, ...] = ()
    time: str | None = None
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    max_gap: float | None = None
    output: str | None = None
    changes_only: bool = False
    checkpoint: str | None = None
    follow: bool | None = None
    strict: bool = False
    report: str | None = None
    metrics_port: int | None = None
    metrics_host: str = "127.0.0.1"
    kafka_config: str | None = None
    start: Literal["earliest", "latest"] = "earliest"
    group: str | None = None
    no_key: bool = False
    exclude: tuple[str, ...] = ()
    serve: int | None = None
    serve_host: str = "127.0.0.1"
    # These may hold secrets.
    webhook: str | None = field(default=None, repr=False)
    alertmanager: str | None = field(default=None, repr=False)
    stays: str | None = None
    events: str | None = None
    lag: int = 16
    mqtt_config: str | None = None
    model: str | None = None
    frozen: bool = False
    save: str | None = None
    forget_after: float | None = None

    def __post_init__(self) -> None:
        for name in ("source", *_TARGETS, *_FILES):
            if isinstance(path := getattr(self, name), PathLike):
                object.__setattr__(self, name, fspath(path))
            elif path == "":
                raise UsageError(f"the {name.replace('_', ' ')} is an empty name")
        for name in ("columns", "key", "missing", "exclude"):
            given = getattr(self, name)
            several = given if isinstance(given, list | tuple) else [given]
            object.__setattr__(self, name, tuple(dict.fromkeys(map(str, several))))
        self._check()

    def _check(self) -> None:
        if self.states is not None and not _whole(self.states, 1, MAX_STATES):
            raise UsageError(f"--states must be from 1 to the limit of {MAX_STATES} states")
        if not _whole(self.lag, 0, MAX_LAG):
            raise UsageError(f"--lag must be from 0 to {MAX_LAG:,} readings")
        if len(self.columns) > MAX_FEATURES:
            raise UsageError(f"--columns names more than the limit of {MAX_FEATURES} features")
        if self.frozen and self.model is None and self.checkpoint is None:
            raise UsageError(NOTHING_TO_FREEZE)
        if self.no_key and self.key:
            raise UsageError("--key and --no-key contradict each other")
        if self.emissions not in (None, *FAMILIES):
            raise UsageError(f"--emissions must be one of {', '.join(FAMILIES)}")
        if self.emissions == "categorical" and len(self.columns) > 1:
            raise UsageError("--emissions categorical models one column, but several are named")
        for flag, value in (
            ("--half-life", self.half_life),
            ("--max-gap", self.max_gap),
            ("--forget-after", self.forget_after),
        ):
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise UsageError(f"{flag} must be a finite number above 0, not {value!r}")
        for flag, port in (("--metrics-port", self.metrics_port), ("--serve", self.serve)):
            if port is not None and (port is True or not _whole(port, 0, 65535)):
                raise UsageError(f"{flag} must be from 0 to 65535")
        for flag, url in (("--webhook", self.webhook), ("--alertmanager", self.alertmanager)):
            if url is not None and not _is_web_address(url):
                raise UsageError(f"{flag} must be of the form http[s]://host[:port][/path]")
        if self.start not in ("earliest", "latest"):
            raise UsageError("--start must be earliest or latest")


def _whole(value: object, least: int, most: int) -> bool:
    return isinstance(value, Integral) and least <= int(value) <= most


def _is_web_address(url: object) -> bool:
    try:
        parts = urlsplit(url if isinstance(url, str) and url.isprintable() else "")
        host = (parts.hostname or "").encode("idna")
        return parts.scheme in ("http", "https") and len(host.split()) == 1 and parts.port != 0
    except ValueError:
        return False


def targets(settings: Settings) -> dict[str, str]:
    """Where records, stays and events go, by the names of their settings."""
    return {name: target for name in _TARGETS if (target := getattr(settings, name)) is not None}


def model_options(settings: Settings) -> ModelOptions:
    return ModelOptions(**_shared(settings, ModelOptions))


def source_options(settings: Settings) -> "SourceOptions":
    from ..core.source import SourceOptions

    return SourceOptions(
        **_shared(settings, SourceOptions),
        symbols=None if settings.emissions is None else settings.emissions == "categorical",
        resumable=settings.checkpoint is not None,
    )


def _shared(settings: Settings, options: type) -> dict[str, Any]:
    """A setting reaches the options that have a field of its name."""
    return {name: value for name, value in vars(settings).items() if hasattr(options, name)}
