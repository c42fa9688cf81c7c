"""The default: a family that is chosen from the readings. `learning/search/choice.py` does that."""

from collections.abc import Hashable, Iterable
from typing import Any

from .gaussian import Gaussian


class Auto(Gaussian):
    """Chooses among the families of numbers during warm-up, and keeps `Gaussian` where it will do.

    The model's `parameters.emissions` are of the chosen family, and `diagnostics.choice` says why.

    Parameters
    ----------
    features
        The names of the features, in order. By default they are sorted by name.

    Examples
    --------
    >>> import numpy as np
    >>> from streamhmm import HMM
    >>> load = np.random.default_rng(0).normal(np.tile(np.repeat([1, 9], 50), 10), 0.2)
    >>> model = HMM(emissions=Auto())
    >>> model.learn_many(load.cumsum())
    >>> type(model.resolve().emissions).__name__, model.parameters.emissions.means.round().tolist()
    ('Increments', [[1.0], [9.0]])
    """

    _name = "auto"

    def __init__(self, *, features: Iterable[Hashable] | None = None) -> None:
        super().__init__(features=features)

    def to_dict(self) -> dict[str, Any]:
        return {"family": self._name}
