"""Compiling happens once, is announced, and needs no writable folder."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PROGRAM = """
import tempfile
{}
from streamhmm import Gaussian, Parameters
from streamhmm.compiled import jit
jit.on_first_compile(lambda kept: print("compiling" if kept else "not-kept"))
print(len(Parameters([[1]], Gaussian([0], [1])).sample(3)))
"""
# Numba probes a folder with a temporary file, and root may write anywhere, so refuse that here.
READ_ONLY = """
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""


def run(cache, setup=""):
    command = [sys.executable, "-c", PROGRAM.format(setup)]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run(command, env=environment, check=True, capture_output=True).stdout.split()


def test_the_first_run_compiles_and_says_so_and_a_damaged_cache_is_harmless(tmp_path):
    assert run(tmp_path) == [b"compiling", b"3"]
    assert run(tmp_path) == [b"3"]
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(b"damaged")
    assert run(tmp_path) == [b"compiling", b"3"]
    assert run(tmp_path) == [b"3"]


def test_with_no_writable_folder_it_still_works(tmp_path):
    assert run(tmp_path, READ_ONLY) == [b"not-kept", b"3"]
    assert not list(tmp_path.rglob("*.nb?"))
