"""A loopback proxy before a real server: it counts requests, and injects the faults that a test asks for."""

import contextlib
import json
import select
import socket
import struct
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from rdflib_timetravel._sources.sparql import sharing

RESULTS = "application/sparql-results+json"
FORM = "application/x-www-form-urlencoded"
#: Besides those that begin with X-, these headers of the real server are passed on.
PASSED_HEADERS = {"content-type", "server"}


def forget_servers():
    """Have the next archive connect and recognize its server, as it would in a new process."""
    sharing._registry.clear()


@dataclass
class Reply:
    status: int = 200
    body: bytes = b""
    headers: dict = field(default_factory=dict)
    #: Reset the connection instead of answering, or after this many bytes of the body.
    reset: bool = False
    reset_after: int | None = None
    #: Seconds to pause before each byte of the body.
    pause: float = 0


@dataclass
class Request:
    number: int
    path: str
    headers: dict
    #: The text of a query, or of an update. The other one is empty.
    query: str
    update: str = ""
    method: str = "POST"
    #: The client's port, which tells one connection from another.
    port: int = 0
    client_cert: dict | None = None
    #: All the fields of its form.
    form: dict = field(default_factory=dict)

    # Tests tell our queries apart through these, so that a reworded query needs a change only here.

    @property
    def recognizes_server(self):
        return "?relative" in self.query

    @property
    def reads_outlines(self):
        return "?lines" in self.query

    @property
    def filters_updates(self):
        return "STR(?u)" in self.query

    @property
    def scans_updates(self):
        """Whether it reads the updates of all entities, and not of some that it names."""
        return "hasUpdateQuery" in self.query and "VALUES ?e" not in self.query

    @property
    def counts_snapshots(self):
        return "COUNT(*) AS ?n" in self.query

    @property
    def reads_claims(self):
        return "timetravel:claims" in self.query


class Proxy:
    """`fault(request, forward)` gives the reply; `forward()` is the real server's.

    Updates go to `update_target`. With `tls`, a server's SSLContext, it speaks HTTPS.
    """

    def __init__(self, target, update_target=None, tls=None):
        self.target, self.update_target = target, update_target or target
        self.requests, self.fault = [], None
        self.sockets = set()
        self.lock = threading.Lock()
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.proxy = self
        self.server.handle_error = lambda *_: None  # A client that timed out has hung up.
        if tls:
            self.server.socket = tls.wrap_socket(self.server.socket, True, do_handshake_on_connect=False)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server.server_port}/sparql"
        self.update_url = self.url
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def drop_connections(self):
        """Close every open connection, as a server does with idle ones."""
        for connection in list(self.sockets):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.server.shutdown()
        self.server.server_close()
        self.drop_connections()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        self.server.proxy.sockets.add(self.connection)
        try:
            super().handle()
        finally:
            self.server.proxy.sockets.discard(self.connection)

    def do_GET(self):
        self.answer(urllib.parse.urlsplit(self.path).query.encode(), FORM)

    def do_POST(self):
        self.answer(self.rfile.read(int(self.headers["Content-Length"])), self.headers["Content-Type"])

    def do_CONNECT(self):
        """Open a tunnel, as a forward proxy does for HTTPS. It always leads to our own target."""
        self.record(b"", FORM)
        target = urllib.parse.urlsplit(self.server.proxy.target)
        self.close_connection = True
        with socket.create_connection((target.hostname, target.port)) as upstream:
            self.send_response_only(200)
            self.end_headers()
            other_end = {self.connection: upstream, upstream: self.connection}
            while True:
                sender = select.select(list(other_end), [], [])[0][0]
                data = sender.recv(2**16)
                if not data:
                    return
                other_end[sender].sendall(data)

    def answer(self, body, media_type):
        proxy = self.server.proxy
        request = self.record(body, media_type)
        target = proxy.update_target if request.update else proxy.target

        def forward():
            return ask(target, body, {"Accept": self.headers["Accept"], "Content-Type": media_type})

        self.send(proxy.fault(request, forward) if proxy.fault else forward())

    def record(self, body, media_type):
        form = {"query" if media_type.startswith("application/sparql-query") else "update": body.decode()}
        if media_type.startswith(FORM):
            form = dict(urllib.parse.parse_qsl(body.decode()))
        proxy = self.server.proxy
        with proxy.lock:
            request = Request(len(proxy.requests), self.path, dict(self.headers), form.get("query", ""))
            request.form = form
            request.update = form.get("update", "")
            request.method, request.port = self.command, self.client_address[1]
            if hasattr(self.connection, "getpeercert"):
                request.client_cert = self.connection.getpeercert()
            proxy.requests.append(request)
        return request

    def send(self, reply):
        if reply.reset:
            self.reset()
            return
        headers = {"Content-Type": RESULTS, "Content-Length": len(reply.body), **reply.headers}
        self.send_response_only(reply.status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if reply.reset_after is not None:
            self.wfile.write(reply.body[: reply.reset_after])
            self.reset()
        elif reply.pause:
            for byte in reply.body:
                time.sleep(reply.pause)
                self.wfile.write(bytes([byte]))
        else:
            self.wfile.write(reply.body)
        if int(headers["Content-Length"]) != len(reply.body):
            self.close_connection = True

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.connection.close()
        self.close_connection = True

    def log_message(self, *_):
        pass


# A test can name a proxy in the environment, which is meant for the client under test and not for us.
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def ask(url, body, headers):
    try:
        reply = DIRECT.open(urllib.request.Request(url, body, headers))
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        passed = {}
        for name, value in reply.headers.items():
            if name.lower() in PASSED_HEADERS:
                passed[name.title()] = value
            elif name.startswith("X-"):
                passed[name] = value
        return Reply(reply.status, reply.read(), passed)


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
        if reply.status != 200:
            return reply
        full = announce and len(json.loads(reply.body)["results"]["bindings"]) >= size
        return rewritten(reply, lambda rows: rows[:size], **({"X_SPARQL_MaxRows": size} if full else {}))

    return fault
