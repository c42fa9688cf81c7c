"""What the two halves of a report's plot share."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ..views.model import ModelView
from .history import Trace

# Okabe and Ito's colours, which the colour-blind can tell apart; then enough for 32 states.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b", "#6a3d9a", "#bcbd22"]
COLOURS += [to_hex(colormaps[name](i)) for i in range(0, 20, 2) for name in ("tab20b", "tab20c")]
COLOURS += [to_hex(colormaps["tab20b"](i)) for i in (3, 7, 11, 15)]
#: For readings that have no state; last, so that state −1 finds it.
COLOURS += ["#8a9099"]

GREY = "#d3d7dc"


class Plot(NamedTuple):
    """One feature of one key."""

    trace: Trace
    #: For each of the trace's rows: the value, NaN for a symbol; and the state, or −1.
    values: np.ndarray
    states: np.ndarray
    #: The model whose states are drawn over the histogram, and the feature's place in it.
    model: ModelView | None = None
    feature: int = 0
    histogram: bool = True
    #: Where the timeline ends, as a share of the width.
    right: float = 0.785
