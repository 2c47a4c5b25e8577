"""urllib3's pools, with five things added to their connections.

- The time-out is a deadline for the whole reply. In urllib3 it starts again with every byte.
- The query string, which can hold a key, stays out of urllib3's log and errors.
- A kept-alive connection that the server had closed is told apart from a failure of the server.
- The head and the body of a request go out in one write, so that the server is woken only once.
- Each knows when it was opened. While it lasts, the server has not been restarted.
"""

import http.client
import io
import math
import queue
import socket
import ssl
import time
from collections.abc import Mapping
from typing import Any

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.util import parse_url

from rdflib_timetravel._sources.http.address import Address
from rdflib_timetravel._sources.http.authentication import basic

#: The query string travels through urllib3 under this name among the headers, and is never sent as one.
QUERY_STRING = ":query-string"
#: More threads than this can ask at once, but only so many idle connections to a host are kept.
KEPT_CONNECTIONS = 16


class StaleConnectionError(ConnectionError):
    """The server closed a connection that had been idle, just as we used it again."""


class _DeadlineReader(io.RawIOBase):
    """Reads a socket until the time-out that it has now has passed."""

    def __init__(self, sock: socket.socket, timeout: float) -> None:
        self._socket = sock
        self._stream = sock.makefile("rb", buffering=0)
        self._deadline = time.monotonic() + timeout

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        remaining = self._deadline - time.monotonic()
        if remaining <= 0:
            raise TimeoutError("timed out")
        self._socket.settimeout(remaining)
        return self._stream.readinto(buffer)

    def close(self) -> None:
        self._stream.close()
        super().close()


class _Response(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *arguments: Any, **keywords: Any) -> None:
        super().__init__(sock, *arguments, **keywords)
        timeout = sock.gettimeout()
        if timeout is not None:
            plain = self.fp
            self.fp = io.BufferedReader(_DeadlineReader(sock, timeout))
            plain.close()


class _Connection(HTTPConnection):
    response_class = _Response
    _query_string = ""
    _is_reused = False
    #: When it was last opened, by `time.monotonic`.
    opened = math.inf
    #: What has been written of a request, while it is being put together.
    _unsent: list[bytes] | None = None

    def connect(self) -> None:
        self._is_reused = False
        self.opened = time.monotonic()
        super().connect()

    def request(  # type: ignore[override]
        self, method: str, url: str, *, headers: Mapping[str, str], **keywords: Any
    ) -> None:
        real_headers = dict(headers)
        self._query_string = real_headers.pop(QUERY_STRING, "")
        parts = self._unsent = []
        try:
            super().request(method, url, headers=real_headers, **keywords)
        finally:
            self._unsent = None
        self.send(b"".join(parts))

    def send(self, data: Any) -> None:
        if self._unsent is None:
            super().send(data)
        else:
            self._unsent.append(data)

    def putrequest(self, method: str, url: str, *arguments: Any, **keywords: Any) -> None:
        if self._query_string:
            url = f"{url}?{self._query_string}"
        super().putrequest(method, url, *arguments, **keywords)

    def getresponse(self) -> urllib3.HTTPResponse:  # type: ignore[override]
        try:
            response = super().getresponse()
        except (ConnectionError, ssl.SSLEOFError) as error:
            if self._is_reused:
                raise StaleConnectionError(*error.args) from None
            raise
        self._is_reused = True
        return response


class _SecureConnection(_Connection, HTTPSConnection):
    pass


class _IdleConnections(queue.LifoQueue[Any]):
    """A pool that is given a size fills its queue with placeholders, which is slow. So the size is set here."""

    def __init__(self, _: int) -> None:
        super().__init__(KEPT_CONNECTIONS)


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection  # type: ignore[assignment]
    QueueCls = _IdleConnections  # type: ignore[assignment]


class _SecurePool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _SecureConnection  # type: ignore[assignment]
    QueueCls = _IdleConnections  # type: ignore[assignment]


_POOL_CLASSES: dict[str, type[urllib3.HTTPConnectionPool]] = {"http": _Pool, "https": _SecurePool}


def has_connection_from(pool: urllib3.HTTPConnectionPool, moment: float) -> bool:
    """Whether one of a pool's idle connections was opened before a moment, and the server has not closed it."""
    idle = pool.pool
    if idle is None:
        return False
    with idle.mutex:  # No other thread takes a connection while it is looked at.
        return any(each is not None and each.opened < moment and each.is_connected for each in idle.queue)


def open_pool(
    address: Address, proxy: Address | None, context: ssl.SSLContext | None
) -> urllib3.HTTPConnectionPool:
    """A pool of connections to the origin of an address, or to the proxy that stands before it."""
    options: dict[str, Any] = {"maxsize": 0}  # `_IdleConnections` sets the real size.
    if context is not None:
        options["ssl_context"] = context
    if proxy is None:
        # urllib3 has its own spelling of a host that has a zone or is not ASCII.
        host = parse_url(address.name).host or ""
        return _POOL_CLASSES[address.origin.scheme](host, address.origin.port, **options)
    if proxy.auth:
        options["proxy_headers"] = {"Proxy-Authorization": basic(proxy.auth)}
    manager = urllib3.ProxyManager(proxy.name, **options)
    manager.pool_classes_by_scheme = _POOL_CLASSES
    return manager.connection_from_url(address.name)
