"""`Auto`: which family to learn. Cheap signs say which are worth a fit, and so worth compiling."""

import numpy as np

from ...emissions import family_named
from ...emissions.shared.base import Emissions
from ...input.window import Window
from ...limits import MOST_CHOSEN
from ..statistics import Statistics
from . import steps
from .fitter import Fitter
from .levels import MUTED, Found, Task, fit_levels, fit_transformed
from .noise import Noise, is_white, noise_around
from .order import CLOSE

#: Switches are a pattern of use, and not a setting, if they flip at this share of readings.
_FLICKER = 0.1
#: Noise is worth a family of its own from this correlation, or with at most these degrees.
_CORRELATED, _HEAVY = 0.15, 5.0
#: Another family replaces the Gaussian if it disagrees on this share of the readings, or gains so
#: many nats on each where the Gaussian needed extra states. Less would change right results.
_DISAGREEMENT, _GAIN = 0.01, 0.04
#: A state may be a tail if it is this much wider than the commonest, and this seldom kept.
_WIDE, _FLEETING = 2.0, 0.35
#: Each level on a moving baseline has been stepped to at least so often.
_ENTRIES = 2
#: Until it has so many readings, a steady rise may be part of a swing.
_STEADY = 4096

PLAIN = "Gaussian, since no other family finds other regimes"


def choose(auto: Emissions, window: Window, task: Task, memory: bool) -> tuple[Found, str]:
    """The fit, and a sentence on the choice. Without `memory`, readings must be independent."""

    def named(name: str, constants: np.ndarray | None = None) -> Emissions:
        return family_named(name)._of(None, auto.features, None, constants, False)

    x = window.readings
    if are_switches(x):
        switches = fit_levels(named("switches"), window, task)
        return switches, "Switches, since every feature is 0 or 1, and they flip often"
    if (meters := steps.meters(x)).any():
        rises = fit_levels(named("increments", meters.astype(float)), window, task)
        if rises.order.fit.model.n > 1 or window.size >= _STEADY:
            which = "the readings keep" if meters.all() else f"{_listed(auto, meters)} keeps"
            return (
                rises,
                f"Increments, since {which} rising like a meter: means are rises per reading",
            )
    plain = fit_levels(named("gaussian"), window, task)
    noise = plain.order.noise
    white = not plain.order.reduced and is_white(plain.fitter, plain.order.fit.model)
    if not white and steps.steps(x).shape[1] >= steps.FEWEST_STEPS:
        guess = steps.first_guess(named("moving-baseline"), window)
        shared = steps.shares_baseline(x, guess)
        if shared and (found := _on_baseline(guess, plain, task)):
            return (
                found,
                "MovingBaseline, since steps of the same sizes recur on a level that moves",
            )
    if plain.order.coarse:
        return plain, _coarse(auto, plain)
    lasting = plain.order.fit.model if task.n_states else _without_tails(plain)
    if lasting.n < plain.order.fit.model.n:
        noise = noise_around(plain.fitter, plain.fitter.labels(lasting))
    if plain.order.fit.model.n > 1 and (suggested := _suggested(plain, noise, memory)):
        other = _refitted(named(suggested[0]), plain, lasting)
        if _differs(other, plain):
            return other, suggested[1]
    return plain, PLAIN


def are_switches(x: np.ndarray) -> bool:
    if len(x) < 2 or not ((x == 0) | (x == 1) | np.isnan(x)).all():
        return False
    return bool(np.count_nonzero(np.abs(np.diff(x)) == 1) > _FLICKER * x.size)


def _on_baseline(guess: steps.Guess, plain: Found, task: Task) -> Found | None:
    """The fit of steps on a moving baseline, if they are few, distinct, and explain nearly all."""
    found = fit_transformed(guess, plain.fitter.window, task._replace(coarse=False))
    fitter, model = found.fitter, found.order.fit.model
    # Close states describe how the baseline lags, and are one level.
    while (
        task.n_states is None and model.n < MOST_CHOSEN and fitter.least_separation(model) < CLOSE
    ):
        apart = fitter.separations(model, model) + np.tril(np.full((model.n, model.n), np.inf))
        fit = fitter.run(model.merged(fitter.calibration, *divmod(int(apart.argmin()), model.n)))
        found, model = found._replace(order=found.order._replace(fit=fit, merged=True)), fit.model
    # A level that was entered once is only where the baseline jumped to.
    labels = fitter.labels(model)
    entries = np.bincount(labels[1:][labels[1:] != labels[:-1]], minlength=model.n)
    if entries.min() < _ENTRIES or 2 * entries.sum() < steps.steps(plain.fitter.x).shape[1]:
        return None
    distinct = fitter.least_separation(model) >= CLOSE
    explained = model.weights.sum() > 0.95 * fitter.observed and not found.order.coarse
    sound = distinct and explained and 1 < model.n < MOST_CHOSEN
    return found if sound and fitter.score(found.order.fit) > plain.score else None


def _without_tails(plain: Found) -> Statistics:
    """The model less its wide, fleeting states, which may only be the tails of those that last."""
    fitter, model = plain.fitter, plain.order.fit.model
    stays = model.transitions().diagonal()
    variances = fitter.family._levels(model.floored(fitter.calibration)).variances
    wide = (variances > _WIDE**2 * variances[model.weights.argmax()]).any(axis=1)
    kept = ~wide | (stays > _FLEETING)
    return model.select(np.flatnonzero(kept)) if stays[kept].min() > 2 * _FLEETING else model


def _suggested(plain: Found, noise: Noise | None, memory: bool) -> tuple[str, str] | None:
    if noise is not None and abs(noise.correlation) > _CORRELATED and memory:
        why = f"the noise carries on from one reading to the next ({noise.correlation:.2f})"
        return "correlated-noise", f"CorrelatedNoise, since {why}"
    if noise is None and not plain.order.merged:
        return None
    x = plain.fitter.x
    if plain.order.merged and not (np.nan_to_num(x) % 1).any() and not (x < 0).any():
        return "negative-binomial", "NegativeBinomial, since the readings are counts, and skewed"
    if noise is not None and noise.degrees <= _HEAVY:
        return "student-t", "StudentT, since the noise has heavy tails"
    return None


def _refitted(family: Emissions, plain: Found, model: Statistics) -> Found:
    """The Gaussian's regimes in another family."""
    fitter = Fitter.of(family, plain.fitter.window)
    labels = plain.fitter.labels(model)
    if labels.max() + 1 < model.n:
        return plain
    fit = fitter.run(fitter.from_labels(labels))
    return Found(fitter, plain.order._replace(fit=fit), fitter.score(fit))


def _differs(found: Found, plain: Found) -> bool:
    gain = (found.score - plain.fitter.score(plain.order.fit)) / plain.fitter.observed
    if found is plain or gain <= 0:
        return False
    ours, theirs = (one.fitter.labels(one.order.fit.model) for one in (found, plain))
    fewer = found.order.fit.model.n < plain.order.fit.model.n
    needed = fewer or plain.order.reduced or (plain.order.merged and gain > _GAIN)
    return needed or np.mean(ours != theirs) > _DISAGREEMENT


def _coarse(auto: Emissions, plain: Found) -> str:
    sentence = "Gaussian with broad states, since the readings wander within each level"
    muted = np.asarray(plain.shares) >= MUTED
    if muted.any():
        sentence += f", and with little say for {_listed(auto, muted)}, which made no steps"
    return sentence


def _listed(auto: Emissions, chosen: np.ndarray) -> str:
    names = [repr(name) for name, one in zip(auto.features or (), chosen, strict=True) if one]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
