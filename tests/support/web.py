"""Our own server on loopback, a client that can reach nothing else, and a history to serve."""

import html
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import requests
import uvicorn
from rdflib import RDF, RDFS, XSD, Literal, Namespace, URIRef

from rdflib_timetravel.server import create_app
from rdflib_timetravel.testing import History
from support.shell import environment

EX = Namespace("https://example.org/")
MARKUP = "<script>document.title='run'</script><img src=x onerror=alert(1)>\"'&amp;"
SCRIPT_IRI = URIRef("javascript:alert('x');//&lt;b&gt;")
ODD_IRI = URIRef("https://example.org/caf%C3%A9/../é?a=1&b=2#part")


class Client(requests.Session):
    """Takes paths on one server, and fails rather than send a request anywhere else."""

    def __init__(self, origin):
        super().__init__()
        self.origin = origin
        self.address = ("127.0.0.1", int(origin.rpartition(":")[2]))
        self.trust_env = False

    def request(self, method, url, **keywords):
        if url.startswith("/"):
            url = self.origin + url
        return super().request(method, url, **{"timeout": 120, **keywords})

    def send(self, request, **keywords):
        assert request.url.startswith(self.origin + "/"), request.url
        return super().send(request, **keywords)

    def sparql(self, query, accept="*/*", **parameters):
        return self.post("/sparql", data={"query": query, **parameters}, headers={"Accept": accept})

    def values(self, query, **parameters):
        """The rows of an answer that must succeed, as tuples of text."""
        reply = self.sparql(query, **parameters)
        assert reply.status_code == 200, reply.text
        names = reply.json()["head"]["vars"]
        return [tuple(row[name]["value"] for name in names) for row in reply.json()["results"]["bindings"]]


def listen():
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener, f"http://127.0.0.1:{listener.getsockname()[1]}"


@contextmanager
def running(app, listening=None):
    """A client of an ASGI application that runs in a thread."""
    listener, origin = listening or listen()
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", ws="none"))
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    thread.start()
    try:
        while not server.started:
            assert thread.is_alive(), "the server did not start"
            time.sleep(0.01)
        with Client(origin) as client:
            yield client
    finally:
        server.should_exit = True
        thread.join()
        listener.close()


def serving(archive, **keywords):
    return running(create_app(archive, **{"workers": 2, **keywords}))


@contextmanager
def serve_command(*arguments, command=(sys.executable, "-m", "rdflib_timetravel"), cwd=None, **variables):
    """A client of the `serve` command. The client's `process` is the command's."""
    with subprocess.Popen(
        [*map(str, command), "serve", "--port", "0", *map(str, arguments)],
        cwd=cwd,
        env=environment(**variables),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509 - a background job ignores it
    ) as process:
        try:
            said = []
            for line in process.stderr:
                said.append(line)
                if line.startswith("Serving at "):
                    break
            else:
                raise AssertionError("".join(said))
            with Client(line.split()[2].rstrip("/")) as client:
                client.process = process
                yield client
        finally:
            process.terminate()


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def rows_of(page, change):
    """The text of each row of a diff that has this change."""
    rows = re.findall(rf'<tr class="{change}">.*?</td>(.*?)</tr>', page.text, re.DOTALL)
    return [text_of(row) for row in rows]


def link(page, text):
    """The address of the first link whose text holds this."""
    for address, inner in re.findall(r'<a [^>]*?href="([^"]*)"[^>]*>(.*?)</a>', page.text, re.DOTALL):
        if text in text_of(inner):
            return html.unescape(address)
    return None


def workers_of(process):
    """The processor time that each worker has used, in clock ticks."""
    used = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            _state, parent, *rest = stat.read_text().rpartition(")")[2].split()
        except OSError:
            continue
        if int(parent) == process.pid:
            used[int(stat.parent.name)] = int(rest[9])
    return used


def library(local):
    """A history with awkward terms. `local` is an entity on the server itself, since Memento clients fetch it."""
    history = History()
    history.commit(
        "2020-01-01",
        add=[
            (EX.dune, RDF.type, EX.Book, EX.books),
            (EX.dune, RDFS.label, Literal("Dnue"), EX.books),
            (EX.dune, EX.author, EX.herbert, EX.books),
            (EX.herbert, RDFS.label, Literal("Frank Herbert", lang="en"), EX.people),
            (EX.draft, RDF.type, EX.Book, EX.books),
            (local, EX.state, Literal("first")),
        ],
        agent=EX.ada,
        description="Start the catalogue",
    )
    history.commit(
        "2021-06-01T12:00:00.250",
        add=[(EX.dune, RDFS.label, Literal("Dune"), EX.books), (local, EX.state, Literal("second"))],
        remove=[(EX.dune, RDFS.label, Literal("Dnue"), EX.books), (local, EX.state, Literal("first"))],
        agent=EX.grace,
        description="Fix a title",
    )
    history.commit(
        "2022-03-01",
        add=[
            (SCRIPT_IRI, RDF.type, EX.Book, EX.books),
            (SCRIPT_IRI, RDFS.label, Literal(MARKUP), EX.books),
            (SCRIPT_IRI, RDFS.seeAlso, ODD_IRI, EX.books),
            (ODD_IRI, EX.value, Literal("=1+2")),
            (ODD_IRI, EX.value, Literal("tab\there\r\nand 😀")),
            (ODD_IRI, EX.value, Literal("")),
            (ODD_IRI, EX.value, Literal(0)),
            (ODD_IRI, EX.value, Literal(False)),
            (ODD_IRI, EX.value, Literal("0.1234567890123", datatype=XSD.double)),
        ],
        agent=SCRIPT_IRI,
        source=SCRIPT_IRI,
        description=MARKUP,
    )
    history.commit(
        "2023-01-01",
        add=[(local, EX.state, Literal("third"))],
        remove=[(EX.draft, RDF.type, EX.Book, EX.books), (local, EX.state, Literal("second"))],
        agent=EX.ada,
        description="Drop the draft",
    )
    return history
