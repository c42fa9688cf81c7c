"""How far a fit can be trusted."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Diagnostics:
    """The state of a model as of its last re-solve.

    >>> from streamhmm import HMM
    >>> model = HMM()
    >>> model.learn_many([20.5] * 100)
    >>> model.diagnostics.warnings[0].split(";")[0]
    'there is one state, since the readings do not change'
    """

    #: The readings behind each state, after fading, and each state's share of them.
    counts: np.ndarray
    shares: np.ndarray
    #: The smallest singular value of B or F: 1 where states never overlap, 0 where two are alike.
    singular_value: float
    #: The smallest share of a state in use.
    rarest_share: float
    #: In readings: how long the chain takes to forget where it was.
    mixing_time: float
    solver_status: str
    solver_iterations: int
    #: The number of re-solves so far.
    resolves: int
    #: Plain sentences on what is doubtful.
    warnings: tuple[str, ...]
    #: Which family `Auto` chose and why, in a sentence. Empty where the family was given.
    choice: str = ""
