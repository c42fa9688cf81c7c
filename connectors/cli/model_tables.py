"""One model, laid out for a person."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from ..core.text import counted, printable
from ..daemon.key_model import KeyModel
from ..sinks.views.model import ModelView
from ..sinks.views.usage import Usage
from ..sinks.views.wording import hours, sentence

_NAME_CHARACTERS = 120


def describe(name: str | None, key: KeyModel) -> Iterator[RenderableType]:
    model, view = key.model, ModelView.of(key.model)
    names = [printable(one, _NAME_CHARACTERS) for one in (view.features if view else key.features)]
    subject = names[0] if len(names) == 1 else counted(len(names), "feature")
    if name is not None:
        subject = f"{printable(name, _NAME_CHARACTERS)} ({subject})"
    title = Text.assemble((subject, "bold"), ": ")
    readings = counted(key.n_observations, "reading")
    if model is None or view is None:
        yield title.append(f"{readings}, too few for a fit")
        return
    usage, states = Usage(model, view, key.tally), counted(len(view.numbers), "state")
    stage = ", warming up" if model.warming_up else ""
    title.append(
        f"{states}, frozen, on {readings}" if model.frozen else f"{states} from {readings}{stage}"
    )
    lines = usage.span, ", ".join(usage.counts), view.choice and sentence(view.choice)
    yield Text("\n").join([title, *(Text(line) for line in lines if line)])
    yield _states(view, usage)
    if len(names) > 1:
        yield _levels(view)
    if len(view.numbers) > 1:
        yield _transitions(view)
    if view.warnings:
        yield Text("\n").join(Text.assemble(("warning: ", "yellow"), one) for one in view.warnings)


def _table(*titles: str) -> Table:
    columns = (Column(title, justify="right", overflow="fold") for title in titles)
    return Table(*columns, box=None, header_style="dim")


def _states(view: ModelView, usage: Usage) -> Table:
    level = "rise" if view.meters else "level now" if view.moving else "level"
    levels = (level, "spread") if len(view.features) == 1 else ()
    timed = ["time"] * (usage.seconds is not None)
    table = _table("state", *levels, "share of time", *timed, "stays", "typical stay")
    described = view.emissions.describe()
    for state, use in usage.states.items():
        table.add_row(
            view.label(state),
            *map(printable, described[state][: len(levels)]),
            f"{use.share:.1%}",
            *([] if use.seconds is None else [hours(use.seconds)]),
            f"{use.stays:,}",
            use.stay,
        )
    return table


def _levels(view: ModelView) -> Table:
    """Several features go down the page, each with its level and spread in every state."""
    table = _table("level ± spread", *(f"state {view.label(state)}" for state in view.numbers))
    table.columns[0].justify = "left"
    states = [
        map("{} ± {}".format, levels.split(", "), spreads.split(", "))
        for levels, spreads in map(view.emissions.describe().__getitem__, view.numbers)
    ]
    for row in zip(view.headings, *states, strict=True):
        table.add_row(*row)
    return table


def _transitions(view: ModelView) -> Table:
    numbers = view.numbers
    table = _table("from", *(f"to {view.label(state)}" for state in numbers))
    for state in numbers:
        table.add_row(
            view.label(state), *map(_probability, view.parameters.transitions[state, numbers])
        )
    return table


def _probability(value: float) -> str:
    return "1" if value >= 1 - 5e-5 else f"{value:.4f}" if value >= 5e-5 else "0"
