"""A real Oxigraph server to test against."""

import http.client
import shutil
import socket
import subprocess
import sysconfig
import tempfile
import time
from typing import Self

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel.testing._history import History

NOT_INSTALLED = "the oxigraph server is not installed: install rdflib-timetravel with its `testing` extra"

_STARTS = 3
_START_SECONDS = 30


def find_oxigraph() -> str | None:
    """The server's program, even in a virtual environment that is not activated."""
    return shutil.which("oxigraph", path=sysconfig.get_path("scripts")) or shutil.which("oxigraph")


class OxigraphServer:
    """An empty in-memory Oxigraph on a free loopback port. Use it in a `with` block, or `close` it.

    Args:
        union_default_graph: Whether its default graph is the union of the named ones.
    """

    def __init__(self, *, union_default_graph: bool = False) -> None:
        program = find_oxigraph()
        if program is None:
            raise SourceError(NOT_INSTALLED)
        for _ in range(_STARTS):  # another process can take the port before the server does
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", 0))
                self._port = probe.getsockname()[1]
            command = [program, "serve", "--bind", f"127.0.0.1:{self._port}"]
            with tempfile.TemporaryFile() as log:
                self._process = subprocess.Popen(
                    command + ["--union-default-graph"] * union_default_graph, stdout=log, stderr=log
                )
                if self._wait():
                    return
                self.close()
                log.seek(0)
                said = log.read().decode(errors="replace").strip()
        raise SourceError(f"the oxigraph server did not start: {said}")

    @property
    def url(self) -> str:
        """Where it takes queries."""
        return f"http://127.0.0.1:{self._port}/query"

    @property
    def update_url(self) -> str:
        """Where it takes updates."""
        return f"http://127.0.0.1:{self._port}/update"

    def load(self, content: History | str | bytes) -> str:
        """Replace all that it holds by a history's OCDM, or by N-Quads. Returns `url`."""
        self.update("DROP ALL")
        self._post(
            "/store", "application/n-quads", content.nquads() if isinstance(content, History) else content
        )
        return self.url

    def update(self, sparql: str) -> None:
        """Run a SPARQL Update, as one transaction."""
        self._post("/update", "application/sparql-update", sparql)

    def close(self) -> None:
        """Stop the server."""
        self._process.kill()
        self._process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait(self) -> bool:
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self._port), 1).close()
            except OSError:
                time.sleep(0.01)
            else:
                return self._process.poll() is None
        return False

    def _post(self, path: str, kind: str, body: str | bytes) -> None:
        connection = http.client.HTTPConnection("127.0.0.1", self._port)
        try:
            connection.request(
                "POST", path, body.encode() if isinstance(body, str) else body, {"Content-Type": kind}
            )
            reply = connection.getresponse()
            if reply.status >= http.client.MULTIPLE_CHOICES:
                raise SourceError(f"the oxigraph server refused: {reply.read().decode(errors='replace')}")
        except OSError as error:
            raise SourceError(f"the oxigraph server cannot be reached: {error}") from None
        finally:
            connection.close()
