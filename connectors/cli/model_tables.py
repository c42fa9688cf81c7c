"""One model, laid out for a person."""

import math
from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from streamhmm import HMM, Parameters

from ..core.text import counted, printable
from ..daemon.key_model import KeyModel

_NAME_CHARACTERS = 120


def describe(name: str | None, key: KeyModel) -> Iterator[RenderableType]:
    model = key.model
    parameters = None if model is None else model.parameters
    features = key.features if parameters is None else parameters.features
    names = [printable(str(feature), _NAME_CHARACTERS) for feature in features]
    subject = names[0] if len(names) == 1 else counted(len(names), "feature")
    if name is not None:
        subject = f"{printable(name, _NAME_CHARACTERS)} ({subject})"
    title = Text.assemble((subject, "bold"), ": ")
    readings = counted(key.n_observations, "reading")
    if model is None or parameters is None:
        yield title.append(f"{readings}, too few for a fit")
        return
    states = counted(len(parameters.stationary), "state")
    yield title.append(f"{states} from {readings}" + (", warming up" if model.warming_up else ""))
    yield _states(model, parameters, with_levels=len(names) == 1)
    if len(names) > 1:
        yield _levels(parameters, names)
    if len(parameters.stationary) > 1:
        yield _transitions(parameters)
    if model.diagnostics and (sentences := model.diagnostics.warnings):
        lines = (Text.assemble(("warning: ", "yellow"), printable(one)) for one in sentences)
        yield Text("\n").join(lines)


def _table(*titles: str) -> Table:
    columns = (Column(title, justify="right", overflow="fold") for title in titles)
    return Table(*columns, box=None, header_style="dim")


def _states(model: HMM, parameters: Parameters, with_levels: bool) -> Table:
    assert model.diagnostics is not None
    levels = ("level", "spread") if with_levels else ()
    table = _table("state", *levels, "share of time", "typical stay")
    rows = zip(parameters.emissions.describe(), model.diagnostics.shares, strict=True)
    for state, (described, share) in enumerate(rows):
        stay = _stay(float(parameters.expected_stay[state]), parameters.n_observations)
        table.add_row(str(state), *map(printable, described[: len(levels)]), f"{share:.1%}", stay)
    return table


def _levels(parameters: Parameters, names: list[str]) -> Table:
    """Several features go down the page, each with its level and spread in every state."""
    states = [
        map("{} ± {}".format, levels.split(", "), spreads.split(", "))
        for levels, spreads in parameters.emissions.describe()
    ]
    table = _table("level ± spread", *(f"state {state}" for state in range(len(states))))
    table.columns[0].justify = "left"
    for row in zip(names, *states, strict=True):
        table.add_row(*row)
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
