"""Forecasts, for river's time series tools."""

from typing import Any

from river.time_series.base import Forecaster

from ..forecast import check_horizon, states_ahead
from ..input.columns import is_missing
from .wrapper import Wrapper


class HMMForecaster(Wrapper, Forecaster):
    """Forecasts one series by an `HMM`, whose arguments it takes. It ignores exogenous features.

    `hmm.forecast` gives intervals and state probabilities too.

    Examples
    --------
    >>> from streamhmm import Gaussian, Parameters
    >>> pump = Parameters([[0.9, 0.1], [0.1, 0.9]], Gaussian([0, 20], [1, 1]))
    >>> forecaster = HMMForecaster()
    >>> for flow in [*pump.sample(20_000, seed=0), 20.0]:
    ...     forecaster.learn_one(flow)
    >>> [round(flow) for flow in forecaster.forecast(horizon=2)]
    [18, 16]
    """

    _latest: Any = 0.0

    def learn_one(self, y: Any, x: dict[Any, Any] | None = None) -> None:
        """Learn from the next value of the series.

        >>> HMMForecaster().learn_one(2.5)
        """
        self.hmm.learn_one({"value": y})
        if not is_missing(y):
            self._latest = y

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[Any]:
        """Each step's mean, or its likeliest symbol. Before the first fit, the latest value.

        >>> HMMForecaster().forecast(horizon=2)
        [0.0, 0.0]
        """
        check_horizon(horizon)
        parameters = self.hmm.parameters
        if parameters is None:
            return [self._latest] * horizon
        family = parameters.emissions
        if family._lookback or family._transforms:
            return self.hmm.forecast(horizon).mean[:, 0].tolist()
        states = states_ahead(parameters, self.hmm._stream.next_state(), horizon)
        if family._symbols is not None:
            return [family._symbols[k] for k in (states @ family._given).argmax(axis=1)]
        return (states @ family._levels(family._given).means[:, 0]).tolist()
