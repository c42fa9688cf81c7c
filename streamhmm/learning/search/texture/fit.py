"""The fit of textures to the window.

Baum–Welch alone would find the parts of a cycle, which are likelier than any lasting regime. So
states come from long segments, or from Baum–Welch only where they turn out to last.
"""

from typing import NamedTuple

import numpy as np

from ....limits import MOST_CHOSEN
from ...baum_welch import EVERYTHING
from ...regimes import Regimes
from ...statistics import Statistics
from ..fitter import Fit, Fitter
from ..matching import assign
from .segmentation import Segmentation

#: States that are left sooner than this, on average, are parts of a cycle.
_SHORTEST_STAY = 40
#: Baum–Welch needs this many changes in the window to do better than the segmentation, which
#: cannot follow stays that are briefer than this on average.
MANY_CHANGES, _BRIEF = 6, 250
#: Its starts come from cells of this length, and from how far their readings move over these lags.
_CELL, _ROUGHNESS_LAGS = 16, (1, 2, 4, 8)
#: What it must gain for each change of state, in nats, from a start by roughness and by level.
#: The crests and troughs of a slow wave gain a little too.
_LEAST_GAINS = 3.0, 10.0


class Textures(NamedTuple):
    model: Statistics
    labels: np.ndarray
    #: What a state has to gain, in nats.
    price: float


def find_textures(
    fitter: Fitter, least: int, most: int, known: Statistics | None, thorough: bool
) -> Textures:
    """From `least` to `most` states. Unless `thorough`, only `known` ones can have brief stays."""
    segmentation = Segmentation(fitter)
    labels, price = segmentation.labels(least, most), segmentation.state_price
    model, rivals = fit_labels(fitter, labels), []
    if known and changes_of(known) >= max(MANY_CHANGES, known.weights.sum() / _BRIEF):
        rivals.append(_lasting(fitter, known, rounds=1))
    if thorough and fitter.window.size >= MANY_CHANGES * _SHORTEST_STAY:
        rivals.append(_brief_stays(fitter, least, most))
    fits = [f for f in rivals if f and f.model.n >= least and changes_of(f.model) >= MANY_CHANGES]
    if fits:
        best = max(fits, key=fitter.score)
        if fitter.score(best) > fitter.score(fitter.run(model, 1)) + price:
            model, labels = best.model, _labels(fitter, best.model)
    return Textures(model, labels, price)


def fit_textures(
    fitter: Fitter, n_states: int | None, before: Regimes | None, thorough: bool
) -> Regimes:
    """The regimes of the whole window, which keep the numbers that they had `before`."""
    least, most = n_states or 1, n_states or MOST_CHOSEN
    known = before.total if before and before.calibration.family._textured else None
    thorough |= known is None or fitter.window.size.bit_count() == 1
    model, labels, _ = find_textures(fitter, least, most, known, thorough)
    if known:
        overlaps = np.eye(model.n)[:, labels] @ fitter.details(known).shares[: model.n].T
        kept = {j: k for k, j in assign(np.where(overlaps >= 1, -overlaps, np.inf)).items()}
        others = (k for k in range(model.n) if k not in kept.values())
        model = model.select([kept[j] if j in kept else next(others) for j in range(model.n)])
    regimes = Regimes.of(fitter.calibration, model, fitter.belief_after(model, EVERYTHING), False)
    regimes.family, regimes.choice = fitter.family, before.choice if before and known else ""
    return regimes


def fit_labels(fitter: Fitter, labels: np.ndarray) -> Statistics:
    """The model in which each reading has this state."""
    n, window = labels.max() + 1, fitter.window
    sources = np.where(window.breaks[: window.size], n, np.roll(labels, 1))
    sources[0] = n
    pairs = np.bincount(sources * n + labels, minlength=(n + 1) * n).reshape(n + 1, n)
    model = Statistics(np.zeros(n), np.tile(fitter.whole, (n, 1)), pairs.astype(float))
    shares = np.ascontiguousarray(np.eye(n)[:, labels] * ~np.isnan(fitter.x).all(axis=0))
    # Each round weighs the readings by how well the last one predicted them.
    for done in range(3):
        if done == 1:
            shares[:, fitter.details(model).outliers] = 0.0
        table = fitter.calibration.tabulate(model.weights, model.values)
        fitter.calibration.fit(table, window.x, window.breaks, shares, model)
    return model


def _labels(fitter: Fitter, model: Statistics) -> np.ndarray:
    return fitter.details(model).shares.argmax(axis=0)


def changes_of(model: Statistics) -> float:
    return model.pairs[:-1].sum() - model.pairs.trace()


def _brief_stays(fitter: Fitter, least: int, most: int) -> Fit:
    """Part a state's readings in two, again and again, while that gives states that last."""
    best, labels, state = fitter.one_state(), np.zeros(fitter.window.size, int), 0
    traits = _traits(fitter)
    while state < (n := labels.max() + 1) < most:
        for trait, least_gain in zip(traits, _LEAST_GAINS, strict=True):
            start = np.where(_upper_half(trait, labels == state), n, labels)
            fit = _lasting(fitter, fit_labels(fitter, start)) if start.max() == n else None
            if fit is None:
                continue
            price = least_gain * (changes_of(fit.model) - changes_of(best.model))
            price = max(price, fitter.penalty(n + 1) - fitter.penalty(n)) if n >= least else price
            if fit.log_likelihood > best.log_likelihood + price and fit.model.n > best.model.n:
                best, labels = fit, _labels(fitter, fit.model)
                break
        else:
            state += 1
    return best


def _traits(fitter: Fitter) -> tuple[np.ndarray, np.ndarray]:
    """A row for each cell: the logarithms of its mean square moves; and its levels."""
    means = fitter.family._levels(fitter.whole[None]).means.T
    x = ((fitter.x - means) / fitter.calibration.spreads[:, None]).clip(-10, 10)

    def by_cell(rows: np.ndarray) -> np.ndarray:
        whole = np.nan_to_num(rows[:, : x.shape[1] // _CELL * _CELL])
        return whole.reshape(len(rows), -1, _CELL).mean(axis=2).T

    moves = np.vstack([x - np.roll(x, lag, axis=1) for lag in _ROUGHNESS_LAGS])
    return np.log(by_cell(moves**2) + 1e-3), by_cell(x)


def _upper_half(traits: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The chosen readings whose cells lie on one side, along the traits' principal axis."""
    own = traits[chosen[::_CELL][: len(traits)]]
    centre = own.sum(axis=0) / max(len(own), 1)
    axis = np.linalg.eigh((own - centre).T @ (own - centre))[1][:, -1]
    cells = np.minimum(np.arange(len(chosen)) // _CELL, len(traits) - 1)
    return chosen & ((traits - centre) @ axis > 0)[cells]


def _lasting(fitter: Fitter, model: Statistics, rounds: int = 4) -> Fit | None:
    """Baum–Welch, unless it leads to a state that does not last."""
    for _ in range(rounds):
        fit = fitter.run(model, 3)
        model, leaving = fit.model, 1 - np.diag(fit.model.transitions()).min()
        if leaving > 2 / _SHORTEST_STAY:
            break
    return fit if leaving <= 1 / _SHORTEST_STAY else None
