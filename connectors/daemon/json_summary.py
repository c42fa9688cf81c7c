"""The summary of a run or a checkpoint, as JSON."""

from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any

from ..sinks.column_text import time_text
from ..sinks.views.model import ModelView
from ..sinks.views.usage import Usage
from .key_model import KeyModel

#: With more models than this there are no standard errors, which can take a second for one.
_MOST_WITH_ERRORS = 20


def summarise(
    rows: int,
    skipped: int,
    models: Iterable[tuple[str | None, KeyModel]],
    is_late: Callable[[], bool],
) -> dict[str, Any]:
    first = list(islice(models := iter(models), _MOST_WITH_ERRORS + 1))
    few = len(first) <= _MOST_WITH_ERRORS
    listed = [_model(*pair, few and not is_late()) for pair in chain(first, models)]
    return {"rows": rows, "skipped": skipped, "models": listed}


def _model(name: str | None, key: KeyModel, with_errors: bool) -> dict[str, Any]:
    span = key.tally and key.tally.span
    summary: dict[str, Any] = {
        "key": name,
        "n_observations": key.n_described,
        "features": list(key.features),
        "transitions": None,
        "stationary": None,
        "emissions": None,
        "standard_errors": None,
        "warnings": [],
        "choice": "",
        "start": span and time_text(span[0], span[2]),
        "end": span and time_text(span[1], span[2]),
        "states": [],
        "cycles": None,
        "outliers": None,
        "unexplained": None,
        "alerts": key.tally and key.tally.alerts,
    }
    if key.model is not None and (view := ModelView.of(key.model)) is not None:
        parameters, usage = view.parameters, Usage(key.model, view, key.tally)
        summary |= {
            "features": list(parameters.features),
            "transitions": parameters.transitions.tolist(),
            "stationary": parameters.stationary.tolist(),
            "emissions": parameters.emissions.to_dict(),
            "warnings": usage.warnings,
            "choice": view.choice,
            "states": [{"state": state, **use._asdict()} for state, use in usage.states.items()],
            "cycles": usage.cycles,
            "outliers": usage.outliers,
            "unexplained": usage.unexplained,
        }
        if with_errors and (errors := parameters.standard_errors) is not None:
            summary["standard_errors"] = errors.to_dict()
        for state in summary["states"] if (names := key.model.state_names) else ():
            state["name"] = names.get(state["state"])
    return summary
