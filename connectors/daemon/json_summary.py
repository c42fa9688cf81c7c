"""The summary of a run or a checkpoint, as JSON."""

from collections.abc import Iterable
from typing import Any

from ..sinks.column_text import time_text
from ..sinks.views.model import ModelView
from ..sinks.views.usage import Usage
from .key_model import KeyModel


def summarise(
    rows: int, skipped: int, models: Iterable[tuple[str | None, KeyModel]]
) -> dict[str, Any]:
    return {"rows": rows, "skipped": skipped, "models": [_model(*pair) for pair in models]}


def _model(name: str | None, key: KeyModel) -> dict[str, Any]:
    span = key.tally and key.tally.span
    summary: dict[str, Any] = {
        "key": name,
        "n_observations": key.n_observations,
        "features": list(key.features),
        "transitions": None,
        "stationary": None,
        "emissions": None,
        "warnings": [],
        "choice": "",
        "start": span and time_text(span[0], span[2]),
        "end": span and time_text(span[1], span[2]),
        "states": [],
        "cycles": None,
        "outliers": None,
        "alerts": key.tally and key.tally.alerts,
    }
    if key.model is not None and (view := ModelView.of(key.model)) is not None:
        parameters, usage = view.parameters, Usage(key.model, view, key.tally)
        summary |= {
            "features": list(parameters.features),
            "transitions": parameters.transitions.tolist(),
            "stationary": parameters.stationary.tolist(),
            "emissions": parameters.emissions.to_dict(),
            "warnings": view.warnings,
            "choice": view.choice,
            "states": [{"state": state, **use._asdict()} for state, use in usage.states.items()],
            "cycles": usage.cycles,
            "outliers": usage.outliers,
        }
        for state in summary["states"] if (names := key.model.state_names) else ():
            state["name"] = names.get(state["state"])
    return summary
