"""The summary of a run or a checkpoint, as JSON."""

from collections.abc import Iterable
from typing import Any

from .key_model import KeyModel


def summarise(
    rows: int, skipped: int, models: Iterable[tuple[str | None, KeyModel]]
) -> dict[str, Any]:
    return {"rows": rows, "skipped": skipped, "models": [_model(*pair) for pair in models]}


def _model(name: str | None, key: KeyModel) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "key": name,
        "n_observations": key.n_observations,
        "features": list(key.features),
        "transitions": None,
        "stationary": None,
        "emissions": None,
        "warnings": [],
    }
    if key.model is not None and (parameters := key.model.parameters) is not None:
        diagnostics = key.model.diagnostics
        summary |= {
            "features": list(parameters.features),
            "transitions": parameters.transitions.tolist(),
            "stationary": parameters.stationary.tolist(),
            "emissions": parameters.emissions.to_dict(),
            "warnings": list(diagnostics.warnings) if diagnostics else [],
        }
    return summary
