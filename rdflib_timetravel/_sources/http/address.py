"""Where a request goes: a URL, split into what may be shown and what may be secret, and the proxy for it."""

import os
import sys
import urllib.request
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from urllib.parse import quote, unquote, urlsplit

from rdflib_timetravel._sources.http.messages import TransportError

_DEFAULT_PORTS = {"http": 80, "https": 443}
_URL_PUNCTUATION = "%/:=&?~+!$,;'@()*[]"


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int

    def shares_credentials_with(self, other: "Origin") -> bool:
        """Whether what is meant for this origin may go to the other: itself, or the usual step up to TLS."""
        if self == Origin("http", self.host, _DEFAULT_PORTS["http"]):
            return other in {self, Origin("https", self.host, _DEFAULT_PORTS["https"])}
        is_downgrade = self.scheme == "https" and other.scheme == "http"
        return (self.host, self.port) == (other.host, other.port) and not is_downgrade


@dataclass(frozen=True)
class Address:
    origin: Origin
    #: The URL without its user, password, query string and fragment. Only this appears in messages.
    name: str
    query_string: str = field(repr=False)
    auth: tuple[str, str] | None = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> Self | None:
        """The address; None if the text is not a valid HTTP or HTTPS URL."""
        try:
            parts = urlsplit(url.strip())
            port = parts.port
            path = quote(parts.path, safe=_URL_PUNCTUATION)
            query_string = quote(parts.query, safe=_URL_PUNCTUATION)
        except ValueError:
            return None
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or port == 0:
            return None
        auth = None
        if parts.username is not None:
            auth = (unquote(parts.username), unquote(parts.password or ""))
        origin = Origin(parts.scheme, parts.hostname, port or _DEFAULT_PORTS[parts.scheme])
        host_and_port = parts.netloc.rpartition("@")[2]
        return cls(origin, f"{parts.scheme}://{host_and_port}{path}", query_string, auth)


def proxy_for(origin: Origin) -> Address | None:
    variable = f"{origin.scheme}_proxy"
    # On Linux only the environment names proxies, and urllib takes as long as a request to go through it.
    if sys.platform == "linux" and not (os.environ.get(variable) or os.environ.get(variable.upper())):
        return None
    url = urllib.request.getproxies().get(origin.scheme)
    if not url or urllib.request.proxy_bypass(f"{origin.host}:{origin.port}"):
        return None
    proxy = Address.parse(url if "://" in url else f"http://{url}")
    if proxy is None:
        cause = f"cannot be reached through {variable}, which must be an http:// or https:// URL"
        raise TransportError(cause, maybe_sent=False)
    return proxy
