"""What the users of one endpoint share within a process: connections, and what is known of the server.

A program makes a `Graph` for each moment, and each would otherwise connect and recognize the server again.
Data and answers are never shared.
"""

import os
import threading
from collections.abc import Hashable
from typing import Any

from cachetools import TTLCache

from rdflib_timetravel._sources.http.address import Address
from rdflib_timetravel._sources.http.client import Client
from rdflib_timetravel._sources.http.settings import HttpSettings

MOST_ENDPOINTS = 16
#: After this long, a newcomer starts afresh. The old connections close when their last user is gone.
SHARED_SECONDS = 60
_VARIABLES = (
    *("http_proxy", "https_proxy", "no_proxy", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"),
    *("SSL_CERT_FILE", "SSL_CERT_DIR"),
)


class Shared:
    """What is shared for one URL, with one set of credentials and settings. It is safe across threads."""

    def __init__(self, settings: HttpSettings) -> None:
        self.client = Client(settings)
        #: What `server.KnownServer` keeps here.
        self.recognitions: dict[Any, Any] = {}

    def close(self) -> None:
        self.recognitions.clear()
        self.client.close()


class _Registry:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.lock = threading.Lock()
        self.entries: TTLCache[Hashable, Shared] = TTLCache(MOST_ENDPOINTS, SHARED_SECONDS)


_registry = _Registry()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_registry.clear)


def shared_for(address: Address, settings: HttpSettings) -> Shared:
    environment = tuple(map(os.environ.get, _VARIABLES))
    key = (address.name, address.query_string, tuple(address.auth or ()), settings.key(), environment)
    with _registry.lock:
        _registry.entries.expire()
        shared = _registry.entries.get(key)
        if shared is None:
            shared = _registry.entries[key] = Shared(settings)
        return shared
