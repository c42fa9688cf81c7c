"""Measurements against rivals. Run each as `python -m benchmarks.NAME`."""

import compileall


def write_bytecode() -> None:
    """pip has done this for the rivals, and does not for an editable install."""
    import streamhmm.connectors

    for package in (streamhmm, streamhmm.connectors):
        compileall.compile_dir(package.__path__[0], quiet=1)
