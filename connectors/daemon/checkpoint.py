"""The checkpoint file: SQLite, with a row for the run, one for each key, and a log of readings."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ..core.errors import RunError
from .model_files import is_saved

FORMAT_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"sHMM")
_BUSY_SECONDS = 20.0
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE run (id INTEGER PRIMARY KEY CHECK (id = 1), state TEXT NOT NULL);
CREATE TABLE models (key TEXT NOT NULL UNIQUE, state BLOB NOT NULL);
CREATE TABLE damaged_models (key TEXT NOT NULL, state BLOB NOT NULL);
COMMIT;
"""
#: Version 1 had none of these. A key's readings are in the log's entries from its `since` on.
_LATER_TABLES = (
    "CREATE TABLE IF NOT EXISTS log (id INTEGER PRIMARY KEY AUTOINCREMENT, readings BLOB NOT NULL)",
    "CREATE TABLE IF NOT EXISTS logged (key TEXT PRIMARY KEY, since INTEGER NOT NULL)",
    "CREATE INDEX IF NOT EXISTS oldest ON logged (since)",
    "CREATE TABLE IF NOT EXISTS starts (part BLOB NOT NULL)",
)
#: Far below the gigabyte that SQLite takes in a row.
_PART_BYTES = 1 << 26


@dataclass
class RunState:
    """All that a run needs in order to go on, but for its models."""

    #: `Source.identity`.
    source: str
    #: The settings that the models depend on.
    options: dict[str, Any] = field(default_factory=dict)
    #: The last `Batch.position`, and what each output's `flush` gave at that point.
    position: Any = None
    marks: dict[str, Any] = field(default_factory=dict)
    #: Over all runs.
    rows: int = 0
    skipped: int = 0
    #: `Silences.dump` in base 64, if the run looked for events.
    silences: list[str] = field(default_factory=list)
    #: The same for `Absences`, if it forgot keys.
    absences: list[str] = field(default_factory=list)
    #: `ModelFile.digest` of what new keys start from.
    model: str | None = None


