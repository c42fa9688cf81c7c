"""Small web services on 127.0.0.1: a schema registry and an OAuth token endpoint."""

import json
import re
import ssl
import threading
import time
import uuid
from base64 import b64encode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote

from confluent_kafka.schema_registry import SchemaRegistryClient

SECRET = "s3cr3t-w0rd"


class Service:
    """Answers with `status` while that is set, as a service that is down does."""

    def __init__(self, pem=None):
        self.status, self.requests, service = None, [], self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                service.requests.append(self.path)
                status, answer = service.status, {}
                if status is None:
                    status, answer = service.answer(self.path, self.headers["Authorization"], body)
                self.send_response(status)
                self.send_header("Content-Length", str(len(data := json.dumps(answer).encode())))
                self.send_header("Content-Type", "application/json")
                self.end_headers()
                self.wfile.write(data)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if pem:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(pem)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        self.url = f"http{'s' * bool(pem)}://127.0.0.1:{server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


def basic(login):
    return f"Basic {b64encode(login.encode()).decode()}"


class Registry(Service):
    """Takes schemas from Confluent's own client. With `wants`, it hands them out only for that."""

    def __init__(self, pem=None):
        super().__init__(pem)
        self.schemas, self.wants = [], None

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def answer(self, path, login, body):
        path, _, query = path.partition("?")
        if body:
            subject, schema = unquote(path.split("/")[2]), json.loads(body)
            earlier = [one for one in self.schemas if one["subject"] == subject]
            if same := [one for one in earlier if one["schema"] == schema["schema"]]:
                return 200, same[0]
            numbers = {"id": len(self.schemas) + 1, "guid": str(uuid.uuid4())}
            self.schemas.append(
                schema | numbers | {"subject": subject, "version": len(earlier) + 1}
            )
            return 200, self.schemas[-1]
        if self.wants is not None and not re.fullmatch(self.wants, login or ""):
            return 401, {"error_code": 401}
        for one in self.schemas:
            if unquote(path) in (
                f"/schemas/ids/{one['id']}",
                f"/schemas/guids/{one['guid']}",
                f"/subjects/{one['subject']}/versions/{one['version']}",
            ):
                as_text = one.get("schemaType") == "PROTOBUF" and "format=serialized" not in query
                return 200, one | ({"schema": 'syntax = "proto3";'} if as_text else {})
        return 404, {"error_code": 40403}


class TokenEndpoint(Service):
    """Gives the client `alice` unsigned tokens that last `seconds`."""

    def __init__(self, pem=None, seconds=3600):
        super().__init__(pem)
        self.seconds, self.expiries = seconds, []

    def answer(self, path, login, body):
        form = parse_qs(body)
        if login != basic(f"alice:{SECRET}") or form["grant_type"] != ["client_credentials"]:
            return 401, {"error": "invalid_client", "error_description": login}
        now = int(time.time())
        self.expiries.append(now + self.seconds)
        claims = {
            "sub": "alice",
            "iat": now - 1,
            "exp": now + self.seconds,
            "jti": uuid.uuid4().hex,
        }
        parts = [{"alg": "none"}, claims | {"scope": form.get("scope", ["none"])[0]}]
        token = b"".join(
            urlsafe_b64encode(json.dumps(p).encode()).strip(b"=") + b"." for p in parts
        )
        return 200, {"access_token": token.decode(), "expires_in": self.seconds}
