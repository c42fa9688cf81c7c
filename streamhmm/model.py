"""The streaming hidden Markov model."""

import os
import warnings
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from river import base

from .diagnostics import Diagnostics
from .emissions.auto import Auto
from .emissions.shared.base import Emissions
from .engine import ingest, names, schedule, storage, transfer
from .engine.diagnosis import diagnose
from .engine.resolve import moment_parameters
from .engine.stream import Stream
from .forecast import Forecast, forecast
from .input.columns import columns_of_many, columns_of_one
from .input.times import hour_of, hours_of
from .parameters import Parameters
from .settings import FIRST_FIT, Options
from .verdicts import SCORE, STATE, UNFITTED, Part, Verdict, Verdicts

Hook = Callable[[Parameters], object]


class HMM(base.Clusterer):
    """A hidden Markov model that learns as readings arrive, in constant time and memory for each.

    A reading is a dict of features, or a bare number, symbol or flat array. None, NaN and an absent
    feature are missing values. A bad value raises `ValueError` and leaves the model as it was.

    A reading may come with its `time`, and many with their `times`: datetimes, or seconds since
    1970. The anomaly score then learns what is usual at each time of the day and of the week.

    One thread at a time may use a model. Any other may read `parameters` meanwhile.

    Parameters
    ----------
    n_states
        By default it is taken from given emissions, or else chosen from the data and revised.
    emissions
        `Auto()` by default. A family with values is held fixed; one without is learned.
    refine
        False gives the paper's estimator alone. True refines it toward maximum likelihood.
    half_life
        In readings: older ones fade. By default nothing is forgotten.
    resolve_every
        The readings between re-solves. By default the gap grows with the stream, up to a cap.
    on_resolve
        Called with the new `Parameters` after each re-solve.
    seed
        For the random starts of a fit.

    Examples
    --------
    >>> from streamhmm import HMM, Gaussian, Parameters
    >>> truth = Parameters([[0.98, 0.02], [0.1, 0.9]], Gaussian([20, 30], [1, 4]))
    >>> model = HMM()
    >>> for temperature in truth.sample(20_000, seed=1):
    ...     model.learn_one({"temperature": temperature})
    >>> model.resolve().emissions.means.round()
    array([[20.],
           [30.]])
    >>> model.predict_one({"temperature": 29.0})
    1

    References
    ----------
    Kontorovich, Nadler and Weiss, "On learning parametric-output HMMs", ICML 2013.
    """

    #: Hears of events such as a merged state. By default they are Python warnings.
    _notify: Callable[[str], object] | None = None

    def __init__(
        self,
        n_states: int | None = None,
        emissions: Emissions | None = None,
        *,
        refine: bool = True,
        half_life: float | None = None,
        resolve_every: int | None = None,
        on_resolve: Hook | None = None,
        seed: int = 0,
    ) -> None:
        if on_resolve is not None and not callable(on_resolve):
            raise ValueError(f"on_resolve must be a function, not {on_resolve!r}")
        self.n_states = n_states
        self.emissions = emissions
        self.refine = refine
        self.half_life = half_life
        self.resolve_every = resolve_every
        self.on_resolve = on_resolve
        self.seed = seed
        family = Auto() if emissions is None else emissions
        if not isinstance(family, Emissions):
            raise ValueError(f"emissions must be a family such as Gaussian(), not {emissions!r}")
        given = None if family._values is None else len(family._values)
        options = Options.checked(n_states, given, refine, half_life, resolve_every, seed)
        self._stream = Stream.of(options, family)
        self._hook_error: Exception | None = None

    @property
    def parameters(self) -> Parameters | None:
        """The model as of the last re-solve, or None before the first fit.

        >>> model = HMM()
        >>> model.learn_many(([20.0] * 10 + [30.0] * 10) * 20)
        >>> model.parameters.expected_stay.round()
        array([10., 10.])
        """
        estimate = self._stream.estimate
        return estimate.parameters if estimate else None

    @property
    def moment_parameters(self) -> Parameters | None:
        """The same, with the paper's π̂ and Â.

        >>> model = HMM()
        >>> model.learn_many(([20.0] * 10 + [30.0] * 10) * 10)
        >>> model.moment_parameters.stationary.round(1)
        array([0.5, 0.5])
        """
        estimate = self._stream.estimate
        return moment_parameters(self._stream, estimate) if estimate else None

    @property
    def diagnostics(self) -> Diagnostics | None:
        """How far `parameters` can be trusted.

        >>> model = HMM()
        >>> model.learn_many(([20.0] * 10 + [30.0] * 10) * 10)
        >>> model.diagnostics.solver_status
        'solved'
        """
        return diagnose(self._stream)

    @property
    def centers(self) -> dict[int, dict[Hashable, float]]:
        """The mean of each state in use, as river's clustering metrics take it. Symbols have none.

        >>> model = HMM()
        >>> model.learn_many({"temperature": ([20.0] * 10 + [30.0] * 10) * 10})
        >>> round(model.centers[1]["temperature"])
        30
        """
        found, label = self.parameters, self._stream.encoder.label
        if found is None or (means := getattr(found.emissions, "means", None)) is None:
            return {}
        shown = [label if label and name == "value" else name for name in found.features]
        in_use = np.flatnonzero(found.stationary).tolist()
        return {state: dict(zip(shown, means[state].tolist(), strict=True)) for state in in_use}

    @property
    def warming_up(self) -> bool:
        """True while the model still keeps every reading, and may renumber its states.

        >>> HMM().warming_up
        True
        """
        return self._stream.warming_up

    @property
    def n_observations(self) -> int:
        """The readings learned from, or by a frozen model taken. Wholly missing ones do not count.

        >>> HMM().n_observations
        0
        """
        return self._stream.n_observations

    @property
    def frozen(self) -> bool:
        """True if it only judges. `from_model` makes such a model.

        >>> HMM().frozen
        False
        """
        return self._stream.frozen

    @property
    def state_names(self) -> dict[int, str]:
        """The states that have names, by their present numbers.

        >>> HMM().state_names
        {}
        """
        return {number: name for number, name in enumerate(self._stream.names) if name}

    def name_states(self, state_names: Mapping[int, str | None]) -> None:
        """Name some states, by number. A name stays with its state; None takes it away.

        >>> model = HMM()
        >>> model.learn_many(([20.0] * 10 + [30.0] * 10) * 10)
        >>> model.name_states({0: "idle", 1: "running"})
        >>> model.state_names[model.predict_one(30.0)]
        'running'
        """
        names.give(self._stream, state_names)

    def learn_one(self, x: Any, *, time: Any = None) -> None:
        """Learn from the next reading.

        >>> HMM().learn_one({"flow": 2.5, "pressure": None})
        """
        stream = self._stream
        if stream.estimate is None:
            hours = None if time is None else np.array([hour_of(time)])
            ingest.feed(stream, columns_of_one(x), self._step, None, hours)
        else:
            hour = None if time is None else hour_of(time)
            ingest.stage(stream, x, True)
            if hour is not None:
                ingest.score_time(stream, hour, True)
            stream.window.size += 1
            if stream.window.size == stream.due:
                self._step()
        if stream.notices or self._hook_error:
            self._tell()

    def learn_many(self, X: Any, *, times: Any = None) -> None:
        """Learn from an array (readings × features, or flat), a data frame or a dict of columns.

        >>> HMM().learn_many({"flow": [2.5, 2.6], "pressure": [1.1, 1.0]})
        """
        table = columns_of_many(X)
        ingest.feed(self._stream, table, self._step, None, hours_of(times, table.size))
        self._tell()

    def predict_one(self, x: Any) -> int:
        """The likeliest state, were `x` the next reading.

        >>> model = HMM()
        >>> model.learn_many(([20.0] * 10 + [30.0] * 10) * 10)
        >>> model.predict_one(30.0)
        1
        """
        state, estimate = self._peek(x).item(STATE), self._stream.estimate
        return estimate.numbers[int(state)] if estimate else 0

    def predict_proba_one(self, x: Any) -> dict[int, float]:
        """The probability of each state, were `x` the next reading.

        >>> HMM().predict_proba_one(30.0)  # Until the first fit there is one state.
        {0: 1.0}
        """
        verdict = self._verdict(x)
        return dict(enumerate(verdict.probabilities.tolist()))

    def score_one(self, x: Any, *, time: Any = None) -> float:
        """The anomaly score, from 0 to 1, were `x` the next reading. From 0.99 it is an alert.

        >>> model = HMM()
        >>> model.learn_many(([20.0] * 10 + [30.0] * 10) * 10)
        >>> model.score_one(45.0) >= 0.99
        True
        """
        return self._peek(x, time).item(SCORE)

    def track_one(self, x: Any, *, time: Any = None) -> Verdict:
        """Judge the next reading, then learn from it.

        >>> HMM().track_one(30.0).state
        0
        """
        verdict = self._verdict(x, time, keep_time=True)
        self.learn_one(x, time=time if self._stream.tracker is None else None)
        return verdict

    def track_many(self, X: Any, *, times: Any = None) -> Verdicts:
        """As `track_one` for each reading in turn, so that no verdict depends on a later one.

        >>> HMM().track_many(([20.0] * 10 + [30.0] * 10) * 10).state[-12:-8]
        array([0, 0, 1, 1])
        """
        verdicts = self._track(X, times)[0]
        self._tell()
        return verdicts

    def forecast(self, horizon: int, level: float = 0.9) -> Forecast:
        """For each of the next readings: state probabilities, mean, and an interval at `level`.

        >>> model = HMM()
        >>> model.learn_many(([20.0] * 10 + [30.0] * 10) * 10)
        >>> model.forecast(horizon=2).mean.round().tolist()
        [[29.0], [28.0]]
        """
        if self.parameters is None:
            raise ValueError(f"there is no model to forecast from until {FIRST_FIT} readings")
        next_state, past = self._stream.next_state(), self._stream.window.untransformed().sequence
        return forecast(self.parameters, next_state, horizon, level, past)

    def resolve(self) -> Parameters | None:
        """Re-solve now, with every reading so far. It takes two readings to have a model.

        >>> model = HMM(1)
        >>> model.learn_many([1.0, 3.0])
        >>> model.resolve().emissions.means
        array([[2.]])
        """
        if self.parameters is not None or self._stream.can_fit:
            self._step(on_demand=True)
            self._tell()
        return self.parameters

    def end_sequence(self) -> None:
        """The next reading does not follow the last one.

        >>> model = HMM()
        >>> for day in [20.1, 20.3], [29.8, 30.0]:
        ...     model.learn_many(day)
        ...     model.end_sequence()
        """
        self._stream.window.end_sequence()
        self._stream.row = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole learning state, atomically.

        >>> HMM().save("pump.hmm")
        """
        storage.write_atomically(path, storage.pack(self._stream))

    @classmethod
    def load(cls, path: str | os.PathLike[str], on_resolve: Hook | None = None) -> Self:
        """Read a saved model, which goes on exactly as it would have.

        >>> HMM(3).save(path := "pump.hmm")
        >>> HMM.load(path).n_states
        3
        """
        return cls._of(storage.unpack(Path(path).read_bytes(), os.fspath(path)), on_resolve)

    @classmethod
    def from_model(
        cls, model: "HMM", *, frozen: bool = False, on_resolve: Hook | None = None
    ) -> Self:
        """A model for a new stream, with the options, states and names of a fitted one.

        Its own readings soon outweigh that start. If `frozen`, it follows and judges them, and
        learns nothing.

        >>> good_week = HMM()
        >>> good_week.learn_many(([20.0] * 10 + [30.0] * 10) * 10)
        >>> HMM.from_model(good_week, frozen=True).track_one(30.0).state
        1
        """
        if not isinstance(model, HMM):
            kind = type(model).__name__
            advice = "; Fleet.from_model takes a fleet" * (kind == "Fleet")
            raise ValueError(f"model must be an HMM, as HMM.load gives, not a {kind}{advice}")
        return cls._of(transfer.template(model._stream, bool(frozen)), on_resolve)

    @classmethod
    def _of(cls, stream: Stream, on_resolve: Hook | None) -> Self:
        saved = stream.options
        model = cls(
            saved.n_states,
            stream.family,
            refine=saved.refine,
            half_life=saved.half_life,
            resolve_every=saved.resolve_every,
            on_resolve=on_resolve,
            seed=saved.seed,
        )
        model._stream = stream
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_stream": storage.pack(self._stream), "_notify": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _stream=storage.unpack(state["_stream"]))

    def _track(self, X: Any, times: Any) -> tuple[Verdicts, list[Part]]:
        table, parts = columns_of_many(X), list[Part]()
        ingest.feed(self._stream, table, self._step, parts, hours_of(times, table.size))
        return Verdicts._of(parts, len(self.parameters.stationary) if self.parameters else 1), parts

    def _verdict(self, x: Any, time: Any = None, keep_time: bool = False) -> Verdict:
        row, estimate = self._peek(x, time, keep_time)[0], self._stream.estimate
        return Verdict._of(row, *(estimate.numbering if estimate else ([0], 1)))

    def _peek(self, x: Any, time: Any = None, keep_time: bool = False) -> np.ndarray:
        """The verdict on `x`, as one row. With `keep_time`, a fitted model's clock learns it."""
        stream, hour = self._stream, None if time is None else hour_of(time)
        if stream.tracker is None:
            ingest.check(stream, columns_of_one(x))
            return np.array([UNFITTED])
        ingest.stage(stream, x, False, warn=not keep_time)
        verdict = stream.tracker.peek(stream.window, stream.tracked)
        stream.tracked = stream.window.size
        if hour is not None and (score := ingest.score_time(stream, hour, keep_time)):
            verdict[0, SCORE] = max(score, verdict.item(SCORE))
        return verdict

    def _step(self, on_demand: bool = False) -> None:
        stream = self._stream
        try:
            resolved, parameters = schedule.step(stream, on_demand), self.parameters
        except (KeyboardInterrupt, SystemExit):
            # A signal's handler can raise anywhere, and a full window would take no more readings.
            if stream.window.size >= stream.due or stream.position >= stream.block_end:
                schedule.step(stream)
            raise
        if resolved and parameters is not None and self.on_resolve is not None:
            try:
                self.on_resolve(parameters)
            except Exception as error:
                # The rest of a batch is learned first, so that a faulty hook loses no reading.
                self._hook_error = self._hook_error or error

    def _tell(self) -> None:
        """Pass on notices, and a hook's error, now that the model is in order."""
        error, self._hook_error = self._hook_error, None
        while self._stream.notices:
            notice = self._stream.notices.pop(0)
            if self._notify is None:
                warnings.warn(notice, stacklevel=3)
            else:
                self._notify(notice)
        if error is not None:
            raise error


# What the connectors need beyond the public methods.


def track_with_sizes(model: HMM, X: Any, times: Any) -> tuple[Verdicts, np.ndarray]:
    """`track_many`, and how many states the model had at each reading."""
    verdicts, parts = model._track(X, times)
    model._tell()
    return verdicts, np.repeat([part[2] for part in parts], [len(part[0]) for part in parts] or 0)


def notifying(model: HMM, notify: Callable[[str], object]) -> HMM:
    """Have the model's notices go to `notify`, and not to Python's warnings."""
    model._notify = notify
    return model


def dumps(model: HMM) -> bytes:
    """What `save` writes."""
    return storage.pack(model._stream)


def loads(data: bytes, on_resolve: Hook | None = None) -> HMM:
    return HMM._of(storage.unpack(data), on_resolve)
