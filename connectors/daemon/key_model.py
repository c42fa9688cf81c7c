"""One key's model, and the step that takes one reading. It needs no loop around it."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import orjson

from streamhmm import HMM, Parameters
from streamhmm.emissions import family_named
from streamhmm.emissions.shared.base import Emissions
from streamhmm.limits import MAX_FEATURES
from streamhmm.model import dumps, loads, notifying, track_with_sizes
from streamhmm.verdicts import Verdicts
from streamhmm.watch.watch import Watch

from ..core.source import Notify
from ..sinks.views.tally import Tally
from ..sinks.views.usage import described_readings
from .model_files import Start
from .settings import ModelOptions

Reading = Mapping[str, float | str | None]
#: What a fault in one key's model may raise, which must not stop the other keys.
FAULTS = (ArithmeticError, LookupError, RuntimeError, TypeError)


def warn_of_key(notify: Notify, key: str | None, sentence: str) -> None:
    notify("warning", sentence if key is None else f"key {key}: {sentence}")


class ReadingResult(NamedTuple):
    """The first five fields are those of `sinks.records.record`, in its order."""

    reading: Reading
    state: int
    probabilities: list[float]
    anomaly_score: float
    log_likelihood: float | None
    #: Whether `--changes-only` writes this one.
    changed: bool


class KeyModel:
    """An `HMM`, and what is remembered around it so that no record depends on how the stream
    was cut into batches or runs.

    `notify` gets the model's sentences, such as that a new regime has no room.
    """

    def __init__(
        self,
        options: ModelOptions,
        notify: Callable[[str], None],
        on_resolve: Callable[[Parameters], None] | None = None,
        start: Start | None = None,
    ) -> None:
        self.options, self.start = options, start
        self._notify = notify
        self._on_resolve = on_resolve
        #: None until a value shows whether the key has numbers or symbols.
        self.model: HMM | None = None
        self.family: str | None = None
        #: The features that have had a value, which a record shows even when they are missing.
        self.features: tuple[str, ...] = ()
        #: Whether they were known from the start, as the columns of a table are.
        self.fixed = False
        self.last_time: int | None = None
        self.last_state = -1
        #: For the summary. `KeyedModels` keeps it up; a Quix worker's keys have none.
        self.tally: Tally | None = None
        #: Finds stays and events, if any are wanted. Their times are zoned as the key's first was.
        self.watch: Watch | None = None
        self.zoned: bool | None = None

    @classmethod
    def around(cls, model: HMM) -> "KeyModel":
        """For the summary of a saved model."""
        self = cls(ModelOptions(), print)
        self.model, self.features = model, tuple(map(str, model._stream.encoder.features))
        return self

    @property
    def names(self) -> tuple[str | None, ...]:
        """Of the states, by number. Empty if none has a name."""
        if self.model is not None:
            return self.model._stream.names
        return () if self.start is None else self.start.template.names

    def watch_with(self, lag: int | None) -> None:
        """Before the next reading. None stops the watch, and what it knew is lost."""
        if lag is None:
            self.watch = None
        elif self.watch is None:
            self.watch = Watch(lag, self.model)
        else:
            self.watch.set_lag(lag)

    def fix_features(self, features: tuple[str, ...], symbols: bool) -> None:
        """Before the first reading of a `Batch.uniform` source: name its columns."""
        self._build(dict.fromkeys(features, symbols), True)
        self.features, self.fixed = features, True

    def open(self, features: tuple[str, ...]) -> bool:
        """Before a first reading with these numbers, which goes straight to the model."""
        try:
            self._build(dict.fromkeys(features, False), False)
        except ValueError:
            return False
        self.features = features
        return True

    def close(self) -> None:
        """Drop a model that has not taken its first reading after all."""
        self.model, self.family, self.features = None, None, ()

    def step(self, reading: Reading, time: int | None = None) -> ReadingResult:
        """Judge one reading and learn from it. `time` is in nanoseconds.

        A reading that the model cannot take raises `ValueError`, and is not learned.
        """
        if time is not None:
            gap, last = self.options.max_gap, self.last_time
            if gap is not None and last is not None and abs(time - last) > gap * 1e9:
                self.end_sequence()
            self.last_time = time
        return self.judge(reading, time)

    def judge(self, reading: Reading, time: int | None) -> ReadingResult:
        """`step`, for a caller that looks for gaps itself."""
        values = {name: x for name, x in reading.items() if x is not None and x == x}
        if self.model is None and not values:
            if self.watch is not None:
                self.watch.skip(time)
            return self._verdict({}, 0, [1.0], 0.0, None)
        unused = self.model is None
        if unused:
            self._build({name: isinstance(x, str) for name, x in values.items()}, False)
        assert self.model is not None
        shown = {name: values.pop(name, None) for name in self.features}
        if values:
            symbols = self.family == "categorical"
            shown |= {name: x for name, x in values.items() if isinstance(x, str) == symbols}
            if not self.fixed:
                shown = dict(sorted(shown.items()))
        try:
            if self.watch is None:
                verdict = self.model.track_one(shown, time=time and time // 10**9)
            else:
                verdict = self.watch.track_one(self.model, shown, time)
        except ValueError:
            if unused:
                self.close()
            raise
        if len(self.features) < len(shown) <= MAX_FEATURES:
            self.features = tuple(shown)
        likelihood = verdict.log_likelihood
        return self._verdict(
            shown,
            verdict.state,
            verdict.probabilities.tolist(),
            verdict.anomaly_score,
            likelihood if likelihood == likelihood else None,
        )

    def end_sequence(self) -> None:
        if self.model is not None:
            self.model.end_sequence()

    def resolve(self) -> None:
        if self.model is not None:
            self.model.resolve()

    @property
    def n_observations(self) -> int:
        return 0 if self.model is None else self.model.n_observations

    @property
    def n_described(self) -> int:
        """The readings that its summary tells of."""
        return 0 if self.model is None else described_readings(self.model, self.tally)

    @property
    def families(self) -> set[str | None]:
        """The family's name, and under `auto` that of its choice so far."""
        if self.model is None or self.family != "auto":
            return {self.family}
        fit = self.model.parameters
        return {"auto", "gaussian" if fit is None else fit.emissions.to_dict()["family"]}

    def track_many(
        self, columns: dict[str, np.ndarray], times: np.ndarray | None
    ) -> tuple[Verdicts, np.ndarray]:
        """The model's verdicts, and how many states it had at each reading."""
        assert self.model is not None
        if self.watch is None:
            verdicts, sizes = track_with_sizes(self.model, columns, times)
        else:
            verdicts, sizes = self.watch.track_many(self.model, columns, times)
        return verdicts, np.maximum(sizes, self.options.states or 1)

    def _verdict(
        self,
        reading: Reading,
        state: int,
        probabilities: list[float],
        anomaly_score: float,
        log_likelihood: float | None,
    ) -> ReadingResult:
        probabilities += [0.0] * ((self.options.states or 1) - len(probabilities))
        changed, self.last_state = state != self.last_state, state
        return ReadingResult(reading, state, probabilities, anomaly_score, log_likelihood, changed)

    def _build(self, columns: dict[str, bool], whole: bool) -> None:
        """The arguments are those of `Start.model`."""
        if self.start is not None:
            self.model = model = notifying(self.start.model(columns, whole), self._notify)
            model.on_resolve, self.family = self._on_resolve, model._stream.family._name
            self.features = tuple(sorted(map(str, model._stream.encoder.features)))
            return
        options, symbols = self.options, all(columns.values())
        self.family = options.emissions or ("categorical" if symbols else options.for_numbers)
        model = HMM(
            options.states,
            _family(self.family, tuple(columns) if whole else None),
            refine=options.refine,
            half_life=options.half_life,
            on_resolve=self._on_resolve,
        )
        self.model = notifying(model, self._notify)

    def dumps(self) -> bytes:
        """The whole state: a line of JSON, any watch, and the model in its own versioned format."""
        head, arrays = {name: getattr(self, name) for name in _STORED}, b""
        if self.watch is not None:
            notes, arrays = self.watch.dump()
            head |= {"zoned": self.zoned, "watch": notes, "watch_bytes": len(arrays)}
        if self.tally is not None:
            head["tally"] = self.tally.dump()
        model = b"" if self.model is None else dumps(self.model)
        return b"".join([orjson.dumps(head), b"\n", arrays, model])

    @classmethod
    def loads(
        cls,
        data: bytes,
        options: ModelOptions,
        notify: Callable[[str], None],
        on_resolve: Callable[[Parameters], None] | None = None,
        start: Start | None = None,
    ) -> "KeyModel":
        """Undo `dumps`. Damaged data raises `ValueError`."""
        self = cls(options, notify, on_resolve, start)
        head, _, body = data.partition(b"\n")
        try:
            stored = orjson.loads(head)
            for name in _STORED:
                setattr(self, name, stored[name])
            self.features = tuple(self.features)
            self.tally = Tally(stored["tally"]) if "tally" in stored else None
            if "watch" in stored:
                self.zoned, size = stored["zoned"], stored["watch_bytes"]
                self.watch, body = Watch.load(stored["watch"], body[:size]), body[size:]
        except (ValueError, KeyError, TypeError):
            raise ValueError("its first line is damaged") from None
        if self.family is not None:
            self.model = notifying(loads(body, on_resolve), notify)
        return self


@lru_cache(64)
def _family(name: str, features: tuple[str, ...] | None) -> Emissions:
    """A family never changes, so keys share one."""
    return family_named(name)(features=features)


_STORED = ("family", "features", "fixed", "last_time", "last_state")
