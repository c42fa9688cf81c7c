"""Writes format_1.db, a checkpoint that every later version must be able to resume.

    python -m tests.connectors.daemon.format_1

Run it only while format 1 is unreleased. A later format gets a file of its own.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.connectors.running import COMMAND, table

PATH = Path(__file__).with_suffix(".db")
#: Read from standard input, so that the checkpoint names no path.
LINES = table(400, keys=("north", "south"))

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        made = Path(folder, "state.db")
        options = ["--states", "2", "--key", "sensor", "--checkpoint", str(made)]
        subprocess.run(
            [*COMMAND, "run", "-", *options], input="".join(LINES), text=True, check=True
        )
        shutil.copyfile(made, PATH)
