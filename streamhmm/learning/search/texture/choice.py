"""`Auto`: whether states differ in texture. The signs need no kernel beyond those of the levels."""

import numpy as np

from ....emissions import family_named
from ....emissions.shared.scale import screen
from ....input.window import Window
from ...regimes import Regimes
from ...statistics import Statistics
from ..fitter import Fitter
from ..levels import Found
from ..noise import is_white, median
from ..order import CLOSE
from .fit import MANY_CHANGES, changes_of, fit_textures

#: Fewer readings show too little of a rhythm, and every random walk seems to have one.
_FEWEST = 128
#: Without one, textures need time to differ. A fit before that would only cost its compilation.
_FEWEST_WITHOUT_RHYTHM = 512
#: Levels that are left sooner than this, on average, may be the parts of a cycle.
_SHORTEST_STAY = 8
#: So many levels may be the parts of fewer textures, if two are this near (see `separations`), and
#: the chain remembers for so many stays.
_TILES, _OVERLAPPING, _MEMORY = 5, 0.5, 4
#: The nats that heavy tails lose on each reading where the noise is Gaussian.
_HANDICAP = 0.04
#: A feature moves if its median step is this share of its mean deviation. Appliances do not.
_MOVING = 0.015
#: It is restless if that is this share of its mean step. A household's power moves by jumps.
_RESTLESS = 0.4
#: Levels leave something to explain if so many lags predict this share of their errors, beyond the
#: share of so many readings, which chance can account for.
_LAGS, _PREDICTED, _BY_CHANCE = 12, 0.03, 40
#: A rhythm takes the autocorrelation this far below 0 within so many lags, and by so many of its
#: standard errors.
_DIP, _DIP_LAGS, _DIP_ERRORS = 0.1, 64, 2.5


def choose_textures(
    found: Found, window: Window, n_states: int | None, before: Regimes | None, thorough: bool
) -> Regimes | None:
    """Textures, if they describe the window better than the levels that were `found`."""
    levels, fit, x = found.fitter, found.order.fit, window.readings
    model, changes = fit.model, changes_of(fit.model)
    stay = window.size / (changes + 1)
    lasting = model.n > 1 and stay >= _SHORTEST_STAY
    if window.size < _FEWEST or (lasting and changes >= MANY_CHANGES):
        return None
    moving, restless = np.array([_movement(series) for series in x]).T
    if not moving.any():
        return None
    unexplained = moving & _predictable(levels, model)
    rhythmic = any(map(_has_rhythm, _tamed(x[unexplained])))
    if rough := not lasting and window.size >= _FEWEST_WITHOUT_RHYTHM:
        rough = (restless & (unexplained | _flicker_in_groups(levels, model, stay))).any()
    if before is not None and before.calibration.family._textured:
        # A step or two may be one more texture, and every change of family renumbers the states.
        rough |= unexplained.any()
    if not (rhythmic or rough):
        return None
    family = family_named("autoregressive")._of(None, levels.family.features, strict=False)
    fitter = Fitter.of(family, window)
    regimes = fit_textures(fitter, n_states, before, thorough)
    if rhythmic and not lasting and not _distinct(levels, model):
        regimes.choice = "Autoregressive, since the readings have a rhythm, and hold no level"
        return regimes
    regimes.choice = "Autoregressive, since the states differ in texture, and not only in level"
    score = fitter.score(fitter.run(regimes.total, 1)) + _HANDICAP * fitter.observed * (not lasting)
    return regimes if regimes.total.n > 1 and score > levels.score(fit) else None


def _flicker_in_groups(levels: Fitter, model: Statistics, stay: float) -> bool:
    """Whether states overlap, and the chain remembers far longer than they last."""
    if model.n < _TILES or levels.least_separation(model) > _OVERLAPPING:
        return False
    return 1 - np.sort(np.linalg.eigvals(model.transitions()).real)[-2] < 1 / (_MEMORY * stay)


def _distinct(levels: Fitter, model: Statistics) -> bool:
    """Whether there are levels that stand clear of their noise, however briefly they last."""
    return model.n > 1 and levels.least_separation(model) >= CLOSE and is_white(levels, model)


def _movement(series: np.ndarray) -> tuple[bool, bool]:
    """Whether a feature moves, and whether it does so all the time and not by jumps."""
    seen = screen(series)
    if len(seen) < _FEWEST // 2:
        return False, False
    steps = np.abs(np.diff(seen))
    moves = median(steps) > _MOVING * np.abs(seen - seen.mean()).mean()
    return moves, moves and median(steps) > _RESTLESS * steps.mean()


def _predictable(levels: Fitter, model: Statistics) -> np.ndarray:
    """For each feature, whether its lags predict the model's errors. In a true one nothing does."""
    size, x = levels.window.size, levels.x
    filtered = levels.details(model).filtered[:, :-1]
    ahead = model.transitions() @ levels.family._levels(model.values).means
    errors, shares = _tamed((x[:, 1:] - ahead.T @ filtered)[:, _LAGS - 1 :]), []
    for series, error in zip(_tamed(x), errors, strict=True):
        lags = np.array([series[k : k - _LAGS] for k in range(_LAGS)])
        sums = lags @ error
        gain = sums @ np.linalg.solve(lags @ lags.T + 1e-9 * np.eye(_LAGS), sums)
        shares.append(gain / (error @ error + 1e-9))
    return np.array(shares) > _PREDICTED + _BY_CHANCE / size


def _has_rhythm(series: np.ndarray) -> bool:
    products = np.correlate(series, np.pad(series, (0, _DIP_LAGS)))[::-1]
    correlations = products[1:] / (products[0] + 1e-9)
    # Bartlett's standard error, if the readings were only slow to forget.
    memory = correlations[: (correlations <= 0).argmax()]
    error = np.sqrt((1 + 2 * memory @ memory) / len(series))
    return bool(correlations.min() < -max(_DIP, _DIP_ERRORS * error))


def _tamed(x: np.ndarray) -> np.ndarray:
    """Each row around 0 and within about ±1, with glitches clipped and missing values at 0."""
    tamed = np.zeros(x.shape)
    for series, row in zip(x, tamed, strict=True):
        seen = ~np.isnan(series)
        if seen.any():
            gaps = series[seen] - median(series[seen])
            width = 3 * np.partition(np.abs(gaps), at := 9 * len(gaps) // 10)[at] + 1e-200
            gaps = gaps.clip(-width, width) / width
            row[seen] = gaps - gaps.mean()
    return tamed
