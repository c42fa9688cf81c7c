"""The flags. What they do is imported only once they have been read."""

import re
import shlex
from typing import Any

import click

from streamhmm.emissions import FAMILIES

from ..core.errors import UsageError
from ..daemon.settings import Settings
from .signals import stopping
from .terminal import announce_compiling

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_COMMANDS = {"Read a source": "run inspect", "Work with stored models": "show export name forget"}
_TASKS = {
    "Choose what to read": "--columns --exclude --key --no-key --time --time-format --missing "
    "--follow --strict",
    "Shape the models": "--states --emissions --half-life --no-refine --max-gap",
    "Keep and reuse models": "--checkpoint --save --model --frozen --forget-after",
    "Write results": "--output --changes-only --stays --lag --events --json --report",
    "Watch and be told": "--serve --serve-host --webhook --alertmanager --metrics-port "
    "--metrics-host",
    "Kafka and MQTT": "--kafka-config --mqtt-config --start --group --engine --state-dir",
}


def _duration(_context: click.Context, _flag: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(rf"([0-9]*\.?[0-9]+) ?({'|'.join(_SECONDS)})", text.strip())
    if match is None:
        raise click.BadParameter(f"{text!r} is not a duration such as 90s, 15m, 2h or 1d")
    return float(match[1]) * _SECONDS[match[2]]


def _names(_context: click.Context, _: click.Parameter, texts: tuple[str, ...]) -> dict[int, str]:
    names: dict[int, str] = {}
    for text in texts:
        if (match := re.fullmatch(r"\s*([0-9]{1,9})\s*=(.*)", text, re.DOTALL)) is None:
            raise click.BadParameter(f"{text!r} is not a state's number and name, such as 0=idle")
        if names.setdefault(int(match[1]), match[2].strip()) != match[2].strip():
            raise click.BadParameter(f"state {match[1]} is given two names")
    return names


_LAYOUT_OPTIONS = (
    click.option(
        "--columns",
        multiple=True,
        metavar="NAME",
        help="A column to model, by name or by position from 1; repeat it for more. "
        "Default: the numeric columns.",
    ),
    click.option(
        "--exclude",
        multiple=True,
        metavar="NAME",
        help="A column to leave out; repeat it for more.",
    ),
    click.option(
        "--key",
        multiple=True,
        metavar="NAME",
        help="One model for each value of this column; repeat it for several. Default: recognised.",
    ),
    click.option("--no-key", is_flag=True, help="One model for all readings, whatever their keys."),
    click.option("--time", metavar="NAME", help="The time column. Default: recognised."),
    click.option(
        "--missing", multiple=True, metavar="VALUE", help="A further spelling of no value, as -200."
    ),
    click.option("--time-format", metavar="FORMAT", help="A strptime format for the time column."),
)


def _layout_options(command: Any) -> Any:
    for option in reversed(_LAYOUT_OPTIONS):
        command = option(command)
    return command


class _Grouped(click.Command):
    """Its help lists the options by task."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        rows = {one.opts[0]: one.get_help_record(ctx) for one in options}
        for task, flags in _TASKS.items():
            with formatter.section(task):
                formatter.write_dl([row for flag in flags.split() if (row := rows.pop(flag))])
        with formatter.section("Other"):
            formatter.write_dl([row for row in rows.values() if row])


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for task, names in _COMMANDS.items():
            with formatter.section(task):
                formatter.write_dl([(n, self.commands[n].short_help or "") for n in names.split()])

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] == "-" or re.search(r"[./]", args[0]):
            raise UsageError(f"a command comes first, as in: streamhmm run {shlex.quote(args[0])}")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="streamhmm")
def streamhmm() -> None:
    """Learn the regimes of live sensors, and tell when one does something new."""


@streamhmm.command(cls=_Grouped, short_help="Learn from a file, standard input, Kafka or MQTT.")
@click.argument("source")
@click.option("--states", type=int, metavar="N", help="How many states. Default: from the data.")
@click.option(
    "--emissions",
    type=click.Choice(FAMILIES, case_sensitive=False),
    metavar="FAMILY",
    help=f"{', '.join(FAMILIES)}. Default: auto for numbers, categorical for words.",
)
@click.option("--half-life", type=float, metavar="N", help="Halve a reading's weight every N.")
@click.option("--no-refine", is_flag=True, help="Use the moment estimator alone.")
@_layout_options
@click.option(
    "--max-gap",
    callback=_duration,
    metavar="DURATION",
    help="A longer silence ends the sequence: 90s, 15m, 2h, 1d.",
)
@click.option(
    "--output",
    metavar="TARGET",
    help="Write a record for each reading: to a .jsonl, .csv or .parquet file, to -, "
    "kafka://... or mqtt://...",
)
@click.option("--changes-only", is_flag=True, help="Write only the changes of state.")
@click.option(
    "--stays", metavar="TARGET", help="Write a row for each stay in a state, as --output."
)
@click.option(
    "--lag",
    type=int,
    default=Settings.lag,
    metavar="N",
    help=f"Readings of hindsight before a stay's border is final. Default: {Settings.lag}.",
)
@click.option("--events", metavar="TARGET", help="Write a row for each event, as --output.")
@click.option("--checkpoint", metavar="FILE", help="Resume from this file, and keep it current.")
@click.option("--save", metavar="FILE", help="Write the models to this file at the end.")
@click.option("--model", metavar="FILE", help="Start each new key from this saved model.")
@click.option("--frozen", is_flag=True, help="Judge by --model, and learn nothing.")
@click.option(
    "--forget-after",
    callback=_duration,
    metavar="DURATION",
    help="Drop a key that has been silent so long: 2h, 30d.",
)
@click.option(
    "--follow/--no-follow",
    default=None,
    help="Wait for more, or stop at the present end. Default: a broker follows, a file does not.",
)
@click.option("--strict", is_flag=True, help="Stop at the first bad record, rather than skip it.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@click.option("--report", metavar="FILE.html", help="Write a page with plots at the end.")
@click.option("--serve", type=int, metavar="PORT", help="Serve a live page while the run lasts.")
@click.option(
    "--serve-host",
    default=Settings.serve_host,
    metavar="HOST",
    help=f"The address to serve it on. Default: {Settings.serve_host}.",
)
@click.option("--webhook", envvar="STREAMHMM_WEBHOOK", metavar="URL", help="POST events as JSON.")
@click.option(
    "--alertmanager",
    envvar="STREAMHMM_ALERTMANAGER",
    metavar="URL",
    help="Send events to Prometheus's Alertmanager.",
)
@click.option("--metrics-port", type=int, metavar="PORT", help="Serve Prometheus metrics.")
@click.option(
    "--metrics-host",
    default=Settings.metrics_host,
    metavar="HOST",
    help=f"The address to serve them on. Default: {Settings.metrics_host}.",
)
@click.option("--kafka-config", metavar="FILE", help="A client.properties file.")
@click.option("--mqtt-config", metavar="FILE", help="The login and TLS settings for MQTT.")
@click.option(
    "--start",
    type=click.Choice(["earliest", "latest"]),
    default=Settings.start,
    help=f"Where a new run begins in a topic. Default: {Settings.start}.",
)
@click.option("--group", metavar="NAME", help="The consumer group. Default: named from the topic.")
@click.option("--engine", type=click.Choice(["quix"]), help="Share a topic among many machines.")
@click.option("--state-dir", metavar="DIR", help="Where that engine keeps its local state.")
def run(
    no_refine: bool, as_json: bool, engine: str | None, state_dir: str | None, **options: Any
) -> None:
    """Learn from SOURCE: a path, - for standard input, kafka://host/topic or mqtt://host/filter."""
    settings = Settings(refine=not no_refine, **options)
    if state_dir is not None and engine is None:
        raise UsageError("--state-dir goes with --engine quix; one process uses --checkpoint")
    with stopping() as stopper:
        from .run import run_command

        announce_compiling()
        run_command(settings, as_json, engine, state_dir, stopper)


@streamhmm.command(short_help="Print the models in a checkpoint or a saved file.")
@click.argument("checkpoint", metavar="FILE")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
def show(checkpoint: str, as_json: bool) -> None:
    """Print the models in FILE: saved ones, or a checkpoint's, even while a run is writing it."""
    from .at_rest import show_command

    announce_compiling()
    show_command(checkpoint, as_json)


_key_option = click.option(
    "--key", multiple=True, metavar="KEY", help="Only this key; repeat it for more. Default: all."
)


@streamhmm.command(short_help="Copy stored models to a file, for run --model.")
@click.argument("checkpoint")
@click.argument("file")
@_key_option
def export(checkpoint: str, file: str, key: tuple[str, ...]) -> None:
    """Save the models in CHECKPOINT to FILE, even while a run is writing it.

    CHECKPOINT may also be a saved fleet, to take some keys out of it.
    """
    from .at_rest import export_command

    announce_compiling()
    export_command(checkpoint, file, key)


@streamhmm.command(short_help="Give states names, such as 0=idle 1=running.")
@click.argument("file")
@click.argument("names", metavar="STATE=NAME...", nargs=-1, required=True, callback=_names)
@_key_option
def name(file: str, names: dict[int, str], key: tuple[str, ...]) -> None:
    """Name states in FILE: a saved model, or a checkpoint that no run is using.

    The numbers are those that `streamhmm show FILE` prints. 0= takes a name away.
    """
    from .at_rest import name_command

    announce_compiling()
    name_command(file, key, names)


@streamhmm.command(short_help="Have some keys of a checkpoint start afresh.")
@click.argument("checkpoint")
@click.argument("keys", metavar="KEY...", nargs=-1, required=True)
def forget(checkpoint: str, keys: tuple[str, ...]) -> None:
    """Drop these keys from CHECKPOINT, which no run may be using. "" is readings with no key."""
    from .at_rest import forget_command

    forget_command(checkpoint, keys)


@streamhmm.command(short_help="Show how a source would be read, and learn nothing.")
@click.argument("source")
@_layout_options
@click.option(
    "--emissions",
    type=click.Choice(FAMILIES, case_sensitive=False),
    metavar="FAMILY",
    help="As for run: categorical asks for symbols, and any other for numbers.",
)
@click.option("--kafka-config", metavar="FILE", help="A client.properties file.")
@click.option("--mqtt-config", metavar="FILE", help="The login and TLS settings for MQTT.")
def inspect(**options: Any) -> None:
    """Show each column's role in SOURCE, its first readings, and the options that pin them."""
    settings = Settings(follow=False, **options)
    from .inspection import inspect_command

    inspect_command(settings)
