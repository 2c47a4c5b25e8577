"""Running the application under uvicorn."""

import socket
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any

import uvicorn
from starlette.applications import Starlette
from uvicorn.protocols.http.h11_impl import H11Protocol

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel.server._limits import Limits
from rdflib_timetravel.server._requests import DISCARD_SECONDS, too_long

#: Seconds that requests in progress are given once the server is told to stop.
_SHUTDOWN_SECONDS = 2
#: Room for the headers, and for a request that is a little too long to get our own explanation.
_HEADER_BYTES = 65_536


class _PatientProtocol(H11Protocol):
    """Explains the refusal of a request whose head is too long to hold.

    uvicorn would close the socket while the client still sends, and the client would see only a reset.
    """

    def __init__(self, limits: Limits, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._limits = limits
        self._has_refused = False

    def data_received(self, data: bytes) -> None:
        if not self._has_refused:
            super().data_received(data)

    def send_400_response(self, msg: str) -> None:
        head, _ = self.conn.trailing_data
        if len(head) <= self._limits.request_bytes + _HEADER_BYTES:
            super().send_400_response(msg)
            return
        status, message = HTTPStatus.REQUEST_URI_TOO_LONG, too_long(self._limits)
        if b"\n" in head[: self._limits.request_bytes]:
            status, message = HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "the headers are too long"
        lines = [
            f"HTTP/1.1 {status.value} {status.phrase}",
            "Content-Type: text/plain; charset=utf-8",
            f"Content-Length: {len(message) + 1}",
            "Connection: close",
            "",
            f"{message}\n",
        ]
        self._has_refused = True
        self.transport.write("\r\n".join(lines).encode())
        self.loop.call_later(DISCARD_SECONDS, self.transport.close)


class _AnnouncingServer(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, on_ready: Callable[[], None]) -> None:
        super().__init__(config)
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self._on_ready()


def run(app: Starlette, listener: socket.socket, limits: Limits, on_ready: Callable[[], None]) -> None:
    """Serve on a socket until interrupted."""
    # Without this, each reply on a connection that is kept open waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        app,
        http=partial(_PatientProtocol, limits),  # type: ignore[arg-type]
        ws="none",
        lifespan="on",
        log_level="warning",
        server_header=False,
        h11_max_incomplete_event_size=limits.request_bytes + _HEADER_BYTES,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    server = _AnnouncingServer(config, on_ready)
    server.run([listener])
    if not server.started:
        raise SourceError("the server could not start")