class CheckpointReader:
    """Sees one whole checkpoint, even while a run writes the next."""

    def __init__(self, path: str) -> None:
        self.path = path
        if os.path.isdir(path):
            raise RunError(f"the checkpoint {path} is a folder")
        with self._access("open"), ExitStack() as opened:
            self._database = self._connect(opened)
            self._opened = opened.pop_all()

    def _connect(self, opened: ExitStack) -> sqlite3.Connection:
        if not os.path.exists(self.path):
            raise RunError(f"the checkpoint {self.path} does not exist")
        address = f"{Path(self.path).absolute().as_uri()}?mode=ro"
        database = sqlite3.connect(address, _BUSY_SECONDS, isolation_level=None, uri=True)
        opened.enter_context(closing(database))
        database.execute("BEGIN")
        if not self._has_schema(database):
            raise RunError(f"the checkpoint {self.path} is empty")
        if database.execute("PRAGMA journal_mode").fetchone() == ("wal",):
            return database
        # No run has it open, and one could not start while it is read. So read a private copy.
        copy = opened.enter_context(closing(sqlite3.connect("", isolation_level=None)))
        database.backup(copy)
        database.close()
        return copy

    def state(self) -> RunState | None:
        """None before the first save."""
        with self._access("read"):
            row = self._database.execute("SELECT state FROM run").fetchone()
            if row is None:
                return None
            stored = json.loads(row[0])
            if "output" in stored:  # Version 1 had one mark.
                stored["marks"] = {"output": stored.pop("output")}
            return RunState(**stored)

    def keys(self) -> list[str | None]:
        """In order of first appearance."""
        with self._access("read"):
            rows = self._database.execute("SELECT key FROM models ORDER BY rowid")
            return [json.loads(key) for (key,) in rows]

    def models(self) -> Iterator[tuple[str | None, bytes]]:
        """Each of those with its `KeyModel.dumps`, or no bytes."""
        with self._access("read"):
            query = "SELECT key, CAST(state AS BLOB) FROM models ORDER BY rowid"
            for key, data in self._database.execute(query):
                yield json.loads(key), data

    def logged(self) -> dict[str | None, int]:
        """The keys with readings in the log, the oldest first, and the first entry of each."""
        rows = self._from("logged", "SELECT key, since FROM logged ORDER BY since")
        return {json.loads(key): since for key, since in rows}

    def log(self) -> Iterator[tuple[int, bytes]]:
        """The entries, with their numbers."""
        return self._from("log", "SELECT id, CAST(readings AS BLOB) FROM log ORDER BY id")

    def starts(self) -> bytes:
        """`Starts.dumps`, or no bytes."""
        parts = self._from("starts", "SELECT CAST(part AS BLOB) FROM starts ORDER BY rowid")
        return b"".join(part for (part,) in parts)

    def _from(self, table: str, query: str) -> Iterator[Any]:
        """No rows if there is no such table."""
        with self._access("read"):
            found = self._database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table])
            if found.fetchone():
                yield from self._database.execute(query)

    def close(self) -> None:
        self._opened.close()

    def _has_schema(self, database: sqlite3.Connection) -> bool:
        """False for an empty database. One that is not ours is refused, untouched."""
        (application,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if application == _APPLICATION_ID and not 1 <= version <= FORMAT_VERSION:
            raise RunError(
                f"the checkpoint {self.path} has format version {version}, and this streamhmm "
                f"reads up to version {FORMAT_VERSION}; upgrade streamhmm"
            )
        if application == _APPLICATION_ID:
            return True
        tables = database.execute("SELECT 1 FROM sqlite_master").fetchone()
        # SQLite takes any file of one byte for an empty database.
        if application or tables or os.path.getsize(self.path) == 1:
            raise RunError(f"{self.path} is not a streamhmm checkpoint")
        return False

    @contextmanager
    def _access(self, verb: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_NOTADB and is_saved(self.path):
                raise RunError(
                    f"{self.path} is a saved model, not a checkpoint; start from it with --model"
                ) from None
            if code == sqlite3.SQLITE_NOTADB:
                raise RunError(f"{self.path} is not a streamhmm checkpoint") from None
            if code == sqlite3.SQLITE_CORRUPT:
                raise RunError(f"the checkpoint {self.path} is damaged") from None
            cause = "no space left on device" if code == sqlite3.SQLITE_FULL else error
            raise RunError(f"cannot {verb} the checkpoint {self.path}: {cause}") from None
        except (ValueError, TypeError):
            if verb != "read":
                raise
            raise RunError(f"the checkpoint {self.path} is damaged") from None


class Checkpoint(CheckpointReader):
    """The one writer of a checkpoint. It creates the file where there is none."""

    def _connect(self, opened: ExitStack) -> sqlite3.Connection:
        path = os.path.realpath(self.path)
        if not os.path.isdir(os.path.dirname(path)):
            raise RunError(f"the folder of the checkpoint {self.path} does not exist")
        self._lock(f"{path}.lock", opened)
        database = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None)
        opened.enter_context(closing(database))
        if not self._has_schema(database):
            database.executescript(_SCHEMA)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        opened.callback(_fold_log, database)
        return database

    def _lock(self, path: str, opened: ExitStack) -> None:
        """A lock on an empty database beside ours, which the system drops if the process dies.

        One on the checkpoint itself would shut out `streamhmm show`.
        """
        lock = sqlite3.connect(path, timeout=0, isolation_level=None)
        opened.enter_context(closing(lock))
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise RunError(
                f"the checkpoint {self.path} is in use by another run; stop that first"
            ) from None

    def save(
        self,
        state: RunState,
        snapshots: Iterable[tuple[str | None, bytes]],
        logged: Iterable[str | None] = (),
        entry: Callable[[], bytes] = bytes,
        gone: Iterable[str | None] = (),
        starts: bytes = b"",
    ) -> None:
        """Store the run's state, the `journal.Changes` and any new `starts`: all, or none."""
        with self._transaction() as database:
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            database.execute("REPLACE INTO run VALUES (1, ?)", [json.dumps(asdict(state))])
            for statement in _LATER_TABLES:
                database.execute(statement)
            _drop(database, [[json.dumps(key)] for key in gone])
            if starts:
                database.execute("DELETE FROM starts")
            for at in range(0, len(starts), _PART_BYTES):
                database.execute("INSERT INTO starts VALUES (?)", [starts[at : at + _PART_BYTES]])
            last = database.execute("SELECT seq FROM sqlite_sequence").fetchone()
            number, rows = last[0] + 1 if last else 1, [[json.dumps(key)] for key in logged]
            database.executemany("INSERT OR IGNORE INTO models VALUES (?, x'')", rows)
            database.executemany(f"INSERT OR IGNORE INTO logged VALUES (?, {number:d})", rows)
            for key, data in snapshots:
                database.execute("DELETE FROM logged WHERE key = ?", [json.dumps(key)])
                database.execute(
                    "INSERT INTO models VALUES (?, ?) "
                    "ON CONFLICT (key) DO UPDATE SET state = excluded.state",
                    [json.dumps(key), data],
                )
            if readings := entry():
                database.execute("INSERT INTO log VALUES (?, ?)", [number, readings])
            oldest = database.execute("SELECT min(since) FROM logged").fetchone()[0]
            database.execute("DELETE FROM log WHERE id < ?", [oldest or number + 1])

    def set_aside(self, keys: Iterable[str | None]) -> None:
        """Keep models that cannot be read where no run will overwrite them."""
        rows = [[json.dumps(key)] for key in keys]
        with self._transaction() as database:
            database.executemany(
                "INSERT INTO damaged_models SELECT * FROM models WHERE key = ?", rows
            )
            _drop(database, rows)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._access("write"), self._database as database:
            database.execute("BEGIN IMMEDIATE")
            yield database


def _drop(database: sqlite3.Connection, keys: list[list[str]]) -> None:
    tables = "SELECT name FROM sqlite_master WHERE name IN ('models', 'logged')"
    for (table,) in database.execute(tables).fetchall():
        database.executemany(f"DELETE FROM {table} WHERE key = ?", keys)


def _fold_log(database: sqlite3.Connection) -> None:
    """Leave one plain file, which can be copied, or read from a read-only folder."""
    with suppress(sqlite3.Error):  # a reader has it open; the log is just as safe
        database.execute("PRAGMA busy_timeout = 0")
        database.execute("PRAGMA journal_mode = DELETE")
