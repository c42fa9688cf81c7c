"""`--serve PORT`: the live page, its JSON, the metrics and a health check."""

from collections.abc import Iterable
from importlib import resources
from typing import Any

import numpy as np
import orjson
from prometheus_client import generate_latest

from streamhmm.inference.exact import viterbi

from ...core.findings import Findings
from ...core.sink import Results
from ...core.source import Notify
from ...core.status import Status
from ..prometheus import Metrics
from ..roster import Roster
from ..views.wording import source_name
from .api import Api, Models
from .recent import Recent
from .server import Reply, Route, Server

_FILES = {
    "/": ("index.html", "text/html"),
    "/live.css": ("live.css", "text/css"),
    "/live.js": ("live.js", "text/javascript"),
    "/dom.js": ("dom.js", "text/javascript"),
    "/format.js": ("format.js", "text/javascript"),
    "/plot.js": ("plot.js", "text/javascript"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}
_USUAL_KEYS, _MOST_KEYS = 48, 1000


class LiveSink:
    """Fills in `roster`, and keeps each key's recent past beside it."""

    def __init__(
        self,
        address: tuple[str, int],
        source: str,
        status: Status,
        roster: Roster,
        models: Models,
        notify: Notify,
    ) -> None:
        self._status, self._roster, self._recent = status, roster, Recent(roster)
        self._api = Api(source_name(source), status, roster, self._recent, models)
        registry = Metrics(status, roster).registry
        routes: dict[str, Route] = {path: _file(*entry) for path, entry in _FILES.items()}
        routes |= {
            "/api/fleet": self._fleet,
            "/api/key": self._key,
            "/healthz": self._health,
            "/metrics": lambda _: Reply(
                generate_latest(registry), "text/plain; version=0.0.4; charset=utf-8"
            ),
        }
        # The page decodes young keys' readings, and must not wait for the compiler to do so.
        viterbi(np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1)))
        self._server = Server(*address, routes, notify)
        self.url = self._server.url

    def write(self, results: Results) -> None:
        with self._roster.lock:
            self._recent.add(results, self._roster.enter(results))

    def tell(self, findings: Findings) -> None:
        with self._roster.lock:
            self._roster.tell(findings)
            self._recent.tell(findings)

    def forget(self, keys: Iterable[str | None]) -> None:
        with self._roster.lock:
            for key in keys:
                if (number := self._roster.find(key)) is not None:
                    self._recent.forget(number)
                    self._roster.forget([key])

    def flush(self) -> str:
        return self._roster.flush()

    def close(self) -> None:
        self._server.close()

    def _fleet(self, query: dict[str, str]) -> Reply:
        try:
            offset, limit = int(query.get("offset", 0)), int(query.get("limit", _USUAL_KEYS))
        except ValueError:
            offset = limit = -1
        if offset < 0 or not 0 <= limit <= _MOST_KEYS:
            return _json({"error": f"offset must be 0 or more, and limit 0 to {_MOST_KEYS}"}, 400)
        return _json(self._api.fleet(query.get("q", ""), query.get("kind", ""), offset, limit))

    def _key(self, query: dict[str, str]) -> Reply:
        found = self._api.key(query.get("key", ""))
        return _json(found) if found else _json({"error": "there is no such key"}, 404)

    def _health(self, _query: dict[str, str]) -> Reply:
        lost = [role for role, up in self._status.brokers_up().items() if not up]
        if lost:
            return Reply(f"no broker of the {lost[0]} can be reached\n".encode(), status=503)
        return Reply(b"ok\n")


def _file(name: str, content_type: str) -> Route:
    body = resources.files(__package__).joinpath("static", name).read_bytes()
    return lambda _: Reply(body, f"{content_type}; charset=utf-8")


def _json(value: Any, status: int = 200) -> Reply:
    return Reply(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY), "application/json", status)
