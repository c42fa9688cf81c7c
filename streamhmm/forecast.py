"""What a model expects of the readings to come."""

import numbers
from dataclasses import dataclass

import numpy as np

from .emissions.shared.numeric import Numeric
from .inference.chain import walk
from .parameters import Parameters

#: Enough to close any bracket of counts, and one of numbers to a float's last digit.
_HALVINGS = 56
#: A family with memory is simulated on so many paths, or on fewer if they would hold more numbers.
_PATHS, _FEWEST_PATHS, _MOST_NUMBERS = 1000, 40, 2**23


@dataclass(frozen=True, slots=True)
class Forecast:
    """A row for each step ahead; the first is the next reading.

    For numbers, `lower` and `upper` are quantiles of the mixture of the states, with equal tails.
    Where a reading depends on earlier ones, they and `mean` come from simulated paths.

    Symbols have a column each, in the order of `emissions.symbols`. `mean` is the symbol's
    probability. `upper` is 1 for the fewest symbols that together reach the level, and `lower` is
    1 for a symbol that reaches it alone.

    >>> from streamhmm import HMM
    >>> model = HMM()
    >>> model.learn_many([20.5] * 100)
    >>> model.forecast(horizon=2).mean.tolist()
    [[20.5], [20.5]]
    """

    #: Horizon × states.
    probabilities: np.ndarray
    #: These are horizon × features.
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def forecast(
    parameters: Parameters,
    next_state: np.ndarray,
    horizon: int,
    level: float,
    past: np.ndarray | None = None,
) -> Forecast:
    """Forecast from the distribution of the next reading's state, and the readings before it.

    Examples
    --------
    >>> from streamhmm import Gaussian
    >>> model = Parameters([[0.9, 0.1], [0.3, 0.7]], Gaussian([0, 10], [1, 1]))
    >>> ahead = forecast(model, np.array([1.0, 0.0]), horizon=2, level=0.9)
    >>> ahead.mean[:, 0], ahead.upper[:, 0].round(2)
    (array([0., 1.]), array([ 1.64, 10.  ]))
    """
    if not (isinstance(level, numbers.Real) and 0 < level < 1):
        raise ValueError(f"level must lie between 0 and 1, such as 0.9, not {level!r}")
    family, level = parameters.emissions, float(level)
    probabilities = states_ahead(parameters, next_state, horizon)
    if not isinstance(family, Numeric):
        mean = np.minimum(probabilities @ family._given, 1.0)
        return Forecast(probabilities, mean, *_likeliest_symbols(mean, level))
    tail = (1 - level) / 2
    if family._lookback or family._transforms:
        past = np.empty((len(parameters.features), 0)) if past is None else past
        paths = _simulate(parameters, next_state, past, horizon)
        return Forecast(probabilities, paths.mean(axis=0), *np.quantile(paths, [tail, 1 - tail], 0))
    mean = probabilities @ family._levels(family._given).means
    return Forecast(probabilities, mean, *_interval(family, probabilities, tail))


def _simulate(
    parameters: Parameters, next_state: np.ndarray, past: np.ndarray, horizon: int
) -> np.ndarray:
    """Paths × horizon × features. The seed is fixed, so that a forecast can be repeated."""
    count = int(np.clip(_MOST_NUMBERS // (horizon * len(past)), _FEWEST_PATHS, _PATHS))
    random, rows = np.random.default_rng(0), np.vstack([parameters.transitions, next_state])
    rows = rows.cumsum(axis=1)
    states = np.array([walk(rows, uniform) for uniform in random.random((count, horizon))])
    return parameters.emissions._continuation(states, random, past)


def states_ahead(parameters: Parameters, next_state: np.ndarray, horizon: int) -> np.ndarray:
    """Horizon × states: the probability of each state at each step."""
    check_horizon(horizon)
    rows, leap = np.array([next_state], dtype=float), parameters.transitions
    while len(rows) < horizon:
        rows, leap = np.vstack([rows, rows[: horizon - len(rows)] @ leap]), leap @ leap
    return rows / rows.sum(axis=1, keepdims=True)


def check_horizon(horizon: object) -> None:
    if isinstance(horizon, bool) or not isinstance(horizon, numbers.Integral) or int(horizon) < 1:
        raise ValueError(f"horizon must be a whole number of at least 1, not {horizon!r}")


def _likeliest_symbols(chances: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(-chances, axis=1, kind="stable")
    ranked, upper = np.take_along_axis(chances, order, axis=1), np.empty_like(chances)
    np.put_along_axis(upper, order, ranked.cumsum(axis=1) - ranked < level - 1e-12, axis=1)
    return upper * (upper.sum(axis=1, keepdims=True) == 1), upper


def _interval(family: Numeric, weights: np.ndarray, tail: float) -> np.ndarray:
    """Bisect for both ends, every step and every feature at once. Counts rule out slopes."""
    distribution, shares = family._distribution(family._given), np.array([tail, 1 - tail])
    own = family._quantiles(family._given, shares.clip(1e-300, 1 - 1e-16))
    low = own.min(axis=1, keepdims=True) + np.zeros((len(weights), 1))
    high = own.max(axis=1, keepdims=True) + np.zeros_like(low)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = np.einsum("ehjf,hj->ehf", distribution.cdf(middle[:, :, None]), weights)
        above = below >= shares[:, None, None]
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.floor(high) if family._discrete else high
