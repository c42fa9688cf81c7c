"""All that users may rely on. public_surface.txt may gain names and optional arguments only."""

import dataclasses
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

from streamhmm.connectors.cli.commands import streamhmm as command
from streamhmm.diagnostics import Diagnostics
from streamhmm.forecast import Forecast
from streamhmm.uncertainty.errors import StandardErrors
from streamhmm.verdicts import Verdict, Verdicts

MODULES = "streamhmm", "streamhmm.moments", "streamhmm.river", "streamhmm.connectors"


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(name, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("streamhmm")]
    for member in sorted({m for base in ours for m in vars(base) if not m.startswith("_")}):
        value = getattr(cls, member)
        yield f"{name}.{member}{signature(value) if inspect.isroutine(value) else ''}"


def surface():
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            yield name if is_error else name + signature(value)
            if inspect.isclass(value) and not dataclasses.is_dataclass(value):
                yield from members(name, value)
    for result in (Verdict, Verdicts, Forecast, Diagnostics):
        yield from (f"{result.__name__}.{field.name}" for field in dataclasses.fields(result))
    yield from (f"StandardErrors.{name}" for name in StandardErrors.__annotations__)
    yield from members("StandardErrors", StandardErrors)
    for name, subcommand in command.commands.items():
        for option in subcommand.params:
            yield from (f"streamhmm {name} {flag}" for flag in option.opts + option.secondary_opts)


def test_the_public_surface_is_as_promised():
    assert (
        list(surface()) == Path(__file__).with_name("public_surface.txt").read_text().splitlines()
    )


def test_importing_loads_no_heavy_library():
    program = "import sys, streamhmm.model, streamhmm.connectors.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    assert not {b"kafka", b"pyarrow", b"matplotlib", b"pandas"} & set(loaded.stdout.split())


def test_each_public_class_and_method_has_an_example():
    for module in map(importlib.import_module, MODULES):
        for value in (getattr(module, name) for name in module.__all__):
            assert ">>>" in inspect.getdoc(value), value
            ours = [cls for cls in getattr(value, "__mro__", ()) if "streamhmm" in cls.__module__]
            for name in {name for cls in ours for name in vars(cls) if not name.startswith("_")}:
                member = getattr(value, name)
                if inspect.isroutine(member) or isinstance(member, property):
                    assert ">>>" in inspect.getdoc(member), (value, name)
