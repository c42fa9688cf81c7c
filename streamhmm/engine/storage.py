"""A model as bytes: a NumPy .npz archive, with no pickle.

The member `state` is JSON: the format's name and version, and the tree of `Stream`, in which a
record is `{"type": name, "fields": {...}}`. The member `arrays` holds all its arrays end to end as
float64, and the tree refers to each by its place there. The names of the records and of their
fields are therefore part of the format, and `migration.py` brings older trees up to date.
"""

import dataclasses
import io
import json
import math
import os
import secrets
import zipfile
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numpy as np

from ..anomaly.clock import Clock
from ..emissions import family_named
from ..emissions.shared.base import Emissions
from ..emissions.shared.calibration import Calibration
from ..input.encoder import Encoder
from ..input.window import Window
from ..learning.learner import Backoff, Learner
from ..learning.regimes import Regimes
from ..learning.scrapbook import Scrapbook
from ..learning.statistics import Statistics
from ..moments.resolver import Resolver
from ..moments.solver import TransitionSolver
from ..moments.sums import Sums
from ..parameters import Parameters
from ..settings import Options
from ..uncertainty.evidence import Evidence, Gaps
from .estimate import Estimate, Unsolved
from .migration import add_evidence, from_version_1
from .stream import Anchor, Stream
from .tracker import Tracker
from .transform import Transform

FORMAT, VERSION = "streamhmm model", 2
FLEET_FORMAT, FLEET_VERSION = "streamhmm fleet", 1

_SCALARS = type(None), bool, int, float, str
_PLAIN = (
    Anchor,
    Backoff,
    Encoder,
    Learner,
    Estimate,
    Evidence,
    Gaps,
    Regimes,
    Resolver,
    Scrapbook,
    Options,
    Statistics,
    Stream,
    Unsolved,
)


def _solver(n_states: int, status: str, iterations: int, warm_start: np.ndarray) -> Any:
    solver = TransitionSolver(n_states)
    solver.status, solver.iterations, solver.warm_start = status, iterations, warm_start
    return solver


def _window(x: np.ndarray, breaks: np.ndarray, capacity: int, raw: Any = None) -> Window:
    window = Window(np.zeros((len(x), capacity)), size=x.shape[1])
    window.x[:, : window.size] = x
    window.set_breaks(breaks.astype(int))
    if raw is not None:
        window.raw = np.pad(raw, ((0, 0), (0, capacity - window.size)))
    return window


_BUILDERS: dict[str, Callable[..., Any]] = {
    **{record.__name__: record for record in (*_PLAIN, Calibration, Sums, Tracker, Transform)},
    "Emissions": lambda family, **fields: family_named(family)._of(**fields),
    "Clock": Clock,
    "Family": family_named,
    "Parameters": Parameters._of,
    "TransitionSolver": _solver,
    "Window": _window,
}


def _record(value: Any) -> tuple[str, dict[str, Any]]:
    name = type(value).__name__
    if isinstance(value, type) and issubclass(value, Emissions):
        return "Family", {"name": value._name}
    if isinstance(value, Emissions):
        return "Emissions", {"family": value._name, **value._fields}
    if isinstance(value, Parameters):
        fields = {key: getattr(value, key) for key in ("transitions", "stationary", "emissions")}
        return name, {**fields, "count": value.n_observations, "evidence": value._evidence}
    if isinstance(value, TransitionSolver):
        keys = "n_states", "status", "iterations", "warm_start"
        return name, {key: getattr(value, key) for key in keys}
    if isinstance(value, Window):
        breaks = np.flatnonzero(value.breaks)
        raw = None if value.raw is None else value.raw[:, : value.size]
        return name, {
            "x": value.readings,
            "breaks": breaks,
            "capacity": value.x.shape[1],
            "raw": raw,
        }
    if name not in _BUILDERS:
        raise ValueError(f"cannot save {value!r}: features must be named by strings or numbers")
    if isinstance(value, tuple):
        return name, value._asdict()  # type: ignore[attr-defined]
    return name, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


