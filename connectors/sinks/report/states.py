"""Each kept reading's state, by the numbers of the final model."""

import numpy as np

from streamhmm import Gaussian, Parameters

from ..views.model import ModelView
from ..views.tally import WARM_UP
from .history import Trace
from .thinning import Rows


def final_states(trace: Trace, model: ModelView) -> np.ndarray:
    """A reading keeps the state that it was given, unless that number may mean something else now:
    it was given in the warm-up, or the state has become a spare. Those are decoded again.

    One that cannot be gets −1.
    """
    rows, opening = trace.rows, trace.opening
    states = rows.state.astype(np.intp)
    stale = (rows.number < WARM_UP) | ~np.isin(states, model.numbers)
    if (whole := rows.number < len(opening)).any():
        states[whole] = opening_states(trace, model)[rows.number[whole]]
    if (thinned := stale & ~whole).any():
        states[thinned] = _from_levels(rows[thinned], trace.features, model)
    return states


def opening_states(trace: Trace, model: ModelView) -> np.ndarray:
    return model.decode(trace.opening.columns(trace.features), len(trace.opening))


def _from_levels(rows: Rows, features: tuple[str, ...], model: ModelView) -> np.ndarray | int:
    """Thinned readings have lost their neighbours, so only their levels can tell their states."""
    if model.moving or model.emissions._textured:
        return -1
    columns, emissions = rows.columns(features), model.emissions
    if model.meters or emissions._lookback:
        columns |= {
            name: rows.rises(features.index(name)) for name in model.meters if name in columns
        }
        levels = Gaussian(emissions.means, emissions.covariances, features=emissions.features)
        model = ModelView(Parameters(model.parameters.transitions, levels), model.shares)
    stride = int(np.diff(rows.number).mean()) if len(rows) > 1 else 1
    return model.decode(columns, len(rows), max(stride, 2))
