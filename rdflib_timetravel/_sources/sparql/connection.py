"""Queries and updates to one endpoint. A reply is whole or it is an error, and no error shows a secret."""

# The modules that import urllib3 and SPARQLWrapper are imported by the first request.
# ruff: noqa: PLC0415

import dataclasses
import hashlib
import logging
import os
import time
from collections.abc import Mapping
from typing import IO, TYPE_CHECKING
from urllib.parse import parse_qsl

from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._sources.http.address import Address
from rdflib_timetravel._sources.http.authentication import basic
from rdflib_timetravel._sources.http.messages import Reply, TransportError
from rdflib_timetravel._sources.http.settings import HttpSettings

if TYPE_CHECKING:
    from rdflib_timetravel._sources.sparql.sharing import Shared

__all__ = ["RESULTS_JSON", "Connection", "Reply", "StatusError", "UpdateRejectedError", "UpdateUnknownError"]

RESULTS_JSON = "application/sparql-results+json"

_METHOD_REFUSED = frozenset({405, 501})
#: These say that an update was not acted on. A 302 or a 303 can follow one that was.
_UPDATE_REFUSED = frozenset({301, 307, 308, *range(400, 408), *range(409, 499), 501})
#: QLever says this of a form that is posted to a URL with parameters, such as its access token.
_FORM_REFUSED = b"must not contain query parameters in the URL"
_log = logging.getLogger("rdflib_timetravel")


class _ReplyError(SourceError):
    def __init__(self, message: str, reply: Reply | None = None) -> None:
        super().__init__(message)
        #: What the server answered, if it did.
        self.reply = reply

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """The reply stays in this process, since it can echo a secret."""
        return type(self), self.args


class StatusError(_ReplyError):
    """The server answered a query with a status other than 200."""

    reply: Reply


class UpdateRejectedError(_ReplyError):
    """An update was certainly not applied: it was never sent, or the server turned it away."""


class UpdateUnknownError(_ReplyError):
    """An update may have been applied, in whole or in part. If there is no `reply`, it may still be running."""


