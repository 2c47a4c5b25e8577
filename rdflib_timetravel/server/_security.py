"""Who may ask: the checks and headers of every request, and the guard of the one route that writes."""

import base64
import hashlib
import hmac
import os
import re
from collections.abc import Iterable
from http import HTTPStatus
from ipaddress import IPv6Address, ip_address

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rdflib_timetravel.server._exchanges import RefusalError

_HEADERS = {
    # The pages have no script at all, so none is allowed.
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::[0-9]{1,5})?")


class SecurityMiddleware:
    """Adds the security headers, and refuses a host name that is not ours.

    A web site can point its own name at 127.0.0.1, and then read from a visitor's local server as if that
    were the site itself. Such a request still carries the site's name.
    """

    def __init__(self, app: ASGIApp, hosts: Iterable[str]) -> None:
        self._app = app
        self._hosts = {"localhost"}
        for host in hosts:
            self._hosts.add(_host_name(host) or host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if not self._is_for_us(scope):
            app = PlainTextResponse(
                "This server does not answer to that host name. Use localhost, or add the name with "
                "--allow-host.\n",
                HTTPStatus.MISDIRECTED_REQUEST,
            )
        await app(scope, receive, send_with_headers)

    def _is_for_us(self, scope: Scope) -> bool:
        name = _host_name(Headers(scope=scope).get("host", "localhost"))
        if name is None:
            return False
        local_address, _ = scope.get("server") or ("", None)
        if not is_loopback(local_address):
            return True
        return name in self._hosts or is_loopback(name)


class WriteGuard:
    """Lets an update through only with the token, and never from another site's page."""

    def __init__(self, token: str) -> None:
        self._digest = _digest(os.fsencode(token))

    def check(self, headers: Headers) -> None:
        # A browser sends a password that it remembers along with any site's form, so the token is not enough.
        if _is_from_another_origin(headers):
            raise RefusalError(HTTPStatus.FORBIDDEN, "an update from another site's page is refused")
        if not hmac.compare_digest(_digest(_token_in(headers)), self._digest):
            raise RefusalError(
                HTTPStatus.UNAUTHORIZED,
                "an update needs the server's write token, as a bearer token or as the password of Basic",
            )


def _digest(token: bytes) -> bytes:
    """Digests have one length, so the time that comparing them takes does not tell the token's."""
    return hashlib.sha256(token).digest()


def _token_in(headers: Headers) -> bytes:
    """The token in the Authorization header. It is empty if there is none."""
    scheme, _, credentials = headers.get("authorization", "").encode("latin-1").partition(b" ")
    if scheme.lower() == b"bearer":
        return credentials.strip()
    if scheme.lower() != b"basic":
        return b""
    try:
        _user, _, password = base64.b64decode(credentials.strip(), validate=True).partition(b":")
    except ValueError:
        return b""
    return password


def _is_from_another_origin(headers: Headers) -> bool:
    """Only browsers send these two headers, and a page cannot change them."""
    if headers.get("sec-fetch-site", "none") not in {"none", "same-origin"}:
        return True
    # The scheme is not compared, since a proxy may have taken HTTPS off the request.
    own = headers.get("host", "").lower()
    return any(
        origin.lower() not in {f"http://{own}", f"https://{own}"} for origin in headers.getlist("origin")
    )


def _host_name(header: str) -> str | None:
    """The name or address in a Host header, or None if the header is malformed."""
    match = _HOST.fullmatch(header.lower())
    if match is None:
        return None
    if match["name"]:
        return match["name"]
    try:
        return str(IPv6Address(match["address"]))
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return host == "localhost"
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        return address.ipv4_mapped.is_loopback
    return address.is_loopback
