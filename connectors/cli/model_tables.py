"""One model, laid out for a person."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from ..core.text import counted, printable
from ..daemon.key_model import KeyModel
from ..sinks.views.figures import Figures
from ..sinks.views.model import ModelView
from ..sinks.views.usage import Usage
from ..sinks.views.wording import hours, sentence

_NAME_CHARACTERS = 120


def describe(name: str | None, key: KeyModel, hurried: bool) -> Iterator[RenderableType]:
    model, view = key.model, ModelView.of(key.model)
    names = [printable(one, _NAME_CHARACTERS) for one in (view.features if view else key.features)]
    subject = names[0] if len(names) == 1 else counted(len(names), "feature")
    if name is not None:
        subject = f"{printable(name, _NAME_CHARACTERS)} ({subject})"
    title = Text.assemble((subject, "bold"), ": ")
    readings = counted(key.n_described, "reading")
    if model is None or view is None:
        yield title.append(f"{readings}, too few for a fit")
        return
    usage, states = Usage(model, view, key.tally), counted(len(view.numbers), "state")
    if model.frozen and key.tally is not None:
        title.append(f"{states}, frozen, on {readings}")
    else:
        stage = ", frozen" if model.frozen else ", warming up" * model.warming_up
        title.append(f"{states} from {readings}{stage}")
    lines = usage.span, ", ".join(usage.counts), view.choice and sentence(view.choice)
    yield Text("\n").join([title, *(Text(line) for line in lines if line)])
    figures = Figures(view, hurried)
    yield _states(view, usage, figures)
    if len(names) > 1:
        yield _levels(view, figures)
    if len(view.numbers) > 1:
        yield _transitions(view, figures)
    if usage.warnings:
        yield Text("\n").join(Text.assemble(("warning: ", "yellow"), one) for one in usage.warnings)


def _table(*titles: str) -> Table:
    columns = (Column(title, justify="right", overflow="fold") for title in titles)
    return Table(*columns, box=None, header_style="dim")


def _states(view: ModelView, usage: Usage, figures: Figures) -> Table:
    level = "rise" if view.meters else "level now" if view.moving else "level"
    levels = (level, "spread") if len(view.features) == 1 else ()
    timed = ["time"] * (usage.seconds is not None)
    table = _table("state", *levels, "share of time", *timed, "stays", "typical stay")
    for state, use in usage.states.items():
        table.add_row(
            view.label(state),
            *(_level(view, figures, state, 0) if levels else ()),
            figures.share(state, usage),
            *([] if use.seconds is None else [hours(use.seconds)]),
            f"{use.stays:,}",
            figures.stay(state, use),
        )
    return table


def _level(view: ModelView, figures: Figures, state: int, feature: int) -> list[str]:
    """With its spread, as a program would read them. Symbols have their chances for a spread."""
    if view.symbols:
        return [view.likeliest(state)[0][1], *figures.levels(state)]
    return [text.replace(",", "") for text in figures.level(state, feature)]


def _levels(view: ModelView, figures: Figures) -> Table:
    """Several features go down the page, each with its level and spread in every state."""
    table = _table("level ± spread", *(f"state {view.label(state)}" for state in view.numbers))
    table.columns[0].justify = "left"
    for feature, heading in enumerate(view.headings):
        table.add_row(
            heading, *(" ± ".join(_level(view, figures, j, feature)) for j in view.numbers)
        )
    return table


def _transitions(view: ModelView, figures: Figures) -> Table:
    numbers = view.numbers
    table = _table("from", *(f"to {view.label(state)}" for state in numbers))
    for state in numbers:
        table.add_row(view.label(state), *(figures.probability(state, to) for to in numbers))
    return table
