"""A small read-only HTTP server, in threads of its own."""

import ipaddress
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from ...core.errors import RunError
from ...core.source import Notify

#: A client that sends nothing for this long loses its thread.
_PATIENCE_SECONDS = 15
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Reply(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200


#: Answers a request, given the parameters of its query.
Route = Callable[[dict[str, str]], Reply]


class Server(socketserver.ThreadingTCPServer):
    """Answers GET and HEAD on the paths of `routes`, from now until `close`."""

    daemon_threads = True
    block_on_close = False
    # On Windows this option would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = 64

    def __init__(self, host: str, port: int, routes: dict[str, Route], notify: Notify) -> None:
        self.routes, self._notify = routes, notify
        try:
            found = socket.getaddrinfo(
                host or None, port, 0, socket.SOCK_STREAM, 0, socket.AI_PASSIVE
            )
            self.address_family, *_, address = min(found, key=lambda one: one[0])
            super().__init__(address, _Handler)  # type: ignore[arg-type]
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "that is no host name"
            raise RunError(f"cannot serve the page on {host}, port {port}: {cause}") from None
        bound = ipaddress.ip_address(str(self.server_address[0]))
        self._local = bound.is_loopback
        self._names = {"localhost", host.lower().rstrip(".")}
        if not self._local:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local", socket.getfqdn().lower()}
        shown = "localhost" if bound.is_unspecified else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.server_address[1]}/"
        threading.Thread(None, self.serve_forever, "streamhmm-page", [0.1], daemon=True).start()

    def is_own(self, host: str) -> bool:
        """A site that points its own name at this address must not be able to read the page.

        No site can do that with a bare address, so beyond the loopback any address will do:
        a container or a router may stand between.
        """
        try:
            name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
            if not name or any(mark in host for mark in "@/?#"):
                return False
            return name in self._names or ipaddress.ip_address(name).is_loopback or not self._local
        except ValueError:
            return False

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):  # or the client has only gone away
            self._notify("warning", f"the page failed ({type(error).__name__}: {error})")

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _PATIENCE_SECONDS

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not self.server.is_own(hosts[0]):
            self._send(Reply(b"This is not a name of this server; see --serve-host.\n", status=403))
        elif (route := self.server.routes.get(path)) is None:
            self._send(Reply(b"There is no such page.\n", status=404))
        else:
            self._send(route(dict(parse_qsl(query, keep_blank_values=True))))

    do_HEAD = do_GET

    def do_POST(self) -> None:
        self._send(Reply(b"This page is read-only.\n", status=405))

    do_PUT = do_PATCH = do_DELETE = do_OPTIONS = do_POST

    def _send(self, reply: Reply) -> None:
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Allow", "GET, HEAD")
        for header in _HEADERS.items():
            self.send_header(*header)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body)

    def version_string(self) -> str:
        return "streamhmm"

    def log_message(self, *_: Any) -> None:
        """The run's log is not for requests."""
