import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from streamhmm.connectors.sinks.delivery import courier


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("_GATHER_SECONDS", "_GAP_SECONDS", "_FIRST_WAIT"):
        monkeypatch.setattr(courier, name, 0.01)
    monkeypatch.setattr(courier, "_PATIENCE_SECONDS", 120)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, self.headers))
        status = self.server.answer(body)
        if status == 200:
            self.server.bodies.append(body)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    """`answer` gives the status for a body, and `bodies` are those that it took."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.bodies, server.answer = [], [], lambda body: 200
        server.url = f"http://me:SECRET%21@127.0.0.1:{server.server_port}/SECRET?token=SECRET"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
