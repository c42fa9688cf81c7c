"""After warm-up: which of the window's textures are new."""

import numpy as np

from ...limits import MOST_CHOSEN
from ..statistics import Statistics
from .challenger import Challenge
from .fitter import Fit
from .matching import assign
from .texture.fit import find_textures, fit_labels

#: A known state explains a texture if it loses less on its readings than so many prices of a
#: state, or than one for so many readings: real textures drift, and the loss from that adds up.
_PRICES, _READINGS = 2.0, 512


class TextureChallenge(Challenge):
    """Textures may all have one level, so they are compared by how they predict each other."""

    def _fit(self, known: Fit, random: np.random.Generator) -> Fit:
        fitter, total = self.fitter, self.regimes.total
        model, labels, price = find_textures(fitter, 1, MOST_CHOSEN, total, thorough=True)
        members = np.eye(model.n)[:, labels]
        own, theirs = (members @ self._log_densities(one).T for one in (model, total))
        losses = own.diagonal()[:, None] - theirs
        nearest = losses.argmin(axis=1)
        explained = losses.min(axis=1) <= price * np.maximum(_PRICES, model.weights / _READINGS)
        # A state that has covered several textures, and explains none, goes on as one of them.
        covering = np.bincount(nearest, minlength=total.n) > 1
        covering[nearest[explained]] = False
        mine = covering & (nearest[:, None] == np.arange(total.n))
        explained[list(assign(np.where(mine, losses, np.inf)))] = True
        states = np.where(explained, nearest, total.n + np.arange(model.n))
        states, labels = np.unique(states[labels], return_inverse=True)
        #: The known state that each of the challenger's is, or one past them.
        self._states = states.tolist()
        return fitter.run(fit_labels(fitter, labels), 1)

    def _log_densities(self, model: Statistics) -> np.ndarray:
        calibration, window = self.fitter.calibration, self.fitter.window
        table = calibration.tabulate(model.weights, model.values)
        logs = calibration.log_densities(table, window.readings, window.breaks)
        # A glitch, or a missing reading, says nothing about which state is the better.
        return logs.clip(calibration.background.sum() - 20 * len(window.x))

    def _match(self, model: Statistics) -> dict[int, int]:
        numbers = self.regimes.numbers
        return {k: numbers[j] for k, j in enumerate(self._states) if j < len(numbers)}
