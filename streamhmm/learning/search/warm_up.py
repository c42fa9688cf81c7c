"""Fits from scratch, while the window still holds every reading."""

from collections.abc import Sequence

import numpy as np

from ...emissions.auto import Auto
from ...emissions.gaussian import Gaussian
from ...emissions.shared.base import Emissions
from ...input.window import Window
from ...settings import Options
from ..baum_welch import EVERYTHING, MIXTURE, TRANSITIONS
from ..regimes import Regimes
from ..statistics import Statistics
from . import shortcut
from .choice import PLAIN, are_switches, choose
from .fitter import Fitter
from .growth import Search
from .levels import Task, fit_levels
from .matching import assign
from .texture.choice import choose_textures
from .texture.fit import fit_textures

#: A stream that is found coarse at about this length stays so. The signs of tiles come and go
#: with the fit, and the number of states would swing with them.
TRUSTED = 4096
#: The search finds a state worth up to half of this in readings that have none.
_SEARCHED_NATS = 25.0


def mode_of(options: Options, family: Emissions) -> int:
    if options.given:
        return TRANSITIONS
    # Symbols or textures alone do not identify a mixture.
    return EVERYTHING if options.refine or family._symbolic or family._textured else MIXTURE


def fit_window(
    family: Emissions,
    window: Window,
    n_states: int | None,
    mode: int,
    before: Regimes | None,
    seed: Sequence[int],
    thorough: bool,
) -> Regimes:
    """Find the regimes of the whole window. `before` has a say in their order and coarseness."""
    # Textures are refitted so often that `Auto` chooses anew only when the window has doubled.
    if before and before.family and before.family._textured and not thorough:
        family = family if window.size.bit_count() == 1 else before.family
    if family._textured:
        return fit_textures(Fitter.of(family, window), n_states, before, thorough)
    if mode == EVERYTHING and (regimes := _by_shortcut(family, window, n_states, before)):
        return regimes
    random = np.random.default_rng(seed)
    task = Task(n_states, before is not None and before.coarse and window.size > TRUSTED, random)
    if isinstance(family, Auto):
        found, choice = choose(family, window, task, memory=mode != MIXTURE)
        if mode != MIXTURE and (
            textures := choose_textures(found, window, n_states, before, thorough)
        ):
            return textures
    else:
        found, choice = fit_levels(family, window, task), ""
    fitter, order = found.fitter, found.order
    fit, family, coarse = order.fit, fitter.family, order.coarse
    search = Search(fitter, random, choosing=n_states is None)
    improvable = not order.merged
    if improvable and (thorough or family._symbolic):
        fit = search.improve(fit)
    fit = fitter.polish(fit.model) if thorough else fitter.run(fit.model)
    if mode == MIXTURE:
        fit = fitter.polish(as_mixture(fit.model), MIXTURE)
    regimes = _numbered(fitter, fit.model, before, coarse)
    regimes.choice, regimes.floors = choice, found.shares
    if thorough and n_states is not None:
        regimes.needless = _needless(fitter, regimes.total)
    return regimes


def _by_shortcut(
    family: Emissions, window: Window, n_states: int | None, before: Regimes | None
) -> Regimes | None:
    auto = isinstance(family, Auto)
    if not shortcut.is_worth_trying(family, len(window.x), before) or are_switches(window.readings):
        return None
    fitter = Fitter.of(Gaussian._of(None, family.features, strict=not auto), window)
    if (fit := shortcut.clear_fit(fitter, before.total if before else None, n_states)) is None:
        return None
    regimes = _numbered(fitter, fit[0], before, False, fit[1])
    regimes.choice = PLAIN if auto else ""
    return regimes


def _numbered(
    fitter: Fitter,
    model: Statistics,
    before: Regimes | None,
    coarse: bool,
    belief: np.ndarray | None = None,
) -> Regimes:
    if (order := _order(fitter, model, before)) != sorted(order):
        model, belief = model.select(order), None if belief is None else belief[order]
    belief = fitter.belief_after(model, EVERYTHING) if belief is None else belief
    regimes = Regimes.of(fitter.calibration, model, belief, coarse)
    regimes.family = None if fitter.family._symbolic else fitter.family
    return regimes


def _needless(fitter: Fitter, model: Statistics) -> list[int]:
    """The nearest two states, if they gain little more over one than chance would."""
    if model.n == 1:
        return []
    distances = fitter.distances(model, model) + np.tril(np.full((model.n, model.n), np.inf))
    i, j = divmod(int(distances.argmin()), model.n)
    apart, merged = (
        fitter.run(model.loosened(), 4),
        fitter.run(model.merged(fitter.calibration, i, j), 6),
    )
    # BIC alone would condemn true states, where there are many states or features.
    by_chance = _SEARCHED_NATS + 2 * model.n + fitter.family._free_parameters(model.values)
    price = min(by_chance, fitter.penalty(model.n) - fitter.penalty(model.n - 1))
    return [i, j] if apart.log_likelihood - merged.log_likelihood < price else []


def as_mixture(model: Statistics) -> Statistics:
    return model._replace(pairs=np.tile(model.weights / model.n, (model.n + 1, 1)))


def _order(fitter: Fitter, model: Statistics, before: Regimes | None) -> list[int]:
    """States of one number go from low to high. Others stay near the places that they had."""
    family = fitter.family
    if family._symbolic:
        levels = model.values @ np.arange(model.values.shape[1])
    else:
        levels = family._levels(model.values).means[:, 0]
    order = levels.argsort(kind="stable").tolist()
    if (
        before is None
        or (len(fitter.x) == 1 and not family._symbolic)
        or before.calibration.family is not type(family)
    ):
        return order
    places = assign(fitter.distances(model, before.total))
    return sorted(order, key=lambda j: places.get(j, before.total.n))
