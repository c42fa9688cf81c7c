"""One model, laid out for a person."""

import math
from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from streamhmm import HMM, Parameters

from ..daemon.key_model import KeyModel
from ..text import counted, printable

_NAME_CHARACTERS = 120


def describe(name: str | None, key: KeyModel) -> Iterator[RenderableType]:
    model = key.model
    parameters = None if model is None else model.parameters
    features = ", ".join(printable(one, _NAME_CHARACTERS) for one in key.features)
    subject = features if name is None else f"{printable(name, _NAME_CHARACTERS)} ({features})"
    title = Text.assemble((subject.removesuffix(" ()") or "no key", "bold"), ": ")
    readings = counted(key.n_observations, "reading")
    if model is None or parameters is None:
        yield title.append(f"{readings}, too few for a fit")
        return
    states = counted(len(parameters.stationary), "state")
    yield title.append(f"{states} from {readings}" + (", warming up" if model.warming_up else ""))
    yield _states(model, parameters)
    if len(parameters.stationary) > 1:
        yield _transitions(parameters)
    if model.diagnostics and (sentences := model.diagnostics.warnings):
        lines = (Text.assemble(("warning: ", "yellow"), printable(one)) for one in sentences)
        yield Text("\n").join(lines)


def _table(*titles: str) -> Table:
    columns = (Column(title, justify="right", overflow="fold") for title in titles)
    return Table(*columns, box=None, header_style="dim")


def _states(model: HMM, parameters: Parameters) -> Table:
    assert model.diagnostics is not None
    table = _table("state", "level", "spread", "share of time", "typical stay")
    for state, (level, spread) in enumerate(parameters.emissions.describe()):
        stay = float(parameters.expected_stay[state])
        table.add_row(
            str(state),
            printable(level),
            printable(spread),
            f"{model.diagnostics.shares[state]:.1%}",
            _stay(stay, parameters.n_observations),
        )
    return table


def _stay(readings: float, seen: int) -> str:
    if not math.isfinite(readings) or readings >= seen:
        return "never left"
    return f"{readings:.1f} readings" if readings < 10 else f"{readings:,.0f} readings"


def _transitions(parameters: Parameters) -> Table:
    table = _table("from", *(f"to {state}" for state in range(len(parameters.transitions))))
    for state, row in enumerate(parameters.transitions.tolist()):
        table.add_row(str(state), *map(_probability, row))
    return table


def _probability(value: float) -> str:
    return "1" if value >= 1 - 5e-5 else f"{value:.4f}" if value >= 5e-5 else "0"
