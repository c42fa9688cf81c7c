"""What a model expects of the readings to come."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .emissions import Emissions, Poisson
from .engine.stream import Stream
from .parameters import Parameters

#: Enough to close any bracket of counts, and one of numbers to a float's last digit.
_HALVINGS = 56


@dataclass(frozen=True, slots=True)
class Forecast:
    """A row for each step ahead; the first is the next reading.

    For numbers, `lower` and `upper` are quantiles of the mixture of the states, with equal tails.

    Symbols have a column each, in the order of `emissions.symbols`. `mean` is the symbol's
    probability. `upper` is 1 for the fewest symbols that together reach the level, and `lower` is
    1 for a symbol that reaches it alone.
    """

    #: Horizon × states.
    probabilities: np.ndarray
    #: These are horizon × features.
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def forecast(
    parameters: Parameters, next_state: np.ndarray, horizon: int, level: float
) -> Forecast:
    """Forecast from the distribution of the next reading's state.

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
    if family._symbolic:
        mean = np.minimum(probabilities @ family._given, 1.0)
        return Forecast(probabilities, mean, *_likeliest_symbols(mean, level))
    mean = probabilities @ family._levels(family._given).means
    interval = _count_interval if isinstance(family, Poisson) else _normal_interval
    return Forecast(probabilities, mean, *interval(family, probabilities, (1 - level) / 2))


def next_state_of(stream: Stream) -> np.ndarray:
    """The distribution of the next reading's state in a fitted stream, by the states' numbers."""
    tracker, published, window = stream.tracker, stream.published, stream.window
    assert tracker is not None
    assert published is not None
    stream.track()
    next_state = np.zeros(len(published.parameters.stationary))
    next_state[published.numbers] = tracker.next_state(bool(window.breaks[window.size]))
    return next_state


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


def _normal_interval(family: Emissions, weights: np.ndarray, tail: float) -> np.ndarray:
    from scipy.special import ndtr, ndtri

    means, covariances = family._levels(family._given)
    spreads = np.sqrt(np.einsum("jff->fj", covariances))
    # The upper quantile is the lower one of the mirror image, which keeps a small tail's digits.
    signs = np.array([1.0, -1.0])[:, None, None]
    centres = signs[..., None] * means.T

    def reached(x: np.ndarray) -> np.ndarray:
        return np.vecdot(ndtr((x[..., None] - centres) / spreads), weights[:, None]) >= tail

    own = centres + ndtri(tail) * spreads
    return signs * _least(reached, own.min(axis=-1), own.max(axis=-1), len(weights))


def _count_interval(family: Emissions, weights: np.ndarray, tail: float) -> np.ndarray:
    from scipy.special import pdtr

    rates, shares = family._given.T, np.array([tail, 1 - tail])[:, None, None]

    def reached(x: np.ndarray) -> np.ndarray:
        return np.vecdot(pdtr(np.floor(x)[..., None], rates), weights[:, None]) >= shares

    most = rates.max(axis=1)
    beyond = np.ceil(most + 10 * np.sqrt(most) + 40)
    return np.floor(_least(reached, np.zeros((2, 1, 1)), beyond, len(weights)))


def _least(
    reached: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, horizon: int
) -> np.ndarray:
    """Bisect for both ends, every step and every feature at once. Counts rule out slopes."""
    low = low + np.zeros((horizon, high.shape[-1]))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = reached(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high
