"""How unusual a reading is, from 0 to 1."""

import numpy as np

from .compiling import inner
from .emissions.operations import FAR
from .vectorised import exp


def new_memory(features: int) -> np.ndarray:
    return np.zeros(0)


@inner
def score(
    memory: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    top: np.ndarray,
    log_likelihood: np.ndarray,
    out: np.ndarray,
) -> None:
    """Score readings by how far the model's prediction and its best state disagree."""
    for t in range(count):
        out[t] = 1.0 - exp(-0.4 * abs(top[t] - log_likelihood[t])) if top[t] >= FAR else 0.0
