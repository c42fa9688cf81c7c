"""What the two halves of a report's plot share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from streamhmm import Parameters

from .history import Trace

# Okabe and Ito's colours, which the colour-blind can tell apart; then enough for 32 states.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b", "#6a3d9a", "#bcbd22"]
COLOURS += [to_hex(colormaps[name](i)) for i in range(0, 20, 2) for name in ("tab20b", "tab20c")]
COLOURS += [to_hex(colormaps["tab20b"](i)) for i in (3, 7, 11, 15)]
#: For readings that have no state; last, so that state −1 finds it.
COLOURS += ["#8a9099"]

GREY = "#d3d7dc"


@dataclass(frozen=True)
class Plot:
    """One feature of one key."""

    trace: Trace
    place: int
    #: The state of each of the trace's rows, or −1.
    states: np.ndarray
    #: None where the feature is not part of a fitted model.
    parameters: Parameters | None
    #: The feature's place in `parameters`, and each state's share of the readings.
    feature: int
    shares: np.ndarray

    @property
    def emissions(self) -> Any:
        return None if self.parameters is None else self.parameters.emissions

    @property
    def fitted_states(self) -> list[int]:
        return [] if self.parameters is None else np.flatnonzero(self.shares > 0).tolist()
