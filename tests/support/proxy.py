"""A loopback proxy before a real server: it counts requests, and injects the faults that a test asks for."""

import json
import socket
import struct
import threading
import urllib.error
import urllib.parse
import urllib.request
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

RESULTS = "application/sparql-results+json"


@dataclass
class Reply:
    status: int = 200
    body: bytes = b""
    headers: dict = field(default_factory=dict)
    reset: bool = False


@dataclass
class Request:
    number: int
    path: str
    headers: dict
    query: str


class Proxy:
    """`fault(request, forward)` gives the reply; `forward()` is the real server's."""

    def __init__(self, target):
        self.target, self.requests, self.fault = target, [], None
        self.lock = threading.Lock()
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.proxy = self
        self.server.handle_error = lambda *_: None  # a client that timed out has hung up
        self.url = f"http://127.0.0.1:{self.server.server_port}/sparql"
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        proxy, body = self.server.proxy, self.rfile.read(int(self.headers["Content-Length"]))
        with proxy.lock:
            query = urllib.parse.parse_qs(body.decode())["query"][0]
            request = Request(len(proxy.requests), self.path, dict(self.headers), query)
            proxy.requests.append(request)

        def forward():
            try:
                reply = urllib.request.urlopen(
                    urllib.request.Request(proxy.target, body, {"Accept": RESULTS})
                )
            except urllib.error.HTTPError as error:
                reply = error
            with reply:
                return Reply(
                    reply.status, reply.read(), {k: v for k, v in reply.headers.items() if k.startswith("X-")}
                )

        reply = proxy.fault(request, forward) if proxy.fault else forward()
        if reply.reset:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.connection.close()
            return
        self.send_response(reply.status)
        for name, value in {
            "Content-Type": RESULTS,
            "Content-Length": len(reply.body),
            **reply.headers,
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.body)

    def log_message(self, *_):
        pass


def rewritten(reply, change, **headers):
    """The reply with its rows changed."""
    document = json.loads(reply.body)
    document["results"]["bindings"] = change(document["results"]["bindings"])
    return Reply(
        reply.status, json.dumps(document).encode(), {k.replace("_", "-"): v for k, v in headers.items()}
    )


def capped(size, announce):
    def fault(_, forward):
        reply = forward()
        full = announce and len(json.loads(reply.body)["results"]["bindings"]) >= size
        return rewritten(reply, lambda rows: rows[:size], **({"X_SPARQL_MaxRows": size} if full else {}))

    return fault