@dataclasses.dataclass
class _Encoding:
    """A class, since a nested function that calls itself is a cycle that keeps the arrays alive."""

    arrays: list[np.ndarray] = dataclasses.field(default_factory=list)
    end: int = 0

    def tree(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            self.arrays.append(value.ravel())
            self.end += value.size
            return {"at": self.end - value.size, "shape": value.shape}
        if isinstance(value, _SCALARS):
            return value
        if isinstance(value, np.generic):
            return value.item()
        if type(value) is list:
            return [self.tree(item) for item in value]
        if type(value) is tuple:
            return {"tuple": [self.tree(item) for item in value]}
        name, fields = _record(value)
        trees = {k: v if type(v) in _SCALARS else self.tree(v) for k, v in fields.items()}
        return {"type": name, "fields": trees}


def _decoded(node: Any, arrays: np.ndarray) -> Any:
    if isinstance(node, list):
        return [_decoded(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    if "at" in node:
        flat = arrays[node["at"] : node["at"] + math.prod(node["shape"])]
        return flat.reshape(node["shape"]).astype(float)
    if "tuple" in node:
        return tuple(_decoded(node["tuple"], arrays))
    return _BUILDERS[node["type"]](**{k: _decoded(v, arrays) for k, v in node["fields"].items()})


def pack(stream: Stream) -> bytes:
    encoding = _Encoding()
    tree, arrays = encoding.tree(stream), encoding.arrays
    state = json.dumps({"format": FORMAT, "version": VERSION, "stream": tree}).encode()
    file = io.BytesIO()
    np.savez(file, state=np.frombuffer(state, np.uint8), arrays=np.concatenate(arrays, dtype="<f8"))
    return file.getvalue()


def unpack(data: bytes, source: str = "this") -> Stream:
    """Raises ValueError, with `source` as the subject of its sentence."""
    if not data.startswith(b"PK"):
        raise ValueError(f"{source} is {'not a saved streamhmm model' if data else 'empty'}")
    if is_fleet(data):
        raise ValueError(f"{source} holds a model for each of several keys; Fleet.load reads it")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # Reading a member whole checks its CRC.
            text, arrays = (
                np.load(io.BytesIO(archive.read(f"{name}.npy"))) for name in ("state", "arrays")
            )
        state = json.loads(text.tobytes())
        if state["format"] != FORMAT:
            raise ValueError(state["format"])
        version = state["version"]
        tree = state["stream"] if version in (1, VERSION) else None
        if version == 1:
            from_version_1(tree, arrays)
        stream = _decoded(tree, arrays)
        if version == 1:
            add_evidence(stream)
    except Exception as error:  # A damaged archive can fail in a dozen ways.
        raise ValueError(f"{source} is damaged, or is not a saved streamhmm model") from error
    if not isinstance(stream, Stream):
        raise ValueError(
            f"{source} has format version {version}, and this streamhmm reads up to version "
            f"{VERSION}; upgrade streamhmm"
        )
    return stream


def pack_fleet(blank: Stream, streams: dict[Hashable, Stream]) -> bytes:
    """A zip archive: the member `fleet` lists the keys, and member k is the model of key k."""
    try:
        keys = _Encoding().tree([list(key) if type(key) is bytes else key for key in streams])
    except ValueError:
        raise ValueError("cannot save: keys must be strings, numbers or tuples of them") from None
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        head = {"format": FLEET_FORMAT, "version": FLEET_VERSION, "keys": keys}
        archive.writestr("fleet", json.dumps(head))
        archive.writestr("blank", pack(blank))
        for k, stream in enumerate(streams.values()):
            archive.writestr(str(k), pack(stream))
    return file.getvalue()


def is_fleet(data: bytes) -> bool:
    """By the name of the archive's first member."""
    return data.startswith(b"PK") and data[30:35] == b"fleet"


def unpack_fleet(data: bytes, source: str = "this") -> tuple[Stream, dict[Hashable, Stream]]:
    """Undo `pack_fleet`. Raises as `unpack` does."""
    if data[30:39] == b"state.npy":
        raise ValueError(f"{source} is not a saved streamhmm fleet; HMM.load reads one model")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            head = json.loads(archive.read("fleet"))
            if (version := head["version"]) == FLEET_VERSION:
                keys = _decoded(head["keys"], np.empty(0))
                return unpack(archive.read("blank")), {
                    bytes(key) if type(key) is list else key: unpack(archive.read(str(k)))
                    for k, key in enumerate(keys)
                }
    except Exception as error:
        raise ValueError(f"{source} is damaged, or is not a saved streamhmm fleet") from error
    raise ValueError(
        f"{source} has format version {version}, and this streamhmm reads fleets up to version "
        f"{FLEET_VERSION}; upgrade streamhmm"
    )


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """After a crash, the file holds either what it did before or all of `data`."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".streamhmm-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