class Connection:
    """It is safe across threads and across `fork`, and can be used again after `close`."""

    def __init__(
        self, url: str, settings: HttpSettings, update_url: str | None = None, method: str | None = None
    ) -> None:
        if method not in (None, "GET", "POST"):
            raise UsageError(f"method must be 'GET', 'POST' or None, not {method!r}")
        self._address = _address(url, "an endpoint's URL", settings.auth)
        self._update_address = self._address
        if update_url is not None:
            self._update_address = _update_address(update_url, settings.auth, self._address)
        self._settings = settings
        self._may_change_method = method is None
        self._secrets = _secrets(settings, self._address, self._update_address)
        self._posts_directly = False
        self._shared: dict[int, Shared] = {}
        #: The URL without its user, password and query string, any of which can be a secret.
        self.name = self._address.name
        #: Whether the user said where updates go.
        self.has_update_url = update_url is not None
        #: How queries are sent now.
        self.method = method or "POST"

    @property
    def identity(self) -> str:
        """A text that differs between endpoints and between their users, and is safe to store."""
        identity = self.name
        if self._address.query_string:
            identity += f" query={_digest(self._address.query_string)}"
        if self._address.auth:
            identity += f" user={_digest(self._address.auth[0])}"
        return identity

    def fail(self, cause: str) -> SourceError:
        """An error that names the endpoint."""
        return SourceError(f"the endpoint {self.name} {cause}")

    def excerpt(self, text: str, *, end: bool = False) -> str:
        """A server's words, short enough for a message and without any secret that it echoed."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        part = text[-120:] if end else text[:300]
        return repr(" ".join(part.split()))

    def close(self) -> None:
        """Close the connections that are kept alive. Whoever else was using them opens new ones."""
        shared = self._shared.pop(os.getpid(), None)
        if shared is not None:
            shared.close()

    def ask(
        self,
        query: str,
        accept: str = RESULTS_JSON,
        parameters: Mapping[str, str] | None = None,
        spool: IO[bytes] | None = None,
        retries: int | None = None,
    ) -> Reply:
        """A complete reply with status 200, after as many tries as are allowed.

        With a `spool` the body goes there, and the reply has only its start.
        """
        from rdflib_timetravel._sources.sparql.protocol import query_request

        def send(method: str) -> Reply:
            request = query_request(
                self.name, query, method, accept, parameters or {}, direct=self._posts_directly
            )
            allowed = self._settings.retries if retries is None else retries
            try:
                return self.shared().client.send(self._address, request, allowed, self._wait, spool)
            except TransportError as error:
                raise self.fail(self._describe_failure(error)) from None

        method = self.method
        reply = send(method)
        if reply.status >= 400 and _FORM_REFUSED in reply.body and method == "POST":
            self._posts_directly = True
            reply = send(method)
        if reply.status in _METHOD_REFUSED and method == "POST" and self._may_change_method:
            second_reply = send("GET")
            if second_reply.status not in _METHOD_REFUSED:
                self.method, reply = "GET", second_reply
        self._check(reply, query)
        return reply

    def update(self, update: str, *, direct: bool = False) -> Reply:
        """Send a SPARQL Update once: as a form, or with `direct` as the whole body, which hangs Virtuoso."""
        from rdflib_timetravel._sources.sparql.protocol import update_request

        address = self._update_address
        endpoint = f"the endpoint {address.name}"
        client = self.shared().client
        try:
            reply = client.send_once(address, update_request(address.name, update, direct=direct))
        except TransportError as error:
            kind = UpdateUnknownError if error.maybe_sent else UpdateRejectedError
            raise kind(f"{endpoint} {self._describe_failure(error)}") from None
        if reply.status in _UPDATE_REFUSED:
            raise UpdateRejectedError(f"{endpoint} {self._describe_refusal(reply)}", reply)
        if _is_partial(reply):
            raise UpdateUnknownError(f"{endpoint} stopped the update at its own time limit", reply)
        if reply.status not in {200, 201, 204}:
            raise UpdateUnknownError(f"{endpoint} {self._describe_refusal(reply)}", reply)
        return reply

    def shared(self) -> "Shared":
        """Each process has its own, so that a forked child never shares a socket with its parent."""
        process = os.getpid()
        shared = self._shared.get(process)
        if shared is None:
            from rdflib_timetravel._sources.sparql.sharing import shared_for

            shared = self._shared.setdefault(process, shared_for(self._address, self._settings))
        return shared

    def _wait(self, cause: str, seconds: float) -> None:
        _log.info("%s %s; trying again in %.1f s", self.name, cause, seconds)
        time.sleep(seconds)

    def _check(self, reply: Reply, query: str) -> None:
        if reply.status < 400 and _is_partial(reply):
            raise self.fail("sent a partial result: it reached its own time limit")
        if reply.status != 200:
            raise StatusError(f"the endpoint {self.name} {self._describe_refusal(reply, query)}", reply)
        is_labelled_html = "html" in reply.headers.get("Content-Type", "")
        if is_labelled_html or reply.body[:200].lstrip().lower().startswith((b"<!doctype html", b"<html")):
            raise self.fail("sent an HTML page, not a SPARQL result; check the URL and the login")

    def _describe_failure(self, error: TransportError) -> str:
        text = str(error)
        if error.detail:
            text += f": {self.excerpt(error.detail)}"
        return text + _describe_tries(error.tries)

    def _describe_refusal(self, reply: Reply, query: str = "") -> str:
        from rdflib_timetravel._sources.http.retries import MAX_WAIT, describe_status, retry_after

        text = describe_status(reply.status)
        said = reply.body[:100_000].decode(errors="replace").strip()
        if query:  # Blazegraph repeats the whole query before it gives the cause.
            said = said.replace(query, "...")
        if reply.status in {401, 403}:
            text += "; check the credentials"
        elif said and not said.startswith("<"):
            text += f": {self.excerpt(said)}"
        wait = retry_after(reply.headers)
        if wait > MAX_WAIT:
            return f"{text}, and asks us to wait {wait:.0f} s"
        return text + _describe_tries(reply.tries)


def _address(url: object, role: str, auth: tuple[str, str] | None) -> Address:
    """The address, with `auth` in place of any user and password that the URL holds."""
    if not isinstance(url, str):
        raise UsageError(f"{role} must be a string")
    address = Address.parse(str(url))
    if address is None:
        raise UsageError(f"{role} must be a valid http:// or https:// URL")
    return dataclasses.replace(address, auth=auth or address.auth)


def _update_address(url: str, auth: tuple[str, str] | None, query_address: Address) -> Address:
    address = _address(url, "update_url", None)
    if address.auth:
        return address
    if address.origin == query_address.origin:
        return dataclasses.replace(address, auth=query_address.auth)
    return dataclasses.replace(address, auth=auth)


def _secrets(settings: HttpSettings, *addresses: Address) -> list[str]:
    """Every text that a server might echo and that we must not show, the longest first."""
    secrets = set()
    header_values = list(settings.headers.values())
    for address in addresses:
        secrets.add(address.query_string)
        secrets.update(value for _, value in parse_qsl(address.query_string))
        if address.auth:
            secrets.add(address.auth[1])
            header_values.append(basic(address.auth))
    for value in header_values:
        token = value.rpartition(" ")[2]
        secrets.update([value, token])
    secrets.discard("")
    return sorted(secrets, key=len, reverse=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _is_partial(reply: Reply) -> bool:
    """Virtuoso marks a reply in one of these ways when it stops at its time limit."""
    return reply.status == 206 or reply.headers.get("X-SQL-State", "00000") != "00000"


def _describe_tries(tries: int) -> str:
    return f" (tried {tries} times)" if tries > 1 else ""
